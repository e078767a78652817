"""The parallel shock, like with like, maturities, and national rules."""

import numpy as np
import pandas as pd
import pytest

import mortgagelab as ml
from books import tapes
from mortgagelab.errors import HeadlineWarning
from mortgagelab.studies.rate_shock import (
    Book,
    Shock,
    borrower_years,
    damping,
    fit_groups,
    market_rates,
    owing_at_maturity,
    published_groups,
    shocked_rates,
    simulate,
)
from mortgagelab.workbench.settings import Settings
from support import DATA, ROOT, keep_notebooks, published, refresh
from tapes import loan

PAPER = published("rate_shock")
PARALLEL = {"S0": Shock(0.06), "S1": Shock(0.08), "S2": Shock(0.08, after_years=5, until_then=0.06)}


def options(country=None, **settings):
    return Settings(country=country, rate_shock=settings).rate_shock


def interest_only(months=360, reset=0, **columns):
    return loan(months, reset, **{"type": "interest_only", "rate": 0.06, "reset_months": 12} | columns)


def run(loans, shocks=PARALLEL, **settings):
    return simulate(Book.of(loans, PAPER, options(**settings)), shocks, {}, 1, base=shocks["S0"])


def test_an_interest_only_book_at_six_percent_pays_a_third_more(workspace):
    interest_only().to_csv(workspace / "tape.csv", index=False)
    keep_notebooks(workspace, 40, 41, 90)
    outputs = refresh(workspace, "rate-shock", "--loans", workspace / "tape.csv")
    gross = pd.read_csv(outputs / "rate-shock" / "payments.csv").pivot_table("total_gross", "year", "scenario")
    np.testing.assert_allclose(gross, np.c_[[12_000] * 30, [16_000] * 30, [12_000] * 5 + [16_000] * 25])
    report = (outputs / "report.html").read_text(encoding="utf-8")
    assert "+33.3% in year 1" in report and "The market rate is a guess: 6.00%" in report and ">S1<" not in report


def test_a_cheap_loan_that_would_reprice_anyway_shows_only_the_shock():
    results = run(interest_only(rate=0.01, reset=30))
    assert results.payments.query("scenario == 'S1'").shock_effect[:4].tolist() == pytest.approx([0, 0, 1 / 3.5, 1 / 3])
    causes, _ = damping(Book.of(interest_only(rate=0.01, reset=30), PAPER, options()), Shock(0.08), base=Shock(0.06))
    np.testing.assert_allclose(causes.remaining, 4000 * np.array([1, 27.5 / 30, 27.5 / 30, 27.5 / 30 * 0.58]))


def test_the_market_rate_comes_from_the_setting_the_macro_or_the_newest_loans():
    loans = pd.concat([loan(rate=0.05), loan(rate=0.02, origination=pd.Timestamp("2020-01-01"))])
    macro = pd.DataFrame(
        {
            "date": pd.to_datetime(["2023-12-01", "2024-06-01"]),
            "mortgage_rate_1y": [0.03, 0.09],
            "mortgage_rate_10y": [0.04, 0.09],
        }
    )
    assert market_rates(loans, macro, options(market_rate=0.07))[0] == 0.07
    by_period = market_rates(loans, macro, options())
    assert by_period.ravel() == pytest.approx([0.03, 0.03 + 0.01 * 48 / 108, 0.04, 0.04])
    assert run(interest_only(), {"S0": Shock(by_period)}).payments.mean_rate[0] == pytest.approx(0.03)
    with pytest.warns(HeadlineWarning, match="is a guess: 5.00%"):
        market_rates(loans, None, options())


def test_the_kind_of_shock():
    assert options().is_parallel() and options(shock_bp=100).is_parallel(synthetic=True)
    assert not (options().is_parallel(synthetic=True) or options(shock_rate=0.05).is_parallel())
    with pytest.raises(ml.InputError, match="describe different shocks"):
        options(shock_rate=0.05, shock_bp=100).is_parallel()


def test_a_cut_stands_beside_the_headline():
    with pytest.warns(HeadlineWarning, match="lowers the book's mean rate, from 6.80% to 4.83%"):
        run(interest_only(rate=0.068), {"S0": Shock(), "S1": Shock(shocked_rates(PAPER, options()))})


def test_at_maturity_a_part_rolls_over_or_is_repaid_and_its_principal_is_reported():
    tape = interest_only(120, None, birth_year=1965, origination=pd.Timestamp("2003-12-01"))
    with pytest.warns(HeadlineWarning, match="until it rolls over"):
        rolled = run(tape).payments.query("scenario == 'S1'")
    with pytest.warns(HeadlineWarning, match="no shock can reach it[.]"):
        repaid = run(tape, at_maturity="repay").payments.query("scenario == 'S1'")
    np.testing.assert_allclose(
        [rolled.total_gross, repaid.total_gross], [[12_000] * 10 + [16_000] * 20, [12_000] * 10 + [0] * 20]
    )
    np.testing.assert_allclose(rolled.total_net, [6960] * 10 + [16_000] * 20)  # Relief ends after 30 years.
    for table in (rolled, repaid):
        np.testing.assert_allclose(table[["principal_due", "due_after_pension_age"]].T, [np.eye(30)[9] * 200_000] * 2)


def test_who_owes_after_pension_age():
    kinds = [
        interest_only(120, birth_year=1965),
        interest_only(120, birth_year=1990),
        loan(120, 0, birth_year=1965, balloon=50_000.0),
        loan(120, 0, birth_year=1965),
    ]
    loans = pd.concat(kinds * 10).assign(loan_id=list(map(str, range(40))), house_value=400_000.0)
    table = owing_at_maturity(Book.of(loans, PAPER, options())).set_index("group")
    assert table.loc["after pension age", ["borrowers", "principal_due", "age", "ltv_at_maturity"]].tolist() == [
        20,
        2.5e6,
        58,
        0.3125,
    ]
    assert run(loans).payments.query("scenario == 'S0'")[
        ["principal_due", "due_after_pension_age"]
    ].sum().tolist() == pytest.approx([4.5e6, 2.5e6])


