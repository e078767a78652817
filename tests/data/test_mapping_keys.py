"""Every key of a mapping's rule either changes the table or is refused."""

import itertools

import pandas as pd
import pytest

import mortgagelab as ml
from mortgagelab.data.formats.mapping import Rule, load_mapping

# For each kind of column: one of ours, and cells that it can hold.
KINDS = {
    "id": ("borrower_id", ["1", "2", ""]),
    "text": ("currency", ["1", "1", ""]),
    "number": ("months_delinquent", ["1", "2", ""]),
    "money": ("house_value", ["1", "2", ""]),
    "integer": ("reset_months", ["1", "2", ""]),
    "rate": ("original_ltv", ["1", "2", ""]),
    "date": ("next_reset", ["2030-01-02", "2031-03-04", ""]),
    "flag": ("guaranteed", ["1", "0", ""]),
    "code": ("after_curtailment", ["recast", "shorten", ""]),
    "extra": ("mine", ["1", "2", ""]),
}
OTHERS = {"zero": 0, "one": 1, "two": 2, "minus": -1, "y": 2030, "z": 2031, "m": [3, 4, None], "set": [1, 0, 0]}
KEYS = [field.alias or name for name, field in Rule.model_fields.items()]


def origins(cells):
    return {
        "from": {"from": "x"},
        "value": {"value": cells[0]},
        "join": {"join": ["x"]},
        "sum": {"sum": ["x"]},
        "year": {"year": "y"},
        "year and month": {"year": "y", "month": "m"},
        "flags": {"flags": {"set": cells[0]}},
        "numbered": {"value": cells[0], "add_months": "two"},
        "moved": {"from": "x", "add_years": 1},
    }


def choices(kind, cells, origin):
    """For each key, values that differ in what they ask for."""
    first, second = cells[0], "0" if kind in ("text", "flag") else cells[1]
    blanks = [0, 1] if "sum" in origin else [1, 2] if "year" in origin else [first, second]
    return {
        "from": ["x", "other"],
        "value": [first, second],
        "join": [["x"], ["other"]],
        "sum": [["x"], ["other"]],
        "year": ["y", "z"],
        "month": [2, 3],
        "add_years": [1, 2],
        "add_months": [1, 2],
        "codes": [{"*": first}, {"*": second}],
        "blank": blanks,
        "unit": ["percent", "basis_points"],
        "scale": [1, 0] if kind in ("flag", "text") else [1, 2],
        "date_format": ["%Y-%m-%d", "%Y-%d-%m"],
        "flags": [{"set": first}, {"one": first}],
        "multiply_by": ["one", "two"],
        "divide_by": ["one", "zero"],
    }


def outcome(name, cells, rule):
    mapping = {"history": {"columns": {name: rule}}}
    try:
        load_mapping(mapping)
    except ml.InputError as error:
        assert any(word in str(error) for word in ("Remove", "give only one", "add_months =", "takes", "Write"))
        return "refused"
    table = {"loan_id": list("abc"), "month": "2020-01", "balance": 1, "x": cells, "other": cells[::-1]} | OTHERS
    try:
        return ml.read_history(pd.DataFrame(table), mapping=mapping)[name].astype(str).fillna("").tolist()
    except ml.InputError as error:
        return str(error)


@pytest.mark.parametrize(("kind", "key"), list(itertools.product(KINDS, KEYS)))
def test_a_key_changes_the_table_or_is_refused(kind, key):
    name, cells = KINDS[kind]
    for origin in origins(cells).values():
        values = choices(kind, cells, origin)[key]
        one, other = (outcome(name, cells, origin | {key: value}) for value in values)
        # Cells that this kind cannot hold, such as the number 1 as a date, stop both readings alike.
        unreadable = isinstance(one, str) and kind == "extra" and "is not a date" in one
        assert one == other == "refused" or one != other or unreadable, (origin, one)


def read(rule, name="mine", **columns):
    table = pd.DataFrame({"loan_id": list("abc"), "month": "2020-01", "balance": 1} | columns)
    return ml.read_history(table, mapping={"history": {"columns": {name: rule}}})


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({"value": "2000-03", "add_months": "n", "scale": 3}, ["1999-09", "2000-03", "2015-03"]),
        ({"value": "2000-03", "add_months": "n"}, ["2000-01", "2000-03", "2005-03"]),
        ({"value": "2000-12", "add_years": "n"}, ["1998-12", "2000-12", "2060-12"]),
        ({"value": "2000-03", "add_months": "n", "scale": -1}, ["2000-05", "2000-03", "1995-03"]),
        ({"year": 2000, "month": 3, "add_months": "n", "scale": 3, "add_years": 1}, ["2000-09", "2001-03", "2016-03"]),
    ],
)
@pytest.mark.parametrize("name", ["month", "origination_of_mine"])
def test_numbered_periods(rule, expected, name):
    assert read(rule, name, n=[-2, 0, 60])[name].tolist() == list(pd.to_datetime(expected))


def test_a_scale_on_a_date_shows_how_to_number_periods():
    with pytest.raises(ml.InputError, match=r'`scale` needs one column .* add_months = "COLUMN", scale = 3'):
        read({"from": "n", "scale": 3}, "month", n=1)


def test_multiplying_and_dividing_by_columns():
    rule = {"from": "lent", "multiply_by": "index", "divide_by": ["ltv", "base"], "scale": 100}
    table = read(rule, "house_value", lent=80_000, index=[150, None, 150], ltv=[80, 80, 0], base=100)
    assert table.house_value.fillna(-1).tolist() == [150_000, -1, -1]
    assert any("house_value is blank in 1 row where ltv is zero" in note for note in table.attrs["notes"])


def test_a_sum_of_rates_has_its_unit():
    assert read({"sum": ["base", "spread"], "unit": "percent"}, "rate", base=3, spread=1.15).rate[0] == 0.0415
