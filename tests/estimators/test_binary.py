import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, strategies as st
from linearmodels.datasets import mroz
from scipy import special

import mortgagelab as ml
from mortgagelab.estimators.design import Design
from mortgagelab.estimators.likelihood import Likelihood
from mortgagelab.estimators.sample import Sample, Specification, build_part
from mortgagelab.kernels import families, likelihood
from support import assert_matches, one_thread, reference

SMALL = pd.DataFrame({"y": [0, 0, 1, 0, 1, 0, 1, 1], "x": np.arange(1.0, 9)})


def planted(n, seed=0, intercept=-0.5):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(1, 3, n), "g": rng.choice(list("abc"), n)})
    index = intercept + 0.8 * data.x - 0.3 * data.z + 0.5 * (data.g == "b")
    return data.assign(y=rng.random(n) < special.expit(index), w=rng.uniform(1, 5, n), c=rng.integers(0, 40, n))


@pytest.mark.shared
@pytest.mark.parametrize("model", ["logit", "probit"])
def test_matches_r(model):
    case, data = reference(f"mroz_{model}")
    fit = getattr(ml, model)(case["formula"], data)
    assert_matches(fit.params, fit.bse, case["equations"]["main"])
    assert fit.llf == pytest.approx(case["loglik"], rel=1e-9)
    weighted = getattr(ml, model)(case["formula"], data.assign(w=3.0), weights="w")
    assert_matches(weighted.params, weighted.bse, case["equations"]["main"], "se_hc0")


@pytest.mark.shared
@pytest.mark.parametrize(("cluster", "errors"), [(None, "se_hc0"), ("dnum", "se_cluster")])
def test_weights_and_clusters_match_r(cluster, errors):
    case, data = reference("api_logit_weighted_cluster")
    fit = ml.logit(case["formula"], data, weights="pw", cluster=cluster)
    assert_matches(fit.params, fit.bse, case["equations"]["main"], errors)
    assert fit.llf == pytest.approx(case["loglik"], rel=1e-9)


@pytest.mark.shared
@pytest.mark.parametrize(("cluster", "key"), [(None, "main"), ("id", "clustered_by_id")])
def test_pooling_matches_r(cluster, key):
    case, data = reference("smi_logit_rubin")
    fit = ml.pool(ml.logit(case["formula"], part, cluster=cluster) for _, part in data.groupby("imputation"))
    assert_matches(fit.params, fit.bse, case["equations"][key])
    np.testing.assert_allclose(fit.df, pd.Series(case["equations"][key]["df"]), rtol=1e-5)


@pytest.mark.parametrize("model", ["logit", "probit"])
def test_matches_statsmodels(model):
    data, formula = mroz.load(), "inlf ~ nwifeinc + educ + exper + age + kidslt6"
    ours, theirs = getattr(ml, model)(formula, data), getattr(smf, model)(formula, data).fit(disp=0, tol=1e-12)
    for name in ("params", "bse", "pvalues"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6)
    np.testing.assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-6)
    effects, expected = ours.marginal_effects(), theirs.get_margeff()
    np.testing.assert_allclose(effects["effect"], expected.margeff, rtol=1e-5)
    np.testing.assert_allclose(effects["se"], expected.margeff_se, rtol=1e-4)


def test_large_sample_with_rare_events_matches_statsmodels():
    data = planted(200_000, intercept=-4).astype({"y": int})
    data["rare"] = (np.arange(len(data)) % 500 == 3) * 1.0
    ours, theirs = ml.logit("y ~ x + z + rare", data), smf.logit("y ~ x + z + rare", data).fit(disp=0, tol=1e-12)
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-7)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-6)


def test_marginal_effects_go_through_squares_and_levels():
    data = planted(2000)
    fit = ml.logit("y ~ x + I(x**2) + g", data)
    p, b, effects = fit.predict(data), fit.params, fit.marginal_effects()["effect"]
    assert effects["x"] == pytest.approx((p * (1 - p) * (b["x"] + 2 * b["I(x ** 2)"] * data.x)).mean(), rel=1e-6)
    change = fit.predict(data.assign(g="b")) - fit.predict(data.assign(g="a"))
    assert effects["g[b]"] == pytest.approx(change.mean())


