"""The summary, the report, the workbook, and inputs.csv, scorecard.csv and replication.csv, from the notebooks' sections."""

import base64
import json
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from mortgagelab import __version__
from mortgagelab.data.files.writer import write_csv
from mortgagelab.workbench import reads, usage
from mortgagelab.workbench.chapters import Chapter, present_chapters
from mortgagelab.workbench.evidence import SCORECARD
from mortgagelab.workbench.studies import DATA
from mortgagelab.workbench.transaction import recover
from mortgagelab.workbench.workbook import workbook
from mortgagelab.workbench.workspace import Workspace, write_whole

CLOSE = 0.10  # relative gap up to which a figure is shown as close to the paper's


def _verdict(row: dict[str, Any]) -> str:
    if row["calibrated_to"]:
        return str(row.get("standing") or "calibrated")
    if pd.isna(row["ours"]) or pd.isna(row["published"]):
        return "not computed"
    return "close" if abs(row["ours"] - row["published"]) <= CLOSE * abs(row["published"]) else "miss"


def _replication(chapters: list[Chapter]) -> pd.DataFrame:
    rows = [
        {"study": chapter.study, **row, "data": chapter.basis, "verdict": _verdict(row)}
        for chapter in chapters
        for section in chapter.sections
        for row in section.replication
    ]
    return pd.DataFrame(rows, columns=["study", "quantity", "published", "ours", "calibrated_to", "data", "verdict"])


def _inputs(chapters: list[Chapter]) -> pd.DataFrame:
    rows = [(c.study, *origin, origin in c.usage.read) for c in chapters if c.usage for origin in c.usage.given]
    return pd.DataFrame(rows, columns=usage.COLUMNS)


def _number(value: Any) -> str:
    return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def render(template: str, outputs: Path | None = None, **values: Any) -> str:
    def embed(image: str) -> str:
        path = (outputs or Path()) / image
        return base64.b64encode(path.read_bytes()).decode() if path.suffix == ".png" and path.exists() else ""

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"embed": embed, "number": _number}
    return environment.get_template(template).render(version=__version__, **values)


def write_report(title: str = "Household mortgage risk") -> pd.DataFrame:
    """Write summary.html, report.html, results.xlsx, inputs.csv, scorecard.csv and replication.csv in outputs/.

    Returns each study's headline, basis and standing.

    >>> write_report("Mortgage risk in the Netherlands").columns.tolist()
    ['study', 'data', 'headline', 'standing']
    """
    workspace = Workspace.of_notebook()
    recover(workspace)
    with reads.unwatched():
        return _write(workspace, title)


def _write(workspace: Workspace, title: str) -> pd.DataFrame:
    (chapters, left_out), outputs = present_chapters(workspace), workspace.outputs
    studies, replication = [chapter for chapter in chapters if chapter.study != DATA], _replication(chapters)
    scorecard = pd.DataFrame([row for chapter in chapters for row in chapter.scores], columns=SCORECARD)
    values = {
        "title": title,
        "written": max((section.written for chapter in chapters for section in chapter.sections), default=""),
        "studies": studies,
        "answers": [answer for chapter in studies for answer in chapter.answers],
        "data": next((chapter for chapter in chapters if chapter.study == DATA), None),
        "left_out": left_out,
        "skipped": json.loads(record.read_bytes())["skipped"] if (record := outputs / "run.json").exists() else {},
        "replication": replication.to_dict("records"),
        "close": CLOSE,
    }
    for page in ("summary.html", "report.html"):
        write_whole(outputs / page, render(f"{page}.j2", outputs, **values))
    write_csv(replication, outputs / "replication.csv", digits=6)
    write_csv(scorecard, outputs / "scorecard.csv", digits=6)
    write_csv(inputs := _inputs(chapters), outputs / "inputs.csv")
    general = {"Scorecard": scorecard, "Replication": replication} | ({"Inputs": inputs} if len(inputs) else {})
    write_whole(outputs / "results.xlsx", workbook(outputs, chapters, general))
    rows = [(c.study, c.basis, c.headline, c.standing and c.standing.kind) for c in studies]
    return pd.DataFrame(rows, columns=["study", "data", "headline", "standing"])
