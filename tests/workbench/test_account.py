"""Results move exactly where outputs/inputs.csv says that they do."""

import pandas as pd
import pytest

import inputs
from inputs import CASES, NAMES_ROWS, Runs, without_figures
from support import cli, keep_notebooks, refresh, write
from tapes import loan


@pytest.mark.parametrize("case", CASES)
def test_each_column_moves_the_studies_that_are_said_to_use_it(workspace, case):
    with without_figures():
        runs = Runs(workspace, *CASES[case]())
        account = runs.account()
        said, found = {}, {}
        if "regions" in runs.tables:
            account, runs.tables = account.query("table == 'regions'"), {"regions": runs.tables["regions"]}
        for (kind, name), rows in account[~account.column.isin(NAMES_ROWS)].groupby(["table", "column"]):
            said[kind, name] = set(rows.study[rows.used])
            found[kind, name] = runs.moved_by(kind, name) if said[kind, name] else set()
        for kind in runs.tables:  # Those that should move nothing are changed all at once.
            unused = [name for (table, name), studies in said.items() if table == kind and not studies]
            assert not (unused and runs.moved_by(kind, *unused)), unused
    assert set(said) == {(kind, name) for kind, table in runs.tables.items() for name in set(table) - NAMES_ROWS}
    assert found == said


def test_the_account_follows_an_edited_formula(workspace):
    rows = inputs.history(300, 20)
    notebook = workspace / "notebooks" / "20_prepayment_hazard.ipynb"
    notebook.write_text(notebook.read_text("utf-8").replace(" + credit_score", " + colour"), "utf-8")
    with without_figures():
        used = Runs(workspace, {"history": rows}, {}, (20,)).account().set_index("column").used
    assert used["colour"] and not used["credit_score"]


def test_what_is_passed_over_is_said_beside_the_headline_and_by_check(workspace):
    tape = loan(reset=6, reset_months=12, country="NL", months_delinquent=2, credit_score=480)
    tape.assign(house_val=3e5, colour="red").to_csv(workspace / "tape.csv", index=False)
    scenario = write(workspace, "crash.csv", "year,inflation,house_price_growth,GDP\n2024,20,-8,1\n2025,20,-14,1")
    keep_notebooks(workspace, 14, 60, 90)
    outputs = refresh(workspace, "--loans", workspace / "tape.csv", "--scenario", scenario, "--set", "country=NL")
    account = pd.read_csv(outputs / "inputs.csv")
    assert list(account) == ["study", "table", "column", "used"]
    assert account.query("table == 'scenario' and used").column.tolist() == ["date", "house_price_growth"] * 2
    for page in ("summary", "report"):
        text = (outputs / f"{page}.html").read_text(encoding="utf-8")
        assert "Not used: from the scenario, inflation, gdp; from the loans, house_val, credit_score." in text
        assert "Held flat, for lack of a path in the scenario: short_rate, stock_prices, unemployment, wages." in text
        assert "house prices fall" not in text
    assert account.set_index("column").used["months_delinquent"].any()
    said = cli("check", "loans", workspace / "tape.csv", "-w", workspace).stdout
    assert "house_val looks like house_value" in said
    assert "cash-flows did not use credit_score, house_val, colour" in said
