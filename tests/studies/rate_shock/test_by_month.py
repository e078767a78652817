"""The rate shock by month: pots and repayments against a literal version, scenarios, and New Zealand's shock."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mortgagelab as ml
from mortgagelab.estimators.given import given_fit
from mortgagelab.portfolio.market import MarketToday
from mortgagelab.studies.rate_shock import Book, Shock, scenario_shocks, simulate
from mortgagelab.studies.rate_shock.repayments import GROUPS
from mortgagelab.studies.rate_shock.settings import RateShockSettings
from support import DATA, keep_notebooks, published, refresh
from tapes import loan

PAPER, SETTINGS = published("rate_shock"), RateShockSettings(at_maturity="repay", market_rate=0.04)


def literal(kind, extra, months=100, reset=17, balloon=0.0):
    """200,000 at 4% and then 7%, with an extra repayment as each year begins. A row a month: debt, interest, payment."""
    balance, saved, rate, rows = 200_000.0, 30_000.0 * (kind == "savings"), 0.04 / 12, []
    for month in range(months):
        balance -= min(extra, balance - saved) * (month % 12 == 0)
        rate = 0.07 / 12 if month >= reset else rate
        annuity = sum((1 + rate) ** -k for k in range(1, months - month + 1))
        amortising = max(balance - balloon, 0)
        principal = {"annuity": amortising * (1 / annuity - rate), "linear": amortising / (months - month)}.get(kind, 0)
        deposit = max((balance - saved) / annuity - balance * rate, 0) if kind == "savings" else 0.0
        rows.append((balance, balance * rate, balance * rate + principal + deposit))
        balance, saved = balance - principal, saved * (1 + rate) + deposit
    return pd.DataFrame(rows, columns=["debt", "interest", "paid"])


@pytest.mark.parametrize("extra", [0, 3000])
@pytest.mark.parametrize(
    ("kind", "balloon"), [("annuity", 0), ("annuity", 50_000), ("linear", 0), ("savings", 0), ("bullet", 0)]
)
def test_months_and_years_equal_a_literal_version(kind, balloon, extra):
    lent = pd.Timestamp("1996-04-30")  # Tax relief ends 28 months after the tape.
    loans = loan(100, 17, type=kind, balloon=balloon, savings_balance=30_000.0, origination=lent)
    always = {"participation": {"Intercept": 9.0}, "amount": {"Intercept": np.log(3000)}, "error": {"sigma": 0.0}}
    groups = dict.fromkeys(GROUPS, given_fit("hurdle", "repayment", always, "a test"))
    shock = {"up": Shock(0.07, repayments=extra > 0)}
    results, due = (
        simulate(Book.of(loans, PAPER, SETTINGS), shock, groups, 1, 3, Shock(0.04)),
        literal(kind, extra, balloon=balloon),
    )
    # After a repayment, a pot's deposits are spread over the year of a reset as they would be without it.
    close = {"rtol": 2e-3 if kind == "savings" and extra else 1e-9}
    np.testing.assert_allclose(results.by_month.debt, due.debt[:60], **close)
    np.testing.assert_allclose(results.by_month.total_gross, due.paid[:60], **close)
    years, payments = due.groupby(due.index // 12).sum(), results.payments[:9]
    np.testing.assert_allclose(payments.total_gross, years.paid, **close)
    relieved = 0.42 * years.interest * np.clip((28 - 12 * years.index) / 12, 0, 1)
    np.testing.assert_allclose(payments.total_gross - payments.total_net, relieved, atol=1e-6)
    assert results.summary.mean_gross[0] == pytest.approx(12 * due.paid.mean(), rel=close["rtol"])
    assert payments.principal_due.sum() == pytest.approx({"bullet": due.debt.iloc[-1]}.get(kind, balloon))


def test_an_interest_only_part_rolls_over_in_its_month():
    book = Book.of(loan(17, type="interest_only"), PAPER, SETTINGS.changed(at_maturity="roll_over"))
    months = simulate(book, {"up": Shock(0.06)}, {}, 1, base=Shock(0.04)).by_month
    assert months.total_gross.tolist() == pytest.approx([8000 / 12] * 17 + [1000] * 43)


def path(start="2024-01", **series):
    return pd.DataFrame({"date": pd.date_range(start, periods=12, freq="MS"), **series})


def test_the_scenario_that_leads():
    today = MarketToday.of(loan(), None, None, SETTINGS)
    scenarios = {"baseline": path(mortgage_rate=0.09), "mild": path(mortgage_rate=0.05), "S1": path(mortgage_rate=0.02)}
    with pytest.warns(ml.ModelWarning) as said:
        assert list(scenario_shocks(today, scenarios | {"jobs": path(unemployment=0.1)})) == [
            "mild",
            "S1 (scenario)",
            "baseline",
        ]
        assert next(iter(scenario_shocks(today, scenarios, "baseline"))) == "baseline"
        scenario_shocks(today, {"late": path("2026-01", mortgage_rate=0.05)})
    assert all(text in str([w.message for w in said]) for text in ("jobs", "yours is called", "starts in 2026-01"))
    with pytest.raises(ml.InputError, match=r"'milde' is not a scenario.*mild"):
        scenario_shocks(today, scenarios, "milde")


@pytest.mark.parametrize("series", ["mortgage_rate", "short_rate"])
@pytest.mark.parametrize(
    ("start", "frequency"), [("2023-01", "MS"), ("2023-10", "QS"), ("2024-01", "MS"), ("2024-04", "QS")]
)
def test_a_scenario_keeps_its_own_dates(start, frequency, series):
    dates, macro = (
        pd.date_range(start, "2025", freq=frequency),
        pd.DataFrame({"date": [pd.Timestamp("2023-12")], series: 0.04}),
    )
    floater, scenario = (
        loan(reset=1, reset_months=1),
        pd.DataFrame({"date": dates, series: 0.04 + 0.03 * (dates >= "2024-07")}),
    )
    today = MarketToday.of(floater, macro, None, SETTINGS)
    shocks = scenario_shocks(today, {"up": scenario})
    months = simulate(Book.of(floater, PAPER, SETTINGS, today), shocks, {}, 1, base=Shock(today.rates)).by_month
    assert months.mean_rate.tolist() == pytest.approx([0.04] * 7 + [0.07] * 53)


def test_a_short_rate_with_no_level_today_is_named():
    with pytest.warns(ml.ModelWarning, match="6.00%, counts as no change"):
        scenario_shocks(MarketToday.of(loan(), None, None, SETTINGS), {"up": path(short_rate=0.06)})


def test_the_users_scenario_leads_the_report(workspace):
    loan(type="interest_only", reset=6, reset_months=12).to_csv(workspace / "tape.csv", index=False)
    path(mortgage_rate=np.linspace(0.045, 0.1, 12)).to_csv(workspace / "tight money.csv", index=False)
    keep_notebooks(workspace, 40, 41, 90)
    outputs = refresh(
        workspace, "rate-shock", "--loans", workspace / "tape.csv", "--scenario", workspace / "tight money.csv"
    )
    months = pd.read_csv(outputs / "rate-shock" / "payments_by_month.csv")
    assert list(months)[:5] == ["scenario", "month", "mean_rate", "total_gross", "debt"]
    assert months.query("scenario == 'tight money'").mean_rate.tolist() == pytest.approx(
        [0.04] * 6 + [0.07] * 12 + [0.1] * 42
    )
    for page in ("summary", "report"):
        text = (outputs / f"{page}.html").read_text(encoding="utf-8")
        assert "tight money" in text and "+37.5% in" in text and "200 basis points" not in text


@pytest.mark.shared
def test_new_zealands_shock(tmp_path):
    command = [sys.executable, DATA / "nz_book.py", DATA / "nz" / "repricing.csv", "2022-07", tmp_path]
    subprocess.run(command, check=True)
    loans, settings = ml.read_loans(tmp_path / "tape.csv"), RateShockSettings()
    today = MarketToday.of(loans, ml.read_macro(tmp_path / "rates.csv"), None, settings)
    shocks = scenario_shocks(today, {"realised": ml.read_macro(tmp_path / "realised.csv")})
    months = simulate(Book.of(loans, PAPER, settings, today), shocks, {}, 1, base=Shock(today.rates)).by_month
    quarters = months[2:35].groupby(np.arange(33) // 3).mean(numeric_only=True)
    actual = pd.read_csv(tmp_path / "outcomes.csv", index_col="quarter").loc["2022Q4":"2025Q2"].reset_index()
    assert 100 * np.sqrt(np.mean((quarters.mean_rate - actual.rate) ** 2)) < 0.15
    assert 12 * quarters.total_gross.mean() / months.debt[0] == pytest.approx(actual.payments.mean(), rel=0.03)
