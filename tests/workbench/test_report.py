"""The report in a real browser, where one is installed."""

import re
import subprocess

import pandas as pd
import pytest

import mortgagelab as ml
from mortgagelab.workbench.studies import STUDIES
from support import BROWSER

MEASURE = """<script>addEventListener("load", () => { const page = document.documentElement; document.title = [
    page.scrollWidth <= page.clientWidth,
    [...document.images].filter(image => image.naturalWidth > 0).length,
    Math.ceil([...document.querySelectorAll(".headline")].pop().getBoundingClientRect().bottom)].join(" ") })</script>"""


@pytest.fixture
def page(workspace):
    table = pd.DataFrame({f"column_{i}": [1000.5, 2000.5] for i in range(14)})
    for study in STUDIES.values():
        step = ml.Step(f"{study.number}9_mine", "A question?")
        step.finding("A headline that is as long as the studies' own. " * 5, headline=True)
        step.figure("line", ml.plots.lines(table, {"column_0": "x"}, {"column_1": "y"}, title="A line"), "A caption.")
        step.show(table, {name: (name, ",.1f") for name in table}, "A wide table")
        step.replicate(
            pd.DataFrame(
                {
                    "quantity": ["near", "far", "aimed"],
                    "published": 1.0,
                    "ours": [1.05, 2, 1],
                    "calibrated_to": [False, False, True],
                }
            )
        )
        step.finish()
    ml.write_report()
    return (workspace / "outputs" / "report.html").read_text(encoding="utf-8")


def test_the_report_needs_no_network_and_shows_misses(page):
    assert not re.search(r"""(src|href)=["'](?!data:|#|summary.html|results.xlsx)|url\(|@import""", page)
    assert re.findall(r'class="badge \w+">(close|miss|calibrated)<', page)[:3] == ["close", "miss", "calibrated"]


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
@pytest.mark.parametrize("width", [1280, 500])
def test_the_report_fits_the_window_and_its_headlines_the_first_screen(page, tmp_path, width):
    # The page forbids scripts, so the copy that is measured goes without that rule.
    (path := tmp_path / "measured.html").write_text(re.sub(r"<meta http-equiv[^>]*>", MEASURE, page), encoding="utf-8")
    options = [
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path / 'profile'}",
        f"--window-size={width},800",
        "--dump-dom",
    ]
    shown = subprocess.run(
        [BROWSER, *options, path.as_uri()], capture_output=True, encoding="utf-8", timeout=120, check=True
    ).stdout
    fits, images, bottom = re.search("<title>(.*?)</title>", shown)[1].split()
    assert (fits, images) == ("true", "6")
    assert width < 1000 or int(bottom) < 720
