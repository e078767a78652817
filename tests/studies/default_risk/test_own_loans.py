"""PD, LGD, roll rates and default curves from a lender's history."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from lifelines import AalenJohansenFitter
from scipy import special

import books
import defaults
import mortgagelab as ml
from defaults import FORMULA, PLANTED, RULES, SALE, TERMS, every, fitted, history, macro
from mortgagelab import default_risk
from mortgagelab.data.partitions.table import of_parquet
from mortgagelab.studies.default_risk.own_loans import panel as panel_module
from support import write

pytestmark = pytest.mark.filterwarnings("ignore::mortgagelab.ModelWarning")
SETTINGS = RULES.settings
FLAT = dict.fromkeys(list(PLANTED)[1:], (0, 1e3))


def months(rows, series=None):
    return default_risk.default_months(rows, series, SETTINGS)


def one_loan(arrears, name="a", **columns):
    return books.history(
        100_000 - 500 * np.arange(1, len(arrears) + 1), months_delinquent=arrears, loan_id=name, **columns
    )


@pytest.mark.parametrize("interval", [1, 3, 12])
def test_the_planted_hazard_and_losses_are_recovered_at_any_reporting_interval(interval):
    hazard, severity = fitted(every(history(6000), interval), macro())
    for name, value in PLANTED.items():
        assert (
            abs(hazard.fit.params[name] - value)
            < 2.5 * hazard.fit.bse[name]
            < 0.8 * max(abs(value), 4 * (name == "Intercept"))
        )
    assert hazard.rate == pytest.approx(fitted(history(6000))[0].rate, rel=0.06)
    assert {name: severity.forced_sale[name] for name in SALE} == pytest.approx(SALE, abs=0.07)
    assert not hazard.fallbacks + severity.fallbacks


def test_without_a_prior_it_is_statsmodels_logit_and_the_level_is_last_years():
    panel = months(history(), macro())
    hazard = default_risk.fit_default(FORMULA, panel, RULES, TERMS, FLAT)
    theirs = smf.logit(FORMULA, panel.assign(log_ltv=np.log(panel.ltv), defaulted=1 * panel.defaulted)).fit(disp=0)
    np.testing.assert_allclose(hazard.fit.params, theirs.params, rtol=1e-4)
    recent = panel.month >= "2017"
    assert hazard.level == pytest.approx(
        (panel.defaulted[recent].sum() + 30) / (theirs.predict()[recent].sum() + 30), 1e-4
    )
    tight = default_risk.fit_default(FORMULA, panel, RULES, TERMS, FLAT | {"house_growth": (-5, 1e-4)})
    assert tight.fit.params["house_growth"] == pytest.approx(-5, abs=1e-3)
    assert tight.fitted(panel).sum() == pytest.approx(panel.defaulted.sum())


def test_a_history_that_never_saw_prices_fall_takes_the_equity_terms_slope():
    panel = months(history(bust=False), macro(bust=False))
    hazard = default_risk.fit_default(FORMULA, panel, RULES, TERMS)

    def equity(ltv):
        return np.average(0.02 + 0.98 * special.ndtr(np.log(ltv) / np.sqrt(0.06)), weights=panel.balance)

    slope = np.log(equity(panel.ltv / 0.75) / equity(panel.ltv)) / -np.log(0.75)
    assert hazard.fit.params["log_ltv"] == pytest.approx(slope, rel=0.02) and "house_growth" not in hazard.fit.params
    assert "never saw house prices fall" in hazard.fallbacks[0]


def test_a_slope_by_which_a_worse_scenario_would_lower_pd_is_set_to_zero():
    panel = months(history(), macro())
    assert default_risk.fit_default(FORMULA, panel, RULES, {"log_ltv": "-log(ltv)"}).fit.params["log_ltv"] == 0


def test_other_formulas_and_a_short_index_say_what_they_cannot_show():
    calm = months(history(bust=False), macro(bust=False))
    assert "is a guess" in default_risk.fit_default("defaulted ~ ltv", calm, RULES).fallbacks[0]
    turned = default_risk.fit_default("defaulted ~ ltv", calm, RULES, prior={"ltv": (-1, 1e-3)})
    assert "a downturn lowers PD" in turned.fallbacks[1]
    flat = fitted(history(), macro(), "defaulted ~ house_growth", prior={"house_growth": (5, 1e-3)})[0]
    assert flat.fit.params["house_growth"] == 0 and "as it does the country's" in flat.fallbacks[0]
    with pytest.warns(ml.ModelWarning, match="run only from 2006-01 to 2011-12"):
        months(history(300), macro()[:72])
    assert "where they lost 1" in fitted(history().assign(loss=lambda rows: 5 * rows.loss), macro())[1].fallbacks[0]


def test_a_house_value_that_is_joined_from_a_later_tape_is_in_no_fit():
    rows = history(300).assign(house_value=1e6)
    rows.attrs = {"joined": ["house_value"], "notes": []}
    pd.testing.assert_series_equal(months(rows, macro()).ltv, months(history(300), macro()).ltv)


def test_few_defaults_no_defaults_and_no_losses_get_a_stated_fallback():
    rows = history(shift=-3.2)
    hazard, severity = fitted(rows.drop(columns=["loss", "resolved"]), macro())
    count = (rows.exit == "defaulted").sum()
    assert hazard.fit is None and 10 < hazard.defaults == count < 50 and f"only {count} defaults" in hazard.fallbacks[0]
    assert hazard.rate == pytest.approx(1 - (1 - count / len(rows)) ** 12)
    assert severity.mean is None and "no resolved loss" in severity.fallbacks[0]
    assert "shows no default" in fitted(history(300, shift=-30))[0].fallbacks[0]
    hazard, severity = fitted(history().drop(columns="original_ltv"))
    assert "as it does the country's" in hazard.fallbacks[0] and "no house values" in severity.fallbacks[0]


def test_default_is_the_first_month_at_90_days_and_ends_the_time_at_risk():
    cured, late = one_loan([0, 0, 1, 2, 3, 4, 0, 0, 3]), one_loan([5, 6, 0, 0], "b")
    repaid = one_loan([0, 0, 0], "c", exit=[None, None, "prepaid"])
    panel = months(pd.concat([cured, late, repaid], ignore_index=True))
    assert panel.loan_id.tolist() == [*"aaaacc"] and panel.balance.tolist()[:4] == [99_500, 99_000, 98_500, 98_000]
    assert (panel.defaulted.to_numpy().nonzero()[0].tolist(), panel.prepaid.to_numpy().nonzero()[0].tolist()) == (
        [3],
        [5],
    )


def test_covariates_come_from_before_the_month_and_a_house_is_indexed_from_its_valuation():
    series = pd.DataFrame(
        {"date": pd.date_range("2019-12", periods=5, freq="MS"), "house_prices": [50, 100, 125, 200, 7]}
    )
    rows = one_loan([0, 0, 0, 3], house_value=[2e5, 2e5, 4e5, 1.0], credit_score=[700, 690, 680, 400])
    panel = months(rows, series)
    assert panel.ltv.tolist() == pytest.approx([99_500 / 2e5, 99_000 / 2.5e5, 98_500 / 4e5])
    assert panel.credit_score.tolist() == [700, 690, 680]
    first = months(rows.assign(house_value=2e5, original_ltv=0.5), series)  # the value at origination
    assert first.ltv.tolist() == pytest.approx([99_500 / 4e5, 99_000 / 5e5, 98_500 / 8e5])
    parts = pd.concat([rows, rows.assign(loan_id="b")], ignore_index=True).assign(borrower_id="x")
    assert months(parts, series).ltv.tolist() == pytest.approx([*2 * panel.ltv] * 2)


def test_the_coupons_spread_is_from_the_month_in_which_it_was_set():
    series = pd.DataFrame(
        {"date": pd.date_range("2019-12", periods=4, freq="MS"), "mortgage_rate": [0.03, 0.01, 0.02, 0.07]}
    )
    panel = months(one_loan([0, 0, 0], rate=0.045), series)
    assert (panel.coupon_spread.tolist(), panel.rate_gap.tolist()) == (
        pytest.approx([1.5] * 2),
        pytest.approx([3.5, 2.5]),
    )


@pytest.mark.parametrize(
    ("formula", "prior", "message"),
    [
        ("defaulted ~ months_delinquent", None, "Arrears cannot be a term"),
        ("defaulted ~ leak", None, "reads loss"),
        ("prepaid ~ age", None, "explains `defaulted`"),
        ("defaulted ~ age", {"agee": (0, 1)}, "Did you mean 'age'"),
        ("defaulted ~ age", {"age": (0, 0)}, "standard deviation above zero"),
    ],
)
def test_a_specification_that_cannot_work_is_refused(formula, prior, message):
    with pytest.raises(ml.InputError, match=message):
        default_risk.fit_default(formula, months(history(300)), RULES, {"leak": "loss > 0"}, prior)


def test_cumulative_incidence_has_its_closed_form_and_is_lifelines():
    rng, count = np.random.default_rng(2), 4000
    age, watched = rng.geometric(0.03, count), rng.integers(10, 60, count)
    cause = np.where(age > watched, 0, np.where(rng.random(count) < 1 / 3, 1, 2))
    last = np.minimum(age, watched)
    loan, month = np.repeat(np.arange(count), last), np.concatenate([np.arange(n) for n in last])
    exits = np.where(month + 1 == last[loan], np.array([None, "defaulted", "prepaid"])[cause[loan]], None)
    rows = one_loan([0]).drop(columns="months_delinquent").take(0 * loan).reset_index(drop=True)
    panel = months(
        rows.assign(loan_id=loan.astype(str), month=defaults.MONTHS[month] + pd.DateOffset(years=10), exit=exits)
    )
    hazard = default_risk.fit_default("defaulted ~ 1", panel, RULES)
    curve = default_risk.default_curves(panel, hazard).query("vintage == 'all'").set_index("age")
    exact = (1 - 0.97 ** curve.index.to_numpy()) / 3
    assert np.abs(curve[["defaulted", "fitted"]].sub(exact, axis=0)).max().max() < 0.02
    # lifelines breaks ties at random, so those who stay are watched a little longer.
    theirs = AalenJohansenFitter(calculate_variance=False, seed=1).fit(last + 0.25 * (cause == 0), cause, 1)
    np.testing.assert_allclose(curve.defaulted, theirs.predict(curve.index + 0.1).to_numpy().ravel(), atol=1e-9)


def test_roll_rates_by_count_and_by_balance():
    paths = [[0, 1, 2, 3, 0, 0], [0, 0, 1, 0, 0, 0], [2, 3, 4, 5, 6, 7]]
    ends = [[None] * 5 + [end] for end in (None, "prepaid", "defaulted")]
    loans = [one_loan(paths[i % 3], str(i), exit=ends[i % 3]).assign(balance=1.0 + i % 3) for i in range(30)]
    rates = default_risk.roll_rates(pd.concat(loans, ignore_index=True)).set_index(["from", "to"])
    assert rates.by_count.to_dict() == pytest.approx(
        {
            ("current", "current"): 2 / 5,
            ("current", "30 days"): 2 / 5,
            ("current", "prepaid"): 1 / 5,
            ("30 days", "current"): 1 / 2,
            ("30 days", "60 days"): 1 / 2,
            ("60 days", "90 days"): 1,
            ("90 days", "90 days"): 3 / 5,
            ("90 days", "cured"): 1 / 5,
            ("90 days", "written off"): 1 / 5,
            ("cured", "cured"): 1,
        }
    )
    assert rates.by_balance["90 days", "cured"] == pytest.approx(1 / 13)
    assert default_risk.roll_rates(pd.concat(loans[:9], ignore_index=True)).empty  # Under ten borrowers.


def test_the_effect_of_arrears_is_the_synthetic_books_chance_of_staying_behind():
    effects = fitted(books.book().history, formula="defaulted ~ age")[0].arrears.set_index(
        ["months_behind", "first_month"]
    )
    assert effects.excess[2, 1] == pytest.approx(0.7, abs=0.05) and effects.excess[1, 2] == pytest.approx(
        0.49, abs=0.05
    )
    assert effects.excess[1, 1] == 0 and effects.multiple[0, 1] < 0.02 and effects.multiple[0, 7] > 0.9


def workout(name, loss, months_taken, arrears=(0, 0), start="2020-01-01"):
    ends = {"exit": "defaulted", "loss": loss, "resolved": pd.Timestamp(start) + pd.DateOffset(months=1 + months_taken)}
    rows = one_loan(arrears, name, start=start).assign(balance=1000.0)
    return rows.assign(**{key: pd.Series({len(rows) - 1: value}) for key, value in ends.items()})


def test_open_workouts_are_counted_and_corrected_for_and_odd_losses_are_kept():
    """Half of the workouts take a month and lose −10%, and half take a year and lose 130%. The later slow ones are open."""
    kinds = [
        (loss, taken, start) for loss, taken in ((-100.0, 1), (1300.0, 12)) for start in ("2020-01-01", "2021-01-01")
    ]
    loans = [workout(f"{i}{kind}", *kind[:2], start=kind[2]) for i in range(10) for kind in kinds]
    rows = pd.concat([*loans, one_loan([0] * 18, "z")], ignore_index=True)
    severity = fitted(rows, formula="defaulted ~ 1")[1]
    assert severity.counts == {
        "defaults": 40,
        "open": 10,
        "cured": 0,
        "guaranteed": 0,
        "gains": 20,
        "above_balance": 10,
    }
    assert severity.mean == pytest.approx(0.6) and not any("still open" in text for text in severity.fallbacks)
    early = fitted(history().query("month < '2014'"), macro())[1]
    assert f"could lie from {early.range['lowest']:.0%} to" in early.fallbacks[0]
    assert severity.range == pytest.approx({"resolved": 11 / 30, "lowest": 11 / 40, "highest": 21 / 40})


def test_a_cure_loses_nothing_unless_the_loan_fails_again():
    loans = [one_loan([0, 3, 4, 0, 0, 0], "a"), one_loan([0, 3, 0, 1, 2, 3], "b"), workout("c", 300.0, 3, (0, 3, 0, 4))]
    cases = default_risk.workouts(pd.concat(loans, ignore_index=True), None, SETTINGS)
    assert cases[["cured", "open", "months"]].to_numpy().tolist() == [
        [True, False, 2],
        [False, True, 4],
        [False, False, 3],
    ]
    assert cases.loss.fillna(-1).tolist() == [0, -1, 300] and cases.exposure.tolist() == [99_500, 99_500, 1000]


def test_without_dates_a_zero_closes_no_workout():
    loans = [one_loan([0, 3, 4, 5], "a", loss=0.0), one_loan([0, 3, 4, 5], "b", loss=[0, 0, 70.0, 70.0])]
    cases = default_risk.workouts(pd.concat(loans, ignore_index=True), None, SETTINGS)
    assert (cases.open.tolist(), cases.months.tolist()) == ([True, False], [2, 1])


def test_a_guarantees_share_is_fitted():
    rows = history(6000)
    covered = rows.loan_id.str[-1] < "4"
    severity = fitted(rows.assign(guaranteed=covered, loss=rows.loss.mask(covered, 0.4 * rows.loss)), macro())[1]
    assert severity.forced_sale["guarantee_share"] == pytest.approx(0.6, abs=0.07)


def test_partitions_give_the_same_fits_and_a_sample_stands_for_the_whole(tmp_path, monkeypatch):
    rows = history()
    for i, (_, part) in enumerate(rows.groupby(rows.loan_id.str[:3])):
        part.to_parquet(tmp_path / f"{i}.parquet")
    whole, pieces = fitted(rows, macro()), fitted(of_parquet(tmp_path, rows=1), macro())
    pd.testing.assert_series_equal(pieces[0].fit.params, whole[0].fit.params)
    assert pieces[1] == whole[1]
    monkeypatch.setattr(panel_module, "MOST_OF_OTHERS", 30_000)
    sampled = fitted(rows, macro())[0]
    assert sampled.fit.nobs < 0.6 * whole[0].fit.nobs and sampled.defaults == whole[0].defaults
    assert sampled.rate == pytest.approx(whole[0].rate, rel=0.05)
    assert (np.abs(sampled.fit.params - whole[0].fit.params) < whole[0].fit.bse).all()


@pytest.mark.parametrize(
    ("cells", "loss", "resolved"),
    [
        (["", "-25", "-25"], -25, "2020-07"),
        (["40", "40", "40"], 40, "2020-02"),
        (["40,2020-03", "90,2020-03", ""], 90, "2020-07"),
        (["", "90,2020-05", "90,2020-05"], 90, "2020-05"),
    ],
)
def test_a_loss_that_is_reported_after_the_loans_end_is_kept_and_dated(tmp_path, cells, loss, resolved):
    header = "loan_id,month,balance,exit,loss" + ",resolved" * any("," in cell for cell in cells)
    ends = [f"a,2020-{month},0,defaulted,{cell}" for month, cell in zip(["02", "07", "09"], cells, strict=True)]
    lines = [
        line + "," * (header.count(",") - line.count(",")) for line in [header, "a,2020-01,900", *ends, "b,2020-01,5"]
    ]
    rows = ml.read_history(write(tmp_path, "history.csv", "\n".join(lines)))
    assert (len(rows), rows.loss.count(), rows.loss[1], rows.resolved[1]) == (3, 1, loss, pd.Timestamp(resolved))
