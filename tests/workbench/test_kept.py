"""Tables that one notebook keeps for the next."""

import gc
import os
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import books
import mortgagelab as ml
from mortgagelab.data.partitions.table import derive, gather, of_parquet, where
from mortgagelab.workbench import reads

SMALL, OTHER = pd.DataFrame({"x": [1, 2, 3, 4]}), pd.DataFrame({"x": [9]})


def step(name="31_later", **flags):
    return ml.Step(name, "?", flags)


def never():
    raise AssertionError("built again")


def test_dtypes_index_and_attrs_come_back(workspace):
    columns = {
        "text": pd.array(["a", None], dtype="str"),
        "mixed": np.array([1, "b"], object),
        "kind": pd.Categorical(["y", None], ["z", "y"], ordered=True),
        "month": np.array(["2020-01", "NaT"], "datetime64[s]"),
        "count": pd.array([1, None], dtype="Int8"),
        "rate": np.float32([0.5, np.nan]),
    }
    table = pd.DataFrame(columns, pd.MultiIndex.from_tuples([("a", 7), ("a", 3)], names=["loan", "n"]))
    table.attrs = {"floor": (1, 2), "since": pd.Timestamp("2020-01-01")}
    assert step("30_first").keep("panel", table) is table
    found = step().kept("panel", never)
    pd.testing.assert_frame_equal(found, table, check_exact=True)
    assert found.attrs == table.attrs
    found.iloc[0, -1] = 2
    assert step().kept("panel", never).rate.iloc[0] == 0.5


def test_another_process_finds_it(workspace):
    code = "import mortgagelab as ml, pandas as pd; ml.Step('30_first', '?').keep('panel', pd.DataFrame({'x': [9]}))"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert step().kept("panel", never).equals(OTHER)


@pytest.mark.parametrize("change", ["file", "setting", "published", "library", "cut short"])
def test_a_change_builds_it_again_once(workspace, monkeypatch, change):
    path = workspace / "history.csv"
    books.history([99_500, 99_000]).to_csv(path, index=False)
    flags = {"inputs.history": str(path)}

    def built(notebook, table):
        assert notebook.given("history") and notebook.settings.seed and notebook.published("prepayment")
        return table

    first = step("30_first", **flags)
    first.keep("panel", built(first, SMALL))
    assert step(**flags, cpr=0.05).kept("panel", never).equals(SMALL)
    if change == "file":
        books.history([99_500, 98_000, 97_000]).to_csv(path, index=False)
    elif change == "setting":
        flags["seed"] = 2
    elif change == "published":
        (workspace / "params/published/prepayment.toml").write_text("format = 1")
    elif change == "library":
        monkeypatch.setattr(reads, "library_version", lambda: "newer")
    else:
        os.truncate(next(workspace.rglob("table.pickle")), 100)
    assert step(**flags).kept("panel", lambda: OTHER).equals(OTHER)
    assert step(**flags).kept("panel", never).equals(OTHER)
    assert len(list((workspace / ".mortgagelab").rglob("table.pickle"))) == 1


def test_a_study_with_other_synthetic_data_builds_its_own(workspace):
    step("30_first").keep("panel", SMALL)
    assert step("10_survey").kept("panel", lambda: OTHER).equals(OTHER)


def test_the_data_behind_it_counts_as_read(workspace):
    first = step("10_first")
    first.keep("homes", first.table("households"))
    later = step("11_later")
    later.kept("homes", never)
    assert later.synthetic


def test_a_failed_write_leaves_nothing_to_find(workspace, monkeypatch):
    def full_disk(content, file, protocol):
        file.write(b"half")
        raise OSError("No space left on device")

    step().keep("panel", SMALL)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(pickle, "dump", full_disk)
        step().keep("panel", OTHER)
    assert not list(workspace.rglob("table.pickle"))


def test_partitions_are_linked_and_outlive_their_maker_and_their_replacement(workspace):
    first = step("30_first")
    SMALL.to_parquet(workspace / "x.parquet", row_group_size=2)
    panel = derive(of_parquet(workspace / "x.parquet", rows=2), lambda piece: piece * 2, "")
    panel.attrs["floor"] = 3
    first.keep("panel", panel)
    found = step().kept("panel", never)
    assert len({path.stat().st_ino for path in workspace.rglob("*.feather")}) == 2
    del panel
    gc.collect()
    first.keep("panel", where(found, lambda piece: piece["x"] > 4, ["x"]))
    assert (gather(found).x.tolist(), len(found), found.attrs) == ([2, 4, 6, 8], 4, {"floor": 3})
    assert gather(step().kept("panel", never)).x.tolist() == [6, 8]


def test_no_second_copy_is_held(workspace):
    table, notebook = pd.DataFrame({name: np.arange(500_000.0) for name in "abcdefgh"}), step()
    size = table.memory_usage().sum()
    tracemalloc.start()
    notebook.keep("panel", table)
    writing = tracemalloc.get_traced_memory()[1]
    notebook.kept("panel", never)
    after, reading = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert max(writing, after, reading - size) < 0.2 * size


def test_bad_arguments_are_named(workspace):
    with pytest.raises(ml.InputError, match="only a DataFrame or Partitions"):
        step().kept("panel", lambda: None)
    with pytest.raises(ml.InputError, match="cannot name a file"):
        step().keep("../panel", SMALL)
