"""A lender's history from the command line to the provision."""

import html

import pandas as pd
import pytest

import defaults
from support import cli, keep_notebooks, refresh


def given(workspace, rows):
    rows.to_csv(workspace / "history.csv", index=False)
    defaults.macro().to_csv(workspace / "macro.csv", index=False)
    return "--history", workspace / "history.csv", "--macro", workspace / "macro.csv"


def summary(outputs):
    return html.unescape((outputs / "summary.html").read_text(encoding="utf-8"))


def test_cash_flows_estimate_first_and_one_loan_can_be_followed_to_the_total(workspace):
    keep_notebooks(workspace, 10, 17, 18, 60, 61, 62, 90)
    rows = defaults.every(defaults.history(1500), 3)
    name = rows.loan_id[(rows.month == rows.month.max()) & rows.exit.isna()].iloc[0]
    options = ["scenario_weights=baseline=0.8,adverse=0.2", "by_loan=true", f"trace_loan={name}", "by=vintage"]
    outputs = refresh(workspace, "cash-flows", *given(workspace, rows), *(x for o in options for x in ("--set", o)))
    ecl, by_loan, months, flows, segments = (
        pd.read_csv(outputs / "cash-flows" / f"{file}.csv")
        for file in ("ecl", "ecl_by_loan", "ecl_workings", "summary", "ecl_segments")
    )
    by_scenario = months.eval("survival * pd * lgd * exposure * discount").groupby(months.scenario).sum()
    own = by_loan.set_index(["scenario", "loan_id"]).ecl_lifetime["weighted", name]
    assert own == pytest.approx(0.8 * by_scenario["baseline"] + 0.2 * by_scenario["adverse"])
    assert by_loan.groupby(["scenario", "stage"]).ecl.sum().tolist() == pytest.approx(ecl.ecl.tolist())
    total = ecl.query("scenario == 'weighted'").ecl.sum()
    assert segments.ecl.sum() == pytest.approx(total)
    assert by_loan.query("scenario == 'baseline'").loss.sum() == pytest.approx(flows.expected_loss[0])
    assert f"USD {total:,.0f} under IFRS 9" in summary(outputs) and ", the provision goes from" in summary(outputs)
    assert pd.read_csv(outputs / "scorecard.csv").study.tolist() == ["default-risk", *["cash-flows"] * 3]
    refused = cli("refresh", "cash-flows", "-w", workspace, "--set", "scenario_weights=basis=1")
    assert refused.returncode == 2 and "'basis', which is not a scenario" in refused.stderr


@pytest.mark.parametrize(
    ("options", "without", "texts"),
    [
        ({"shift": -30}, [], ["The history shows no default", "no resolved loss"]),
        ({"shift": -2.0}, ["loss", "resolved", "original_ltv"], ["the book's own level", "no resolved loss"]),
        ({"bust": False, "shift": 1.0}, [], ["never saw house prices fall"]),
    ],
)
def test_each_fallback_stands_beside_the_provision(workspace, options, without, texts):
    keep_notebooks(workspace, 17, 18, 61, 62, 90)
    arguments = given(workspace, defaults.history(500, **options).drop(columns=without))
    defaults.macro(options.get("bust", True)).to_csv(workspace / "macro.csv", index=False)
    page = summary(refresh(workspace, *arguments))
    assert all(text in block for text in texts for block in page.split("<section")[1:]) and page.count("<section") == 2


def test_a_book_without_curtailments_still_gets_its_provision(workspace):
    keep_notebooks(workspace, 17, 30, 31, 61, 90)
    arguments = given(workspace, defaults.history(200))
    done = cli("refresh", "cash-flows", "-w", workspace, *arguments)
    assert done.returncode == 0 and "Skipping 30_curtailment, 31_curtailment_backtest: There are too few" in done.stdout
    assert "too few events to estimate curtailment" in (workspace / "outputs" / "report.html").read_text("utf-8")
    assert (workspace / "outputs" / "cash-flows" / "ecl.csv").exists()
    assert cli("refresh", "curtailment", "-w", workspace).returncode == 2
