"""A workspace remembers its inputs, reruns only what changed, and keeps and compares runs."""

import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import mortgagelab as ml
from mortgagelab.workbench import chain, memory, transaction
from mortgagelab.workbench.workspace import Workspace, initialise, remove
from support import ROOT, add_notebook, cli, keep_notebooks, refresh, snapshot, write
from tapes import loan

OPEN = "import mortgagelab as ml, pandas as pd\nstep = ml.Step('%s', '?')\n"
FIRST = (
    OPEN % "70_first"
    + "step.keep('panel', step.table('loans').assign(x=%d))\nstep.save('a', {'cpr': step.settings.cash_flows.cpr})\nstep.finish()"
)
SECOND = (
    OPEN % "71_second"
    + "step.write('b', step.kept('panel', lambda: None)[['x', 'balance']].assign(lgd=step.settings.cash_flows.lgd))\nstep.finish()"
)
THIRD = (
    "extra = open('../mine.txt').read()\n"
    + OPEN % "72_third"
    + "step.finding(f'{step.load(\"a\", optional=True)} {extra}')\nstep.finish()"
)


def tape(workspace, name="a.csv", balance=200_000.0):
    loan(balance=balance, country="NL").to_csv(workspace / name, index=False)
    return workspace / name


def small_chain(workspace):
    keep_notebooks(workspace)
    for name, code in {"10_none": "pass", "70_first": FIRST % 1, "71_second": SECOND, "72_third": THIRD}.items():
        add_notebook(workspace, name, code)
    write(workspace, "mine.txt", "one")
    refresh(workspace, "--loans", tape(workspace))


def ran(workspace, *arguments):
    done = cli("refresh", "-w", workspace, *arguments)
    assert done.returncode == 0, done.stderr
    return re.findall(r"(?m)^ *\d+/\d+ (\d\d)\S+ +[\d.]+ s$", done.stdout)


def results(workspace):
    files = {
        str(path): content
        for path, content in snapshot(workspace).items()
        if path.suffix == ".csv" or "estimated" in path.parts
    }
    return files | {
        path.name: json.loads(path.read_bytes())["findings"] for path in (workspace / "outputs" / "sections").iterdir()
    }


def test_only_what_read_a_change_runs_again(workspace):
    small_chain(workspace)
    assert ran(workspace) == []
    assert ran(workspace, "--set", "shock_bp=50") == []
    assert ran(workspace, "--set", "lgd=0.3") == ["71"]
    write(workspace, "mine.txt", "two")
    assert ran(workspace, "--set", "lgd=0.3") == ["72"]
    add_notebook(workspace, "70_first", FIRST % 2)
    assert ran(workspace, "--set", "lgd=0.3") == ["70", "71"]  # Its estimate is as it was.
    assert ran(workspace, "--set", "lgd=0.3", "--force") == ["10", "70", "71", "72"]


EDITS = {
    "setting": lambda w, n: write(w / "params", "settings.toml", f"[cash_flows]\ncpr = 0.0{n}"),
    "code": lambda w, n: add_notebook(w, "70_first", FIRST % n),
    "tape": lambda w, n: tape(w, balance=1e4 * n),
    "file": lambda w, n: write(w, "mine.txt", str(n)),
    "output": lambda w, n: remove(w / "outputs" / "own" / "b.csv"),
    "estimate": lambda w, n: write(w / "params" / "estimated", "a.json", "{}"),
    "shelf": lambda w, n: remove(w / ".mortgagelab"),
}


@pytest.fixture(scope="module")
def lived_in(tmp_path_factory):
    initialise(folder := tmp_path_factory.mktemp("edits"))
    small_chain(folder)
    return folder


@settings(max_examples=3)
@given(edits=st.lists(st.tuples(st.sampled_from(list(EDITS)), st.integers(2, 9)), min_size=2, max_size=4))
def test_after_any_edits_a_refresh_equals_a_forced_one(lived_in, edits):
    for name, number in edits:
        EDITS[name](lived_in, number)
    refresh(lived_in)
    quick = results(lived_in)
    refresh(lived_in, "--force")
    assert quick == results(lived_in)


