"""One market, one currency, credit by loan, and all of the lender's flows."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given, strategies as st
from scipy import stats

import books
import mortgagelab as ml
from mortgagelab.errors import HeadlineWarning
from mortgagelab.studies import cash_flows
from mortgagelab.studies.cash_flows import Shock, ladder, outlier_test, project, supervisory_shocks, value_against_rates
from mortgagelab.workbench.settings import Settings
from support import ROOT, keep_notebooks, published, refresh
from tapes import CURRENCIES, CURVES, NOW, PLAIN, flat, loan, random_books, sloping

PAPER, RISING = published("cash_flows"), sloping(0.01, 0.03, 0.04)
MONTHS = pd.date_range("2024", periods=36, freq="MS")
pytestmark = pytest.mark.filterwarnings("ignore::mortgagelab.ModelWarning")


def run(loans, shocks=None, **given):
    book = books.cash_flow_book(loans, **given)
    return project(book, supervisory_shocks(PAPER, book.market.currency, "auto") if shocks else {})


def base(loans, **given):
    return run(loans, **given).summary.iloc[0]


@given(random_books(), CURVES, CURRENCIES, st.floats(0, 0.1))
def test_a_riskless_floater_is_worth_par_in_every_shock_and_scenario(loans, curve, currency, level):
    floaters = loans.assign(next_reset=NOW, reset_months=1, margin=0.0, currency=currency)
    scenario = pd.DataFrame({"date": MONTHS, "mortgage_rate": np.linspace(0.03, level, 36), "mortgage_rate_1y": 0.02})
    summary = run(floaters, True, curve=curve, scenario=("s", scenario), cdr=0, penalty_share=0).summary
    np.testing.assert_allclose(summary[["value", "economic_value"]], loans.balance.sum(), rtol=1e-9)


@given(random_books(), CURVES, CURRENCIES, st.sampled_from([0.01, 400]))
def test_scaling_all_money_changes_no_rate(loans, curve, currency, scale):
    loans = loans.assign(currency=currency)
    scaled = loans.assign(
        **{name: loans[name] * scale for name in ("balance", "original_balance", "balloon", "house_value")}
    )
    small, large = (run(tape, True, curve=curve).summary for tape in (loans, scaled))
    np.testing.assert_allclose(small[["cpr_year_1", "average_life"]], large[["cpr_year_1", "average_life"]], atol=1e-8)
    np.testing.assert_allclose(
        small[["value", "expected_loss"]] * scale, large[["value", "expected_loss"]], rtol=1e-8, atol=1e-8
    )


@given(random_books(), CURVES)
def test_a_scenario_equal_to_today_changes_nothing(loans, curve):
    rates = {"mortgage_rate_1y": 0.03, "mortgage_rate": 0.045}
    macro = pd.DataFrame({"date": [pd.Timestamp("2023-12-01")], **rates})
    given = {"macro": macro, "curve": curve, "curtailment_rate": 0.01}
    loans = loans.assign(birth_year=1980, flat=False, other_parts=0, intermediary=False, subsidy=False)
    today = ("today", pd.DataFrame({"date": MONTHS, **rates}))
    pd.testing.assert_frame_equal(run(loans, scenario=today, **given).summary, run(loans, **given).summary, rtol=1e-9)


@given(random_books(), st.integers(0, 100), st.floats(0, 0.05))
def test_a_reset_to_the_same_rate_changes_no_payment(loans, month, curtailed):
    one = loans[:1].assign(margin=loans.rate[0] - 0.02)
    given = PLAIN | {"curve": flat(0.02), "compounding": "monthly", "curtailment_rate": curtailed}
    reset, fixed = (
        run(one.assign(next_reset=date), **given).flows for date in (NOW + pd.DateOffset(months=month), pd.NaT)
    )
    both = [
        flows.set_index("month")[["interest", "scheduled"]].reindex(range(401), fill_value=0)
        for flows in (reset, fixed)
    ]
    np.testing.assert_allclose(*both, atol=0.03)


@given(random_books(), st.floats(0.001, 0.3))
def test_an_extra_repayment_raises_no_instalment(loans, curtailed):
    one = loans[:1].assign(next_reset=pd.NaT, rate=abs(loans.rate[0]))
    flows = [run(one, curve=flat(0.02), **PLAIN | {"curtailment_rate": rate}).flows for rate in (curtailed, 0)]
    extra, plain = (table.eval("interest + scheduled") for table in flows)
    assert (extra <= plain[: len(extra)] + 1e-6).all()


@given(random_books(), CURVES)
def test_the_ladder_holds_every_flow_of_the_economic_value(loans, curve):
    book, shocks = books.cash_flow_book(loans, curve=curve), {"up": Shock(0.02)}
    results = project(book, shocks)
    for (name, shock), row in zip(({"base": Shock()} | shocks).items(), results.summary.itertuples(), strict=True):
        months = ladder(results, list(range(1, 401)), name)
        assert months.principal.sum() == pytest.approx(book.balance)
        assert months.total @ book.market.discount_factors(401, shock) + row.savings == pytest.approx(
            row.economic_value
        )


def _quantlib(fixed_months, margin, shift):
    """A linear loan of 120 months at 4%: QuantLib's amortising fixed leg, and then its floating one."""
    today, count, calendar = ql.Date(15, 12, 2023), ql.Thirty360(ql.Thirty360.BondBasis), ql.NullCalendar()
    ql.Settings.instance().evaluationDate = today
    dates = [today + ql.Period(month, ql.Months) for month in range(123)]
    zero = np.interp(range(123), RISING.tenor_months, RISING.zero_rate) + shift
    curve = ql.YieldTermStructureHandle(ql.ZeroCurve(dates, list(zero), count))
    index = ql.IborIndex(
        "index", ql.Period(1, ql.Months), 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, count, curve
    )
    owed = list(200_000 * (1 - np.arange(120) / 120))
    legs = [[ql.SimpleCashFlow(200_000 / 120, date) for date in dates[1:121]]]
    if fixed_months:
        legs.append(ql.FixedRateLeg(ql.Schedule(dates[: fixed_months + 1]), count, owed[:fixed_months], [0.04]))
    if fixed_months < 120:
        legs.append(
            ql.IborLeg(owed[fixed_months:], ql.Schedule(dates[fixed_months:121]), index, count, spreads=[margin])
        )
    return sum(ql.CashFlows.npv(ql.Leg(leg), curve, False) for leg in legs)


