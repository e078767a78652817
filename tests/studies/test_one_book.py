"""Every study reads a contract as a slow, literal schedule does, however it is reported."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import books
import contracts
import mortgagelab as ml
from contracts import Contract, as_ecb, as_esma, macro, own_columns, roll
from mortgagelab import cash_flows, curtailment, prepayment, rate_shock
from mortgagelab.data import reader
from mortgagelab.data.tables.common.contracts import tapes_of
from mortgagelab.data.tables.common.months import month_number, month_start
from mortgagelab.data.tables.common.reporting import reporting_features
from mortgagelab.errors import HeadlineWarning
from mortgagelab.estimators.given import given_fit
from mortgagelab.evaluation.backtest import Fold
from mortgagelab.portfolio.market import MarketToday
from mortgagelab.studies.curtailment.forecast import project
from mortgagelab.workbench.settings import Settings
from support import published
from tapes import PLAIN, flat, loan, sloping

pytestmark = pytest.mark.filterwarnings("ignore::mortgagelab.ModelWarning")
SETTINGS, TODAY = Settings(rate_shock={"at_maturity": "repay"}), 30
BOOKS = st.lists(contracts.contracts(), min_size=1, max_size=3)
FORMATS = {"own": lambda own: own, "esma": as_esma, "ecb": as_ecb}


def read(how, table):
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "file.csv", index=False)
        return how(path)


def every_tape(path):
    return reader.read("loans", [path])


def stated_in(form, book):
    """The contracts without what a format cannot state, and their tapes' reader."""
    if form == "ecb":
        book = [replace(c, interest_only=0, floor=None, written_down=None) for c in book]

    def tapes(months):
        own = own_columns(book, months)
        loans = read(every_tape, FORMATS[form](own))
        return loans.assign(currency="EUR", country=loans.loan_id.map(own.groupby("loan_id").country.first()))

    return book, tapes


def shocked(loans, history=None, scenario=None, curve=None, settings=SETTINGS, rise=0.02):
    """The rate shock by month: under a scenario, or else after a parallel rise."""
    today = MarketToday.of(loans, history, curve, settings.rate_shock)
    book = rate_shock.Book.of(loans, published("rate_shock"), settings.rate_shock, today)
    shocks = {"up": rate_shock.Shock(today.rates + rise)}
    if scenario is not None:
        shocks = rate_shock.scenario_shocks(today, {"path": scenario})
    return rate_shock.simulate(book, shocks, {}, seed=1, base=rate_shock.Shock(today.rates))


def flows(loans, **given):
    return cash_flows.project(books.cash_flow_book(loans, **PLAIN | given), {}).flows


def ahead(book, new_coupon=contracts.market_coupon):
    """The literal schedules' sums, by month from the tape's."""
    rows = pd.concat(roll(c, new_coupon)[TODAY + 1 :].assign(type=c.type, term=c.term) for c in book)
    rows["paid"] = rows.interest + rows.principal * ((rows.type != "interest_only") | (rows.index < rows.term))
    return rows.assign(coupons=rows.coupon * rows.opening).groupby(level=0).sum(numeric_only=True)


