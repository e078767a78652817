"""A column in another unit than its neighbours is named."""

import numpy as np
import pandas as pd
import pytest

import mortgagelab as ml
from mortgagelab.data import reader

SIZES = np.linspace(0.5, 2, 100)
TAPE = pd.DataFrame({"loan_id": range(100), "as_of": "2023-12-31", "origination": "2018-12", "maturity": "2048-12"})
TAPE = TAPE.assign(type="annuity", rate=0.04, balance=2e5 * SIZES, original_balance=2.2e5 * SIZES)
TAPE = TAPE.assign(house_value=3e5 * SIZES, income_y=6e4 * SIZES)
HOMES = pd.DataFrame({"household_id": range(100), "weight": 1, "house_value": 3e5 * SIZES, "deposits": 9000 * SIZES})
HOMES = HOMES.assign(mortgage_balance=2e5 * SIZES, mortgage_payment_m=1000 * SIZES)
PEOPLE = pd.DataFrame({"household_id": range(100), "age": 40, "status": "employed", "income_y": 6e4 * SIZES})


@pytest.mark.parametrize("factor", [1000, 0.001])
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *(("loans", name) for name in ("balance", "original_balance", "house_value", "income_y")),
        ("history", "house_value"),
        *(("households", name) for name in ("house_value", "mortgage_balance", "mortgage_payment_m")),
        ("members", "income_y"),
    ],
)
def test_a_column_in_thousands_is_refused_by_name(kind, name, factor):
    table = {"loans": TAPE, "history": TAPE, "households": HOMES, "members": PEOPLE}[kind]
    parent = ml.read_households(HOMES) if kind == "members" else None
    assert "caution" not in reader.read(kind, [table], parent=parent).attrs["note_kinds"].values()
    with pytest.raises(ml.InputError, match=rf"(?s)\b{name}\b.*scale = 1000"):
        reader.read(kind, [table.assign(**{name: factor * table[name]})], parent=parent)


def test_the_remedy_works():
    mapping = {"loans": {"columns": {"house_value": {"from": "value_k", "scale": 1000}}}}
    tape = TAPE.drop(columns="house_value").assign(value_k=TAPE.house_value / 1000)
    assert ml.read_loans(tape, mapping=mapping).house_value.sum() == pytest.approx(TAPE.house_value.sum())
    with pytest.raises(ml.InputError, match=r"column value_k: it is typically 0\.0014 times original_balance"):
        ml.read_loans(tape, mapping={"loans": {"columns": {"house_value": "value_k"}}})


@pytest.mark.parametrize(
    ("read", "table", "caution"),
    [
        (ml.read_households, HOMES.eval("deposits = deposits / 1000"), "column deposits"),
        (ml.read_loans, TAPE.eval("house_value = 100 * house_value"), "column house_value"),
        (ml.read_loans, TAPE.eval("income_y = income_y / 12"), "column income_y.*scale = 12"),
        (
            ml.read_loans,
            TAPE.assign(house_value=TAPE.house_value / np.where(SIZES < 0.65, 1000, 1)),
            "house_value: in 10 rows",
        ),
        (ml.read_households, HOMES.eval("mortgage_payment_m = 12 * mortgage_payment_m"), "mortgage_payment_m.*by year"),
    ],
)
def test_what_is_possible_but_odd_gets_a_caution(read, table, caution):
    with pytest.warns(ml.ModelWarning, match=caution):
        assert len(read(table)) == 100