def test_values_of_a_setting_are_tried_and_compared_without_naming_the_tape_again(workspace):
    keep_notebooks(workspace, 40, 41, 60, 90)
    refresh(workspace, "--loans", (path := tape(workspace)), "--set", "cpr=0.02", "--name", "slow")
    assert ran(workspace, "--set", "cpr=0.2", "--name", "fast") == ["60", "90"]
    assert "Using --loans" in cli("refresh", "-w", workspace, "--set", "cpr=0.2").stdout
    assert cli("refresh", "-w", workspace, "--name", "fast").returncode == 2
    assert cli("compare", "slow", "fast", "-w", workspace).returncode == 0
    page = (workspace / "runs" / "slow-vs-fast.html").read_text(encoding="utf-8")
    life = pd.read_csv(workspace / "runs" / "slow" / "cash-flows" / "summary.csv").average_life[0]
    assert (
        "<td>cash_flows.cpr</td><td>0.02</td><td>0.2</td>" in page
        and f">{life:.2f}<" in page
        and page.count("<img") == 1
        and page.index("Cash flows") < page.index("Rate shock: the same answer")
    )
    assert "Stale" not in page
    refresh(workspace, "rate-shock", "--set", "cpr=0.3", "--name", "other")
    cli("compare", "fast", "other", "-w", workspace)
    assert "60_cash_flows ran before" in (workspace / "runs" / "fast-vs-other.html").read_text(encoding="utf-8")
    assert "Did you mean 'slow'" in cli("compare", "slw", "fast", "-w", workspace).stderr
    path.unlink()
    done = cli("refresh", "-w", workspace)
    assert done.returncode == 2 and "a.csv, which is gone" in done.stderr
    keep_notebooks(workspace, 60, 90)
    refresh(workspace, "cash-flows", "--synthetic", "--set", "cpr=0.1")
    assert not (workspace / "outputs" / "rate-shock").exists()
    assert "synthetic data" in cli("refresh", "cash-flows", "-w", workspace, "--set", "cpr=0.1").stdout


def test_new_records_replace_those_that_belong_with_them(workspace):
    names = {f"inputs.{kind}": [str(write(workspace, kind, ""))] for kind in ("history", "macro", "households")}
    write(
        workspace / "outputs",
        "run.json",
        json.dumps({"flags": names | {"inputs.map": "macro", "country": "NL", "cash_flows.cpr": 0.1}}),
    )
    home = Workspace.at(workspace)
    assert set(memory.remembered(home, {})) == {*names, "inputs.map", "country"}
    assert set(memory.remembered(home, {"inputs.loans": ["b.csv"]})) == {"inputs.macro", "inputs.households"}
    assert set(memory.remembered(home, {"inputs.curve": ["c.csv"]})) == {*names, "inputs.map", "country"}
    write(workspace / "params", "settings.toml", "[inputs]\nmacro = 'new.csv'")
    assert "inputs.macro" not in memory.remembered(home, {})


def by_hand(name, flags, work=lambda step: None):
    step = ml.Step(name, "?", flags)
    work(step)
    step.finding(f"{name} says so.")
    step.finish()


def report(workspace):
    ml.write_report()
    return (workspace / "outputs" / "report.html").read_text(encoding="utf-8")


def test_the_report_marks_what_is_stale_and_leaves_out_other_inputs(workspace):
    a, b = ({"loans": str(tape(workspace, name, balance))} for name, balance in (("a.csv", 1e5), ("b.csv", 2e5)))
    by_hand("20_fit", a, lambda step: (step.table("loans"), step.save("mine", {"x": 1})))
    by_hand("60_use", a, lambda step: (step.table("loans"), step.load("mine", optional=True)))
    assert "Stale" not in report(workspace)
    by_hand("20_fit", a, lambda step: (step.table("loans"), step.save("mine", {"x": 2})))
    assert "60_use ran before a change to params/estimated/mine.json" in report(workspace)
    found = []
    by_hand("60_use", b, lambda step: found.extend([step.table("loans"), step.load("mine", optional=True)]))
    assert found[1] is None and "20_fit says" not in report(workspace) and "60_use says" in report(workspace)


