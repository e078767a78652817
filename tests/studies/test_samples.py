"""A sample takes whole borrowers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import books
import mortgagelab as ml
from mortgagelab import prepayment
from mortgagelab.data.draws import unit_keys
from mortgagelab.data.partitions.table import of_parquet
from mortgagelab.portfolio.histories import at_random
from mortgagelab.studies.prepayment.settings import PrepaymentSettings
from support import published


def triplets(parts):
    """Identical borrowers with three parts each, whose ids do not sort together."""
    one = books.history([99_500, 99_000], rate=0.04, birth_year=1980, flat=False, subsidy=False)
    one = one.assign(next_reset=pd.Timestamp("2029-12-01"), reset_months=120)
    part = np.repeat(np.arange(parts), 2)
    ids = {"loan_id": [f"L{i:05d}" for i in part], "borrower_id": [f"B{i % (parts // 3)}" for i in part]}
    return one.iloc[np.tile([0, 1], parts)].assign(**ids).reset_index(drop=True)


def test_the_forecast_is_the_same_for_few_and_for_many_identical_borrowers():
    hazards = {"annuity": prepayment.published_hazard(published("prepayment"), "savings")}
    macro = pd.DataFrame({"date": pd.date_range("2019-01-01", periods=14, freq="MS"), "mortgage_rate": 0.03})
    few, many = (
        prepayment.forecast(hazards, triplets(parts), macro, {"flat": np.zeros(12)}, PrepaymentSettings(), 1)
        for parts in (300, 30_000)
    )
    assert few.year_cpr[0] > 0
    assert many.cpr.to_numpy() == pytest.approx(few.cpr.to_numpy(), rel=1e-9)


def test_some_loans_are_whole_borrowers_in_memory_and_on_disk(tmp_path):
    panel = triplets(900)
    panel.to_parquet(tmp_path / "panel.parquet", row_group_size=400)
    some = ml.some_loans(panel, 600, ["loan_id"])
    assert set(panel.loc[some.index].groupby("borrower_id").size()) == {6}
    assert 450 < len(some) < 750
    on_disk = ml.some_loans(of_parquet(tmp_path / "panel.parquet", rows=400), 600, ["loan_id"])
    assert on_disk.loan_id.tolist() == some.loan_id.tolist()


@given(st.lists(st.sampled_from([None, *"abcdef"]), max_size=30), st.integers(1, 35))
def test_a_sample_stops_at_the_first_borrower_that_fills_it(owners, count):
    loans = pd.DataFrame({"loan_id": [f"L{i}" for i in range(len(owners))], "borrower_id": owners}, dtype="str")
    owner, expected = loans.borrower_id.fillna(loans.loan_id), set()
    for name in owner.take(np.argsort(unit_keys(owner))):
        if len(expected) < count:
            expected |= set(loans.loan_id[owner == name])
    assert set(at_random(loans, count)) == expected


@pytest.mark.parametrize("blank", [{}, {"borrower_id": None}])
def test_without_borrowers_a_loan_is_picked_by_its_own_id(blank):
    loans = pd.DataFrame({"loan_id": [f"L{i}" for i in range(200)]}).assign(**blank)
    keys = unit_keys(loans.loan_id)
    assert at_random(loans, 20).index.tolist() == sorted(np.argsort(keys)[:20])
    assert ml.some_loans(loans, 50).index.tolist() == np.flatnonzero(keys < 2**62).tolist()


def test_the_head_of_a_cash_flow_book_is_whole_borrowers():
    loans = triplets(90).iloc[::2].rename(columns={"month": "as_of"}).reset_index(drop=True)
    some = books.cash_flow_book(loans, cpr=0.05).head(10)
    assert loans[loans.loan_id.isin(some._ids)].groupby("borrower_id").size().tolist() == [3, 3, 3, 3]
