"""The first release's notebooks and params/, on today's library.

format_1/workspace.tar.xz is `git archive c82c1e5 notebooks params`, so no history is needed. The predictions
beside it were made by that commit's library.
"""

import json
import tarfile
from functools import partial, reduce
from operator import getitem

import nbformat
import numpy as np
import pandas as pd
import pytest

from mortgagelab.studies import declaration
from mortgagelab.studies.lending_caps import study as lending_caps
from mortgagelab.studies.rate_shock import study as rate_shock
from mortgagelab.workbench import chain, sections, store, supply
from mortgagelab.workbench.workspace import Workspace, remove
from support import ROOT, write

FROZEN = ROOT / "tests" / "format_1"
FLAGS = {"draws": 2, "countries": ["NL", "US"], "horizon_years": 12, "forecast_months": 24, "activity_months": 12}


@pytest.fixture
def released(workspace):
    for part in ("notebooks", "params"):
        remove(workspace / part)
    with tarfile.open(FROZEN / "workspace.tar.xz") as archive:
        archive.extractall(workspace)
    return workspace


@pytest.fixture
def small_synthetic_data(monkeypatch):
    monkeypatch.setattr(supply, "_LATEST", {})
    monkeypatch.setattr(declaration, "LIVE", 1500)
    monkeypatch.setattr(rate_shock, "synthetic_tapes", partial(rate_shock.synthetic_tapes, borrowers=3000))
    monkeypatch.setattr(lending_caps, "german_survey", partial(lending_caps.german_survey, count=1500))
    monkeypatch.setattr("mortgagelab.workbench.results.as_png", lambda figure: b"")  # Half of the time.


def run(notebook):
    names = {"flags": FLAGS}
    for cell in nbformat.read(notebook, as_version=4).cells:
        if cell.cell_type == "code" and "parameters" not in cell.metadata.get("tags", []):
            exec(compile(cell.source, notebook.name, "exec"), names)


def test_its_notebooks_run(released, small_synthetic_data):
    notebooks = [notebook.path for notebook in chain.plan(released / "notebooks", [], None).notebooks]
    on_stored_estimates = [path for path in notebooks if path.name[:2] in ("11", "60")]
    for notebook in [*on_stored_estimates, *notebooks]:
        run(notebook)
    answers = [section for section in sections.read_all(Workspace(released)) if section.headline]
    assert len(notebooks) == 18 and len({section.study for section in answers}) == 6
    assert [section.headline for section in answers if "nan" in section.headline] == []


def test_its_stored_fits_predict_what_they_did(released):
    for name, case in json.loads((FROZEN / "predictions.json").read_bytes()).items():
        file, *keys = name.split("/")
        fit = reduce(getitem, keys, store.load(released / "params" / "estimated" / f"{file}.json")[0])
        np.testing.assert_allclose(fit.predict(pd.DataFrame(case["rows"])), case["predicted"], rtol=1e-9, err_msg=name)


def test_a_section_of_its_report_opens_whole(workspace):
    said = {"headline": "B.", "findings": ["A.", "B."], "assumptions": ["C."], "cautions": ["D."]}
    (folder := workspace / "outputs" / "sections").mkdir()
    write(folder, "70_mine.json", json.dumps({"notebook": "70_mine", "study": "own", "question": "?", **said}))
    (section,) = sections.read_all(Workspace(workspace))
    assert section.model_dump(include=set(said)) == said