@pytest.mark.parametrize("fixed_months", [120, 0, 60], ids=["fixed", "floating", "hybrid"])
def test_values_and_durations_are_quantlibs_on_a_sloping_curve(fixed_months):
    def book(margin):
        tape = loan(120, fixed_months, type="linear", reset_months=1, margin=margin)
        return books.cash_flow_book(tape, curve=RISING, **PLAIN)

    values = project(book(0.012), {"down": Shock(-0.005), "up": Shock(0.005)}).summary.value
    assert values.tolist() == pytest.approx(
        [_quantlib(fixed_months, 0.012, shift) for shift in (0, -0.005, 0.005)], rel=1e-8
    )
    level, down, up = (_quantlib(fixed_months, 0.0, shift) for shift in (0, -0.005, 0.005))
    assert value_against_rates(book(0.0), [])[1] == pytest.approx((down - up) / level / 0.01, abs=1e-6)


def test_an_annuity_is_quantlibs_amortising_bond():
    today, count = ql.Date(15, 12, 2023), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    dates, term = [today + ql.Period(month, ql.Months) for month in range(361)], ql.Period(30, ql.Years)
    curve = ql.ZeroCurve(dates, list(np.interp(range(361), RISING.tenor_months, RISING.zero_rate)), count)
    owed, months = (
        ql.sinkingNotionals(term, ql.Monthly, 0.04, 200_000.0),
        ql.sinkingSchedule(today, term, ql.Monthly, ql.NullCalendar()),
    )
    bond = ql.AmortizingFixedRateBond(0, owed, months, [0.04], count)
    bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(curve)))
    assert base(loan(), curve=RISING, **PLAIN).value == pytest.approx(bond.NPV(), rel=1e-8)


def test_a_floater_that_states_no_margin_keeps_its_distance_from_the_curve():
    floater = loan(reset_months=1, rate=12 * np.expm1(0.01 / 12))  # and a blank next_reset
    adverse = ml.read_macro(ROOT / "params" / "scenarios" / "macro" / "adverse.csv")
    assert base(floater, curve=RISING, cdr=0).value == pytest.approx(200_000)
    assert base(floater, curve=RISING, cdr=0, scenario=("adverse", adverse), penalty_share=0).value == pytest.approx(
        200_000
    )