@pytest.mark.parametrize(
    ("income", "born", "critical"), [(40_000, 1990, 1), (45_000, 1958, 0), (100_000, 1990, 0), (30_000, 1990, 0)]
)
def test_only_the_shock_makes_a_borrower_critical(income, born, critical):
    summary = run(interest_only(income_y=income, birth_year=born)).summary
    assert summary.critical[:2].tolist() == [0, critical]


def test_with_repayments_a_shock_is_compared_with_its_like():
    book = Book.of(tapes(2000).query("as_of == as_of.max()"), PAPER, options())
    groups, repaying = (
        published_groups(PAPER, book),
        {"S3": Shock(0.03, repayments=True), "S4": Shock(0.06, repayments=True)},
    )
    both, alone = (
        simulate(book, shocks, groups, 1, 130, base=Shock(0.03)).summary
        for shocks in (repaying, {"S4": repaying["S4"]})
    )
    assert both.shock_effect.tolist() == pytest.approx([0, both.mean_gross[1] / both.mean_gross[0] - 1])
    assert both.critical[0] == 0 and both.critical[1] == alone.critical[0] > 0


@pytest.mark.parametrize(
    ("columns", "settings", "relief"),
    [
        ({}, {}, 0.42),
        ({"country": "US"}, {}, 0),
        ({}, {"country": "DE"}, 0),
        ({"country": "DE"}, {"tax_relief": 0.2}, 0.2),
        ({"country": "SE", "tax_rate": 0.3}, {}, 0.3),
        ({"country": "NL", "tax_rate": 0.5, "origination": pd.Timestamp("2012-12-01")}, {}, 0.5),
        ({"country": "NL", "tax_rate": 0.5, "origination": pd.Timestamp("2013-01-01")}, {}, 0),
        ({"country": "NL", "type": "annuity"}, {}, 0.42),
        ({"country": "US"}, {"shock": "paper", "at_maturity": "repay"}, 0.42),
    ],
)
def test_tax_relief_follows_the_loan_and_its_country(columns, settings, relief):
    first = run(interest_only(**columns), **settings).payments.iloc[0]
    assert first.total_gross - first.total_net == pytest.approx(relief * (11_933.19 if columns.get("type") else 12_000))


def test_amounts_follow_the_currency():
    euros, money = tapes(2000), ["balance", "original_balance", "savings_balance", "house_value", "income_y"]
    found = []
    for scale, columns in ((1, {"currency": "USD"}), (400, {"country": "HU"}), (70, {})):
        both = euros.assign(**euros[money] * scale, **columns)
        book = Book.of(both.query("as_of == as_of.max()"), PAPER, options()).head(200)
        repaid = simulate(
            book, {"S3": Shock(repayments=True)}, published_groups(PAPER, book), 1, 5
        ).summary.repaid_share_of_debt[0]
        found.append([(borrower_years(both, options()).repayment > 0).mean(), repaid])
    np.testing.assert_allclose(found, [found[0]] * 3, rtol=1e-6)


def test_the_rebuilt_book_lies_within_five_and_a_half_points_of_table_5():
    formula = "repayment ~ rate + age + I(age**2) + underwater + age:underwater + guaranteed + ltv"
    both, rates = tapes(None), shocked_rates(PAPER, options())
    book = Book.of(both.query("as_of == as_of.max()"), PAPER, options()).with_papers_readings()
    shocks = {
        code: Shock(rates, 5 * (code in ("S2", "S5")), code in ("S4", "S5")) for code in PAPER["gross_effect"].index
    }
    results = simulate(book, shocks, fit_groups(formula, formula, borrower_years(both, options())), 1, 2)
    np.testing.assert_allclose(results.summary.gross_effect, PAPER["gross_effect"], atol=0.055)


def test_under_the_papers_reading_a_repayment_stops_at_the_first_unmatured_part():
    parts = [
        interest_only(12, loan_id="a", balance=1e5),
        loan(360, 0, loan_id="b", type="linear", balance=3000.0),
        loan(360, 0, loan_id="c"),
    ]
    book = Book.of(pd.concat(parts).assign(borrower_id="x", birth_year=1980), PAPER, options(horizon_years=2))
    groups = published_groups(PAPER, book)
    for fit in groups.values():
        fit.params.loc[[("participation", "Intercept"), ("amount", "Intercept")]] = 50.0
    repaid = [
        simulate(b, {"S3": Shock(repayments=True)}, groups, 1, 2).payments.repaid.tolist()
        for b in (book, book.with_papers_readings())
    ]
    np.testing.assert_allclose(repaid, [[303_000, 0], [100_000, 2900]])


@pytest.mark.shared
def test_us_fixed_rate_loans_hardly_feel_a_shock(workspace):
    keep_notebooks(workspace, 40, 41, 90)
    inputs = ["--loans", DATA / "ce" / "mor23.csv", "--map", ROOT / "params" / "mappings" / "consumer_expenditure.toml"]
    outputs = refresh(workspace, "rate-shock", *inputs, "--macro", DATA / "macro" / "MORTGAGE30US.csv")
    now = pd.read_csv(outputs / "rate-shock" / "summary.csv").set_index("scenario").loc["S1"]
    assert 0 < now.effect_year_5 < 0.02 and now.mean_net == now.mean_gross
