"""The scorecard, and the standing that it gives a headline."""

import numpy as np
import pandas as pd
import pytest

import mortgagelab as ml


def run(scores, **headline):
    first = ml.Step("18_answer", "?")
    first.headline("PD is 2%.", {"pd": 0.02}, **headline)
    first.finish()
    later = ml.Step("19_test", "?")
    for i, (test, ours, higher) in enumerate(scores):
        later.score(test, f"measure {i}", ours=ours, rival=1.0, rival_name="<no change>", higher_is_better=higher)
    later.finish()
    return ml.write_report().standing[0]


@pytest.mark.parametrize(
    ("scores", "standing"),
    [
        ([("path", 0.5, False), ("path", 2.0, True), ("other", 9.0, False)], "ahead"),
        ([("path", 0.5, False), ("path", 0.5, True)], "behind"),
        ([("path", 1.0, False)], "behind"),
        ([("path", np.nan, False)], "behind"),
        ([("other", 0.5, False)], "untested"),
    ],
)
def test_a_headline_stands_by_its_own_tests(workspace, scores, standing):
    assert run(scores, tests=["path"], rests_on="the floor") == standing
    page = (workspace / "outputs" / "report.html").read_text(encoding="utf-8")
    assert ("Untested here. It rests on the floor." in page) == (standing == "untested")
    assert "<no change>" not in page and "&lt;no change&gt;" in page


def test_the_scorecard_has_a_row_a_measure(workspace):
    run([("path", 0.5, False), ("path", 0.5, True)])
    card = pd.read_csv(workspace / "outputs" / "scorecard.csv")
    assert list(card) == ["study", "test", "data", "measure", "ours", "paper", "rival", "rival_name", "wins"]
    assert card[["study", "data", "wins"]].to_numpy().tolist() == [
        ["default-risk", "own", True],
        ["default-risk", "own", False],
    ]


def test_a_failed_run_gives_its_cause_in_place_of_a_figure(workspace):
    step = ml.Step("19_mine", "?")
    step.no_headline("The fit did not converge. Give more months.")
    step.finish()
    assert ml.write_report().loc[0, ["headline", "standing"]].tolist() == [
        "The fit did not converge. Give more months.",
        "failed",
    ]