def test_a_long_reset_takes_the_forward_par_rate_and_the_margin_of_new_loans():
    macro = pd.DataFrame({"date": [pd.Timestamp("2023-12-01")], "mortgage_rate": 0.05})
    flows = run(loan(reset=24, reset_months=60, type="bullet"), macro=macro, curve=RISING, **PLAIN).flows
    d = np.exp(-np.interp(range(85), RISING.tenor_months, RISING.zero_rate) * np.arange(85) / 12)
    today, forward = 12 * (1 - d[60]) / d[1:61].sum(), 12 * (d[24] - d[84]) / d[25:85].sum()
    assert flows.interest[24] * 12 / 200_000 == pytest.approx(0.05 + forward - today)


def test_gaps_among_the_rates_by_period_are_filled():
    rates = {"mortgage_rate_1y": 0.02, "mortgage_rate_5y": 0.03, "mortgage_rate_10y": 0.04}
    macro = pd.DataFrame({"date": [pd.Timestamp("2023-12-01")], **rates})
    scenario = ("up", pd.DataFrame({"date": MONTHS, "mortgage_rate_1y": 0.03, "mortgage_rate_10y": 0.05}))
    paths = [
        books.cash_flow_book(loan(), None, macro, flat(0.02), given, **PLAIN).market.mortgage_rates(1, Shock())
        for given in (None, scenario)
    ]
    np.testing.assert_allclose([path[:, 1] for path in paths], [[0.02, 0.03, 0.04, 0.04], [0.03, 0.04, 0.05, 0.05]])


@pytest.mark.parametrize(
    "state", [{"months_delinquent": 24}, {"defaulted": True}, {"maturity": pd.Timestamp("2018-12-01")}]
)
def test_a_loan_in_default_is_worth_its_recovery_and_is_shown_apart(state):
    results = run(pd.concat([loan(**state), loan(loan_id="b")], ignore_index=True), curve=flat(0.0), lgd=0.3, **PLAIN)
    row, steps = results.summary.iloc[0], ladder(results, PAPER["bucket_ends"])
    assert (row.non_performing, row.non_performing_recovery) == pytest.approx((200_000, 140_000))
    assert row.value == pytest.approx(140_000 + 360 * 954.830591)
    assert (steps.principal.sum(), steps.non_performing.sum()) == pytest.approx((200_000, 140_000))
    assert results.by_type.query("type == 'non_performing'").defaulted.tolist() == [200_000]


def test_deferred_principal_earns_nothing_and_is_due_at_the_end():
    flows = run(loan(balance=250_000.0, deferred_balance=50_000.0), curve=flat(0.02), **PLAIN).flows
    np.testing.assert_allclose(flows.eval("interest + scheduled"), np.r_[np.zeros(359), 50_000] + 954.830591)


def test_no_reset_reprices_deferred_principal():
    floater = loan(reset=0, reset_months=1, margin=0.0, deferred_balance=50_000.0)
    row = base(floater, curve=flat(0.04), **PLAIN)
    assert [row.value, row.economic_value] == pytest.approx([150_000 + 50_000 * np.exp(-1.2)] * 2)


def test_a_scenario_that_moves_long_rates_alone_moves_long_discounting():
    macro = pd.DataFrame({"date": [pd.Timestamp("2023-12-01")], "mortgage_rate": 0.035})
    given = PLAIN | {"macro": macro, "curve": flat(0.02)}
    steep = ("s", pd.DataFrame({"date": MONTHS, "mortgage_rate_1y": 0.035, "mortgage_rate_10y": 0.065}))
    assert base(loan(), scenario=steep, **given).value < 0.8 * base(loan(), **given).value
    assert base(
        loan(reset=0, reset_months=60, margin=0.0, type="bullet"), scenario=steep, **given
    ).value == pytest.approx(200_000)


def test_a_pot_that_is_ahead_takes_no_deposit():
    flows = run(loan(type="savings", savings_balance=120_000.0), curve=flat(0.02), **PLAIN).flows
    assert flows.deposits.abs().max() < 1e-6


def test_a_tape_as_people_write_it(tmp_path):
    loan(rate=2.15, margin=0.15, country="NO").to_csv(tmp_path / "tape.csv", index=False)
    tape = ml.read_loans(tmp_path / "tape.csv")
    assert (tape.margin[0], tape.country[0]) == (0.0015, "NO")
    bare = loan(rate=0.03).drop(columns=["next_reset", "reset_months"])
    assert (
        base(bare.assign(country="US"), curve=flat(0.055), **PLAIN).value
        == base(loan(rate=0.03), curve=flat(0.055), **PLAIN).value
    )


