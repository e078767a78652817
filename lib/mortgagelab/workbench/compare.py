"""`mortgagelab compare`: one page on two kept runs."""

import base64
import json
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab import plots
from mortgagelab.plots import labels
from mortgagelab.plots.description import described
from mortgagelab.plots.style import as_png
from mortgagelab.studies.declaration import Paths
from mortgagelab.workbench import runs
from mortgagelab.workbench.chapters import Chapter, chapters_of
from mortgagelab.workbench.evidence import Headline
from mortgagelab.workbench.reads import Record
from mortgagelab.workbench.report import render
from mortgagelab.workbench.sections import read_folder
from mortgagelab.workbench.studies import STUDIES
from mortgagelab.workbench.workspace import Workspace, write_whole


def _flat(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in table.items():
        found |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return found


@dataclass
class Run:
    folder: Path

    @cached_property
    def facts(self) -> dict[str, dict[str, str]]:
        """By kind, all that could make two runs differ."""
        run = json.loads((self.folder / "run.json").read_bytes())
        data = {
            kind: ", ".join(f"{Path(f['path']).name} ({f['sha256'][:8]})" for f in files)
            for kind, files in run["inputs"].items()
        }
        settings = {
            key: json.dumps(value)
            for key, value in _flat(run["settings"]).items()
            if not key.startswith("inputs.") and value is not None
        }
        read = {key: value for record in Record.in_folder(self.folder).values() for key, value in record.read.items()}
        files = {
            key.partition(":")[2] or "mortgagelab": value[:8]
            for key, value in read.items()
            if key.startswith(("code:", "file:", "folder:", "library:"))
        }
        files = {
            name: f"version {value}"
            for name, value in files.items()
            if not f"{name}/".startswith(("outputs/", "params/estimated/"))
        }
        return {"Data": data or {"records": "synthetic"}, "Setting": settings, "File": files}

    @cached_property
    def chapters(self) -> dict[str, Chapter]:
        found = read_folder(self.folder / "sections")
        stale = json.loads(path.read_bytes()) if (path := self.folder / runs.STALE).exists() else {}
        return {chapter.study: chapter for chapter in chapters_of(found, stale)}

    def table(self, study: str, paths: Paths) -> pd.DataFrame | None:
        path = self.folder / study / f"{paths.file}.csv"
        if not path.exists() or not {paths.x, *paths.columns} <= set(table := pd.read_csv(path)):
            return None
        table = table.query(paths.only) if paths.only else table
        for name in (name for name in paths.columns if f"{name}_mc_error" in table):
            margin = 2 * table[f"{name}_mc_error"]
            table = table.assign(**{f"{name}_lower": table[name] - margin, f"{name}_upper": table[name] + margin})
        bands = [
            f"{name}_{end}" for name in paths.columns if f"{name}_mc_error" not in table for end in ("lower", "upper")
        ]
        table = table.drop(columns=bands, errors="ignore").assign(run=self.folder.name)
        return table if table[paths.x].dtype.kind in "if" else table.assign(**{paths.x: pd.to_datetime(table[paths.x])})


def _differences(first: Run, second: Run) -> list[tuple[str, ...]]:
    rows = []
    for kind, own in first.facts.items():
        other, blank = second.facts[kind], "not set" if kind == "Setting" else "none"
        # A file that one run alone read follows from another difference, unless it is a notebook.
        shown = (n for n in [*own, *other] if kind != "File" or n.endswith(".ipynb") or (n in own and n in other))
        names = dict.fromkeys(shown)
        rows += [
            (kind, name, own.get(name, blank), other.get(name, blank))
            for name in names
            if own.get(name) != other.get(name)
        ]
    return rows  # type: ignore[return-value]


def _figures(answers: list[Headline]) -> list[list[str]]:
    """A row a figure: each run's with its Monte Carlo error, and the change."""
    rows = []
    for name in dict.fromkeys(name for answer in answers for name in answer.figures):
        label = labels.label_of(name)
        form = label.format.removeprefix("+") or ",.4g"
        values = np.array([answer.figures.get(name) for answer in answers], float)
        errors = [
            f" ± {error:{'.2%' if '%' in form else '.2g'}}" if (error := answer.errors.get(name)) else ""
            for answer in answers
        ]
        cells = [
            "" if np.isnan(value) else format(value, form) + error for value, error in zip(values, errors, strict=True)
        ]
        change = "" if np.isnan(values).any() else format(values[1] - values[0], f"+{form}").replace("%", " points")
        rows.append([label.name, *cells, change])
    return rows


def _charts(study: str, both: list[Run]) -> list[dict[str, str]]:
    charts = []
    for paths in STUDIES[study].paths if study in STUDIES else ():
        tables = [table for run in both if (table := run.table(study, paths)) is not None and len(table)]
        if len(tables) == 2 and tables[0].drop(columns="run").equals(tables[1].drop(columns="run")):
            continue  # One run's lines would hide the other's.
        for columns in ([[name] for name in paths.columns] if paths.by else [list(paths.columns)]) if tables else ():
            title = " and ".join(labels.label_of(name).name for name in columns)
            figure = plots.lines(pd.concat(tables), paths.x, columns, by="run", panel=paths.by, title=title)
            charts.append(
                {"title": f"{title}. {described(figure)}", "image": base64.b64encode(as_png(figure)).decode()}
            )
    return charts


def compare(folder: Path, first: str, second: str) -> Path:
    workspace = Workspace.at(folder)
    both, studies = [Run(runs.folder_of(workspace, name)) for name in (first, second)], []
    for study in dict.fromkeys(study for run in both for study in run.chapters if study != "data"):
        labels.use_study(study)
        parts = [run.chapters[study].answers if study in run.chapters else [] for run in both]
        for place, chapters in enumerate(zip_longest(*parts)):
            answers = [(chapter and chapter.answer) or Headline(text="") for chapter in chapters]
            shown = next(chapter for chapter in chapters if chapter)
            title, charts = (shown.sections[0].question, []) if place else (shown.title, _charts(study, both))
            same = all(chapters) and answers[0] == answers[1] and bool(answers[0].text) and not charts
            figures = [] if same else _figures(answers)
            studies.append({"title": title, "chapters": chapters, "figures": figures, "charts": charts, "same": same})
    path = workspace.root / "runs" / f"{first}-vs-{second}.html"
    write_whole(
        path,
        render(
            "compare.html.j2",
            title=f"{first} against {second}",
            names=[first, second],
            differences=_differences(*both),
            studies=sorted(studies, key=lambda study: study["same"]),
        ),
    )
    return path
