import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, strategies as st
from statsmodels.stats.outliers_influence import variance_inflation_factor

import books
import mortgagelab as ml
from mortgagelab import curtailment
from mortgagelab.studies.curtailment.settings import CurtailmentSettings

SETTINGS = CurtailmentSettings()
OUTCOMES = ["verdict", "awaited", "ends", "curtailed", "amount", "curtailment_rate"]


def verdicts(balances, **columns):
    found = curtailment.detect(books.history(balances, **columns))
    return {i: (row.verdict, round(row.amount)) for i, row in enumerate(found.itertuples()) if row.verdict != "none"}


@pytest.mark.parametrize(
    ("balances", "columns", "expected"),
    [
        ([94_000, 94_000, 93_100], {"scheduled_principal": 450.0}, {2: ("late payment", 0)}),
        ([99_500, 99_000, 98_000, 98_000, 97_500], {}, {2: ("early payment", 0)}),
        ([99_500, 99_000, 98_000, 97_500], {}, {2: ("curtailment", 500)}),
        ([99_500, 99_500, 96_500], {}, {2: ("curtailment", 2000)}),
        ([99_500, 99_500, 99_500, 98_000], {"months_delinquent": [0, 1, 2, 0]}, {3: ("arrears", 0)}),
        ([99_500, 98_000], {"months_delinquent": [2, 0]}, {1: ("arrears", 0)}),
        ([99_500, 98_970, 98_440, 97_910], {}, {}),
        ([99_500, 99_000, 90_000], {"modified": [False, False, True]}, {2: ("modification", 0)}),
        (
            [100_000, 99_000, 98_400],
            {"rounded": [True, True, False]},
            {1: ("masked or rounded", 0), 2: ("masked or rounded", 0)},
        ),
        ([99_500, np.nan, 98_500], {}, {2: ("masked or rounded", 0)}),
        ([99_500, 0], {"exit": [None, "prepaid"]}, {1: ("exit", 0)}),
        ([99_500, 500], {}, {1: ("nearly all", 0)}),
    ],
)
def test_verdicts(balances, columns, expected):
    assert verdicts(balances, **columns) == expected


def test_no_flow_is_invented_across_a_gap():
    history = books.history([99_500, 99_000, 98_500, 98_000]).drop(index=[1, 2])
    assert curtailment.detect(history).verdict.tolist() == ["none", "gap"]


@given(
    st.sampled_from(["annuity", "linear", "interest_only"]),
    st.sampled_from(["recast", "shorten"]),
    st.floats(0, 0.1),
    st.dictionaries(st.integers(3, 20), st.floats(700, 4000), max_size=6),
)
@example("annuity", "recast", 0.0625, {3: 700.0, 4: 717.0})
def test_planted_amounts_are_found_under_either_custom(kind, rule, rate, extra):
    plan = ml.schedule(100_000, rate, 200, kind, extra=extra, after_curtailment=rule)[:24]
    found = curtailment.detect(books.history(plan.closing.round(2), type=kind, rate=rate, after_curtailment=rule))
    # Two nearly equal extras in a row look like a level payment under another day count, and err by a day's interest.
    alike = any(abs(amount - extra.get(month + 1, 0)) < 100 for month, amount in extra.items())
    np.testing.assert_allclose(found.amount, plan.curtailed, atol=0.05 + alike * 100_000 * rate / 360)


@pytest.fixture(scope="module")
def panel():
    return curtailment.loan_months(books.book().history, books.book().macro, SETTINGS)


def test_detection_on_the_synthetic_book(panel):
    true = books.book().planted.curtailed > 45
    hits = (true & panel.curtailed).sum()
    assert hits / panel.curtailed.sum() > 0.995
    assert hits / (true & panel.at_risk).sum() > 0.99
    assert panel.verdict.isin(["late payment", "arrears"]).sum() > 0.003 * len(panel)  # 1% of amortising loans pay late


@given(
    st.lists(st.sampled_from([0, 500, 500, 1000, 3000]), min_size=4, max_size=14), st.sampled_from([0, 500, 1000, 9000])
)
def test_a_months_outcome_changes_none_of_its_determinants(falls, other):
    def last_row(last_fall):
        history = books.history(100_000 - np.cumsum([*falls, last_fall]), start="2020-06-01")
        return curtailment.loan_months(history, None, SETTINGS).drop(columns=OUTCOMES).iloc[-1]

    pd.testing.assert_series_equal(last_row(500), last_row(other))


