"""Marginal effects of bands, bases, pooled fits and selected samples."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import mortgagelab as ml

pytestmark = pytest.mark.filterwarnings("error::mortgagelab.ModelWarning")


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(8), 2000
    rows = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "score": rng.integers(600, 680, n)})
    rows = rows.assign(g=rng.choice(list("abc"), n), kids=rng.poisson(1.2, n), income=rng.lognormal(10, 0.7, n) + 9e3)
    return rows.assign(y=(rng.random(n) < special.expit(0.5 * rows.x + (rows.score - 640) / 50)).astype(int))


def reloaded(fit):
    return ml.Fit.from_dict(json.loads(json.dumps(fit.to_dict())))


@pytest.mark.parametrize(
    ("term", "band", "base"),
    [
        ("C(score // 20)", lambda d: d.score // 20, 30),
        ("C((score - 590) // 30, Treatment(1))", lambda d: (d.score - 590) // 30, 1),
        ("C(minimum(kids, 3))", lambda d: d.kids.clip(upper=3), 0),
        ("C(kids % 2)", lambda d: d.kids % 2, 0),
        ("C(floor(log(income) * 0.5))", lambda d: np.log(d.income) // 2, 4),
        ("C(score % 3)", lambda d: d.score % 3, 0),
        ("C(where(x > 0, 'high', 'low'))", lambda d: d.x > 0, False),
        ("C(g, Treatment('b'))", lambda d: d.g, "b"),
        ("C(g, levels=['c', 'a', 'b'])", lambda d: d.g, "c"),
        ("C(x > 0, Treatment(True))", lambda d: d.x > 0, True),
        ("I(abs(x) > 1)", lambda d: d.x.abs() > 1, False),
        ("I(x > z)", lambda d: d.x > d.z, False),
    ],
)
def test_a_band_has_one_effect_which_is_its_mean_less_that_of_the_base(data, term, band, base):
    means, fit = data.groupby(band(data)).y.mean(), ml.logit(f"y ~ {term}", data)
    expected = (means.drop(base) - means.loc[base]).tolist()
    assert fit.marginal_effects()["effect"].tolist() == pytest.approx(expected)
    if "log" not in term:
        assert sorted(reloaded(fit).marginal_effects(data[:1])["effect"]) == pytest.approx(sorted(expected))


def test_bands_are_named_by_where_they_start(data):
    found = ml.logit("y ~ C(score // 20)", data).marginal_effects(data[:1])
    assert list(found.index) == ["score[from 620]", "score[from 640]", "score[from 660]"]
    assert list(ml.logit("y ~ C(kids % 3)", data).marginal_effects().index) == ["kids[from 1]", "kids[from 2]"]


def test_bands_that_cannot_be_found_ask_for_rows(data):
    with pytest.raises(ml.InputError, match="Pass some that are"):
        ml.logit("y ~ C(floor(sqrt(score)))", data).marginal_effects(data[data.score > 660])


@pytest.mark.parametrize(
    ("terms", "slope"),
    [
        ("score + C(score // 20)", "score"),
        ("score + I(score // 20)", "score"),
        ("I(score % 20)", "I(score % 20)"),
        ("kids + C(minimum(kids, 2))", "kids"),
    ],
)
def test_a_slope_holds_its_steps(data, terms, slope):
    theirs = smf.logit(f"y ~ {terms.replace('minimum', 'np.minimum')}", data).fit(disp=0)
    p = theirs.predict(data)
    found = ml.logit(f"y ~ {terms}", data).marginal_effects()["effect"]
    assert found.tolist() == pytest.approx([theirs.params[slope] * (p * (1 - p)).mean()], rel=1e-5)


def test_a_rounding_residue_and_a_zero_have_slopes_like_other_values(data):
    rows = data.assign(gap=data.x.where(data.kids > 0, 0.1 + 0.2 - 0.3), debt=data.income.where(data.kids > 0, 0))
    theirs = smf.logit("y ~ gap + np.log1p(debt)", rows).fit(disp=0)
    found, p = ml.logit("y ~ center(gap) + np.log1p(debt)", rows).marginal_effects(), theirs.predict(rows)
    expected = theirs.get_margeff()
    np.testing.assert_allclose(found.iloc[0, :2], [expected.margeff[0], expected.margeff_se[0]], rtol=1e-5)
    assert found.effect["debt"] == pytest.approx((theirs.params.iloc[2] * p * (1 - p) / (1 + rows.debt)).mean())


def test_a_count_keeps_its_slope_on_rows_that_hold_only_0_and_1(data):
    theirs, rows = smf.logit("y ~ score + kids", data).fit(disp=0), data[data.kids < 2]
    p = theirs.predict(rows)
    found = reloaded(ml.logit("y ~ score + I(kids * (kids + 1) - kids ** 2)", data)).marginal_effects(rows)
    assert found.effect["kids"] == pytest.approx(theirs.params["kids"] * (p * (1 - p)).mean(), rel=1e-6)


def test_an_infinite_slope_is_left_out_aloud(data):
    with pytest.warns(ml.ModelWarning, match=f"kids leaves out {(data.kids == 0).sum()} rows"):
        assert np.isfinite(ml.logit("y ~ sqrt(kids)", data).marginal_effects()).all(axis=None)


def implicates(data, m):
    """Half of the responses are imputed, each time under another slope."""
    rng = np.random.default_rng(m)
    for number in range(1, m + 1):
        guess = rng.random(len(data)) < special.expit(rng.normal(0.5, 0.2) * data.x)
        yield data.assign(y=data.y.where(data.index % 2 == 0, guess * 1), implicate=number, household_id=data.index)


@pytest.mark.parametrize(("model", "m"), [("logit", 5), ("probit", 3), ("logit", 10)])
def test_a_pooled_effect_has_rubins_interval(data, model, m):
    parts = list(implicates(data, m))
    each = [getattr(smf, model)("y ~ x + z", part).fit(disp=0).get_margeff() for part in parts]
    between = (1 + 1 / m) * np.var([one.margeff for one in each], axis=0, ddof=1)
    total = np.mean([one.margeff_se**2 for one in each], axis=0) + between
    t = stats.t.ppf(0.975, (m - 1) * (total / between) ** 2)
    fit = ml.pool(getattr(ml, model)("y ~ x + z", part) for part in parts)
    assert t[0] > 2.05
    for found in (fit.marginal_effects(), reloaded(fit).marginal_effects(data)):
        np.testing.assert_allclose((found.upper - found.effect) / found.se, t, rtol=1e-5)
        np.testing.assert_allclose(found.effect - found.lower, t * np.sqrt(total), rtol=1e-5)
        np.testing.assert_allclose(found.effect, np.mean([one.margeff for one in each], axis=0), rtol=1e-5)


def test_a_pooled_fit_stored_without_its_implicates_takes_its_terms_least_degrees_of_freedom(data):
    fit = ml.pool(ml.logit("y ~ x + z", part) for part in implicates(data, 5))
    stored = {key: value for key, value in fit.to_dict().items() if key != "implicates"}
    found = ml.Fit.from_dict(stored).marginal_effects(data)
    np.testing.assert_allclose((found.upper - found.effect) / found.se, stats.t.ppf(0.975, fit.df.min()))


@pytest.mark.parametrize(
    "fit",
    [
        lambda rows, _: ml.logit("y ~ x", rows),
        lambda rows, _: ml.probit("y ~ x", rows, weights="income", cluster="household_id"),
        lambda rows, _: ml.hurdle("kids ~ x", rows.drop(columns="household_id").rename(columns={"implicate": ".imp"})),
        lambda rows, path: rows.to_parquet(path, row_group_size=2000) or ml.logit("y ~ x", path),
    ],
)
def test_a_fit_on_all_implicates_at_once_names_pool(data, fit, tmp_path):
    with pytest.warns(ml.ModelWarning, match=r"5 implicates.*ml\.pool"):
        assert "ml.pool" in fit(pd.concat(implicates(data, 5)), tmp_path / "survey.parquet").notes[0]


def test_waves_with_one_implicate_each_are_no_stack(data):
    waves = pd.concat(part.assign(survey_year=2010 + part.implicate) for part in implicates(data, 2))
    assert ml.logit("y ~ x", waves).notes == []


@pytest.mark.parametrize("terms", ["log(loan)", "I(1 / loan)", "bs(loan, df=4)", "center(log(loan))", "purpose"])
def test_heckmans_effects_pass_over_the_fillers_of_rows_not_selected(data, terms):
    chosen = data.y == 1
    rows = data.assign(loan=data.income.where(chosen, 0), purpose=data.g.where(chosen, "none"))
    rows["cost"] = (0.5 * np.log(data.income) + 0.3 * data.x + data.z).where(chosen, 0)
    fit = ml.heckman(f"cost ~ x + {terms}", "y ~ x + score", rows, "two-step")
    for which in ("outcome", "selected"):
        with pytest.warns(ml.ModelWarning, match=f"leave out {(~chosen).sum():,} rows"):
            found = fit.marginal_effects(which=which)
        pd.testing.assert_frame_equal(found, fit.marginal_effects(rows[chosen], which))
    with warnings.catch_warnings(action="ignore"):
        found = fit.marginal_effects()["effect"]
    assert found["x"] == pytest.approx(fit.params["outcome", "x"])
    if terms == "log(loan)":
        assert found["loan"] == pytest.approx(fit.params["outcome", terms] * (1 / rows.loan[chosen]).mean())
        assert fit.predict(rows).isna().equals(~chosen)
    probit = smf.probit("y ~ x + score", rows).fit(disp=0)
    np.testing.assert_allclose(fit.predict(rows, "probability"), probit.predict(rows), rtol=1e-6)
