"""The summary and the workbook, and users' text in them."""

import html
import re

import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import books
import mortgagelab as ml
from mortgagelab.workbench.studies import STUDIES
from support import BROWSER, cli, keep_notebooks, refresh

HOSTILE = ["=SUM(A1:A9)", "<img src=x onerror=alert(1)>", "007", "$a_b$ {{ 7 * 7 }}"]


def text_of(path):
    return html.unescape(re.sub(r"(?s)<style>.*</style>|<[^>]+>", " ", path.read_text(encoding="utf-8")))


def test_a_tape_gives_a_plain_summary_segments_and_a_workbook_with_its_text_as_text(workspace):
    keep_notebooks(workspace, 40, 41, 53, 60, 90)
    loans = books.tape(500).assign(country="NL")
    loans.assign(region=[HOSTILE[i % 4] for i in pd.factorize(loans.borrower_id)[0]]).to_csv(
        tape := workspace / "tape.csv", index=False
    )
    assert "Did you mean 'region'" in cli("refresh", "-w", workspace, "--loans", tape, "--set", "by=regoin").stderr
    outputs = refresh(workspace, "--loans", tape, "--set", "by=region,ltv", "--set", "draws=2", "--set", "by_loan=true")

    page, text = (outputs / "summary.html").read_text(encoding="utf-8"), text_of(outputs / "summary.html")
    assert [page.count(part) for part in ("<section", "<img", "Standing.", "What matters most.")] == [3] * 4
    ours = re.sub(r"Not used: [^.]*", "", text)  # That line quotes the user's own columns.
    assert re.findall(r"\w_\w|--\w|\bnan\b|\d\.\d{3}", ours) == [] and "Synthetic" not in text
    assert str(loans.as_of.max().year + 5) in text and all(len(alt) > 40 for alt in re.findall('alt="(.*?)"', page))
    assert {link.partition("#")[0] for link in re.findall('href="(.*?)"', page)} == {"report.html", "results.xlsx"}
    assert "<img src=x" not in page + (outputs / "report.html").read_text(encoding="utf-8")

    book = openpyxl.load_workbook(outputs / "results.xlsx")
    contents = pd.read_excel(outputs / "results.xlsx", "Contents").set_index("File")
    assert set(contents.index) == {f"{path.parent.name}/{path.name}" for path in outputs.glob("*/*.csv")}
    assert "single records" in contents.Note["cash-flows/by_loan.csv"]
    assert not any(cell.data_type == "f" for sheet in book for row in sheet.iter_rows() for cell in row)
    for study in ("rate-shock", "lending-caps", "cash-flows"):
        table = pd.read_csv(outputs / study / "segments.csv", dtype={"segment": str})
        assert list(table)[:2] == ["by", "segment"] and "'=SUM(A1:A9)" in set(table.segment)
        _, *rows = book[contents.Sheet[f"{study}/segments.csv"]].values
        assert sorted(row[1] for row in rows if row[0] == "region") == sorted(HOSTILE)
        assert [row[3] for row in rows] == pytest.approx(table.iloc[:, 3].tolist())
    numbers = [cell for sheet in book for row in sheet.iter_rows() for cell in row if isinstance(cell.value, float)]
    assert not any(cell.number_format == "#,##0" and abs(cell.value) < 1000 for cell in numbers)
    labels = pd.read_excel(outputs / "results.xlsx", "Columns")
    assert labels.Label[labels.Label.str.contains("_")].tolist() == []


def answer(step, **scores):
    table = pd.DataFrame({"year": [2025, 2026], "pd": [0.01, 0.02]})
    step.headline("PD is 2.04%.", {"pd": 0.0204}, rests_on="the anchor", tests=["Test"])
    for test, ours in scores.items():
        step.score(test, "RMSE", ours=ours, rival=2, rival_name="no change")
    ends = {"A small one": {"low": 0.019, "high": 0.021}, "The anchor": {"half": 0.01, "double": 0.04}}
    step.hangs_on("the peak", 0.02, ends)
    step.summary(
        "What would <b> do?",
        "It doubles defaults, in a sentence as long as the studies' own. " * 3,
        ml.plots.lines(table, "year", "pd", title="Defaults"),
    )
    step.finish()


@pytest.mark.parametrize(
    ("scores", "standing"),
    [
        ({"Test": 1}, "ahead of its rival: no change"),
        ({"Test": 3}, "behind its rival"),
        ({"Other": 1}, "Untested here. In other tests on this data, the study leads a simple rival on 1 of 1"),
    ],
)
def test_the_summary_takes_its_standing_from_the_scorecard_and_the_widest_assumption(workspace, scores, standing):
    answer(ml.Step("19_mine", "?"), **scores)
    ml.write_report()
    text = text_of(workspace / "outputs" / "summary.html")
    assert standing in text and "The anchor. From half to double, the peak goes from 1.0% to 4.0%." in text
    assert "What would <b> do?" in text and "2.04" not in text


def test_synthetic_data_is_marked_and_a_failed_run_gives_no_figure(workspace):
    (step := ml.Step("10_employment", "?", {"countries": ["NL"]})).survey()
    answer(step)
    (step := ml.Step("59_mine", "?", {"countries": ["NL"]})).summary("A cap?", "It costs 99%.")
    step.no_headline("The target is out of reach.")
    step.finish()
    ml.write_report()
    text = text_of(workspace / "outputs" / "summary.html")
    assert "says nothing about any real country" in text and "gives no figure" in text and "99%" not in text


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_six_studies_fit_a_phone_and_two_printed_pages(workspace):
    for study in STUDIES.values():
        answer(ml.Step(f"{study.number}9_mine", "?"), Test=3)
    ml.write_report()
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=BROWSER).new_page(viewport={"width": 360, "height": 800})
        page.goto((workspace / "outputs" / "summary.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 6
        assert len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True))) in (1, 2)
