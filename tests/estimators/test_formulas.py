"""Formulas, column types and errors as users of statsmodels bring them."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from linearmodels.datasets import mroz
from scipy import special, stats

import mortgagelab as ml


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(5)
    n = 2000
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "score": rng.integers(60, 80, n) * 10,
            "flag": rng.random(n) < 0.4,
            "k": rng.integers(1, 4, n),
            "g": rng.choice(list("abc"), n),
            "start": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 4, n) * 100, unit="D"),
            "count": rng.integers(1, 5, n),
        }
    )
    index = 0.6 * frame.x - 0.02 * (frame.score - 700) - 0.5 * (frame.score >= 700) + 0.4 * frame.flag
    return frame.assign(y=(rng.random(n) < special.expit(index)).astype(int))


def effects(formula, data):
    return ml.logit(formula, data).marginal_effects()["effect"]


@pytest.mark.parametrize("step", ["I(score >= 700)", "I(score > 700)", "C(score < 700)", "I(score == 700)"])
def test_a_slope_does_not_jump_with_a_step_beside_it(data, step):
    fit = ml.logit(f"y ~ score + {step}", data)
    p = fit.predict(data)
    assert fit.marginal_effects()["effect"]["score"] == pytest.approx(
        fit.params["score"] * (p * (1 - p)).mean(), rel=1e-3
    )


@pytest.mark.parametrize(
    ("term", "above"),
    [("C(x > 0)", "x > 0"), ("I(x > 0)", "x > 0"), ("I(start > '2020-06-01')", "start > '2020-06-01'")],
)
def test_a_step_alone_has_one_effect_which_is_the_gap_in_means(data, term, above):
    means = data.groupby(data.eval(above)).y.mean()
    assert effects(f"y ~ {term}", data).tolist() == pytest.approx([means[True] - means[False]])


def test_a_hinge_written_with_a_comparison_has_a_slope(data):
    assert effects("y ~ I(x * (x > 0))", data)["x"] == pytest.approx(effects("y ~ maximum(x, 0)", data)["x"], rel=1e-3)


def test_effects_of_whole_categories_splines_and_arrow_flags(data):
    means = data.groupby("k").y.mean()
    assert effects("y ~ k", data.astype({"k": "category"})).tolist() == pytest.approx((means - means[1]).tolist()[1:])
    assert effects("y ~ bs(x, df=3)", data)["x"] == pytest.approx(
        effects("y ~ x + I(x**2) + I(x**3)", data)["x"], rel=1e-4
    )
    arrow = data.astype({"flag": pd.ArrowDtype(pa.bool_()), "x": pd.ArrowDtype(pa.float64())})
    pd.testing.assert_series_equal(effects("y ~ flag + x", arrow), effects("y ~ flag + x", data))


def test_heckmans_selection_needs_no_term_of_the_outcome():
    women = mroz.load()
    women["tenure"] = women.exper.where(women.inlf == 1)
    fit = ml.heckman("lwage ~ educ + tenure", "inlf ~ educ + age + kidslt6", women, "two-step")
    probit = smf.probit("inlf ~ educ + age + kidslt6", women).fit(disp=0)
    np.testing.assert_allclose(fit.predict(women, "probability"), probit.predict(women), rtol=1e-6)
    found = fit.marginal_effects(which="probability")["effect"]
    np.testing.assert_allclose(found[["educ", "age", "kidslt6"]], probit.get_margeff().margeff, rtol=1e-5)
    assert fit.predict(women).isna().tolist() == (women.inlf == 0).tolist()


def test_decimals_are_numbers(data, tmp_path):
    rounded = data.assign(x=data.x.round(2))
    boxed = rounded.assign(x=[Decimal(f"{x:.2f}") for x in rounded.x])
    boxed.to_parquet(tmp_path / "d.parquet")
    for given in (boxed, tmp_path / "d.parquet"):
        pd.testing.assert_series_equal(ml.logit("y ~ x", given).params, ml.logit("y ~ x", rounded).params)


@pytest.mark.parametrize("terms", ["flag:x", "x + flag:x", "flag * x", "C(g, Sum)", "C(g, Sum) * x"])
def test_terms_span_what_they_span_in_statsmodels(data, terms):
    fit, theirs = ml.logit(f"y ~ {terms}", data), smf.logit(f"y ~ {terms}", data).fit(disp=0)
    np.testing.assert_allclose(sorted(fit.params), sorted(theirs.params), atol=1e-7)
    np.testing.assert_allclose(ml.Fit.from_dict(fit.to_dict()).predict(data[:1]), theirs.predict(data[:1]), rtol=1e-6)
    assert np.isfinite(fit.marginal_effects().to_numpy()).all()


LEVELS = {
    "cut": lambda d: pd.cut(d.x, 3),
    "period": lambda d: d.start.dt.to_period("Q"),
    "timestamp": lambda d: d.start,
    "date": lambda d: d.start.map(dt.datetime.date),
    "category of dates": lambda d: d.start.astype("category"),
}


@pytest.mark.parametrize("kind", LEVELS)
def test_whatever_is_fitted_can_be_saved_and_can_predict(data, tmp_path, kind):
    rows = data.assign(level=LEVELS[kind](data))
    fit = ml.logit("y ~ level", rows)
    fit.save(tmp_path / "fit.json")
    means = rows.groupby("level").y.transform("mean")
    np.testing.assert_allclose(ml.Fit.load(tmp_path / "fit.json").predict(rows[:5]), means[:5], rtol=1e-6)
    assert len(fit.marginal_effects()) == rows.level.nunique() - 1


def test_a_missing_cell_of_any_kind_predicts_nan(data):
    fit = ml.logit("y ~ flag + x", data)
    found = fit.predict(pd.DataFrame({"flag": [True, None, False], "x": [1, 1, pd.NA]}))
    assert found[0] == pytest.approx(special.expit(fit.params.sum())) and found[1:].isna().all()


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas, lambda d: pl.from_pandas(d).lazy()])
def test_other_libraries_tables(data, convert):
    fit, usual = ml.logit("y ~ x + g + flag", convert(data)), ml.logit("y ~ x + g + flag", data)
    pd.testing.assert_series_equal(fit.predict(convert(data)), usual.predict(data))
    pd.testing.assert_frame_equal(fit.marginal_effects(convert(data)), usual.marginal_effects())


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda d: ml.logit("y ~ I(k^2)", d), r"\*\*"),
        (lambda d: ml.logit("y ~ x", pd.concat([d, d.x], axis=1)), "more than one column 'x'"),
        (lambda d: ml.logit(d, "y ~ x"), "formula comes first"),
        (lambda d: ml.logit("y ~ x", d, weights="k", freq_weights="k"), "not both"),
        (lambda d: ml.logit("y ~ x", d.assign(k=0.5), freq_weights="k"), "whole"),
        (lambda d: ml.logit("y ~ x", d).lr_test(ml.logit("y ~ x + k", d)), "not nested"),
        (lambda d: ml.logit("y ~ x + k", d).lr_test(ml.logit("y ~ x", d[1:])), "rows"),
        (lambda d: ml.logit("y ~ x + k", d, robust=True).lr_test(ml.logit("y ~ x", d)), "wald_test"),
        (lambda d: ml.schedule(200_000, 4.5, 360), "0.045"),
        (lambda d: ml.schedule(200_000, 0.04, 360, resets={61: 7}), "0.07"),
        (lambda d: ml.schedule(200_000, 0.04, 360, extra={0: 5000}), "month 0"),
        (lambda d: ml.schedule(200_000, 0.04, 360, resets={"61": 0.07}), "'61'"),
        (lambda d: ml.schedule("200000", 0.04, 360), "balance"),
    ],
)
def test_arguments_are_checked_at_the_door(data, call, cause):
    with pytest.raises(ml.InputError, match=cause):
        call(data)


def test_a_whole_number_of_months_may_be_a_float():
    assert len(ml.schedule(200_000, 0.04, 360.0)) == 360


@pytest.mark.parametrize("model", ["logit", "probit"])
def test_statistics_equal_those_of_statsmodels(data, model):
    ours, theirs = getattr(ml, model), getattr(smf, model)
    fit, reference = ours("y ~ x + g", data), theirs("y ~ x + g", data).fit(disp=0)
    assert (fit.llnull, fit.prsquared) == pytest.approx((reference.llnull, reference.prsquared))
    assert fit.lr_test(ours("y ~ 1", data)) == pytest.approx((reference.llr, stats.chi2.sf(reference.llr, 3), 3))
    robust = theirs("y ~ x + g", data).fit(disp=0, cov_type="HC0").bse
    np.testing.assert_allclose(ours("y ~ x + g", data, robust=True).bse[robust.index], robust, rtol=1e-6)


@pytest.mark.parametrize("errors", [{}, {"robust": True}, {"cluster": "firm"}])
@pytest.mark.parametrize(("model", "y"), [("logit", "y"), ("beta_regression", "share"), ("hurdle", "amount")])
def test_frequency_weights_equal_repeated_rows(data, model, y, errors):
    rows = data.assign(share=special.expit(data.x + data.k / 3), amount=data.y * data.score, firm=data.index % 50)
    fit = getattr(ml, model)(f"{y} ~ x", rows, freq_weights="count", **errors)
    repeated = getattr(ml, model)(f"{y} ~ x", rows.loc[rows.index.repeat(rows["count"])], **errors)
    pd.testing.assert_frame_equal(fit.table(), repeated.table(), rtol=1e-5)
    assert (fit.nobs, fit.bic) == pytest.approx((repeated.nobs, repeated.bic))


@pytest.mark.parametrize(
    ("call", "doubt"),
    [
        (lambda d: ml.logit("y ~ x", d, cluster="g"), "only 3 clusters"),
        (lambda d: ml.logit("y ~ x", d.assign(w=np.where(d.index < 8, 1e4, 1)), weights="w"), "worth of 8 rows"),
        (lambda d: ml.logit("y ~ x + score", d.assign(y=d.index < 4)), "rarer outcome has 4"),
        (
            lambda d: ml.logit("y ~ 0 + C(firm)", d.assign(firm=d.index % 25), cluster="firm"),
            "too few rows or clusters",
        ),
    ],
)
def test_errors_that_cannot_be_trusted_say_so(data, call, doubt):
    with pytest.warns(ml.ModelWarning):
        assert doubt in " ".join(call(data).notes)


def test_fits_side_by_side_keep_level_names_as_text(data):
    rows = data.assign(g=data.g.replace("c", "c<b>&_%"))
    fits = {"short": ml.logit("y ~ x", rows), "long": ml.logit("y ~ x + g", rows)}
    assert f"({smf.logit('y ~ x', rows).fit(disp=0).bse['x']:.4g})" in ml.format_fits(fits)
    assert "c&lt;b&gt;&amp;_%" in ml.format_fits(fits, "html") and r"\&\_\%" in ml.format_fits(fits, "latex")


def test_bands_keep_their_base_on_any_rows(data):
    fit = ml.logit("y ~ I(score > 650) + I(score > 750)", data)
    pd.testing.assert_frame_equal(fit.marginal_effects(data[data.score > 700]), fit.marginal_effects())
    assert list(fit.marginal_effects().index) == ["score[from 650]", "score[from 750]"]
    assert np.isfinite(effects("y ~ score + C(floor(score / 50))", data)["score"])


def test_fits_with_the_same_variables_need_not_be_nested(data):
    with pytest.raises(ml.InputError, match="not nested"):
        ml.logit("y ~ x + score + k", data).lr_test(ml.logit("y ~ I(x**3)", data))