@pytest.mark.parametrize("model", [ml.logit, ml.probit])
def test_a_perfect_predictor_is_named(model):
    with pytest.raises(ml.EstimationError, match=r"^q is a perfect predictor of 'y'"):
        model("y ~ x + q", SMALL.assign(q=[0, 0, 0, 0, 0, 0, 1, 1]))
    with pytest.raises(ml.EstimationError, match=r"^q is a perfect predictor"):
        model("y ~ x + q", SMALL.assign(q=SMALL.y))


def test_separation_by_a_combination_is_refused():
    data = planted(200)
    with pytest.raises(ml.EstimationError, match="x, z together are a perfect predictor"):
        ml.logit("y ~ x + z", data.assign(y=data.x + data.z > 2))


def test_collinear_and_constant_terms_are_named():
    with pytest.raises(ValueError, match="z is collinear with x"):
        ml.logit("y ~ x + z", SMALL.assign(z=0.1 * SMALL.x))
    with pytest.raises(ValueError, match="z does not vary"):
        ml.logit("y ~ x + z", SMALL.assign(z=0.1))


@given(st.sampled_from([1e-6, 1.0, 1000.0, 1e9]))
def test_the_scale_of_weights_changes_nothing(factor):
    w = np.array([1, 1, 9, 1, 1, 1, 1, 1.0])
    one, other = (ml.logit("y ~ x", SMALL.assign(w=w * k), weights="w") for k in (1, factor))
    assert one.params["x"] == pytest.approx(0.243, abs=5e-4)
    np.testing.assert_allclose([other.params, other.bse], [one.params, one.bse], rtol=1e-8)


def test_a_missing_value_is_dropped_and_counted_with_clusters_aligned():
    data = planted(300)
    with pytest.warns(ml.ModelWarning, match="Dropped 1 row with a missing x"):
        fit = ml.logit("y ~ x", data.assign(x=data.x.mask(data.index == 7)), cluster="c")
    assert (fit.nobs, fit.dropped) == (299, 1)
    np.testing.assert_allclose(fit.bse, ml.logit("y ~ x", data.drop(index=7), cluster="c").bse)


@pytest.mark.parametrize("dtype", [bool, "boolean", object, "Int8"])
def test_true_is_one(dtype):
    fit = ml.logit("y ~ x", SMALL.assign(y=(SMALL.y == 1).astype(dtype)))
    np.testing.assert_allclose([fit.params, fit.bse], [[-2.673, 0.594], [2.121, 0.432]], atol=5e-4)


@given(st.floats(-60, 60))
def test_probit_rows_are_exact_in_the_tails(index):
    rows = likelihood.Rows(np.ones((1, 1)), np.zeros((1, 1)), np.ones(1))
    at = likelihood.Point(families.PROBIT, np.array([0, 1]), np.zeros(1), np.ones(1), np.array([40.0]))
    assert likelihood.sums(rows, at)[0] == pytest.approx(-804.6, abs=0.05)
    ll, gradient, hessian = likelihood.sums(rows, at._replace(theta=np.array([index])))
    assert ll == pytest.approx(special.log_ndtr(-index), rel=1e-12, abs=1e-15)
    assert gradient[0] == pytest.approx(-np.sqrt(2 / np.pi) / special.erfcx(index / np.sqrt(2)), rel=1e-11, abs=1e-200)
    assert -1 <= hessian[0, 0] <= 0


def test_raw_units_give_the_same_fit_as_scaled_ones():
    data = planted(3000).assign(income=lambda d: 60_000 + 20_000 * d.x, year=lambda d: 2010 + d.c % 12)
    raw = ml.logit("y ~ income + I(income**2) + year + I(year**2)", data)
    scaled = ml.logit("y ~ x + I(x**2) + t + I(t**2)", data.assign(t=data.year - 2015))
    assert raw.llf == pytest.approx(scaled.llf, rel=1e-11)
    assert raw.bse["I(income ** 2)"] * 20_000**2 == pytest.approx(scaled.bse["I(x ** 2)"], rel=1e-6)


