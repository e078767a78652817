"""A new table is one new module."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import mortgagelab as ml
from mortgagelab.data.tables import TABLES
from support import add_notebook, cli, keep_notebooks, refresh, write

TOY = '''"""Toys and their prices."""

from mortgagelab.data.files.columns import Column
from mortgagelab.data.tables.common.table import Table


def _check(toys, reading):
    reading.findings.flag(toys, toys["price"] < toys["cost"], "price", "the toy sells at a loss")
    return toys


_MONEY = Column("money", required=True, low=0)
TABLE = Table({"toy_id": Column("id", required=True), "price": _MONEY, "cost": _MONEY}, key=("toy_id",), check=_check)
'''


@pytest.fixture
def with_toy(tmp_path, monkeypatch):
    """Subprocesses import a copy of the library with one more module."""
    copy = shutil.copytree(Path(ml.__file__).parent, tmp_path / "lib" / "mortgagelab")
    write(copy / "data" / "tables", "toy.py", TOY)
    monkeypatch.setenv("PYTHONPATH", str(copy.parent), prepend=os.pathsep)


@pytest.mark.usefixtures("with_toy")
def test_a_toy_table_is_checked_and_reaches_a_notebook(workspace, tmp_path):
    assert "--toy FILE Toys and their prices." in " ".join(cli("refresh", "--help").stdout.split())
    assert " or toy." in " ".join(cli("check", "--help").stdout.split())

    good = write(tmp_path, "toys.csv", "toy_id,price,cost\ntop,5,3\nball,2,1\n")
    assert "toy: 2 rows from toys.csv" in cli("check", "toy", good).stdout

    bad = write(tmp_path, "bad.csv", "toy_id,Preis,cost\ntop,5,3\nball,2,4\n")
    refused = cli("check", "toy", bad, "--map", write(tmp_path, "map.toml", '[toy.columns]\nprice = "Preis"'))
    assert refused.returncode == 2
    assert "bad.csv, row 3, column Preis: the toy sells at a loss." in refused.stderr

    keep_notebooks(workspace)  # A refresh needs a study to run, so the notebook takes one's number.
    code = 'step = ml.Step("10_toys", "Which toys?", flags)\nstep.write("toys", step.table("toy"))\nstep.finish()'
    add_notebook(workspace, "10_toys", "import mortgagelab as ml", code)
    toys = pd.read_csv(refresh(workspace, "--toy", good) / "default-risk" / "toys.csv")
    assert toys[["toy_id", "price"]].to_numpy().tolist() == [["ball", 2], ["top", 5]]


def test_the_released_tables_keep_their_order():
    """The hash of a mapping, which stored estimates hold, depends on it."""
    assert list(TABLES)[:6] == ["loans", "history", "households", "members", "macro", "curve"]


def test_the_commands_list_the_tables_without_pandas():
    code = "import sys, mortgagelab.cli; sys.exit(bool({'pandas', 'numpy', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
