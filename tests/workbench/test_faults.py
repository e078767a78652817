"""Each way in which a refresh can be cut short leaves the last good run whole, and no kernel running."""

import json
import os
import shutil
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import openpyxl
import pandas as pd
import psutil
import pytest

import mortgagelab as ml
from mortgagelab.workbench import chain, transaction
from mortgagelab.workbench.workspace import Workspace
from support import ROOT, add_notebook, cli, keep_notebooks, refresh, snapshot, write

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
SAVES = "import mortgagelab as ml, os, pathlib, time\nstep = ml.Step('19_mine', '?')\nstep.save('mine', {'x': %d})\nstep.finish()"
WAITS = "pathlib.Path('../kernel.part').write_text(str(os.getpid()))\nos.rename('../kernel.part', '../kernel')\ntime.sleep(600)"


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def good(workspace):
    """A workspace of one small notebook, and the snapshot of a run of it."""
    keep_notebooks(workspace)
    write(workspace / "outputs", "report.html", "the last good report")
    write(workspace / "params" / "estimated", "mine.json", "the last good estimates")
    return snapshot(workspace)


def assert_the_next_refresh_works(workspace):
    add_notebook(workspace, "19_mine", SAVES % 3)
    refresh(workspace, "default-risk")
    assert json.loads((workspace / "params" / "estimated" / "mine.json").read_text())["estimates"] == {"x": 3}


@posix
@pytest.mark.parametrize("fault", ["Ctrl-C", "kill", "dead kernel"])
def test_a_run_that_is_cut_short(workspace, good, fault):
    add_notebook(workspace, "19_mine", SAVES % 2, WAITS)
    run = subprocess.Popen(
        [sys.executable, "-m", "mortgagelab", "refresh", "default-risk", "-w", workspace],
        stderr=subprocess.PIPE,
        text=True,
    )
    until((workspace / "kernel").exists)
    kernel = psutil.Process(int((workspace / "kernel").read_text()))
    if fault == "Ctrl-C":
        second = cli("refresh", "default-risk", "-w", workspace)
        assert (second.returncode, "Another refresh is running" in second.stderr) == (2, True)
    {"Ctrl-C": lambda: run.send_signal(signal.SIGINT), "kill": run.kill, "dead kernel": kernel.kill}[fault]()
    message = run.communicate(timeout=120)[1]
    until(lambda: gone(kernel))
    assert {"Ctrl-C": "Stopped.", "kill": "", "dead kernel": "the kernel died"}[
        fault
    ] in message and "Traceback" not in message
    assert run.returncode != 0 and snapshot(workspace) == good
    if fault == "kill":
        assert_the_next_refresh_works(workspace)


@posix
def test_a_full_disk(workspace, good):
    import resource

    add_notebook(workspace, "19_mine", SAVES % 2, "step.save('large', {'x': list(range(10**6))})")
    done = cli(
        "refresh",
        "default-risk",
        "-w",
        workspace,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20)),
    )
    assert (done.returncode, "File too large" in done.stderr, "Traceback" in done.stderr) == (1, True, False)
    assert snapshot(workspace) == good


@pytest.mark.parametrize("moves", range(5))
def test_a_kill_at_any_move_of_the_commit_leaves_a_matching_pair(workspace, good, monkeypatch, moves):
    class Killed(BaseException):
        pass

    rename, left = os.rename, iter(range(moves))

    def dying(*arguments, **options):
        if next(left, None) is None:
            raise Killed
        rename(*arguments, **options)

    with (
        monkeypatch.context() as patch,
        pytest.raises(Killed),
        transaction.transaction(Workspace.at(workspace)) as staged,
    ):
        write(staged.outputs, "report.html", "new")
        write(staged.estimated, "mine.json", "new")
        patch.setattr(os, "rename", dying)
    ml.Step("19_mine", "?")
    pair = [(workspace / name).read_text() == "new" for name in ("outputs/report.html", "params/estimated/mine.json")]
    assert pair == [moves > 0] * 2


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "employment.json is damaged"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "employment.json has format 2"),
        (lambda text: text.replace('"covariance"', '"lost"'), "employment.json: The stored fit is damaged"),
        (
            lambda text: text.replace("married + tertiary", "I(__import__('os').mkdir('ran')) + tertiary"),
            "is not allowed in a formula",
        ),
    ],
)
def test_a_damaged_parameter_file_is_refused_by_name_and_runs_no_code(workspace, monkeypatch, damage, message):
    monkeypatch.chdir(workspace)
    path = workspace / "params" / "estimated" / "employment.json"
    path.write_text(damage(path.read_text()))
    with pytest.raises(ml.InputError, match=message):
        ml.Step("11_default_risk", "?").load("employment")
    assert not (workspace / "ran").exists()