def test_activity_terms():
    history = books.history([95_000, 88_500, 88_000, 75_500, 75_000], start="2020-11-01", penalty_free_share=0.1)
    last = curtailment.loan_months(history, None, SETTINGS).iloc[-1]
    names = ["share_of_months", "share_this_year", "share_of_principal", "franchise_used", "average_curtailment"]
    assert last[names].tolist() == pytest.approx([2 / 3, 0.12, 0.18, 1, 9])
    assert last.repeat and last.franchise_exceeded and last.curtailed_last_quarter


def test_screening_and_vif_with_an_intercept(panel):
    rows = panel[:150_000].assign(
        twin=lambda d: d.share_of_months + 0.01 * (d.index % 2), noise=lambda d: d.index % 7 == 3
    )
    table = curtailment.screen(
        ["december", "share_of_months", "twin", "ever_curtailed", "noise", "absent"], rows
    ).set_index("term")
    assert table.decision.tolist() == [
        "kept",
        "kept",
        "correlated with share_of_months",
        "kept",
        "not significant",
        "not in the data",
    ]
    x = rows.loc[rows.at_risk, ["december", "share_of_months", "ever_curtailed"]].astype(float).assign(one=1.0)
    assert table.vif["ever_curtailed"] == pytest.approx(variance_inflation_factor(x.to_numpy(), 2))


def test_the_book_has_kinds_of_borrower_and_no_habit(panel):
    pooled, within = curtailment.habit_check(panel).effect
    assert pooled > 0.03 and within < 0


def test_the_full_band_scores_better_than_the_papers(panel):
    training, held_out = curtailment.holdout(panel)
    terms = "once + repeat + log_frequency + log_usual_amount + log_months_seen + december + january"
    plain = {
        "event": "curtailed ~ ever_curtailed + share_of_months + december + january",
        "rate": "curtailment_rate ~ ever_curtailed + amortised",
    }
    full = {
        "event": f"curtailed ~ {terms}",
        "rate": f"curtailment_rate ~ {terms} + log_balance",
        "precision": "repeat",
        "full_band": True,
    }
    models = {name: curtailment.fit_model(spec, training) for name, spec in {"paper": plain, "improved": full}.items()}
    table = curtailment.backtest(models, held_out, seed=1, draws=300)
    paper, improved = (row for _, row in curtailment.scores(table).iterrows())
    assert improved.interval_score < paper.interval_score and improved.months_in_band >= 9
    assert table.query("model == 'paper'").actual.sum() == pytest.approx(held_out.amount.sum())
    origin = panel[panel.month == held_out.month.min()]
    assert curtailment.forecast(models["improved"], origin, 1).expected[0] == pytest.approx(
        table.query("model == 'improved'").expected.iloc[0]
    )


def test_scores_by_hand():
    table = pd.DataFrame(
        {"model": "m", "actual": [100, 100], "expected": [110, 80], "lower": [90, 70], "upper": [130, 90]}
    )
    row = curtailment.scores(table).iloc[0]
    assert row[["year_error", "months_in_band", "width", "interval_score"]].tolist() == pytest.approx(
        [-0.05, 1, 0.3, 2.3]
    )


def test_the_forecasts_origin_is_the_next_months_row():
    history = books.book(500).history
    cut = history[history.month < history.month.max()]
    expected = (
        curtailment.loan_months(history, None, SETTINGS)
        .query("month == month.max() and at_risk")
        .drop(columns=OUTCOMES)
    )
    origin = curtailment.next_month(cut, None, SETTINGS).drop(columns=OUTCOMES)
    pd.testing.assert_frame_equal(origin.reset_index(drop=True), expected.reset_index(drop=True))


def test_instalments_paid_ahead_or_long_after_are_no_curtailment():
    ahead = [99_500, 99_000, 97_500, 97_500, 97_500, 97_000]
    after = [99_500, 99_000, 99_000, 98_500, 98_000, 97_500, 97_000, 96_500, 96_000, 95_000, 94_500]
    for balances in (ahead, after):
        assert ml.curtailment.detect(books.history(balances)).amount.sum() == 0


