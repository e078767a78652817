"""The two promises: the interface keeps working, and what users stored opens whole."""

import json
import re
import shutil
import subprocess
import sys
import tomllib

import jedi
import numpy as np
import pytest
from linearmodels.datasets import mroz

import interface
import mortgagelab as ml
from mortgagelab.data.files.published import Published
from mortgagelab.workbench import store
from mortgagelab.workbench.settings import load_settings
from support import ROOT, write

FROZEN = ROOT / "tests" / "format_1"


def test_the_public_interface_is_the_one_that_is_pinned():
    now, pinned = (
        set(interface.lines()),
        set((ROOT / "tests" / "public_interface.txt").read_text(encoding="utf-8").splitlines()),
    )
    assert now - pinned == set()
    for line in pinned - now:  # A call may only have gained optional arguments at its end.
        assert any(re.fullmatch(re.escape(line[:-1]) + r"(((?<=\()|, )(\*|\w+=[^,]+))+\)", later) for later in now), (
            line
        )


@pytest.mark.parametrize("path", sorted((FROZEN / "estimated").glob("*.json")), ids=lambda path: path.stem)
def test_stored_estimates_open_whole(path, tmp_path):
    stored = json.loads(path.read_bytes())
    store.save(tmp_path / "again.json", store.load(path)[0], {})
    assert json.loads((tmp_path / "again.json").read_bytes())["estimates"] == stored["estimates"]


@pytest.mark.parametrize("path", sorted((FROZEN / "fits").glob("*.json")), ids=lambda path: path.stem)
def test_a_stored_fit_predicts_what_it_did(path):
    np.testing.assert_allclose(
        ml.Fit.load(path).predict(mroz.load()[:3]), json.loads(path.read_bytes())["predicted"], rtol=1e-9
    )


def test_stored_settings_mappings_policies_and_tables_open_whole(workspace):
    given = tomllib.loads((FROZEN / "settings.toml").read_text(encoding="utf-8"))
    assert load_settings(FROZEN / "settings.toml", {}).model_dump(mode="json", exclude_unset=True) == given
    loans = ml.read_loans(FROZEN / "tape.csv", mapping=FROZEN / "mapping.toml")
    expected = [
        "7-1",
        "2023-12-31 00:00:00",
        "120000.0",
        "linear",
        "2020-02-01 00:00:00",
        "2050-03-01 00:00:00",
        "150000.0",
        "0.0325",
        "nan",
        "50000.0",
        "NL",
    ]
    assert [str(value) for value in loans.drop(columns="wave").iloc[0]] == expected and len(loans) == 1
    shutil.copy(FROZEN / "policy.toml", workspace / "params" / "scenarios" / "policies")
    assert ml.Step("52_caps", "?").policies()["policy"].model_dump(exclude_unset=True) == tomllib.loads(
        (FROZEN / "policy.toml").read_text()
    )
    assert Published(FROZEN / "published.toml")["by_country"]["NL"] == 0.007


def test_an_editor_sees_every_public_name(tmp_path):
    uses = [f"print(ml.{name})" for name, _ in interface.public()]
    script = write(tmp_path, "uses.py", "\n".join(["import mortgagelab as ml", *uses]))
    hints = [jedi.Script(path=script).infer(row, len(use) - 2) for row, use in enumerate(uses, start=2)]
    assert [use for use, found in zip(uses, hints, strict=True) if not found] == []


def test_help_loads_no_numerical_library():
    code = "import sys, mortgagelab.cli; print({'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
