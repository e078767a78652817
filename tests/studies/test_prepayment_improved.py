"""The improved hazard, its tests out of time, and prepayment with no history."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import books
import mortgagelab as ml
from mortgagelab import prepayment
from mortgagelab.data.partitions.table import of_parquet
from mortgagelab.portfolio.national import Nations
from mortgagelab.studies.prepayment import improved
from mortgagelab.studies.prepayment.hazards import given_seasoning
from mortgagelab.studies.prepayment.settings import PrepaymentSettings
from support import published

SETTINGS = PrepaymentSettings()
FORMULAS = {
    "paper": "prepaid ~ incentive + december",
    "improved": "prepaid ~ refinance + lock_in + log_balance + december",
}
MONEY = ["balance", "original_balance", "savings_balance", "house_value", "income_y"]


def rates(values, start="2019-12-01"):
    return pd.DataFrame({"date": pd.date_range(start, periods=len(values), freq="MS"), "mortgage_rate": values})


def planted(rows=120_000, months=36, lock_in=0.1, damping=0.2):
    random = np.random.default_rng(3)
    gap, passed = random.uniform(-3, 3, rows), random.uniform(0, 10, rows)
    share = 0.08 * gap.clip(0)
    index = -1.1 + 0.9 * np.log(1 + share * np.exp(-damping * passed) / 0.2) + lock_in * np.minimum(gap, 0)
    truth = np.exp(-np.exp(-index))
    month = pd.date_range("2020-01-01", periods=months, freq="MS")[np.arange(rows) % months]
    terms = {"incentive_share": share, "rate_gap": gap, "passed_up": passed, "age": random.integers(60, 200, rows)}
    table = pd.DataFrame(
        terms | {"loan_id": np.arange(rows).astype(str), "month": month, "december": month.month == 12}
    )
    return table.assign(prepaid=random.random(rows) < truth, truth=truth)


@pytest.fixture(scope="module")
def small():
    book = books.book(1500)
    return book.history, book.macro, prepayment.loan_months(book.history, book.macro, SETTINGS)


@given(st.lists(st.floats(0, 0.1), min_size=30, max_size=30), st.integers(0, 20), st.sampled_from([None, 12]))
def test_what_is_passed_up_is_the_literal_sum_however_late_the_loan_is_first_seen(market, late, period):
    start = pd.Timestamp("2020-01-01") + pd.DateOffset(months=late)
    terms = {"reset_months": period} if period else {"next_reset": pd.NaT}
    history = books.history([90_000] * 8, start=start, rate=0.05, **terms)
    panel = prepayment.loan_months(history, rates(market), SETTINGS)
    since = [0 if period is None else month // period * period for month in range(late, late + 8)]
    expected = [sum(max(5 - 100 * m, 0) for m in market[s : late + i]) / 12 for i, s in enumerate(since)]
    assert panel.passed_up.tolist() == pytest.approx(expected, abs=1e-4)
    assert panel.rate_gap.tolist() == pytest.approx([5 - 100 * m for m in market[late : late + 8]], abs=1e-4)


def test_it_recovers_planted_lock_in_and_burnout():
    model = prepayment.fit_improved("prepaid ~ refinance + lock_in", planted())
    assert model.damping == 0.2
    assert model.fit.params["factor"].to_numpy() == pytest.approx([-1.1, 0.9, 0.1], rel=0.1)


def test_lock_in_goes_no_deeper_than_the_data():
    rows = planted(20_000).query("rate_gap > -1")
    model = prepayment.fit_improved("prepaid ~ refinance + lock_in", rows)
    par, edge, beyond = model.predict(rows.head(3).assign(incentive_share=0.0, age=90, rate_gap=[0, -1, -2.5]))
    assert par > edge == beyond


def test_a_thinned_sample_stands_for_the_whole(monkeypatch):
    monkeypatch.setattr(improved, "MOST_ROWS", 20_000)
    monkeypatch.setattr(improved, "MOST_EVENTS", 3000)
    rows = planted()
    model = prepayment.fit_improved("prepaid ~ refinance + lock_in", rows)
    assert model.fit.nobs < 25_000
    assert model.fitted(rows).mean() == pytest.approx(rows.truth.mean(), rel=0.05)


def test_the_level_is_that_of_the_last_twelve_months():
    rows = planted()
    recent = rows.month >= "2022-01-01"
    rows["prepaid"] &= ~recent | (np.random.default_rng(1).random(len(rows)) < 0.5)
    model = prepayment.fit_improved("prepaid ~ refinance + lock_in", rows)
    assert model.predict(rows[recent]).mean() == pytest.approx(rows.prepaid[recent].mean(), rel=0.03)


def test_thin_data_is_shrunk_and_gets_no_season():
    rows = planted(rows=2000, months=8).assign(december=lambda t: t.index % 2 == 0)
    model = prepayment.fit_improved("prepaid ~ refinance + december", rows)
    assert model.fit.formula == "prepaid ~ refinance"
    assert model.weight == pytest.approx(1 / (1 + 100 / rows.prepaid.sum() + 3 / 8))
    assert model.predict(rows).std() == pytest.approx(model.weight * model.level * model.fitted(rows).std())


def test_a_term_by_which_falling_rates_would_slow_prepayment_is_left_out():
    with pytest.warns(ml.AssumptionWarning, match="leaves out lock_in"):
        model = prepayment.fit_improved("prepaid ~ refinance + lock_in", planted(20_000, lock_in=-0.1))
    assert model.fit.formula == "prepaid ~ refinance"


def test_a_fit_that_does_not_converge_gives_way_to_a_simpler_one(monkeypatch):
    real = improved.prepayment_hazard
    monkeypatch.setattr(improved, "prepayment_hazard", lambda *a, **k: replace(real(*a, **k), converged=False))
    rows = planted(20_000).assign(age=lambda t: t.age - 60)
    rows["prepaid"] &= rows.age > np.random.default_rng(1).uniform(0, 40, len(rows))
    fit = prepayment.fit_improved("prepaid ~ refinance", rows).fit
    assert fit.converged and fit.params["seasoning"]["age"] == 0
    monkeypatch.undo()
    assert prepayment.fit_improved("prepaid ~ refinance", rows).fit.params["seasoning"]["age"] > 0


def test_the_improved_model_leads_only_where_it_wins():
    won, lost = pd.Series({"improved": 1.0, "paper": 2.0}), pd.Series({"improved": 2.0, "paper": 1.0})
    assert [prepayment.leading(t) for t in ([won, won, lost], [won, lost], [])] == ["improved", "paper", "improved"]
    assert prepayment.leading([lost], paper_converged=False) == "improved"


def test_it_is_the_same_in_any_currency(small):
    history, macro, _ = small
    forints = history.drop(columns="tax_rate").assign(**{name: 400 * history[name] for name in MONEY})
    panels = [prepayment.loan_months(h, macro, SETTINGS) for h in (history.drop(columns="tax_rate"), forints)]
    euro, forint = (prepayment.fit_improved(FORMULAS["improved"], rows).predict(rows) for rows in panels)
    assert forint == pytest.approx(euro, rel=1e-4)


def test_an_outcome_after_an_origin_changes_no_prediction(small):
    history, macro, panel = small
    ended = history[(history.month == "2023-01-01") & history.exit.isna()].loan_id.iloc[::3]
    later, hit = history.month > "2022-12-01", history.loan_id.isin(ended)
    changed = history.assign(exit=history.exit.mask(later & hit, "prepaid"), balance=history.balance.mask(later, 7.0))
    changed = changed[~hit | (history.month <= "2023-01-01")].reset_index(drop=True)
    other = prepayment.loan_months(changed, macro, SETTINGS)
    before, after = (
        prepayment.rolling(FORMULAS, h, p, macro, SETTINGS) for h, p in [(history, panel), (changed, other)]
    )
    assert after.predicted.tolist() == before.predicted.tolist()
    assert after.actual.iloc[-1] > before.actual.iloc[-1] + 0.2
    flipped = panel.assign(prepaid=panel.prepaid ^ (panel.year == 2023))
    one, two = (prepayment.out_of_time(FORMULAS["paper"], p, None, FORMULAS["improved"])[0] for p in (panel, flipped))
    pd.testing.assert_frame_equal(one.drop(columns="actual"), two.drop(columns="actual"))


def test_partitions_give_what_a_frame_gives(small, tmp_path):
    history, macro, panel = small
    for number, piece in history.groupby(pd.factorize(history.borrower_id)[0] % 2):
        piece.to_parquet(tmp_path / f"{number}.parquet", index=False)
    parts = of_parquet(tmp_path, rows=np.inf)
    on_disk = prepayment.rolling(FORMULAS, parts, prepayment.loan_months(parts, macro, SETTINGS), macro, SETTINGS)
    pd.testing.assert_frame_equal(on_disk, prepayment.rolling(FORMULAS, history, panel, macro, SETTINGS), rtol=1e-4)


def test_a_short_history_holds_out_its_last_third(small):
    short = small[2][small[2].month < "2019-10-01"]
    monthly, scores = prepayment.out_of_time(FORMULAS["paper"], short, None, FORMULAS["improved"])
    assert monthly.month.dt.month.tolist() == [7, 8, 9]
    assert scores.model.tolist() == ["hazard", "constant", "psa", "improved"]


def test_in_stacked_tapes_no_loan_is_at_risk_in_its_first_month(small):
    history, macro, panel = small
    assert len(panel) == len(history)
    tapes = history[history.duplicated("loan_id") | history.exit.isna()].reset_index(drop=True)
    with pytest.warns(ml.AssumptionWarning, match=f"leaves out {tapes.loan_id.nunique():,} rows"):
        at_risk = prepayment.loan_months(tapes, macro, SETTINGS)
    assert at_risk.month.min() == pd.Timestamp("2019-02-01")
    assert at_risk.prepaid.sum() == (tapes.exit == "prepaid").sum()


def tape_rows(rate=0.05, market=0.02, money=1, settings=SETTINGS, **columns):
    loan = {"loan_id": "a", "type": "annuity", "rate": rate, "balance": 2e5 * money, "original_balance": 2.2e5 * money}
    dates = {"as_of": "2023-12-31", "origination": "2018-12", "maturity": "2048-12", "next_reset": "2028-12"}
    tape = pd.DataFrame([loan | {name: pd.Timestamp(date) for name, date in dates.items()} | columns])
    return prepayment.tape_months(tape, rates([market] * 60), settings)


def stand_in_cpr(settings=SETTINGS, **terms):
    rows = tape_rows(settings=settings, **terms)
    return 1 - (1 - prepayment.stand_in(published("prepayment"), rows, settings).predict(rows)[0]) ** 12


def test_table_5_gives_one_rate_in_any_currency_and_cheap_loans_stay():
    assert stand_in_cpr(money=400) == pytest.approx(stand_in_cpr())
    assert stand_in_cpr(rate=0.05) > stand_in_cpr(rate=0.02) > stand_in_cpr(rate=0.01)
    assert stand_in_cpr(market=0.06) / stand_in_cpr(market=0.05) == pytest.approx(0.9, abs=0.015)


def test_a_loan_of_the_papers_size_gets_the_papers_hazard():
    rows = tape_rows(money=0.455, tax_rate=0.38, settings=SETTINGS.changed(refinance_cost=0))
    rows = rows.assign(**published("prepayment")["savings_means"].drop("incentive"), lock_in=0.0)
    ours, theirs = (
        f(published("prepayment"), "savings") for f in (prepayment.share_hazard, prepayment.published_hazard)
    )
    assert rows.incentive[0] > 0.1
    assert ours.predict(rows)[0] == pytest.approx(theirs.predict(rows)[0])


@pytest.mark.parametrize(
    "terms",
    [
        {"country": "US"},
        {"penalty_free_share": 1.0},
        {"settings": SETTINGS.under(Nations({}), "US")},
        {"country": "DK", "settings": SETTINGS.under(Nations({"DK": {"published_hazard": False}}), None)},
    ],
)
def test_the_ots_curve_serves_loans_without_a_penalty(terms):
    assert stand_in_cpr(rate=0.05445, market=0.05, **terms) == pytest.approx(0.2406)  # the curve's middle
    assert stand_in_cpr(rate=0.07, market=0.05, **terms) == pytest.approx(0.39, abs=1e-3)


def test_cpr_level_sets_the_level_and_keeps_the_shape():
    rows = tape_rows(country="US")
    with pytest.warns(ml.ModelWarning, match="Set cpr_level"):
        plain = prepayment.stand_in(published("prepayment"), rows, SETTINGS)
    with warnings.catch_warnings(action="error", category=ml.ModelWarning):
        model = prepayment.stand_in(published("prepayment"), rows, SETTINGS.changed(cpr_level=0.07))
    assert 1 - (1 - model.predict(rows)[0]) ** 12 == pytest.approx(0.07)
    dearer = rows.assign(market_rate=0.06)
    assert model.predict(dearer) / model.predict(rows) == pytest.approx(plain.predict(dearer) / plain.predict(rows))


def test_a_loose_seasoning_curve_is_held_in_the_draws():
    fit = ml.prepayment_hazard("prepaid ~ rate_gap", planted(20_000))
    loose = np.diag([4.0, 1.0, 1.0, 1.0])
    loose[0, 2] = loose[2, 0] = -1.6
    held = given_seasoning(replace(fit, _covariance=loose))._covariance
    assert np.diag(held) == pytest.approx([0, 0, 1 - 1.6**2 / 4, 1])
