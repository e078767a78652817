import numpy as np
import pandas as pd
import pytest

import mortgagelab as ml
from books import tapes
from mortgagelab.data.synthetic.tables_c import completed
from mortgagelab.data.synthetic.tapes import described
from mortgagelab.studies.rate_shock import Book, Shock, borrower_years, fit_groups, simulate
from mortgagelab.studies.rate_shock.settings import RateShockSettings
from support import published

PAPER, SETTINGS = published("rate_shock"), RateShockSettings()
FORMULA = "repayment ~ rate + age + I(age**2) + underwater + age:underwater + guaranteed + ltv"


def two_tapes(first, second, **columns):
    """By default 120,000 over ten years at no interest, so that 12,000 is due in the year."""
    contract = {
        "type": "annuity",
        "origination": pd.Timestamp("2020-12-01"),
        "maturity": pd.Timestamp("2030-12-01"),
        "rate": 0.0,
    }
    rows = [
        (name, pd.Timestamp(date), float(b))
        for date, tape in (("2020-12-31", first), ("2021-12-31", second))
        for name, b in tape.items()
    ]
    table = pd.DataFrame(rows, columns=["loan_id", "as_of", "balance"])
    return table.assign(borrower_id=table.loan_id.str[0], original_balance=120_000.0, **contract | columns)


def test_a_repayment_is_the_fall_beyond_the_schedule_from_the_threshold():
    first = dict.fromkeys(["a", "b", "c", "d", "e1", "e2", "f1", "f2"], 120_000)
    second = {"a": 108_000, "b": 106_000, "c": 106_001, "e1": 107_000, "e2": 106_500, "f1": 108_000, "new": 50_000}
    with pytest.warns(ml.AssumptionWarning, match="1 borrower left"):
        years = borrower_years(two_tapes(first, second), SETTINGS)
    assert years.set_index("borrower_id").repayment.to_dict() == {"a": 0, "b": 2000, "c": 0, "e": 2500, "f": 0}


def test_a_shortened_loan_keeps_its_first_instalment():
    paid = ml.schedule(120_000, 0.05, 120, extra={1: 50_000}, after_curtailment="shorten").closing
    table = two_tapes(
        {"a": paid[11]},
        {"a": paid[23]},
        rate=0.05,
        after_curtailment="shorten",
        origination=pd.Timestamp("2019-12-01"),
        maturity=pd.Timestamp("2029-12-01"),
    )
    assert borrower_years(table, SETTINGS.changed(repayment_threshold=0)).repayment[0] == 0
    assert borrower_years(table.assign(after_curtailment="recast"), SETTINGS).repayment[0] > 2000


def test_savings_reported_net_of_the_pot_are_no_repayment():
    gross = tapes(2000).query("type == 'savings'")
    net = gross.assign(balance=gross.balance - gross.savings_balance).drop(columns="savings_balance")
    found = [(borrower_years(table, SETTINGS).repayment > 0).mean() for table in (gross, net)]
    assert found[1] == pytest.approx(found[0], abs=0.01)


def test_the_synthetic_tape_meets_table_1_and_the_fit_finds_what_was_planted():
    both = tapes(None)
    later = both.query("as_of == as_of.max()")
    ours = described(later, pd.factorize(later.borrower_id)[0])
    np.testing.assert_allclose(ours, PAPER["subsample"][ours.index], rtol=0.01)
    assert (len(later), later.borrower_id.nunique()) == (84_943, 36_336)
    fit = fit_groups(FORMULA, FORMULA, borrower_years(both, SETTINGS.changed(repayment_threshold=0)))["io_60"]
    borrowers = Book.of(both.query("as_of == as_of.min()"), PAPER, SETTINGS).borrowers
    planted = pd.Series(completed(PAPER, borrowers, ages=True)["io_60"]["participation"])
    assert planted["I(age ** 2)"] == pytest.approx(0.0002, abs=0.00005)
    assert ((fit.params["participation"] - planted).abs() < 3 * fit.bse["participation"]).all()
    assert fit.params["error"]["sigma"] == pytest.approx(0.942, abs=0.07)


def test_a_thin_group_takes_the_pooled_fit_and_an_edited_formula_reaches_the_simulation():
    both = tapes(2000).assign(region=lambda t: np.where(t.borrower_id.str[-1] < "5", "north", "south"))
    with pytest.warns(ml.AssumptionWarning, match="use the pooled fit: io_0"):
        groups = fit_groups(
            "repayment ~ C(region) + region:age + I(ltv**2) + years_to_reset", FORMULA, borrower_years(both, SETTINGS)
        )
    assert groups["io_0"] is groups["pooled"]
    book = Book.of(both.query("as_of == as_of.max()"), PAPER, SETTINGS.changed(horizon_years=1))
    pooled = dict.fromkeys(groups, groups["pooled"])
    simulated = simulate(book, {"S3": Shock(repayments=True)}, pooled, 1, 400).summary.repayments_per_borrower[0]
    assert simulated == pytest.approx(groups["pooled"].predict(book.borrowers, "probability").mean(), abs=0.002)


def test_neither_a_split_nor_a_reset_is_a_repayment():
    split = two_tapes({"a1": 120_000}, {"a1": 60_000, "a2": 60_000}, type="interest_only")
    after = ml.schedule(120_000, 0.09, 120, resets={2: 0.01}).closing[11]
    reset = two_tapes({"a": 120_000}, {"a": after}, next_reset=pd.Timestamp("2021-01-01")).assign(rate=[0.09, 0.01])
    assert [
        borrower_years(table, SETTINGS.changed(repayment_threshold=0)).repayment[0] for table in (split, reset)
    ] == [0, 0]
