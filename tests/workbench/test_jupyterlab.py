"""An analyst's pass through JupyterLab, in a real browser on loopback."""

import json
import os
import secrets
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from support import BROWSER, cli, keep_notebooks, refresh
from tapes import loan

SETTLED = "() => jupyterapp.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"
pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs Chromium")


@pytest.fixture
def lab(workspace, tmp_path):
    """The address of a server for the workspace, which asks no other host for news or extensions."""
    homes = {
        name: str(tmp_path / "jupyter")
        for name in ("JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR")
    }
    token, path = secrets.token_hex(16), f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = [
        "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", f"--IdentityProvider.token={token}", "--expose-app-in-browser",
        "--LabApp.news_url=None", "--LabApp.extension_manager=readonly", "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]  # fmt: skip
    server = psutil.Popen(
        [sys.executable, "-m", "jupyterlab", *options],
        cwd=workspace,
        env=os.environ | homes | {"PATH": path},
        stderr=subprocess.DEVNULL,
    )
    try:
        deadline = time.monotonic() + 120
        while not (ports := [c.laddr.port for c in server.net_connections() if c.status == "LISTEN"]):
            assert time.monotonic() < deadline
            time.sleep(0.2)
        yield f"http://127.0.0.1:{ports[0]}/lab/tree/notebooks/60_cash_flows.ipynb?token={token}"
    finally:
        for process in [*server.children(recursive=True), server]:
            process.kill()


def edit(page, old, new):
    """Returns the cell's position, and leaves it active."""
    return page.evaluate(
        """([old, replacement]) => { const book = jupyterapp.shell.currentWidget.content;
        const place = book.widgets.findIndex(cell => cell.model.sharedModel.getSource().includes(old));
        const source = book.widgets[place].model.sharedModel;
        source.setSource(source.getSource().replace(old, replacement)); book.activeCellIndex = place; return place }""",
        [old, new],
    )


def command(page, name):
    page.evaluate("async name => { await jupyterapp.commands.execute(name) }", name)


def test_edit_run_all_run_a_cell_twice_restart_and_refresh(workspace, lab):
    keep_notebooks(workspace, 60, 90)
    loan(country="NL").to_csv(workspace / "tape.csv", index=False)
    outputs = refresh(workspace, "--loans", workspace / "tape.csv")

    def summary():
        return pd.read_csv(outputs / "cash-flows" / "summary.csv").set_index("scenario")

    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=BROWSER, args=["--no-sandbox"]).new_page(
            viewport={"width": 1280, "height": 6000}
        )
        page.set_default_timeout(180_000)
        page.goto(lab)
        page.wait_for_function("() => window.jupyterapp")
        page.wait_for_function(SETTLED)
        edit(page, "flags = {}", 'flags = {"cpr": 0.07}')
        edit(
            page,
            "results = cash_flows.project(book, shocks)",
            'results = cash_flows.project(book, shocks | {"mine": cash_flows.Shock(0.005)})',
        )
        command(page, "notebook:run-all-cells")
        assert summary().cpr_year_1["mine"] == pytest.approx(0.07) and summary().balance["base"] == 200_000
        assert page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0
        expect(page.locator("summary", has_text="assumption").first).to_be_visible()
        blocks = page.locator(".jp-OutputArea details").count()
        assert (
            page.evaluate(
                "[...document.querySelectorAll('.jp-CodeCell .cm-scroller')].filter(e => e.scrollWidth > e.clientWidth + 1).length"
            )
            == 0
        )

        edit(page, "book = cash_flows.Book.of(", "book = cash_flows.Book.of(")
        for _ in range(2):
            command(page, "notebook:run-cell")
        expect(page.locator(".jp-OutputArea details")).to_have_count(blocks)

        page.evaluate("async () => { await jupyterapp.shell.currentWidget.sessionContext.restartKernel() }")
        page.wait_for_function(SETTLED)
        edit(page, '"cpr": 0.07', '"cpr": 0.03')
        command(page, "notebook:run-all-cells")
        assert summary().cpr_year_1["base"] == pytest.approx(0.03)
        command(page, "docmanager:save")

    assert "(remembered)" in cli("refresh", "-w", workspace).stdout
    assert summary().cpr_year_1["mine"] == pytest.approx(0.03)
    assert len(json.loads((outputs / "sections" / "60_cash_flows.json").read_bytes())["exhibits"]) > 4