def test_synthetic_results_stay_beside_a_notebook_that_reads_no_records(workspace):
    by_hand("10_survey", {"countries": ["NL"]}, lambda step: step.survey())
    by_hand("70_notes", {"countries": ["NL"]})
    assert "10_survey says" in report(workspace)


def test_each_notebook_gives_what_it_gives_alone_however_it_was_saved(workspace):
    keep_notebooks(workspace)
    add_notebook(workspace, "18_sets", "import numpy as np; np.seterr(all='raise')")
    add_notebook(
        workspace,
        "19_mine",
        "flags = {}",
        "import numpy as np; np.ones(1) / 0\n" + OPEN % "19_mine" + "assert step.settings.seed == 5",
    )
    path = workspace / "notebooks" / "19_mine.ipynb"
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes())
    shutil.copy(path, path.with_name("19_mine-Copy1.ipynb"))
    done = cli("refresh", "default-risk", "-w", workspace, "--set", "seed=5")
    assert done.returncode == 0 and "Leaving out 19_mine-Copy1.ipynb" in done.stdout
    add_notebook(workspace, "18_sets", "import sys; sys.exit()")
    assert "18_sets.ipynb calls sys.exit()" in cli("refresh", "default-risk", "-w", workspace).stderr


def test_two_notebooks_never_write_one_result(workspace):
    keep_notebooks(workspace)
    for name in ("18_a", "19_b"):
        add_notebook(workspace, name, OPEN % name + "step.write('same', pd.DataFrame({'x': [1]}))")
    assert (
        "18_a and 19_b both write outputs/default-risk/same.csv"
        in cli("refresh", "default-risk", "-w", workspace).stderr
    )


def test_a_notebook_without_metadata_keeps_its_needs(workspace):
    notebook = nbformat.read(workspace / "notebooks" / "20_prepayment_hazard.ipynb", 4)
    notebook.metadata.clear()
    nbformat.write(notebook, workspace / "notebooks" / "23_renamed.ipynb")
    assert chain.Notebook.at(workspace / "notebooks" / "23_renamed.ipynb").lacks({"loans"}) == "--history"


@pytest.mark.parametrize(("name", "outcome"), [("cpr", "0.3 is the CPR"), ("cpx", "'cpx' is not a setting")])
def test_a_papermill_parameter_is_a_setting(workspace, name, outcome):
    add_notebook(workspace, "70_mine", OPEN % "70_mine" + "print(step.settings.cash_flows.cpr, 'is the CPR')")
    paths = [
        str(path).replace("{", "{{").replace("}", "}}")
        for path in (workspace / "notebooks" / "70_mine.ipynb", workspace / "out.ipynb")
    ]
    command = [sys.executable, "-m", "papermill", *paths, "-k", "python3", "-l", "python", "-p", name, "0.3"]
    subprocess.run(
        command,
        capture_output=True,
        check=False,
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"},
    )
    assert outcome in (workspace / "out.ipynb").read_text(encoding="utf-8")


def test_an_output_that_is_open_elsewhere_changes_nothing(workspace, monkeypatch):
    write(workspace / "outputs", "open.xlsx", "old")
    before, rename, opener = snapshot(workspace), Path.rename, Path.open

    def refuse(original, name):
        def call(path, *arguments, **options):
            if path == workspace / name and arguments != ("rb",):
                raise PermissionError(13, "Access is denied")
            return original(path, *arguments, **options)

        return call

    with (
        monkeypatch.context() as patch,
        pytest.raises(RuntimeError, match=r"open\.xlsx cannot be replaced"),
        transaction.transaction(Workspace.at(workspace)) as staged,
    ):
        write(staged.estimated, "mine.json", "new")
        patch.setattr(Path, "rename", refuse(rename, "outputs"))
        patch.setattr(Path, "open", refuse(opener, "outputs/open.xlsx"))
    ml.Step("70_later", "?")
    assert snapshot(workspace) == before


