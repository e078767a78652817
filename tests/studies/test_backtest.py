"""The back-test that the studies share, on a panel whose answers can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import mortgagelab as ml
from mortgagelab.evaluation.backtest import backtest, score

MONTHS = pd.date_range("2020", periods=8, freq="MS")
PANEL = pd.DataFrame({"month": MONTHS, "value": np.arange(8.0)})


def latest(fold):
    if (known := fold.training()).empty:
        raise ml.EstimationError("Nothing to fit on.")
    return fold.held_out()[["month"]].assign(predicted=known.value.max())


def outcomes(fold):
    return fold.held_out().rename(columns={"value": "actual"})


def test_a_model_sees_only_what_was_known_before_its_origin():
    failed = []
    table = backtest(
        {"latest": latest}, PANEL, MONTHS[[0, 2, 6]], 3, outcomes, lambda fold, _: failed.append(fold.origin)
    )
    assert table[["predicted", "actual", "months"]].to_numpy().tolist() == [
        [1, 2, 3],
        [1, 3, 3],
        [1, 4, 3],
        [5, 6, 2],
        [5, 7, 2],
    ]
    assert failed == [MONTHS[0]]
    by_quarter = PANEL.assign(_reported=MONTHS + pd.offsets.QuarterBegin(0, startingMonth=3))
    assert backtest({"latest": latest}, by_quarter, MONTHS[[5]], 1).predicted.tolist() == [2]


def test_the_scores():
    rows = {
        "model": "a",
        "actual": [10, 30],
        "predicted": [13, 26],
        "weight": [3, 1],
        "lower": [11, 20],
        "upper": [15, 40],
    }
    found = score(pd.DataFrame(rows)).loc[
        "a", ["rmse", "bias", "total_error", "absolute_error", "in_band", "interval_score"]
    ]
    assert found.tolist() == pytest.approx([np.sqrt(43 / 4), 5 / 4, -1 / 40, 7 / 40, 1, (24 + 40) / 40])
