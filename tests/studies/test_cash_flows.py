import numpy as np
import openpyxl
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given, strategies as st

import books
import mortgagelab as ml
from mortgagelab.studies.cash_flows import (
    book,
    flows_by_loan,
    ladder,
    project,
    supervisory_shocks,
    value_against_rates,
)
from mortgagelab.studies.curtailment.settings import CurtailmentSettings
from mortgagelab.studies.prepayment.settings import PrepaymentSettings
from support import DATA, ROOT, keep_notebooks, one_thread, published, refresh
from tapes import PLAIN, flat, loan, random_books

PAPER = published("cash_flows")
SHOCKS = supervisory_shocks(PAPER, "EUR", 2016)
LEAVING = ["scheduled", "prepaid", "curtailed", "defaulted"]
pytestmark = pytest.mark.filterwarnings("ignore::mortgagelab.ModelWarning")


@given(random_books())
def test_the_flows_add_up_and_the_book_is_the_sum_of_its_loans(loans):
    def flows(rows):
        return project(books.cash_flow_book(rows, curve=flat(0.02)), {"down": SHOCKS["parallel_down"]}).flows.set_index(
            ["scenario", "month"]
        )

    whole = flows(loans)
    np.testing.assert_allclose(whole.opening - whole[LEAVING].sum(axis=1), whole.closing, atol=1e-6)
    assert (whole[["opening", "closing", *LEAVING]] >= 0).all().all()
    assert whole.opening["base", 1] == pytest.approx(loans.balance.sum())
    parts = pd.concat(flows(loans[i : i + 1]) for i in range(len(loans))).groupby(["scenario", "month"]).sum()
    np.testing.assert_allclose(whole.drop(columns="cpr"), parts.loc[whole.index].drop(columns="cpr"), atol=1e-6)


@given(random_books(), st.sampled_from([{}, {"cpr": 0.3}, {"psa_speed": 2}]))
def test_without_default_a_loan_is_worth_par_at_its_own_coupon(loans, prepayment):
    one = loans[:1].assign(next_reset=pd.NaT)
    summary = project(
        books.cash_flow_book(one, curve=flat(one.rate[0]), compounding="monthly", cdr=0, **prepayment), {}
    ).summary
    assert [summary.value[0], summary.economic_value[0]] == pytest.approx([one.balance[0]] * 2, rel=1e-9)


def test_a_constant_cpr_scales_quantlibs_schedule():
    scheduled = np.array(ql.sinkingNotionals(ql.Period(30, ql.Years), ql.Monthly, 0.04, 200_000.0))[1:]
    flows = project(books.cash_flow_book(loan(), **PLAIN | {"cpr": 0.08}), {}).flows
    np.testing.assert_allclose(flows.closing, scheduled * 0.92 ** (np.arange(1, 361) / 12), atol=1e-5)
    assert flows.cpr[:-1].to_numpy() == pytest.approx(0.08)


def test_the_payment_before_and_after_a_reset():
    scenario = pd.DataFrame({"date": pd.date_range("2024", periods=12, freq="MS"), "mortgage_rate": 0.07})
    results = project(books.cash_flow_book(loan(reset=60), scenario=("up", scenario), **PLAIN), {})
    payment = results.flows.eval("interest + scheduled")
    np.testing.assert_allclose(payment[:60], 954.830591, atol=1e-6, rtol=0)
    np.testing.assert_allclose(payment[60:], 1278.5284, atol=1e-4, rtol=0)
    steps = ladder(results, PAPER["bucket_ends"]).set_index("bucket").principal
    assert (len(steps), steps.sum()) == (19, pytest.approx(200_000))
    assert steps["to 5 y"] == pytest.approx(results.flows.opening[48])


def test_the_shocks_and_the_floor():
    s = np.exp(-1)
    sizes = [
        0.02,
        -0.02,
        0.025 * s,
        -0.025 * s,
        -0.65 * 0.025 * s + 0.9 * 0.01 * (1 - s),
        0.8 * 0.025 * s - 0.6 * 0.01 * (1 - s),
    ]
    assert [shock.at(np.array(4.0)) for shock in SHOCKS.values()] == pytest.approx(sizes)
    market = books.cash_flow_book(loan(), curve=flat(0.0)).market
    assert market.zero_rates(np.array([0.0, 10, 60]), SHOCKS["parallel_down"]) == pytest.approx([-0.015, -0.012, 0])


