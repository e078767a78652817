import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import special

import mortgagelab as ml
from derivatives import assert_derivatives
from mortgagelab.kernels import families
from support import assert_matches, reference

PLANTED = np.array([-2.0, 0.2, -1.1, 0.15, -0.2])


def panel(seed, loans=1500):
    """Loans enter at any age up to 24, and are followed for 30 months or until they prepay."""
    rng = np.random.default_rng(seed)
    age = rng.integers(0, 25, (loans, 1)) + np.arange(30)
    x, flat = rng.normal(size=age.shape), np.broadcast_to(rng.random((loans, 1)) < 0.3, age.shape)
    event = rng.random(age.shape) < special.expit(PLANTED[0] + PLANTED[1] * age) * np.exp(
        -np.exp(-(PLANTED[2] + PLANTED[3] * x + PLANTED[4] * flat))
    )
    seen = np.cumsum(event, axis=1) - event == 0
    return pd.DataFrame({"prepaid": event[seen], "age": age[seen], "x": x[seen], "flat": flat[seen]})


@pytest.mark.shared
def test_matches_r():
    case, data = reference("gbsg_hazard")
    fit = ml.prepayment_hazard(case["formula"], data, age=case["age"])
    for name, equation in case["equations"].items():
        assert_matches(fit.params[name], fit.bse[name], equation)
    assert fit.llf == pytest.approx(case["loglik"], rel=1e-9)


@given(st.sampled_from([0.0, 1.0]), st.floats(-15, 15), st.floats(-3, 12))
def test_derivatives(y, seasoning, factor):
    def ll(mp, a, b):
        h = mp.exp(-mp.exp(-b)) / (1 + mp.exp(-a))
        return mp.log(h if y else 1 - h)

    assert_derivatives(families.HAZARD, [y], [seasoning, factor], ll)


def test_intervals_cover_planted_parameters_with_late_entry():
    with warnings.catch_warnings(action="ignore"):
        intervals = np.array(
            [ml.prepayment_hazard("prepaid ~ x + flat", panel(seed)).conf_int() for seed in range(120)]
        )
    covered = (intervals[:, :, 0] <= PLANTED) & (intervals[:, :, 1] >= PLANTED)
    assert covered.mean() == pytest.approx(0.95, abs=0.025)
    assert covered.mean(axis=0).min() > 0.88


def test_a_flat_seasoning_curve_is_called_unidentified():
    data = panel(0).query("age > 30")
    with pytest.warns(ml.ModelWarning, match="cannot identify the seasoning curve"):
        ml.prepayment_hazard("prepaid ~ x", data)


def test_a_month_without_events_is_named():
    data = panel(0).assign(may=lambda d: ~d.prepaid & (d.index % 12 == 0))
    with pytest.raises(ml.EstimationError, match=r"^may is a perfect predictor"):
        ml.prepayment_hazard("prepaid ~ x + may", data)
    with pytest.warns(ml.ModelWarning, match="Left out of the model of prepaid: may"):
        assert (
            ml.fit_supported(lambda f: ml.prepayment_hazard(f, data), "prepaid ~ x + may", data).formula
            == "prepaid ~ x"
        )


def test_too_few_events():
    with pytest.raises(ml.EstimationError, match="too few events"):
        ml.prepayment_hazard("prepaid ~ x", panel(0, loans=8))