def test_users_text_stays_text_in_the_report_and_in_spreadsheets(workspace):
    texts = ["=1+1", "{=1+1}", "@SUM(A1)", "<script>alert(1)</script>", "https://example.org", "{{ 7*7 }}"]
    step, table = ml.Step("70_mine", texts[3]), pd.DataFrame({"name": texts})
    step.write("names", table)
    step.workbook("names", {"names": table})
    step.show(table, {"name": ("Name", "")}, texts[5])
    step.finish()
    ml.write_report()
    outputs = workspace / "outputs"
    cells = openpyxl.load_workbook(outputs / "own" / "names.xlsx")["names"]["A"][1:]
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in cells] == [(text, "s", None) for text in texts]
    assert pd.read_csv(outputs / "own" / "names.csv").name[[0, 2]].tolist() == ["'=1+1", "'@SUM(A1)"]
    page = (outputs / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "{{ 7*7 }}" in page


def test_the_report_shows_no_borrower_and_a_files_name_is_no_code(workspace, tmp_path):
    keep_notebooks(workspace, 0, 40, 41, 90)
    loans = pd.read_csv(ROOT / "tests" / "data" / "samples" / "loans.csv", dtype=str).assign(
        loan_id=lambda t: "SECRET" + t.loan_id, income_y="77777", birth_year="1970"
    )
    loans.to_csv(tape := tmp_path / "it's a {tape}); 1÷0 #.csv", index=False)
    page = (refresh(workspace, "rate-shock", "--loans", tape, "--set", "draws=2") / "report.html").read_text(
        encoding="utf-8"
    )
    assert not any(value in page for value in ("SECRET", "77,777", "201,235", "85,640"))


@posix
def test_a_read_only_install_with_nowhere_to_cache(tmp_path):
    install, blocked = tmp_path / "ínstall", write(tmp_path, "no folder", "")
    shutil.copytree(ROOT / "lib", install, ignore=shutil.ignore_patterns("__pycache__"))
    for part in ("notebooks", "params"):
        shutil.copytree(ROOT / part, install / "mortgagelab" / "template" / part)
    for path in install.rglob("*"):
        path.chmod(0o555 if path.is_dir() else 0o444)
    before = sorted(install.rglob("*"))
    environment = os.environ | {
        "PYTHONPATH": str(install),
        "NUMBA_CACHE_DIR": str(blocked / "cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    assert cli("init", tmp_path / "wörk", env=environment).returncode == 0
    assert (tmp_path / "wörk" / "params" / "settings.toml").stat().st_mode & stat.S_IWUSR
    keep_notebooks(tmp_path / "wörk")
    add_notebook(
        tmp_path / "wörk",
        "19_mine",
        "import mortgagelab as ml\nassert 'nstall' in ml.__file__ and len(ml.schedule(1, 0.01, 12)) == 12",
    )
    assert cli("refresh", "default-risk", "-w", tmp_path / "wörk", env=environment).returncode == 0
    assert sorted(install.rglob("*")) == before


def test_an_edited_kernel_never_runs_from_a_stale_cache(tmp_path):
    shutil.copytree(ROOT / "lib", tmp_path / "lib", ignore=shutil.ignore_patterns("__pycache__"))
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "lib"), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    code = "import numpy as np; from mortgagelab.kernels.stream import normal; print(normal(np.uint64(1), np.uint64(1), 0, 0))"
    callee, printed = tmp_path / "lib" / "mortgagelab" / "kernels" / "special.py", []
    for text in (
        callee.read_text(encoding="utf-8"),
        callee.read_text(encoding="utf-8").replace("    tail = min(p, 1.0 - p)", "    return 7.0\n    tail = p"),
    ):
        callee.write_text(text, encoding="utf-8")
        printed.append(
            float(subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, check=True).stdout)
        )
    assert printed[0] != printed[1] == 7


def test_a_notebook_waits_for_the_estimates_that_it_loads(workspace):
    add_notebook(workspace, "45_mine", "step.load(name)")
    add_notebook(workspace, "31_curtailment_backtest", "edited = step.load('bridges')")
    found = {path.name[:2]: chain.Notebook.at(path) for path in Path(workspace / "notebooks").glob("*.ipynb")}
    waits = {(late, early): found[late].waits_for(found[early]) for late in found for early in found if early < late}
    assert all(
        waits[pair]
        for pair in [
            ("60", "20"),
            ("60", "30"),
            ("60", "12"),
            ("52", "10"),
            ("21", "20"),
            ("45", "10"),
            ("50", "45"),
            ("31", "12"),
            ("90", "60"),
        ]
    )
    assert not any(waits[pair] for pair in [("20", "10"), ("30", "21"), ("50", "30"), ("10", "00")])