def test_a_zero_coupon_bullet_has_the_textbook_value_duration_and_loss():
    bullet = loan(120, type="bullet", rate=0.0)
    plain = books.cash_flow_book(bullet, curve=flat(0.03), **PLAIN)
    summary = project(plain, SHOCKS).summary.set_index("scenario")
    assert summary.value_change["parallel_up"] == pytest.approx(200_000 * (np.exp(-0.5) - np.exp(-0.3)))
    assert (summary.average_life["base"], *value_against_rates(plain, [])[1:]) == pytest.approx((10, 10, 100), rel=1e-3)
    risky = project(books.cash_flow_book(bullet, **PLAIN | {"cdr": 0.01, "lgd": 0.2}), {}).summary
    assert risky.expected_loss[0] == pytest.approx(200_000 * 0.2 * (1 - 0.99**10))


def test_the_standard_approach_is_the_model_at_a_scaled_cpr():
    def summary(cpr):
        return project(
            books.cash_flow_book(loan(reset=100), curve=flat(0.03), **PLAIN | {"cpr": cpr}), SHOCKS
        ).summary.set_index("scenario")

    base, slower = summary(0.1), summary(0.08)
    assert base.standard_value_change["parallel_up"] == pytest.approx(
        slower.economic_value["parallel_up"] - base.economic_value["base"]
    )
    assert base.standard_income_change["steepener"] == pytest.approx(slower.income["steepener"] - base.income["base"])


def test_falling_rates_shorten_the_life_and_nothing_depends_on_order_threads_or_partitions(monkeypatch):
    synthetic, loans = books.book(3000), books.tape(3000)
    first = project(books.cash_flow_book(loans, synthetic.history, synthetic.macro), SHOCKS)
    life = first.summary.set_index("scenario").average_life
    assert life["parallel_down"] < life["base"] < life["parallel_up"]
    with one_thread():
        pd.testing.assert_frame_equal(
            project(books.cash_flow_book(loans[::-1], synthetic.history, synthetic.macro), SHOCKS).flows,
            first.flows,
            check_exact=True,
        )
    monkeypatch.setattr(book, "PARTITION", 700)
    pd.testing.assert_frame_equal(
        project(books.cash_flow_book(loans, synthetic.history, synthetic.macro), SHOCKS).flows, first.flows, rtol=1e-9
    )


@pytest.mark.parametrize("leading", ["paper", "improved"])
def test_the_expectation_agrees_with_a_monte_carlo_of_the_prepayment_study(leading):
    """Each loan's hazards come from the study's own panel of its scheduled future, and exits are then drawn."""
    synthetic, months, draws = books.book(3000), 24, 2000
    loans = books.tape(3000).query(
        "next_reset > '2026-06-01' and maturity > '2026-06-01' and after_curtailment == 'recast'"
    )[:150]
    rows = []
    for _, row in loans.iterrows():
        left = 12 * (row.maturity.year - 2023) + row.maturity.month - 12
        balance = [row.balance, *ml.schedule(row.balance, row.rate, left, row.type).closing[:months]]
        unsaved = [
            row.balance - row.savings_balance,
            *ml.schedule(row.balance - row.savings_balance, row.rate, left).closing[:months],
        ]
        future = {"month": pd.date_range("2023-12", periods=months + 1, freq="MS"), "balance": balance, "exit": None}
        rows.append(
            pd.DataFrame(
                row.to_dict() | future | {"savings_balance": (row.type == "savings") * np.subtract(balance, unsaved)}
            )
        )
    history = pd.concat(rows, ignore_index=True)
    # One rate for every period, so that the forward rates are today's.
    macro = pd.DataFrame({"date": pd.date_range("2000", "2023-12", freq="MS")})
    macro["mortgage_rate"] = np.where(macro.date < "2023-06", 0.015, 0.025)
    saved, panel = (
        books.saved("prepayment") | {"leading": leading},
        ml.prepayment.loan_months(history, macro, PrepaymentSettings()),
    )
    if leading == "paper":
        hazard = ml.prepayment.predict(saved["hazards"], panel)
    else:
        terms = "refinance + lock_in + log_age + share_left + log_balance + ltv + december"
        model = ml.prepayment.fit_improved(
            f"prepaid ~ {terms}", ml.prepayment.loan_months(synthetic.history, synthetic.macro, PrepaymentSettings())
        )
        saved["improved"] = vars(model) | {"damping": 0.1, "weight": 0.7, "level": 1.2}
        hazard = ml.prepayment.Improved(**saved["improved"]).predict(panel)
    hazard = hazard.reshape(len(loans), -1)[:, 1:]
    u = np.random.default_rng(0).random((2, draws, *hazard.shape))
    leaves = (u[0] < hazard) | (u[1] < 1 - 0.95 ** (1 / 12))
    closing = (np.cumprod(~leaves, axis=2) * history.balance.to_numpy().reshape(len(loans), -1)[:, 1:]).sum(axis=1)
    expected = project(
        books.cash_flow_book(loans, None, macro, hazards=saved, cdr=0.05, curtailment_rate=0), {}
    ).flows.closing[:months]
    assert (np.abs(closing.mean(axis=0) - expected) < 3.5 * closing.std(axis=0) / np.sqrt(draws)).all()
    exact = (
        np.cumprod((1 - hazard) * 0.95 ** (1 / 12), axis=1) * history.balance.to_numpy().reshape(len(loans), -1)[:, 1:]
    )
    np.testing.assert_allclose(expected, exact.sum(axis=0), rtol=1e-7)


