"""Earlier releases' notebooks, params/, remembered inputs and kept runs, on today's library.

format_1/workspace.tar.xz is `git archive c82c1e5 notebooks params`, and that commit's library made the predictions beside it.
fb67e05.tar.xz is a workspace after that commit's `refresh --name before` on the small input, less its pages, figures and
largest tables, with WORKSPACE for its path. That commit's library also made numbers.json; see released.py.
"""

import json
import tarfile
from functools import reduce
from operator import getitem

import numpy as np
import pandas as pd
import pytest

import released
from mortgagelab.workbench import sections, store
from mortgagelab.workbench.upgrade import upgrade
from mortgagelab.workbench.workspace import Workspace, remove
from support import ROOT, cli, refresh, write

FROZEN = ROOT / "tests" / "format_1"
WITHOUT_ARREARS = ("arrears_multiples", [1, 1])  # Those releases took a late loan for a paid-up one.
ARCHIVES = {"c82c1e5": "workspace", "fb67e05": "fb67e05"}


def unpack(release, workspace):
    for part in ("notebooks", "params"):
        remove(workspace / part)
    for name in (ARCHIVES[release], "inputs"):
        with tarfile.open(FROZEN / f"{name}.tar.xz") as archive:
            archive.extractall(workspace)
    for path in workspace.rglob("*.json"):
        path.write_bytes(path.read_bytes().replace(b"WORKSPACE", json.dumps(workspace.as_posix())[1:-1].encode()))


@pytest.mark.parametrize("release", ARCHIVES)
def test_its_notebooks_run_on_its_estimates_and_then_give_their_numbers(release, workspace, monkeypatch):
    unpack(release, workspace)
    monkeypatch.setattr("mortgagelab.workbench.results.as_png", lambda figure: b"")  # Half of the time.
    monkeypatch.setattr("mortgagelab.studies.declaration.LIVE", 1500)
    monkeypatch.setattr("mortgagelab.workbench.supply._LATEST", {})
    for notebook in released.notebooks(workspace) if release == "c82c1e5" else ():
        if notebook.name[:2] in ("11", "60"):
            released.run(notebook, {"draws": 2, "countries": ["NL", "US"], "activity_months": 12})
    remove(workspace / "outputs")
    monkeypatch.setitem(released.FLAGS, *WITHOUT_ARREARS)
    found, expected = released.numbers(workspace), json.loads((FROZEN / "numbers.json").read_bytes())[release]
    assert {name: found.get(name) for name in expected} == pytest.approx(expected, rel=1e-3, abs=1e-6)
    assert len({section.study for section in sections.read_all(Workspace(workspace)) if section.headline}) == 6


def test_stored_estimates_of_fb67e05_give_its_forecasts_and_cash_flows(workspace):
    unpack("fb67e05", workspace)
    for notebook in released.notebooks(workspace):
        if notebook.name[:2] in ("21", "31", "41", "60"):
            flags = json.loads((workspace / "runs/before/run.json").read_bytes())["flags"]
            released.run(notebook, flags | dict([WITHOUT_ARREARS]))
    for name in ("prepayment/forecast", "curtailment/forecast", "rate-shock/summary", "cash-flows/summary"):
        before, now = (pd.read_csv(workspace / folder / f"{name}.csv") for folder in ("runs/before", "outputs"))
        pd.testing.assert_frame_equal(now, before, rtol=1e-3)


def test_a_workspace_of_fb67e05_upgrades_remembers_its_inputs_and_compares_with_its_kept_run(workspace):
    unpack("fb67e05", workspace)
    changed = upgrade(workspace)
    assert "notebooks/41_rate_shock.ipynb" in changed.replaced and not changed.edited
    refresh(workspace, "rate-shock", "--set", "draws=2", "--name", "after")
    assert cli("compare", "before", "after", "-w", workspace).returncode == 0
    page = (workspace / "runs" / "before-vs-after.html").read_text(encoding="utf-8")
    kept = sections.read_folder(workspace / "runs" / "before" / "sections")
    assert len(kept) == 8 and "rate_shock.shock" in page and "history.csv" not in page  # The data does not differ.
    assert all(section.headline[:30] in page for section in kept if section.study == "rate-shock" and section.headline)


def test_the_first_releases_stored_fits_predict_what_they_did(workspace):
    unpack("c82c1e5", workspace)
    for name, case in json.loads((FROZEN / "predictions.json").read_bytes()).items():
        file, *keys = name.split("/")
        fit = reduce(getitem, keys, store.load(workspace / "params" / "estimated" / f"{file}.json")[0])
        np.testing.assert_allclose(fit.predict(pd.DataFrame(case["rows"])), case["predicted"], rtol=1e-9, err_msg=name)


def test_a_section_of_its_report_opens_whole(workspace):
    said = {"headline": "B.", "findings": ["A.", "B."], "assumptions": ["C."], "cautions": ["D."]}
    (folder := workspace / "outputs" / "sections").mkdir()
    write(folder, "70_mine.json", json.dumps({"notebook": "70_mine", "study": "own", "question": "?", **said}))
    (section,) = sections.read_all(Workspace(workspace))
    assert section.model_dump(include=set(said)) == said