@given(BOOKS, st.sampled_from(list(FORMATS)))
def test_the_rate_shock_follows_the_literal_schedule(book, form):
    book, tapes = stated_in(form, book)
    results, due = shocked(tapes([TODAY]), macro(0, TODAY), macro(TODAY + 1, 400)), ahead(book)
    months, first = results.by_month[: len(due)], due[:60]
    np.testing.assert_allclose(months.debt, first.opening, rtol=1e-6)
    np.testing.assert_allclose(months.total_gross, first.paid, rtol=1e-6)
    np.testing.assert_allclose(months.mean_rate, first.coupons / first.opening, rtol=1e-6)
    years = due.groupby(np.arange(len(due)) // 12).sum()
    np.testing.assert_allclose(results.payments.total_gross[: len(years)], years.paid, rtol=1e-6)
    np.testing.assert_allclose(results.payments.mean_rate[: len(years)], years.coupons / years.opening, rtol=1e-6)


@given(BOOKS, st.sampled_from(list(FORMATS)))
def test_the_cash_flows_follow_the_literal_schedule(book, form):
    book, tapes = stated_in(form, book)

    def new_coupon(c, month):
        every = 12 // c.payments_per_year
        forward = 2 * ((1 + 0.03 * every / 12) ** (6 / every) - 1) if c.country == "CA" else 0.03
        return (
            contracts.market_coupon(c, month) if month <= TODAY else 0.042 if c.margin is None else forward + c.margin
        )

    found = flows(tapes([TODAY]), curve=flat(0.03), compounding="monthly", mortgage_spread=0.012)
    due = ahead(book, new_coupon)
    for ours, theirs in {"opening": "opening", "interest": "interest", "scheduled": "principal"}.items():
        np.testing.assert_allclose(found[ours], due[theirs], rtol=1e-6, atol=1e-6)


@given(BOOKS)
def test_a_monthly_history_on_schedule_shows_no_curtailment(book):
    history = read(ml.read_history, own_columns(book, range(3, 61), "month"))
    assert not curtailment.detect(history).amount.any()


@given(BOOKS, st.sampled_from(list(FORMATS)))
def test_yearly_tapes_on_schedule_show_no_voluntary_repayment(book, form):
    book, tapes = stated_in(form, book)
    years = rate_shock.borrower_years(tapes([6, 18, 30, 42, 54]), SETTINGS.rate_shock)
    assert len(years) == 4 * len(book) and not years.repayment.any()


@given(BOOKS, st.sampled_from([1, 3, 12]))
def test_prepayment_sees_each_months_balance_at_any_interval(book, every):
    book = [replace(c, written_down=None, margin=c.margin or (0.01 if c.reset_months <= 3 else None)) for c in book]
    history = read(ml.read_history, own_columns(book, range(6, 55, every), "month"))
    panel = prepayment.loan_months(history, macro(0, 60), SETTINGS.prepayment).query("age > 6")
    due = pd.concat(roll(c).loc[7:54] for c in book)
    np.testing.assert_allclose(panel.balance, due.opening, rtol=1e-6)
    np.testing.assert_allclose(panel.rate, due.coupon, rtol=1e-6)


def leaving_at(cpr, loans=6000, months=48):
    """A monthly history of loans of all ages, a third of which are lent during it."""
    rng = np.random.default_rng(5)
    born = rng.integers(-2 * months, months, loans)
    leaves = np.maximum(born, 0) + rng.geometric(1 - (1 - cpr) ** (1 / 12), loans)
    rows = pd.DataFrame({"loan": np.repeat(np.arange(loans), months + 1), "t": np.tile(np.arange(months + 1), loans)})
    rows = rows[(rows.t >= born[rows.loan]) & (rows.t <= leaves[rows.loan])]
    return rows.assign(born=born[rows.loan], ends=rows.t == leaves[rows.loan])


def reported(rows, dates, exits_dated):
    later = np.searchsorted(dates, rows.t)
    kept = rows[(rows.t.isin(dates) | rows.ends) & (later < len(dates))]
    t = kept.t if exits_dated else np.array(dates)[np.searchsorted(dates, kept.t)]
    month, born = ((np.datetime64("2015-12") + np.asarray(x)).astype("datetime64[s]") for x in (t, kept.born))
    columns = {"loan_id": kept.loan.map("{:05}".format), "month": month, "origination": born, "maturity": "2050-01-01"}
    columns |= {"type": "interest_only", "original_balance": 1e5, "balance": 1e5 * ~kept.ends, "rate": 0.04}
    return read(ml.read_history, pd.DataFrame(columns).assign(exit=np.where(kept.ends, "prepaid", None)))


@pytest.mark.parametrize("exits_dated", [False, True])
@pytest.mark.parametrize("dates", [range(0, 49, 3), range(0, 49, 12), [0, 1, 5, 12, 14, 15, 26, 33, 36, 48]])
@pytest.mark.parametrize("planted", [0.1, 0.3])
def test_the_cpr_does_not_depend_on_the_reporting_interval(planted, dates, exits_dated):
    panel = prepayment.loan_months(reported(leaving_at(planted), list(dates), exits_dated), None, SETTINGS.prepayment)
    cpr = 1 - (1 - panel.prepaid.mean()) ** 12
    assert abs(cpr - planted) < 2.5 * planted / np.sqrt(panel.prepaid.sum())


@pytest.mark.parametrize("staggered", [False, True])
def test_an_exit_that_is_known_before_the_next_report_does_not_raise_the_cpr(staggered):
    rows = leaving_at(0.1, 12_000, 42)
    rows = rows[((rows.t - staggered * rows.loan) % 12 == 0) | rows.ends]
    panel = prepayment.loan_months(reported(rows, list(range(43)), True), None, SETTINGS.prepayment)
    recent = panel[panel.month > panel.month.max() - pd.DateOffset(months=12)]
    for part in (panel, recent, Fold(panel, pd.Timestamp("2017-07"), 12).training()):
        assert abs(1 - (1 - part.prepaid.mean()) ** 12 - 0.1) < 2.5 * 0.1 / np.sqrt(part.prepaid.sum())


def test_loans_that_vanish_without_an_exit_are_named_beside_the_headline():
    rows = leaving_at(0.1, 600)
    with pytest.warns(HeadlineWarning, match="with a balance and no exit"):
        prepayment.loan_months(reported(rows[rows.t % 3 == 0], list(range(49)), True), None, SETTINGS.prepayment)


def test_a_few_missing_rows_lose_no_prepayment():
    rows = leaving_at(0.3, 1500)
    whole, holed = (
        prepayment.loan_months(reported(kept, list(range(49)), True), None, SETTINGS.prepayment)
        for kept in (rows, rows[(rows.t != 20) | rows.ends | (rows.born == 20)])
    )
    assert len(holed) == pytest.approx(len(whole), rel=0.002) and holed.prepaid.sum() == whole.prepaid.sum()


def test_between_reports_a_floater_keeps_its_distance_from_the_market():
    floater = Contract(first_reset=1, reset_months=1)
    own = own_columns([floater], range(6, 25, 3), "month").eval("rate = rate - 0.01")
    panel = prepayment.loan_months(read(ml.read_history, own), macro(0, 30), SETTINGS.prepayment).query("age > 6")
    np.testing.assert_allclose(panel.rate, roll(floater).coupon[7:25] - 0.01)


def test_tapes_of_staggered_dates_measure_every_loans_years():
    tapes = pd.concat(own_columns([Contract()], [n, n + 12]).assign(loan_id=f"L{n}") for n in range(6, 18))
    assert len(rate_shock.borrower_years(read(every_tape, tapes), SETTINGS.rate_shock)) == 12


def test_a_stray_late_date_does_not_replace_the_book():
    own = own_columns([Contract(lent=1e5 + n) for n in range(20)], [6])
    assert len(read(ml.read_loans, own.assign(as_of=own.as_of.mask(own.index == 3, contracts.day(18))))) == 20


@pytest.mark.parametrize("filler", [0.0, 2.0])
def test_a_fixed_rates_filler_is_no_margin(filler):
    assert "margin" not in esma({"RREL42": "FXPR", "RREL46": filler, "RREL47": 60, "RREL51": "2024-06-30"})


@pytest.mark.parametrize("period", [1, 12, 24, 84])
def test_on_a_sloping_curve_both_studies_take_the_index_of_the_loans_own_period(period):
    loans, curve = loan(reset=0, reset_months=period, margin=0.01), sloping(0.01, 0.04, 0.05)
    assert shocked(loans, curve=curve, rise=0).by_month.mean_rate[0] == pytest.approx(
        flows(loans, curve=curve).eval("12 * interest / opening")[0]
    )


def test_a_loan_that_curtailments_would_shorten_pays_its_schedule_after_a_rise():
    own = own_columns([Contract(coupon=0.02, first_reset=12, reset_months=24)], [TODAY]).assign(
        after_curtailment="shorten", margin=0.01
    )
    due = ahead([Contract(coupon=0.02, first_reset=12, reset_months=24)])
    assert flows(read(ml.read_loans, own)).eval("interest + scheduled")[0] == pytest.approx(due.paid.iloc[0])


def test_curtailment_names_the_interval_that_it_cannot_use():
    with pytest.raises(ml.InputError, match="needs a history by month, and this one reports by quarter"):
        curtailment.loan_months(reported(leaving_at(0.1, 50), list(range(0, 49, 3)), False), None, SETTINGS.curtailment)


def month_of_first_change(rates):
    changed = np.flatnonzero(np.abs(np.diff(rates)) > 1e-6)
    return changed[0] + 1 if len(changed) else None


@pytest.mark.parametrize(
    ("columns", "months_fixed"),
    [
        ({"reset": -1, "reset_months": 48}, 47),
        ({"reset": -50, "reset_months": 12}, 10),
        ({"reset": 7, "reset_months": 120}, 7),
        ({"reset_months": 6}, 4),
        ({"country": "US", "bare": True}, None),
        ({"country": "NL", "bare": True}, 34),
    ],
)
def test_both_studies_reset_a_loan_in_the_same_month(columns, months_fixed):
    bare = columns.pop("bare", False)
    loans = loan(origination=pd.Timestamp("2016-10-31"), **columns)
    loans = loans.drop(columns=["next_reset", "reset_months"] * bare)
    paid = flows(loans, curve=flat(0.06), mortgage_spread=0.02).eval("12 * interest / opening")[:60]
    assert month_of_first_change(paid) == month_of_first_change(shocked(loans).by_month.mean_rate) == months_fixed


@pytest.mark.parametrize("source", ["tape", "macro", "curve", "setting"])
def test_both_studies_see_the_same_market_rate(source):
    old = loan(loan_id="b", origination=pd.Timestamp("2010-01-31"), rate=0.02)
    loans, curve = pd.concat([loan(rate=0.045), old], ignore_index=True), flat(0.03) if source == "curve" else None
    history = (
        pd.DataFrame({"date": [pd.Timestamp("2023-12-01")], "mortgage_rate": 0.051}) if source == "macro" else None
    )
    settings = Settings(
        rate_shock={"market_rate": 0.06} if source == "setting" else {}, cash_flows={"compounding": "monthly"}
    )
    market = cash_flows.Market.of(loans, curve, history, None, published("cash_flows"), settings)
    expected = {"tape": 0.045, "macro": 0.051, "curve": 0.045, "setting": 0.06}[source]
    assert market.mortgage_rates(1, cash_flows.Shock())[:, 0] == pytest.approx([expected] * 4)
    assert MarketToday.of(loans, history, curve, settings.rate_shock).rates[:, 0] == pytest.approx([expected] * 4)


ESMA = {"RREL2": "1", "RREL6": "2023-12-31", "RREL23": "2019-06-30", "RREL24": "2049-06-30", "RREL29": 200_000}
ESMA |= {"RREL30": 200_000, "RREL35": "FRXX", "RREL42": "FXRL", "RREL43": 2.0}


def esma(*changes):
    return read(ml.read_loans, pd.DataFrame([ESMA | fields for fields in changes]))


def test_a_fixed_period_ends_at_the_index_and_the_margin():
    loans = esma({"RREL42": "FLCF", "RREL47": 3, "RREL50": 3.75, "RREL51": "2024-06-30"})
    short = pd.DataFrame({"date": [pd.Timestamp("2023-12-01")], "short_rate": 0.03, "mortgage_rate": 0.04})
    for given_as in ({"curve": flat(0.03), "compounding": "monthly"}, {"macro": short}):
        assert flows(loans, **given_as).eval("12 * interest / opening")[5:8].tolist() == pytest.approx(
            [0.02, 0.0675, 0.0675]
        )
    assert shocked(loans, short, rise=0).by_month.mean_rate[5:8].tolist() == pytest.approx([0.02, 0.0675, 0.0675])


@pytest.mark.parametrize("shock", ["parallel", "paper"])
def test_a_cap_holds_under_the_shock(shock):
    loans = esma({"RREL42": "CAPP", "RREL43": 4.0, "RREL47": 1, "RREL48": 4.5})
    results = shocked(loans, settings=Settings(rate_shock={"shock": shock}))
    assert results.payments.mean_rate[1:20].tolist() == pytest.approx([0.045] * 19)
    assert results.by_month.empty == (shock == "paper")


def test_the_papers_years_keep_an_interest_only_period():
    results = shocked(esma({"RREL36": "2031-12-31"}), settings=Settings(rate_shock={"shock": "paper"}))
    assert results.payments.total_gross[:9].tolist() == pytest.approx([4000] * 8 + [200_000 * 0.02 / (1 - 1.02**-18)])


def test_a_cap_costs_the_lender_what_the_borrower_saves():
    def values(**columns):
        floater = loan(120, 1, type="interest_only", reset_months=1, margin=0.0, **{"rate": 0.06} | columns)
        book = books.cash_flow_book(floater, curve=flat(0.06), compounding="monthly", **PLAIN)
        return cash_flows.project(book, {}).summary.loc[0, ["value", "economic_value"]].tolist()

    saved = sum(200_000 * 0.015 / 12 * 1.005**-month for month in range(2, 121))
    assert values() == pytest.approx([200_000] * 2)
    assert values(country="CA", rate=2 * (1.005**6 - 1)) == pytest.approx([200_000] * 2)
    assert values(coupon_cap=0.045) == pytest.approx([200_000 - saved] * 2)


def test_canadian_interest_compounds_half_yearly():
    loans = loan(type="interest_only", rate=0.05, country="CA")
    assert [flows(loans).interest[0], shocked(loans).by_month.total_gross[0]] == pytest.approx([824.78] * 2, abs=0.005)


def test_of_two_renumbered_tapes_the_latest_is_the_book():
    with pytest.warns(ml.ModelWarning, match="match"):
        latest = esma(*({"RREL2": f"{year}-{n}", "RREL6": f"{year}-12-31"} for year in (2022, 2023) for n in range(3)))
    assert latest.balance.sum() == 600_000 and (latest.as_of.dt.year == 2023).all()


def test_both_halves_of_a_split_loan_stay():
    halves = esma({"RREL3": "1a", "RREL30": 100_000}, {"RREL3": "1b", "RREL30": 100_000})
    assert halves.loan_id.tolist() == ["1a", "1b"] and halves.borrower_id.tolist() == ["1", "1"]


def test_a_balance_that_is_forgiven_is_no_repayment():
    own = own_columns([Contract(written_down=(17, 0.2))], range(6, 31), "month").drop(columns="written_down")
    for flagged, repayments in ((own.index >= 11, 0), (own.index == 11, 0), (False, 1)):
        history = read(ml.read_history, own.assign(modified=flagged))
        assert (rate_shock.borrower_years(tapes_of(history), SETTINGS.rate_shock).repayment > 0).sum() == repayments
        assert (curtailment.detect(history).amount > 0).sum() == repayments


def paid_fortnightly():
    balance, half, rows = 200_000.0, 200_000 * (0.04 / 12) / (1 - (1 + 0.04 / 12) ** -240) / 2, {}
    for date in pd.date_range("2018-04-06", periods=100, freq="14D"):
        rows[date.to_period("M")] = balance = balance * (1 + 0.04 * 14 / 365) - half
    return list(rows.values())[:36]


def indexed_to_prices():
    prices = np.cumprod(1 + np.random.default_rng(2).normal(0.003, 0.006, 36))
    return roll(Contract()).balance[1:37].to_numpy() * prices


@pytest.mark.parametrize(("balances", "named"), [(paid_fortnightly, "every fortnight"), (indexed_to_prices, "indexed")])
def test_a_pattern_that_looks_like_curtailment_is_named(balances, named):
    own = own_columns([Contract()], range(1, 37), "month").assign(balance=np.round(balances(), 2))
    panel = curtailment.loan_months(read(ml.read_history, own), None, SETTINGS.curtailment)
    with pytest.warns(ml.ModelWarning, match=named):
        curtailment.conventions(panel)


def test_fortnightly_payments_that_are_stated_are_no_curtailment():
    own = own_columns([Contract()], range(1, 37), "month").assign(balance=np.round(paid_fortnightly(), 2))
    history = read(ml.read_history, own.assign(payments_per_year=26))
    assert not curtailment.detect(history).amount.any()
    settings = SETTINGS.rate_shock.changed(repayment_threshold=100)
    assert not rate_shock.borrower_years(tapes_of(history), settings).repayment.any()


@pytest.mark.parametrize("study", [flows, shocked])
def test_a_feature_that_is_not_modelled_is_named_with_its_share(study):
    loans = esma({"RREL60": "2030-01-01", "RREL30": 50_000}, {"RREL2": "2", "RREL30": 150_000})
    with pytest.warns(ml.ModelWarning, match=r"lock-out of prepayment \(RREL60\), on 1 part with 25.0% of the balance"):
        study(loans)


def test_the_projection_is_scored_against_later_tapes():
    book = [Contract(first_reset=20 + 3 * n, margin=[None, 0.02][n % 2]) for n in range(10)]
    tapes = read(every_tape, own_columns(book, [6, 18, 30, 42]))
    table, errors = rate_shock.backtest(tapes, macro(0, 42), SETTINGS.rate_shock)
    assert len(table) == 2 * (3 + 2 + 1) and errors["projection"] < 1e-9 and errors["no_change"] > 0.5


@pytest.mark.parametrize("after", ["recast", "shorten"])
def test_the_curtailment_forecast_rolls_a_balance_as_the_schedule_does(after):
    own = own_columns([Contract()], range(1, 13), "month").assign(after_curtailment=after)
    origin = curtailment.next_month(read(ml.read_history, own), None, SETTINGS.curtailment)
    always = given_fit("logit", "curtailed", {"main": {"Intercept": 30.0}}, "a test")
    a_hundredth = given_fit("logit", "curtailment_rate", {"main": {"Intercept": np.log(1 / 99)}}, "a test")
    balance, rate, months = (
        float(own.balance.iloc[-1]),
        0.04 / 12,
        project(curtailment.Model(always, a_hundredth, 0.0), origin, 6, 1),
    )
    for left, month in zip(range(228, 0, -1), months, strict=False):
        if after == "recast" or left == 228:
            instalment = balance * rate / (1 - (1 + rate) ** -left)
        balance = balance * (1 + rate) - instalment
        assert month.rows.base[0] == pytest.approx(balance, rel=1e-6)
        balance *= 0.99


@pytest.mark.parametrize("exits_dated", [False, True])
def test_an_own_column_that_moves_does_not_give_an_exit_away(exits_dated):
    history = reported(leaving_at(0.2, 1500), list(range(0, 49, 12)), exits_dated)
    panel = prepayment.loan_months(history.assign(clock=month_number(history.month)), None, SETTINGS.prepayment)
    assert (panel.groupby(["loan_id", "clock"]).month.transform("min") > month_start(panel.clock)).all()
    stale = (month_number(panel.month) - panel.clock).groupby(panel.prepaid).mean()
    assert stale[True] == pytest.approx(stale[False], abs=0.5)


@pytest.mark.parametrize("name", ["row", "reported", "awaited"])
@pytest.mark.parametrize("every", [1, 3])
def test_an_own_columns_name_changes_no_forecast(name, every):
    history = reported(leaving_at(0.2, 500), list(range(0, 49, every)), False)

    def forecast(name):
        own = history.assign(**{name: history.loan_id.astype(int) % 5})
        panel = prepayment.loan_months(own, None, SETTINGS.prepayment)
        hazards = prepayment.fit_hazards(f"prepaid ~ {name}", Fold(panel, pd.Timestamp("2019-01"), 12).training())
        return prepayment.forecast(hazards, own, None, {"flat": np.zeros(12)}, SETTINGS.prepayment, 1).cpr

    np.testing.assert_allclose(forecast(name), forecast("mine"))


def test_a_history_that_ends_by_quarter_is_not_one_by_month():
    rows = leaving_at(0.1, 100)
    assert reporting_features(reported(rows, [*range(0, 12, 3), *range(12, 49)], False))
    assert not reporting_features(reported(rows, [*range(36), *range(36, 49, 3)], False))


def test_a_missing_month_does_not_start_the_held_out_year():
    own = own_columns([Contract(lent=1e5 + n) for n in range(3)], [*range(1, 25), *range(26, 37)], "month")
    panel = curtailment.loan_months(read(ml.read_history, own), None, SETTINGS.curtailment)
    always = given_fit("logit", "curtailed", {"main": {"Intercept": 0.0}}, "a test")
    little = given_fit("logit", "curtailment_rate", {"main": {"Intercept": -5.0}}, "a test")
    table = curtailment.backtest_forecast(
        {"m": curtailment.Model(always, little, 0.0)}, curtailment.holdout(panel)[1], 1
    )
    assert table.month.min() == (contracts.START + 27).start_time


def test_a_floater_whose_coupon_rises_late_in_the_year_repays_nothing():
    rows = roll(Contract(lent=6e5, coupon=0.005, first_reset=1, reset_months=1), lambda _, m: 0.005 + 0.03 * (m > 22))
    own = own_columns([Contract(lent=6e5, first_reset=1, reset_months=1)], [12, 24])
    tapes = read(every_tape, own.assign(balance=rows.balance[[12, 24]].to_numpy(), rate=[0.005, 0.035]))
    assert rate_shock.borrower_years(tapes, SETTINGS.rate_shock).repayment.tolist() == [0]


def test_a_floater_that_pays_far_from_the_market_is_named():
    market = pd.DataFrame({"date": [pd.Timestamp("2023-12-01")], "mortgage_rate": 0.045})
    with pytest.warns(HeadlineWarning, match="100.0% of the balance pay over half a point"):
        shocked(loan(reset=1, reset_months=1, rate=0.06), market)


def test_a_loan_that_floats_later_keeps_its_interval():
    later = {"RREL42": "FLCF", "RREL50": 1.5, "RREL51": "2024-06-30"}
    loans = esma(*(later | {"RREL2": f"{months:02}", "RREL47": months} for months in (6, 12, 60)))
    assert loans.reset_months.tolist() == [6, 12, 1]


@pytest.mark.parametrize(
    ("earlier", "later"),
    [({"1": 150_000, "1b": 50_000}, {"1b": 50_000}), ({"1": 200_000}, {"1": 100_000, "1b": 100_000})],
)
def test_a_split_between_two_tapes_is_no_repayment(earlier, later):
    dates = {"2022-12-31": earlier, "2023-12-31": later}
    rows = [
        ESMA | {"RREL35": "BLLT", "RREL6": date, "RREL3": part, "RREL30": balance}
        for date, parts in dates.items()
        for part, balance in parts.items()
    ]
    years = rate_shock.borrower_years(read(every_tape, pd.DataFrame(rows)), SETTINGS.rate_shock)
    assert years.repayment.tolist() == [0]