def test_curtailment_by_type_stays_near_the_loan_by_loan_simulation():
    synthetic = books.book(12_000)
    flows = project(
        books.cash_flow_book(books.tape(12_000), synthetic.history, synthetic.macro, cpr=0, cdr=0), {}
    ).flows
    saved = books.saved("curtailment")["improved"]
    staying = {
        "exit_rate": 0.0,
        "rival": saved["rival"] | {"retention": (flows.opening[35] / flows.opening[0]) ** (1 / 35)},
    }
    origin = ml.curtailment.next_month(synthetic.history, synthetic.macro, CurtailmentSettings())
    simulated = ml.curtailment.forecast(ml.curtailment.Model(**saved | staying), origin, seed=2, months=36)
    assert flows.curtailed[:36].sum() == pytest.approx(simulated.expected.sum(), rel=0.005)


def test_penalty_free_loans_never_get_the_dutch_hazard():
    free, market = loan(rate=0.09, penalty_free_share=1.0), {"curve": flat(0.045), "compounding": "monthly", "cdr": 0}
    cpr = project(books.cash_flow_book(free, **market), {}).flows.cpr
    assert cpr[40] == pytest.approx(0.2406 - 0.1389 * np.arctan(5.952 * (1.089 - 0.09 / 0.06)))
    assert project(books.cash_flow_book(free, **market, fallback_psa_speed=1.5), {}).flows.cpr[40] == pytest.approx(
        0.09
    )


def test_flows_by_loan_add_up_to_the_book():
    loans = pd.concat([loan(2, loan_id="=1+1"), loan(12, type="linear")], ignore_index=True)
    ready = books.cash_flow_book(loans)
    np.testing.assert_allclose(flows_by_loan(ready).groupby("month").closing.sum(), project(ready, {}).flows.closing)


@pytest.mark.shared
def test_the_real_tape_curve_and_rates(workspace):
    keep_notebooks(workspace, 60, 90)
    inputs = ["--loans", DATA / "ce" / "mor23.csv", "--map", ROOT / "params" / "mappings" / "consumer_expenditure.toml"]
    inputs += [
        "--curve",
        DATA / "macro" / "euro_zero_curve.csv",
        "--macro",
        DATA / "macro" / "nl_mortgage_rates_by_fixation.csv",
    ]
    outputs = refresh(workspace, "cash-flows", *inputs, "--set", "cpr=0.08")
    flows = pd.read_csv(outputs / "cash-flows" / "cash_flows.csv")
    assert flows.scenario.unique().tolist() == ["base", *SHOCKS]
    assert flows.opening[0] == pytest.approx(411_289_507)
    assert openpyxl.load_workbook(outputs / "cash-flows" / "cash_flows.xlsx")["cash_flows"].max_row == len(flows) + 1
    assert "a constant CPR of 8.0%" in (outputs / "report.html").read_text(encoding="utf-8")