def test_a_balloon_stays_through_a_reset():
    balloon = ml.schedule(200_000, 0.06, 360).closing[83]
    flows = run(
        loan(84, 60, rate=0.06, balloon=balloon, margin=0.04), curve=flat(0.02), compounding="monthly", **PLAIN
    ).flows
    np.testing.assert_allclose(flows.eval("interest + scheduled"), np.r_[np.zeros(83), balloon] + 1199.10105, atol=1e-3)


def test_pd_and_lgd_follow_the_ltv_by_a_simulated_house():
    """The first month of a US loan at an LTV of 95%, against draws of the house's error."""
    rules = ml.default_risk.country_rules("US", published("default_risk"), Settings().default_risk)
    z, sigma = stats.norm.ppf((np.arange(400_000) + 0.5) / 400_000), np.sqrt(0.01 + 0.005)

    def terms(ltv, spread):
        house = np.exp(spread * z) / ltv
        risk = np.where(house < 1, 1, 0.02)
        return risk.mean(), np.average(1 - np.minimum(house * 0.8 / 1.05, 1), weights=risk)

    (risk, short), (usual_risk, usual_short) = terms(0.95, sigma), terms(0.63, np.hypot(sigma, 0.25))
    tape = loan(country="US", house_value=200_000 / 0.95)
    first, covered = (run(tape.assign(guaranteed=flag), curve=flat(0.02)).flows.iloc[0] for flag in (False, True))
    assert first.defaulted / 200_000 == pytest.approx(
        (1 - (1 - rules.pd_anchor) ** (1 / 12)) * risk / usual_risk, rel=1e-3
    )
    assert first.loss / first.defaulted == pytest.approx(
        rules.lgd_anchor + (1 - rules.cure_rate) * (short - usual_short), rel=1e-3
    )
    assert covered.loss == pytest.approx(0.1 * first.loss)
    halves = pd.concat([tape, tape.assign(loan_id="b")]).assign(borrower_id="x", balance=1e5, original_balance=1e5)
    assert run(halves, curve=flat(0.02)).flows.loss[0] == pytest.approx(first.loss)


def test_a_fall_in_house_prices_lasts_for_the_loan_after_the_scenario():
    def late_loss(fall):
        scenario = pd.DataFrame({"date": MONTHS, "mortgage_rate": 0.035, "unemployment": 0.05, "short_rate": 0.02})
        scenario["house_prices"] = np.linspace(100, 100 - fall, 36)
        return run(
            loan(country="US", house_value=250_000.0), curve=flat(0.02), cpr=0, scenario=("s", scenario)
        ).flows.eval("loss / opening")[48]

    assert late_loss(25) > 2 * late_loss(0)


def test_a_share_of_prepayers_pay_the_lost_interest_as_a_penalty():
    tape, given = loan(60, type="bullet", rate=0.06), {"curve": flat(0.015), "compounding": "monthly"}
    first = run(tape, **given | PLAIN | {"cpr": 0.1}).flows.iloc[0]
    lost = 0.9 * 200_000 * (0.06 - 0.03) / 12 * sum(1.0025**-month for month in range(1, 61))
    assert first.penalties == pytest.approx(0.5 * (1 - 0.9 ** (1 / 12)) * lost)
    assert run(tape.assign(country="US"), **given | PLAIN | {"cpr": 0.1}).flows.penalties.sum() == 0


def test_a_savings_loan_pays_the_lender_an_annuity_on_its_net_debt():
    flows = run(loan(type="savings", balance=250_000.0, savings_balance=50_000.0), curve=flat(0.02), **PLAIN).flows
    np.testing.assert_allclose(flows.eval("interest + deposits + scheduled - savings_used"), 954.830591, atol=1e-5)


def test_a_us_loan_prepays_faster_when_rates_fall_and_has_negative_convexity():
    book = books.cash_flow_book(
        loan(300, origination=pd.Timestamp("2018-12-01"), rate=0.07), curve=flat(0.05), country="US"
    )
    cpr = project(book, supervisory_shocks(PAPER, "USD")).summary.set_index("scenario").cpr_year_1
    assert (book.market.currency, book.market.shock_sizes) == ("USD", 2024)
    assert cpr["parallel_down"] > cpr["base"] > cpr["parallel_up"]
    assert value_against_rates(book, [])[2] < 0


