"""A study is one new subpackage and a notebook."""

import os
import shutil

import pandas as pd

from support import ROOT, add_notebook, cli, keep_notebooks, write

DECLARATION = """
import pandas as pd

from mortgagelab.data.files.strict import Strict
from mortgagelab.studies.declaration import Study, labelled

class ToySettings(Strict):
    haircut: float = 0.1

def tape(recipe):
    return labelled({"loans": pd.DataFrame({"balance": [100.0, 200.0]})}, "Two synthetic loans.", recipe.seed)

STUDY = Study(number=7, title="Toy haircuts", settings=ToySettings, needs={"70_toy": [["loans"]]}, synthetic=tape)
"""
NOTEBOOK = """
import mortgagelab as ml
step = ml.Step("70_toy", "What is left?", flags)
left = ml.toy_study.left(step.table("loans"), step.settings.toy_study.haircut)
step.write("left", left)
step.headline(f"{left.balance.sum():.0f} is left.", {"left": left.balance.sum()})
step.finish()
"""


def test_a_toy_study_needs_no_edit_elsewhere(workspace, tmp_path):
    library = shutil.copytree(ROOT / "lib", tmp_path / "lib", ignore=shutil.ignore_patterns("__pycache__"))
    (package := library / "mortgagelab" / "studies" / "toy_study").mkdir()
    write(package, "__init__.py", "def left(loans, haircut):\n    return loans * (1 - haircut)\n")
    write(package, "study.py", DECLARATION)
    keep_notebooks(workspace, 90)
    add_notebook(workspace, "70_toy", NOTEBOOK)
    environment = os.environ | {"PYTHONPATH": str(library)}

    done = cli("refresh", "toy-study", "-w", workspace, "--set", "haircut=0.5", env=environment)
    assert done.returncode == 0, done.stderr
    left = pd.read_csv(workspace / "outputs" / "toy-study" / "left.csv")
    assert left.to_dict("list") == {"balance": [50, 100], "data": ["synthetic", "synthetic"]}
    report = (workspace / "outputs" / "report.html").read_text(encoding="utf-8")
    assert "Toy haircuts" in report and "150 is left." in report

    macro = ROOT / "tests" / "data" / "samples" / "macro.csv"
    refused = cli("refresh", "toy-study", "-w", workspace, "--macro", macro, env=environment)
    assert "toy-study cannot run on this data: it needs --loans" in refused.stderr
