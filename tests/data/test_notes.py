"""Notes keep their counts and their kind apart from their words."""

import json
import warnings

import pytest

import mortgagelab as ml
from mortgagelab.data.files.notes import Count, Note, added_up
from support import write


def test_notes_add_up_by_their_counts_and_not_by_the_digits_in_their_words():
    notes = [Note((f"tape {year} .csv: dropped ", Count(1, "row"))) for year in (2023, 2024, 2023)]
    assert list(map(str, added_up(notes))) == ["tape 2023 .csv: dropped 2 rows", "tape 2024 .csv: dropped 1 row"]


def test_only_dropped_rows_are_warned_of(tmp_path):
    text = "tenor_months,zero_rate\n12,2.1\n"
    with warnings.catch_warnings(action="error"):
        curve = ml.read_curve(write(tmp_path, "dropped.csv", text))
    assert json.loads(json.dumps(curve.attrs))["notes"] == ["dropped.csv: zero_rate is read as percent."]
    with pytest.warns(ml.ModelWarning, match="Dropped 1 exact duplicate row"):
        ml.read_curve(write(tmp_path, "twice.csv", text + "12,2.1\n"))
