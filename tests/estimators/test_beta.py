import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import mortgagelab as ml
from derivatives import assert_derivatives
from mortgagelab.kernels import families
from mortgagelab.kernels.beta import LINKS
from support import assert_matches, reference

CASES = [
    "food_beta_logit",
    "food_beta_probit",
    "food_beta_cloglog",
    "food_beta_precision",
    "gasoline_beta_logit",
    "gasoline_beta_loglog",
    "gasoline_beta_precision",
]


@pytest.mark.shared
@pytest.mark.parametrize("name", CASES)
def test_matches_r(name):
    case, data = reference(name)
    fit = ml.beta_regression(case["formula"], data, link=case["link"], precision=case["precision_formula"])
    for equation, expected in case["equations"].items():
        assert_matches(fit.params[equation], fit.bse[equation], expected)
    assert fit.llf == pytest.approx(case["loglik"], rel=1e-9)


def exact(link, y):
    def ll(mp, eta, log_phi):
        mu = {
            "logit": 1 / (1 + mp.exp(-eta)),
            "probit": mp.ncdf(eta),
            "cloglog": -mp.expm1(-mp.exp(eta)),
            "loglog": mp.exp(-mp.exp(-eta)),
        }[link]
        a, b = mu * mp.exp(log_phi), (1 - mu) * mp.exp(log_phi)
        return mp.loggamma(a + b) - mp.loggamma(a) - mp.loggamma(b) + (a - 1) * mp.log(y) + (b - 1) * mp.log1p(-y)

    return ll


@given(st.sampled_from(LINKS), st.floats(1e-6, 1 - 1e-6), st.floats(-2.5, 2.5), st.floats(-2, 14))
def test_derivatives(link, y, eta, log_phi):
    assert_derivatives(families.BETA + LINKS.index(link), [y], [eta, log_phi], exact(link, y))


@pytest.mark.parametrize(("link", "eta"), [("logit", -13.7), ("probit", -4.7), ("cloglog", -13.9), ("loglog", -2.6)])
def test_exact_for_tiny_responses_and_huge_precision(link, eta):
    assert_derivatives(families.BETA + LINKS.index(link), [1.2e-6], [eta, np.log(1e6)], exact(link, 1.2e-6), rtol=1e-11)


@pytest.mark.parametrize("intercept", [-13.8, 0.0])
def test_recovers_planted_parameters_at_the_extremes(intercept):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=4000)})
    mu, phi = 1 / (1 + np.exp(-intercept - 0.3 * data.x)), np.exp(13.8 + 0.2 * data.x)
    fit = ml.beta_regression("y ~ x", data := data.assign(y=rng.beta(mu * phi, (1 - mu) * phi)), precision="x")
    assert fit.converged and (np.abs(fit.params - [intercept, 0.3, 13.8, 0.2]) < 3.5 * fit.bse).all()
    mu, phi = fit.predict(data), fit.predict(data, "precision")
    assert fit.llf == pytest.approx(stats.beta.logpdf(data.y, mu * phi, (1 - mu) * phi).sum(), rel=1e-8)


def test_weights_repeat_rows_and_clusters_undo_it():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"x": rng.normal(size=200), "y": rng.beta(2, 5, 200), "w": rng.integers(1, 4, 200)}
    ).reset_index()
    weighted = ml.beta_regression("y ~ x", data, "loglog", "x", weights="w", cluster="index")
    repeated = ml.beta_regression("y ~ x", data.loc[data.index.repeat(data.w)], "loglog", "x", cluster="index")
    np.testing.assert_allclose([weighted.params, weighted.bse], [repeated.params, repeated.bse], rtol=1e-6)


def test_zeros_and_ones_are_counted_with_a_remedy():
    with pytest.raises(ml.InputError, match=r"in 2 rows. Model exact zeros and ones apart"):
        ml.beta_regression("y ~ 1", pd.DataFrame({"y": [0, 0.2, 0.5, 1]}))