@pytest.mark.parametrize("shown_from", [8, 9])
def test_a_reset_is_no_curtailment_in_whichever_row_it_first_shows(shown_from):
    paid = ml.schedule(300_000, 0.05, 200, resets={10: 0.02}).closing[:24]
    rows = books.history(paid, original_balance=300_000.0, rate=np.where(np.arange(24) < shown_from, 0.05, 0.02))
    assert ml.curtailment.detect(rows).amount.sum() == ml.curtailment.detect(rows[12:]).amount.sum() == 0


TIED = {
    "event": "curtailed ~ once + repeat + newly_seen + log_odds_of_past",
    "rate": "curtailment_rate ~ ever_curtailed + log_usual_share + log_balance",
    "given_a_year": {"event": "december"},
    "full_band": True,
    "tie_level": True,
}


def from_the_origin(history):
    training, held_out = curtailment.holdout(curtailment.loan_months(history, None, SETTINGS))
    model = curtailment.fit_model(TIED, training)
    return model, curtailment.rolling_forecasts({}, {"improved": model}, training, held_out, seed=1)


def test_no_outcome_after_the_origin_changes_a_forecast():
    history = books.book(1500).history
    later = history.month > history.month.max() - pd.DateOffset(months=12)
    paused = history.assign(
        balance=history.balance.mask(later).groupby(history.loan_id).ffill().fillna(history.balance)
    )
    before, after = from_the_origin(history)[1], from_the_origin(paused.assign(exit=history.exit.mask(later)))[1]
    assert not before.actual.equals(after.actual)
    pd.testing.assert_frame_equal(before.drop(columns="actual"), after.drop(columns="actual"))


def test_under_a_year_there_is_no_season_and_the_cash_is_the_rivals():
    history = books.book(3000).history
    model, table = from_the_origin(
        history[history.month > history.month.max() - pd.DateOffset(months=21)].reset_index(drop=True)
    )
    ours, theirs = (table.expected[table.model == name].to_numpy() for name in ("improved", "last_year"))
    assert "december" not in model.event.variables and model.rival["weight"] == 1
    np.testing.assert_allclose(ours, theirs)


def test_with_more_months_the_model_counts_by_the_rule_and_keeps_its_season():
    model, table = from_the_origin(history := books.book(3000).history)
    events = curtailment.holdout(curtailment.loan_months(history, None, SETTINGS))[0].curtailed.sum()
    assert 1 - model.rival["weight"] == pytest.approx((1 - 12 / 47) * events / (events + 500))
    ours = table[table.model == "improved"].set_index("month").expected
    assert ours.idxmax().month == 12


def test_the_rivals_by_hand():
    months = pd.date_range("2020-01-01", periods=14, freq="MS")
    panel = pd.DataFrame({"month": months, "opening": 1000.0, "base": 990.0, "amount": [90, *[0] * 11, 59.4, 0]})
    panel = panel.assign(at_risk=True, ends=False, curtailed=panel.amount > 0)
    table = curtailment.rival_forecasts(panel[:13], panel[13:]).set_index(["model", "month"]).expected
    retention = (990 - 59.4 / 12) / 1000
    assert table["last_year"].iloc[[0, 11]].tolist() == pytest.approx([4.95, 4.95 * retention**11])
    assert table["same_month"].tolist() == pytest.approx([*[0] * 11, 59.4 * retention**11])


def test_the_currency_changes_no_forecast_rate():
    history = books.book(1500).history
    money = {
        name: history[name] * 400
        for name in ("balance", "original_balance", "savings_balance", "income_y", "house_value")
    }
    np.testing.assert_allclose(
        from_the_origin(history.assign(**money))[1].expected / 400, from_the_origin(history)[1].expected, rtol=0.02
    )


def test_a_short_history_keeps_months_to_train_on():
    history = books.book(500).history
    panel = curtailment.loan_months(history[history.month < "2019-11"].reset_index(drop=True), None, SETTINGS)
    with pytest.warns(ml.AssumptionWarning, match="only the months from 2019-07"):
        training, held_out = curtailment.holdout(panel)
    assert (training.month[training.at_risk].nunique(), held_out.month.nunique()) == (5, 4)
