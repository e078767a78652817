"""The hurdle and Heckman's model."""

import warnings

import numpy as np
import pandas as pd
import pytest
from linearmodels.datasets import mroz

import mortgagelab as ml
from derivatives import assert_derivatives
from mortgagelab.kernels import families
from support import DATA, assert_matches, reference


def selected(n=4000, rho=0.6, seed=0):
    rng = np.random.default_rng(seed)
    x, z, u, v = rng.normal(size=(4, n))
    works = 0.3 + 0.5 * x + 0.8 * z + u > 0
    y = 1 + 0.7 * x + 1.5 * (rho * u + np.sqrt(1 - rho**2) * v)
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "works": works,
            "y": np.where(works, y, np.nan),
            "w": rng.uniform(0.2, 3, n),
            "g": np.arange(n) // 4,
        }
    )


@pytest.mark.parametrize("on", [0, 1])
@pytest.mark.parametrize("indices", [(0.4, 1.0, -0.3, 0.8), (-3.0, 4.0, 0.5, -2.5), (0.4, 1.0, -0.3)])
def test_derivatives(on, indices):
    def ll(m, a, b, log_sigma, angle=None):
        sigma, rho = m.exp(log_sigma), m.tanh(angle or 0)
        if not on:
            return m.log(m.ncdf(-a))
        density = m.npdf(1.7, b, sigma) / (m.exp(1.7) if angle is None else 1)
        return m.log(density * m.ncdf((a + rho * (1.7 - b) / sigma) / m.sqrt(1 - rho**2)))

    assert_derivatives(families.SELECTION, [on, 1.7], indices, ll)


@pytest.mark.shared
def test_hurdle_matches_the_reference():
    case, data = reference("mroz_hurdle")
    fit = ml.hurdle(case["formula"], data)
    for name, equation in case["equations"].items():
        assert_matches(fit.params[name], fit.bse[name], equation)
    assert fit.llf == pytest.approx(case["loglik"], rel=1e-9)
    assert (fit.params["error"]["sigma"], fit.bse["error"]["sigma"]) == pytest.approx(
        (case["extra"]["sigma"], case["extra"]["sigma_se"])
    )
    weighted = ml.hurdle(case["formula"], data.assign(w=3.0), weights="w")
    assert_matches(
        weighted.params["participation"], weighted.bse["participation"], case["equations"]["participation"], "se_hc0"
    )


def test_hurdle_recovers_planted_coefficients_and_predicts_the_mean():
    scores = []
    for seed in range(40):
        x, u, v = np.random.default_rng(seed).normal(size=(3, 150_000 if seed == 0 else 5000))
        data = pd.DataFrame({"x": x, "y": (-1 + 0.4 * x + u > 0) * np.exp(9 - 0.3 * x + 0.9 * v)})
        fit = ml.hurdle("y ~ x", data)
        scores.append((fit.params - [-1, 0.4, 9, -0.3, 0.9]) / fit.bse)
        assert fit.predict(data).mean() == pytest.approx(data.y.mean(), rel=0.08)
    assert np.abs(np.mean(scores, axis=0)).max() < 0.5
    assert np.std(scores) == pytest.approx(1, abs=0.15)


def test_an_amount_at_the_threshold_counts_and_one_below_does_not():
    data = mroz.load()
    fit = ml.hurdle("hours ~ educ", data, threshold=2000)
    assert fit.options["events"] == (data.hours >= 2000).sum() > (data.hours > 2000).sum()
    assert fit.params["participation"].to_numpy() == pytest.approx(
        ml.probit("I(hours >= 2000) ~ educ", data).params.to_numpy()
    )
    with pytest.raises(ml.InputError, match="negative in 325 rows"):
        ml.hurdle("I(hours - 1) ~ educ", data)


@pytest.mark.shared
@pytest.mark.parametrize("name", ["heckman_ml", "heckman_twostep", "greene_heckman_ml", "greene_heckman_twostep"])
def test_heckman_matches_the_reference(name):
    case, data = reference(f"mroz_{name}")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = ml.heckman(case["formula"], case["selection_formula"], data, "ml" if name.endswith("ml") else "two-step")
    for equation, values in case["equations"].items():
        assert_matches(fit.params[equation], fit.bse[equation], values)
    for term in ("sigma", "rho", "lambda"):
        assert fit.params["error"][term] == pytest.approx(case["extra"][term], rel=1e-5)
        if f"{term}_se" in case["extra"]:
            assert fit.bse["error"][term] == pytest.approx(case["extra"][f"{term}_se"], rel=1e-5)
    if "loglik" in case:
        assert fit.llf == pytest.approx(case["loglik"], rel=1e-9)
    if name == "greene_heckman_ml":
        assert "-1,581.26" in str(caught[0].message)


@pytest.mark.parametrize(
    ("method", "options"), [("ml", {}), ("two-step", {}), ("two-step", {"weights": "w", "cluster": "g"})]
)
def test_heckman_errors_match_the_spread_over_samples(method, options):
    extra = {"rho_starts": [0.0]} if method == "ml" else {}
    fits = [
        ml.heckman("y ~ x", "works ~ x + z", selected(1500, seed=seed), method, **options, **extra)
        for seed in range(120)
    ]
    estimates, errors = np.array([fit.params for fit in fits]), np.mean([fit.bse for fit in fits], axis=0)
    assert (np.abs(estimates.mean(axis=0) - [0.3, 0.5, 0.8, 1, 0.7, 1.5, 0.6, 0.9]) < 0.35 * errors).all()
    np.testing.assert_allclose(estimates.std(axis=0), errors, rtol=0.22)


def test_heckman_needs_the_outcomes_terms_only_where_it_is_seen(tmp_path):
    data = selected().assign(tenure=lambda d: d.x.where(d.works) ** 2)
    fit = ml.heckman("y ~ x + tenure", "works ~ x + z", data)
    assert (fit.nobs, fit.dropped) == (len(data), 0)
    fit.save(tmp_path / "fit.json")
    working = data[data.works]
    assert ml.Fit.load(tmp_path / "fit.json").predict(working, "selected").mean() == pytest.approx(
        working.y.mean(), abs=0.02
    )
    assert ml.pool([fit, ml.heckman("y ~ x + tenure", "works ~ x + z", data[10:])]).bse.notna().all()


def test_rho_at_its_boundary_is_named():
    data = selected(300, rho=1.0)
    with pytest.warns(ml.ModelWarning) as caught:
        ml.heckman("y ~ x", "works ~ x + z", data)
    assert any("boundary of +1" in str(warning.message) for warning in caught)
    with pytest.warns(ml.ModelWarning, match="outside ±1"):
        fit = ml.heckman("y ~ x", "works ~ x + z", data.assign(y=data.y - 4 * data.z), "two-step")
    assert fit.bse.notna().all()


@pytest.mark.shared
def test_a_wage_equation_on_the_consumer_expenditure_survey():
    people = pd.read_csv(DATA / "ce" / "memi232.csv", usecols=["AGE", "SEX", "EDUCA", "MARITAL", "SALARYXM"]).query(
        "20 <= AGE <= 64"
    )
    people = people.assign(works=people.SALARYXM > 0, married=people.MARITAL == 1, male=people.SEX == 1)
    terms = "AGE + I(AGE**2) + male + I(EDUCA >= 7)"
    fit = ml.heckman(f"log(SALARYXM) ~ {terms}", f"works ~ {terms} + married + male:married", people)
    assert fit.converged and fit.nobs == len(people)
    assert 0.2 < fit.params["outcome"]["I(EDUCA >= 7)"] < 0.8
