"""outputs/report.html, scorecard.csv and replication.csv, from the notebooks' sections."""

import base64
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from mortgagelab import __version__
from mortgagelab.data.files.writer import write_csv
from mortgagelab.errors import InputError
from mortgagelab.workbench import freshness, reads, sections
from mortgagelab.workbench.evidence import SCORECARD, Headline, Standing, standing_of
from mortgagelab.workbench.reads import Present, Record
from mortgagelab.workbench.sections import DataUsed, Section, basis_of
from mortgagelab.workbench.studies import DATA, STUDIES, title_of
from mortgagelab.workbench.transaction import recover
from mortgagelab.workbench.workspace import Workspace, write_whole

CLOSE = 0.10  # relative gap up to which a figure is shown as close to the paper's


@dataclass
class Chapter:
    study: str
    sections: list[Section]
    stale: dict[str, str]  # by notebook, what has changed since it ran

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
    def answer(self) -> Headline | None:
        return next((section.answer for section in self.sections if section.answer), None)

    @property
    def standing(self) -> Standing | None:
        answer = self.answer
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
    """Those of the present inputs, which are the refresh's or else the latest notebook's; and the titles of the others."""
    found, records = sections.read_all(workspace), {name: r for name, r in Record.all_in(workspace).items() if r.step}
    latest = reads.run_flags() if workspace.staging else next((r.flags for r in reversed(records.values())), {})
    present, stale, foreign = Present(workspace, latest), dict[str, str](), set[str]()
    with suppress(InputError):  # If an input has gone, nothing can be told.
        stale = {records[name].step: cause for name, cause in freshness.stale(present, records).items()}
        foreign = {records[name].step for name in freshness.of_other_inputs(present, records)}
        unrecorded = [s for s in found if s.notebook not in {record.step for record in records.values()}]
        foreign |= {s.notebook for s in unrecorded if basis_of(s.data) == "synthetic" and present.inputs.has_records}
    chapters = []
    for study in dict.fromkeys(section.study for section in found):
        if own := [section for section in found if section.study == study and section.notebook not in foreign]:
            chapters.append(Chapter(study, own, {s.notebook: stale[s.notebook] for s in own if s.notebook in stale}))
    return chapters, sorted(foreign)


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
    """Write report.html, scorecard.csv and replication.csv in outputs/. Returns each study's headline, basis and standing.

    >>> write_report("Mortgage risk in the Netherlands").columns.tolist()
    ['study', 'data', 'headline', 'standing']
    """
    workspace = Workspace.of_notebook()
    recover(workspace)
    with reads.unwatched():
        return _write(workspace, title)


def _write(workspace: Workspace, title: str) -> pd.DataFrame:
    chapters, left_out = _chapters(workspace)
    replication, record = _replication(chapters), workspace.outputs / "run.json"

    studies = [chapter for chapter in chapters if chapter.study != DATA]
    page = render(
        "report.html.j2",
        workspace.outputs,
        title=title,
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
