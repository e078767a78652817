"""The simulation against the page's check values and against a slow, literal version."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import mortgagelab as ml
from books import tapes
from mortgagelab.data.draws import unit_keys
from mortgagelab.kernels.stream import stream_key, uniform
from mortgagelab.studies.rate_shock import Book, Shock, damping, simulate, simulation
from mortgagelab.studies.rate_shock.settings import RateShockSettings
from support import keep_notebooks, one_thread, published, refresh

PAPER = published("rate_shock")
TABLE = np.array([PAPER[f"shocked_{row}"] for row in ("short", "medium", "long")])
ORDER = ["interest_only", "investment", "life", "savings", "linear", "annuity"]
CHECK = {  # balance; gross and net without the shock; and with it
    "annuity": (88_840.59, 5101.93, 3982.53, 6949.71, 4710.92),
    "linear": (83_333.33, 5833.33, 4783.33, 8333.33, 6233.33),
    "savings": (100_000, 5101.93, 3841.93, 6949.71, 4429.71),
    "investment": (100_000, 4139.09, 2879.09, 7139.09, 4619.09),
    "interest_only": (100_000, 3000, 1740, 6000, 3480),
}


def figure_1(*types, **columns):
    dates = {"as_of": "2015-12-31", "origination": "2010-12-31", "maturity": "2040-12-31", "next_reset": "2016-06-30"}
    table = {
        "loan_id": types,
        "type": types,
        "original_balance": 100_000.0,
        "balance": [CHECK[t][0] for t in types],
        "rate": 0.03,
    }
    return pd.DataFrame(table | {name: pd.Timestamp(date) for name, date in dates.items()} | columns)


def book_of(loans, **settings):
    return Book.of(loans, PAPER, RateShockSettings(**settings))


RELEASED = {"shock": "paper", "at_maturity": "repay"}


def latest(borrowers):
    return tapes(borrowers).query("as_of == as_of.max()")


@pytest.mark.parametrize("kind", CHECK)
def test_check_values(kind):
    year_1 = simulate(book_of(figure_1(kind)), {"S0": Shock(), "S1": Shock(0.06)}, {}, 1).payments.query("year == 1")
    np.testing.assert_allclose(
        year_1[["total_gross", "total_net"]].to_numpy().ravel(), CHECK[kind][1:], atol=0.006, rtol=0
    )


def test_a_tape_with_the_required_columns_gives_three_scenarios(workspace):
    loans = figure_1(*CHECK).drop(columns="next_reset").assign(origination=pd.Timestamp("2010-12-31"))
    loans.to_csv(workspace / "tape.csv", index=False)
    keep_notebooks(workspace, 40, 41, 90)
    outputs = refresh(
        workspace,
        "rate-shock",
        "--loans",
        workspace / "tape.csv",
        "--set",
        "shock_rate=0.06",
        "--set",
        "default_reset_months=6",
    )
    year_1 = pd.read_csv(outputs / "rate-shock" / "payments.csv").query("year == 1").set_index("scenario")
    assert list(year_1.index) == ["S0", "S1", "S2"]
    np.testing.assert_allclose(
        year_1[["total_gross", "total_net"]][:2].to_numpy().ravel(),
        np.sum(list(CHECK.values()), axis=0)[1:],
        atol=0.02,
        rtol=0,
    )
    report = (outputs / "report.html").read_text(encoding="utf-8")
    assert "voluntary repayments are left out" in report and "no income_y" in report and "no next_reset" in report


def months_between(early, late):
    return 12 * (late.year - early.year) + late.month - early.month


def owed(part):
    return max(part["balance"] - part["savings_balance"], 0)


def level(debt, rate, years):
    return debt * rate / (1 - (1 + rate) ** -years)


def literal_borrower(rows, shock, groups, draw):
    """Appendix B as printed. Yields each year's gross payment, net payment and voluntary repayment."""
    who, now = rows.iloc[0], rows.as_of.iloc[0]
    unit = unit_keys(rows.borrower_id)[0]
    parts = [row._asdict() for row in rows.assign(key=unit_keys(rows.loan_id)).sort_values("key").itertuples()]
    parts.sort(key=lambda part: ORDER.index(part["type"]))
    column = 0 if who.guaranteed else 1 + sum(who.original_ltv > edge for edge in (0.65, 0.85, 0.95))
    for year in range(1, 31):
        parts = [p for p in parts if math.ceil(months_between(now, p["maturity"]) / 12) >= year]
        for p in parts:
            period, first = (
                p["reset_months"] + 12 * shock.longer_years,
                months_between(now, p["next_reset"]) + 12 * shock.longer_years,
            )
            resets = range(first, months_between(now, p["maturity"]), period)
            if shock.rates is not None and year in [max(1, math.ceil(m / 12)) for m in resets]:
                p["rate"] = TABLE[(period > 60) + (period > 120), column] * (0.4 if year <= shock.after_years else 1)
        debt, repaid = sum(p["balance"] for p in parts), 0.0
        if shock.repayments and debt > 1e-6:
            io_share = sum(p["balance"] for p in parts if p["type"] == "interest_only") / debt
            state = {
                "rate": sum(p["balance"] * p["rate"] for p in parts) / debt,
                "age": now.year - who.birth_year + year - 1,
            }
            state |= {
                "ltv": debt / who.house_value,
                "underwater": 1.0 * (debt > who.house_value),
                "guaranteed": 1.0 * who.guaranteed,
            }
            state |= {
                "Intercept": 1,
                "I(age ** 2)": state["age"] ** 2,
                "age:underwater": state["age"] * state["underwater"],
            }
            fit = groups[f"io_{20 * sum(io_share >= edge for edge in (0.1, 0.3, 0.5, 0.7, 0.9))}"]
            whether, size = (
                sum(b * state[term] for term, b in fit[equation].items()) for equation in ("participation", "amount")
            )
            u, v = (
                uniform(stream_key(1, name), unit, draw, year - 1)
                for name in ("voluntary repayment", "repayment amount")
            )
            rest = repaid = (
                min(math.exp(size + fit["error"]["sigma"] * norm.ppf(v)), sum(map(owed, parts)))
                if u < norm.cdf(whether)
                else 0.0
            )
            for p in parts:
                p["balance"], rest = p["balance"] - min(rest, owed(p)), max(rest - owed(p), 0)
        gross = interest = 0.0
        for p in parts:
            debt, i, n = p["balance"], p["rate"], math.ceil(months_between(now, p["maturity"]) / 12) - year + 1
            own = {"annuity": level(debt, i, n) - i * debt, "linear": debt / n}.get(p["type"], 0.0)
            p["balance"] -= own
            if p["type"] in ("savings", "life"):
                own = max((debt - p["savings_balance"] * (1 + i) ** n) * i / ((1 + i) ** n - 1), 0)
                p["savings_balance"] = p["savings_balance"] * (1 + i) + own
            elif p["type"] == "investment":
                own = debt / 1.0625**30 / ((1 - 1.0625**-30) / (1 - 1 / 1.0625))
            gross, interest = gross + own + i * debt, interest + i * debt
        if parts:
            yield gross, gross - 0.42 * interest, repaid