def test_cheap_loans_prepay_more_slowly_and_cpr_level_sets_the_first_year():
    old = loan(origination=pd.Timestamp("2018-12-01"))
    assert (
        base(old.assign(rate=0.01), curve=flat(0.03)).cpr_year_1
        < 0.9 * base(old.assign(rate=0.04), curve=flat(0.03)).cpr_year_1
    )
    assert base(old, curve=flat(0.03), prepayment={"cpr_level": 0.04}).cpr_year_1 == pytest.approx(0.04)


def test_decembers_curtailment_falls_in_december_whenever_the_history_ends():
    synthetic = books.book(3000)
    history = synthetic.history[synthetic.history.month <= "2023-06-30"]
    flows = run(books.tape(3000), history=history, macro=synthetic.macro, cpr=0, cdr=0).flows
    assert flows.eval("curtailed / opening")[:12].idxmax() == 11


@pytest.mark.parametrize(
    ("country", "sizes"),
    [
        ("NL", [200, 250, 100]),
        ("US", [200, 300, 225]),
        ("GB", [275, 425, 250]),
        ("HU", [300, 450, 200]),
        ("SE", [200, 300, 150]),
    ],
)
def test_a_country_chooses_its_shocks(country, sizes):
    market = books.cash_flow_book(loan(country=country), curve=flat(0.02)).market
    shocks = supervisory_shocks(PAPER, market.currency, market.shock_sizes)
    found = [shocks["parallel_up"].parallel, shocks["short_up"].short, shocks["steepener"].long / 0.9]
    assert found == pytest.approx(np.divide(sizes, 1e4))


@pytest.mark.parametrize(
    "columns",
    [{"currency": ["EUR", "CHF"]}, {"country": ["NL", "US"]}, {"country": ["NL", "US"], "currency": [None, "USD"]}],
)
def test_currencies_are_never_added_up(columns):
    with pytest.raises(ml.InputError, match="cannot be added up"):
        books.cash_flow_book(pd.concat([loan(), loan(loan_id="b")], ignore_index=True).assign(**columns))


def test_doubts_about_the_country_or_currency_stand_beside_the_headline():
    named = flat(0.02)
    named.attrs["files"] = ["euro_zero_curve.csv"]
    for curve in (named, flat(0.02).assign(currency="EUR")):
        with pytest.warns(HeadlineWarning, match="book is in USD, but the curve is in EUR"):
            books.cash_flow_book(loan(country="US"), curve=curve)
    with pytest.warns(HeadlineWarning, match="currency of ZZ is not known"):
        books.cash_flow_book(loan(country="ZZ"), curve=flat(0.02))
    with pytest.warns(HeadlineWarning, match="no shock sizes for NOK"):
        supervisory_shocks(PAPER, "NOK")
    rules = ml.default_risk.country_rules("the tape's country", published("default_risk"), Settings().default_risk)
    with pytest.warns(HeadlineWarning, match="names no country"):
        cash_flows.Default.of(None, published("default_risk"), rules, Settings())
    both = pd.concat([flat(0.02).assign(currency="EUR"), flat(0.05).assign(currency="USD")])
    assert books.cash_flow_book(loan(country="US"), curve=both).market.zero_rates(np.ones(1), Shock()) == [0.05]


def test_the_outlier_test_is_the_fall_in_value_over_tier_1(workspace, tmp_path):
    bullet = loan(120, type="bullet", rate=0.0, country="NL")
    test = outlier_test(run(bullet, True, curve=flat(0.03), **PLAIN), 170_000).set_index("scenario")
    assert test.share_of_tier1["parallel_up"] == pytest.approx(200_000 * (np.exp(-0.5) - np.exp(-0.3)) / 170_000)
    assert test.index[test.outlier].tolist() == ["parallel_up"]
    keep_notebooks(workspace, 60, 90)
    bullet.assign(rate=0.03).to_csv(tmp_path / "tape.csv", index=False)
    outputs = refresh(workspace, "cash-flows", "--loans", tmp_path / "tape.csv", "--set", "tier1_capital=1000")
    assert "for this book alone" in (outputs / "report.html").read_text(encoding="utf-8")
