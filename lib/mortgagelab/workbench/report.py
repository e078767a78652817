"""outputs/report.html, scorecard.csv and replication.csv, from the notebooks' sections."""

import base64
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from mortgagelab import __version__
from mortgagelab.data.files.writer import write_csv
from mortgagelab.workbench import sections
from mortgagelab.workbench.evidence import SCORECARD, Standing, standing_of
from mortgagelab.workbench.sections import DataUsed, Section, basis_of
from mortgagelab.workbench.studies import DATA, STUDIES, title_of
from mortgagelab.workbench.transaction import recover
from mortgagelab.workbench.workspace import Workspace, write_whole

CLOSE = 0.10  # relative gap up to which a figure is shown as close to the paper's


@dataclass
class Chapter:
    study: str
    sections: list[Section]

    @property
    def title(self) -> str:
        return title_of(self.study)

    def _all(self, name: str) -> list[Any]:
        items = [item for section in self.sections for item in getattr(section, name)]
        return [item for i, item in enumerate(items) if item not in items[:i]]

    @property
    def data(self) -> list[DataUsed]:
        return self._all("data")

    @property
    def findings(self) -> list[str]:
        return sorted(self._all("findings"), key=lambda finding: finding != self.headline)

    @property
    def assumptions(self) -> list[str]:
        return self._all("assumptions")

    @property
    def cautions(self) -> list[str]:
        return self._all("cautions")

    @property
    def headline_cautions(self) -> list[str]:
        return self._all("headline_cautions")

    @property
    def basis(self) -> str:
        basis = basis_of(self.data)
        return "own" if basis == "published" and self.study not in STUDIES else basis

    @property
    def headline(self) -> str:
        return next(iter([*(s.headline for s in self.sections if s.headline), *self._all("findings")]), "")

    @property
    def standing(self) -> Standing | None:
        answer = next((section.answer for section in self.sections if section.answer), None)
        return standing_of(answer, self._all("scores"), self.basis == "synthetic") if answer else None

    @property
    def scores(self) -> list[dict[str, Any]]:
        data = "synthetic" if self.basis == "synthetic" else "own"
        return [{"study": self.study, "data": data, "wins": score.wins, **vars(score)} for score in self._all("scores")]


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


def _chapters(workspace: Workspace) -> tuple[list[Chapter], list[str]]:
    """A report on the user's own data leaves out what earlier runs did on synthetic data, and names it."""
    found = sections.read_all(workspace)
    studies = dict.fromkeys(section.study for section in found)
    chapters = [Chapter(study, [section for section in found if section.study == study]) for study in studies]
    latest = max(
        found, key=lambda s: (sections.folder(workspace) / f"{s.notebook}.json").stat().st_mtime_ns, default=None
    )
    synthetic = [chapter for chapter in chapters if chapter.basis == "synthetic"]
    stale = [] if any(latest in chapter.sections for chapter in synthetic) else synthetic
    return [chapter for chapter in chapters if chapter not in stale], [chapter.title for chapter in stale]


def _number(value: Any) -> str:
    return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def write_report(title: str = "Household mortgage risk") -> pd.DataFrame:
    """Write report.html, scorecard.csv and replication.csv in outputs/. Returns each study's headline, basis and standing.

    >>> write_report("Mortgage risk in the Netherlands").columns.tolist()
    ['study', 'data', 'headline', 'standing']
    """
    workspace = Workspace.of_notebook()
    recover(workspace)
    chapters, left_out = _chapters(workspace)
    replication, record = _replication(chapters), workspace.outputs / "run.json"

    def embed(image: str) -> str:
        path = workspace.outputs / image
        return base64.b64encode(path.read_bytes()).decode() if path.suffix == ".png" and path.exists() else ""

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"embed": embed, "number": _number}
    studies = [chapter for chapter in chapters if chapter.study != DATA]
    page = environment.get_template("report.html.j2").render(
        title=title,
        version=__version__,
        written=max((section.written for chapter in chapters for section in chapter.sections), default=""),
        studies=studies,
        data=next((chapter for chapter in chapters if chapter.study == DATA), None),
        left_out=left_out,
        skipped=json.loads(record.read_text(encoding="utf-8"))["skipped"] if record.exists() else {},
        replication=replication.to_dict("records"),
        close=CLOSE,
    )
    write_whole(workspace.outputs / "report.html", page)
    write_csv(replication, workspace.outputs / "replication.csv", digits=6)
    scorecard = pd.DataFrame([row for chapter in chapters for row in chapter.scores], columns=SCORECARD)
    write_csv(scorecard, workspace.outputs / "scorecard.csv", digits=6)
    rows = [(c.study, c.basis, c.headline, c.standing and c.standing.kind) for c in studies]
    return pd.DataFrame(rows, columns=["study", "data", "headline", "standing"])