def test_a_saved_fit_predicts_the_same_for_one_row(tmp_path):
    data = planted(500)
    fit = ml.logit("y ~ scale(x) * g + poly(z, 2) + np.log(w) + bs(c, df=4) + C(c > 20)", data)
    fit.save(tmp_path / "fit.json")
    loaded = ml.Fit.load(tmp_path / "fit.json")
    assert loaded.predict(data.iloc[[11]]).item() == pytest.approx(fit.predict(data)[11], rel=1e-12)
    assert str(loaded.summary()) == str(fit.summary())
    assert np.isnan(loaded.predict(data.iloc[:2].assign(g=[None, "a"]))).tolist() == [True, False]
    with pytest.raises(ml.InputError, match="level 'zebra' was not seen"):
        loaded.predict(data.assign(g="zebra"))


def test_a_stored_formula_runs_no_code(tmp_path):
    path, witness = tmp_path / "fit.json", tmp_path / "witness"
    stored = {"format": 1, "fit": ml.logit("y ~ x", SMALL).to_dict()}
    stored["fit"]["designs"]["main"]["formula"] = f"I(open({str(witness)!r}, 'w'))"
    path.write_text(json.dumps(stored))
    with pytest.raises(ml.InputError, match=r"fit.json.*not allowed in a formula"):
        ml.Fit.load(path).predict(SMALL)
    assert not witness.exists()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ xx", "no column 'xx'. Did you mean 'x'"),
        ("x ~ y", "neither 0 nor 1 in 7 rows"),
        ("y ~ log(x - 1)", r"'log\(x - 1\)' is infinite or undefined in 1 row, first in row 0"),
        ("y + x", "needs a response"),
        ("y ~ (x", "cannot be read"),
    ],
)
def test_errors_say_what_to_mend(formula, message):
    with pytest.raises(ml.InputError, match=message):
        ml.logit(formula, SMALL)


@given(st.integers(1, 499))
def test_sums_over_parts_equal_the_whole(cut):
    data = planted(500)
    spec = Specification(["y"], {"main": Design("x + z + g")}, "w", "c")
    whole = Likelihood.of(families.LOGIT, Sample.of(spec, data))
    split = Sample(spec, [build_part(spec, data[:cut]), build_part(spec, data[cut:])])
    parts, theta = Likelihood(families.LOGIT, split, split, whole.centre, whole.scale), np.linspace(-1, 1, 5)
    for a, b in zip(whole(theta), parts(theta), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-10, atol=1e-10)
    hessian = whole(theta)[2]
    np.testing.assert_allclose(whole.covariance(theta, hessian)[0], parts.covariance(theta, hessian)[0], rtol=1e-9)


def test_threads_change_no_digit():
    data = planted(40_000)
    both = ml.probit("y ~ x + z + g", data, weights="w")
    with one_thread():
        assert ml.probit("y ~ x + z + g", data, weights="w").to_dict() == both.to_dict()


def test_pooling_refuses_fits_scaled_differently():
    with pytest.raises(ml.InputError, match="Scale the column once"):
        ml.pool(ml.logit("y ~ scale(x)", planted(200, seed)) for seed in (1, 2))


@pytest.mark.parametrize(("term", "cause"), [("one", "constant"), ("twice", "collinear"), ("same", "separation")])
def test_a_refusal_gives_its_cause_also_from_another_process(term, cause):
    with pytest.raises(ml.EstimationError, match=r"\. Remove") as refusal:
        ml.logit(f"y ~ x + {term}", SMALL.assign(one=1.0, twice=2 * SMALL.x, same=SMALL.y))
    error = pickle.loads(pickle.dumps(refusal.value))
    assert (error.cause, error.terms, str(error)) == (cause, [term], str(refusal.value))
    assert "Remove" not in error.problem