@pytest.mark.parametrize(
    "shock", [Shock(TABLE, longer_years=3), Shock(repayments=True), Shock(TABLE, after_years=5, repayments=True)]
)
def test_the_kernel_equals_a_literal_version(shock):
    loans, draws = latest(2000).query("borrower_id < 'B0000040'"), 3
    groups = ml.rate_shock.published_groups(PAPER, book_of(latest(2000)))
    plain = {
        name: {equation: fit.params[equation].to_dict() for equation in ("participation", "amount", "error")}
        for name, fit in groups.items()
    }
    totals, means, critical = np.zeros((30, 3)), [], []
    for _, rows in loans.groupby("borrower_id"):
        age, born = 2015 - rows.birth_year.iloc[0], rows.birth_year.iloc[0]
        working = 65 + (born >= 1947) + (born >= 1953) - age
        income = rows.income_y.iloc[0] * np.array(
            [1.02**t if t < working else 0.7 * 1.02 ** (working - 1) if working > 0 else 1 for t in range(30)]
        )
        start = next(literal_borrower(rows, Shock(), plain, 0))[0] / income[0]
        for draw in range(draws):
            years = np.array(list(literal_borrower(rows, shock, plain, draw)))
            totals[: len(years)] += years / draws
            means.append(years[:, 0].mean())
            critical.append(start < 0.35 <= (years[:, 0] / income[: len(years)]).max())
    results = simulate(book_of(loans, **RELEASED), {"x": shock}, groups, 1, draws)
    np.testing.assert_allclose(results.payments[["total_gross", "total_net", "repaid"]], totals, rtol=1e-6, atol=1e-3)
    assert results.summary.mean_gross[0] == pytest.approx(np.mean(means))
    assert results.summary.critical[0] == pytest.approx(np.mean(critical))
    assert (totals[:, 2].sum() > 0) == shock.repayments


def test_order_threads_and_partitions_change_nothing(monkeypatch):
    loans, shocks = latest(2000), {"S4": Shock(TABLE, repayments=True)}
    groups = ml.rate_shock.published_groups(PAPER, book_of(loans))
    first = simulate(book_of(loans), shocks, groups, 1, 140)
    with one_thread():
        pd.testing.assert_frame_equal(
            simulate(book_of(loans[::-1]), shocks, groups, 1, 140).payments, first.payments, check_exact=True
        )
    monkeypatch.setattr(simulation, "PARTITION", 300)
    pd.testing.assert_frame_equal(simulate(book_of(loans), shocks, groups, 1, 140).summary, first.summary, rtol=1e-9)


def test_the_monte_carlo_error_matches_the_spread_over_seeds():
    book = book_of(latest(2000)).head(200)
    groups = ml.rate_shock.published_groups(PAPER, book)
    runs = pd.concat(simulate(book, {"S3": Shock(repayments=True)}, groups, seed, 10).summary for seed in range(40))
    assert runs.gross_effect.std() == pytest.approx(runs.gross_effect_mc_error.mean(), rel=0.3)


def test_the_causes_of_damping_for_one_loan():
    causes, pass_through = damping(
        book_of(figure_1("interest_only", next_reset=pd.Timestamp("2021-06-30")), **RELEASED), Shock(0.06)
    )
    # 3,000 a year in full; five of 25 years pass before the reset; the tax office returns 42% of the rest.
    np.testing.assert_allclose(causes.change, [3000, -600, 0, -1008], atol=1e-6)
    assert pass_through.pass_through.round(9).tolist() == [0] * 5 + [1] * 20


def test_a_book_that_never_resets_is_named():
    with pytest.warns(ml.ModelWarning, match="no shock can reach it"):
        book = book_of(figure_1("annuity", next_reset=pd.NaT))
    assert simulate(book, {"S1": Shock(0.06)}, {}, 1).summary.gross_effect[0] == 0
