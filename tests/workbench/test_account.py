"""Results move exactly where outputs/inputs.csv says that they do."""

import pytest

import inputs
from inputs import NAMES_ROWS, Runs, market, without_figures

QUICK = {"draws": 2, "cash_flows.activity_months": 12, "rate_shock.horizon_years": 10}


def a_tape():
    loans = inputs.tape()
    return {"loans": loans, **market(loans.as_of.max())}, QUICK, (40, 41, 53, 60)


def a_history():
    rows = inputs.history()
    return {"history": rows, "macro": market(rows.month.max())["macro"]}, QUICK, (20, 21, 30, 31, 60)


def a_survey():
    given = market("2017-12")
    tables = inputs.survey() | {"macro": given["macro"], "scenario": inputs.as_growth(given["scenario"])}
    return tables, QUICK, (10, 11, 14, 50, 51, 52)


def a_scenario_alone():
    given = market("2024-12")
    return {"macro": given["macro"], "scenario": given["scenario"]}, {"country": "NL"}, (14,)


def some_pools():
    return inputs.pools(), QUICK, (22,)


CASES = {case.__name__: case for case in (a_tape, a_history, a_survey, a_scenario_alone, some_pools)}


@pytest.mark.parametrize("case", CASES)
def test_each_column_moves_the_studies_that_are_said_to_use_it(workspace, case):
    with without_figures():
        runs = Runs(workspace, *CASES[case]())
        account = runs.account()
        said, found = {}, {}
        for (kind, name), rows in account[~account.column.isin(NAMES_ROWS)].groupby(["table", "column"]):
            said[kind, name], found[kind, name] = set(rows.study[rows.used]), runs.moved_by(kind, name)
    assert set(said) == {(kind, name) for kind, table in runs.tables.items() for name in set(table) - NAMES_ROWS}
    assert found == said
