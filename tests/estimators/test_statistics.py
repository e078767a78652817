"""Information criteria, Wald tests and the side-by-side table."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from linearmodels.datasets import mroz
from statsmodels.othermod.betareg import BetaModel

import mortgagelab as ml
from mortgagelab.estimators.given import given_fit

DATA = mroz.load().assign(g=lambda d: (d.age % 3).map(dict(enumerate("abc"))), share=lambda d: (d.exper + 1) / 50)
FORMULA = "inlf ~ C(g) + educ + exper + I(exper ** 2) + faminc + educ:exper"
HECKMAN = ("lwage ~ educ + exper", "inlf ~ educ + exper + age + kidslt6", DATA)


@pytest.mark.parametrize(("model", "cluster"), [("logit", None), ("probit", None), ("logit", "age")])
def test_criteria_and_wald_tests_match_statsmodels(model, cluster):
    fit = getattr(ml, model)(FORMULA, DATA, cluster=cluster)
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.age, "use_correction": False}} if cluster else {}
    theirs = getattr(smf, model)(FORMULA, DATA).fit(disp=0, **errors)
    assert (fit.aic, fit.bic) == pytest.approx((theirs.aic, theirs.bic))
    assert list(fit.params.index) == list(theirs.params.index)
    groups, matrix = DATA.age.nunique(), np.eye(8)[3:5]
    texts = ["educ", "C(g)[T.b] = 0, C(g)[T.c] = 0", "I(exper ** 2) = -0.001, educ:exper = 0, faminc = 0"]
    for restrictions in [*texts, ["educ = 2 * exper - 0.1", "faminc"], matrix, (matrix, [0.1, 0.2])]:
        covariance = theirs.cov_params() * (groups / (groups - 1) if cluster else 1)
        test, expected = fit.wald_test(restrictions), theirs.wald_test(restrictions, cov_p=covariance, scalar=True)
        assert (test.statistic, test.pvalue) == pytest.approx((expected.statistic, expected.pvalue), rel=1e-5)
        assert (test.df, test.df_denom) == (expected.df_denom, np.inf)  # statsmodels keeps χ²'s there


def test_criteria_count_the_free_parameters_of_every_equation():
    fit, theirs = ml.beta_regression("share ~ educ", DATA), BetaModel.from_formula("share ~ educ", DATA).fit(disp=0)
    assert (fit.aic, fit.bic) == pytest.approx((theirs.aic, theirs.bic))
    for fit, free in [(ml.heckman(*HECKMAN), 5 + 3 + 2), (ml.hurdle("hours ~ educ", DATA), 2 + 2 + 1)]:
        assert (fit.aic, fit.bic) == pytest.approx(-2 * fit.llf + free * np.array([2, np.log(753)]))
        assert ml.Fit.from_dict(fit.to_dict()).bic == fit.bic


def test_without_a_likelihood_there_are_no_criteria():
    two_step, weighted = ml.heckman(*HECKMAN, "two-step"), ml.logit("inlf ~ educ", DATA, weights="age")
    published = given_fit("logit", "y", {"main": {"Intercept": 1.0, "x": 2.0}}, "a paper")
    assert np.isnan([[fit.aic, fit.bic] for fit in (two_step, weighted, published)]).all()
    assert two_step.wald_test("error.lambda").pvalue == pytest.approx(two_step.pvalues["error", "lambda"])
    assert weighted.wald_test("educ").pvalue == pytest.approx(weighted.pvalues["educ"])
    with pytest.raises(ml.InputError, match="standard error"):
        published.wald_test("x = 0")


def test_a_pooled_fit_has_mean_criteria_and_rubins_degrees_of_freedom():
    fits = [ml.logit("inlf ~ educ + age", DATA.sample(300, random_state=seed)) for seed in range(3)]
    pooled = ml.pool(fits)
    assert pooled.aic == pytest.approx(np.mean([fit.aic for fit in fits]))
    assert pooled.wald_test("age = 0").pvalue == pytest.approx(pooled.pvalues["age"])
    assert pooled.wald_test("age, educ").df_denom == pooled.df[["age", "educ"]].min()


def test_a_repeated_restriction_counts_once():
    fit = ml.logit(FORMULA, DATA)
    assert fit.wald_test("educ = 0, 2 * educ = 0") == pytest.approx(fit.wald_test("educ"))


@pytest.mark.parametrize(
    "restrictions",
    ["edu = 0", "educ * exper", "educ = ", "", [], "1 = 1", "educ / 0", [[1, 0]], None, "educ = 0, educ = 1"],
)
def test_bad_restrictions_are_refused(restrictions):
    with pytest.raises(ml.InputError):
        ml.logit("inlf ~ educ + exper", DATA).wald_test(restrictions)


def test_fits_stand_side_by_side():
    fits = {"short": ml.logit("inlf ~ educ", DATA), "long": ml.logit(FORMULA, DATA), "wage": ml.heckman(*HECKMAN)}
    table = ml.compare_fits(fits)
    assert list(table) == list(fits)
    assert table.loc[("educ", "estimate"), "short"] == fits["short"].params["educ"]
    assert table.loc[("outcome.educ", "se"), "wage"] == fits["wage"].bse["outcome", "educ"]
    assert table.loc["exper", "short"].isna().all()
    assert table["long"].tail(4).tolist() == [753, fits["long"].llf, fits["long"].aic, fits["long"].bic]
    for bad in ({}, list(fits.values()), {"a": 1}):
        with pytest.raises(ml.InputError, match="by name"):
            ml.compare_fits(bad)