def test_upgrade_replaces_what_was_released_and_keeps_edits(workspace):
    for part in ("notebooks", "params"):
        remove(workspace / part)
    with tarfile.open(ROOT / "tests" / "format_1" / "workspace.tar.xz") as archive:
        archive.extractall(workspace)
    add_notebook(workspace, "60_cash_flows", "mine = 1")
    (workspace / "notebooks" / "13_relief_policies.ipynb").unlink()
    settings_file = write(workspace / "params", "settings.toml", "seed = 7")
    done = cli("upgrade", "-w", workspace).stdout
    assert "Kept notebooks/60_cash_flows.ipynb" in done and "Left out notebooks/13_relief_policies.ipynb" in done
    assert (
        "mine = 1" in (workspace / "notebooks" / "60_cash_flows.ipynb").read_text()
        and settings_file.read_text() == "seed = 7"
    )
    for name in (
        "notebooks/41_rate_shock.ipynb",
        "notebooks/53_tape_caps.ipynb",
        "params/scenarios/policies/dti5.toml",
    ):
        assert (workspace / name).read_bytes() == (ROOT / name).read_bytes()
    after = snapshot(workspace)
    assert "Replaced 0 files, and added 0" in cli("upgrade", "-w", workspace).stdout and snapshot(workspace) == after


def test_names_and_values_are_taken_as_they_are_meant(workspace):
    assert "not a yes-or-no setting" in cli("refresh", "-w", workspace, "--set", "cpr=true").stderr
    own = write(workspace, "rates +1.5pp.csv", "date,unemployment\n2025Q1,5%\n")
    shutil.copy(own, workspace / "params" / "scenarios" / "macro" / "2025.csv")
    from mortgagelab.workbench.settings import parse_assignments

    assert ml.Step("70_a", "?", parse_assignments(["scenario_name=2025"])).scenario()[0] == "2025"
    step = ml.Step("70_a", "?", {"inputs.scenario": str(own)})
    assert list(step.scenarios()) == ["rates +1.5pp"] and "not 2025.csv" in step._results.section.cautions[0]


@pytest.mark.parametrize("sheets", [{"2024/25": 1}, {"long": 2**20}])
def test_a_workbook_refuses_what_a_sheet_cannot_hold(workspace, sheets):
    with pytest.raises(ml.InputError, match="sheet"):
        ml.Step("70_a", "?").workbook("w", {name: pd.DataFrame({"x": range(rows)}) for name, rows in sheets.items()})
    ml.Step("70_a", "?").workbook("w", {"assumptions": pd.DataFrame({"x": [7]})})
    assert pd.read_excel(workspace / "outputs" / "own" / "w.xlsx", "assumptions").x.tolist() == [7]


@given(st.lists(st.integers(0, 30), min_size=1, max_size=6))
def test_no_small_cell_can_be_had_from_the_total(counts):
    concealed = [count for count, hide in zip(counts, ml.hidden(counts), strict=True) if hide]
    assert all(count in concealed for count in counts if 0 < count < 10)
    assert not concealed or sum(concealed) == sum(counts) or (len(concealed) > 1 and sum(concealed) >= 10)


def test_a_file_named_like_outputs_counts_and_a_deleted_notebook_leaves_no_result(workspace):
    keep_notebooks(workspace, 90)
    add_notebook(workspace, "10_none", "pass")
    add_notebook(workspace, "72_third", THIRD.replace("mine.txt", "outputs_2024.txt"))
    write(workspace, "outputs_2024.txt", "one")
    refresh(workspace, "--loans", tape(workspace))
    write(workspace, "outputs_2024.txt", "other")
    assert "72" in ran(workspace)
    (workspace / "notebooks" / "72_third.ipynb").unlink()
    assert not (refresh(workspace) / "sections" / "72_third.json").exists()
