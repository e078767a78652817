"""One notebook's way to outputs/: its files, and its section of the report."""

import datetime as dt
import sys
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from IPython.display import Image, display
lazy from matplotlib.figure import Figure

from mortgagelab.data import lineage
from mortgagelab.data.files.writer import workbook_bytes, write_csv
from mortgagelab.errors import AssumptionWarning, HeadlineWarning, ModelWarning, UnusedInputWarning
from mortgagelab.plots import labels
from mortgagelab.plots.charts import bars
from mortgagelab.plots.description import described
from mortgagelab.plots.style import as_png, set_title, shrink
from mortgagelab.plots.swings import swings
from mortgagelab.workbench import sections
from mortgagelab.workbench.evidence import HangsOn, Headline, Score, Swing
from mortgagelab.workbench.notices import notice, running_cell
from mortgagelab.workbench.sections import Brief, Exhibit, Remark, Section, basis_of
from mortgagelab.workbench.workspace import Workspace, checked_name, write_whole

REPLICATION = ["quantity", "published", "ours", "calibrated_to"]
MOST_SWINGS, MOST_BARS = 5, 45
_WARNINGS: dict[type[Warning], tuple[Literal["assumption", "caution"], str]] = {
    AssumptionWarning: ("assumption", "Assumed"),
    ModelWarning: ("caution", "Caution"),
    HeadlineWarning: ("caution", "Caution"),
    UnusedInputWarning: ("caution", "Caution"),
}
_show_warning = warnings.showwarning


@dataclass(frozen=True)
class Results:
    workspace: Workspace
    section: Section
    # The cell that first gave each warning. It shows it again when it is run again.
    _shown: dict[str, str] = field(default_factory=dict)
    _said: set[tuple[int, str]] = field(default_factory=set)

    @property
    def basis(self) -> str:
        return basis_of(self.section.data)

    def state(self, statement: Remark | Headline) -> bool:
        """Whether it is new. A cell that is run again does not repeat itself."""
        is_new = statement not in self.section.statements
        if is_new or isinstance(statement, Headline):  # The last headline counts.
            self.section.statements.append(statement)
        return is_new

    def collect_warnings(self) -> None:
        def record(message: Any, category: type[Warning], *details: Any, **more: Any) -> None:
            if category not in _WARNINGS:
                return _show_warning(message, category, *details, **more)
            kind, prefix = _WARNINGS[category]
            cell, run = running_cell()
            place = {
                "beside_headline": issubclass(category, HeadlineWarning),
                "unused_input": category is UnusedInputWarning,
            }
            if self.state(Remark(kind=kind, text=str(message), **place)):
                self._shown[str(message)] = cell
            if self._shown.get(str(message)) == cell and (run, str(message)) not in self._said:
                self._said.add((run, str(message)))
                notice(prefix, str(message))

        warnings.showwarning = record
        for category in _WARNINGS:
            warnings.simplefilter("always", category)

    def show_progress(self, label: str, done: int, count: int) -> None:
        if self.workspace.staging:  # `refresh` draws the bar.
            path = self.workspace.scratch / f"{self.section.notebook}.progress"
            with path.open("r+b" if path.exists() else "wb") as file:  # Truncating it would wait for the disk.
                file.write(f"{done} {count} {label}".encode().ljust(120))
        elif count > 3:
            bar = "#" * (30 * done // count)
            print(f"\r{label:<30} [{bar:<30}] {done} of {count} ", end="\n" * (done == count), file=sys.stderr)

    def _path(self, name: str, ending: str) -> Path:
        folder = self.workspace.outputs / self.section.study
        folder.mkdir(parents=True, exist_ok=True)
        return folder / f"{checked_name(name)}.{ending}"

    def write(self, name: str, table: pd.DataFrame) -> None:
        write_csv(table := table.assign(data=self.basis), self._path(name, "csv"), digits=12)
        self.section.tables[name] = [
            str(column) for column in table.infer_objects().select_dtypes(["str", "object", "category"])
        ]

    def workbook(self, name: str, sheets: dict[str, pd.DataFrame]) -> None:
        notes = pd.DataFrame({"note": [*self.section.cautions, *self.section.assumptions]})
        own = "assumptions of the run" if "assumptions" in map(str.lower, sheets) else "assumptions"
        tables = {title: table.assign(data=self.basis) for title, table in (sheets | {own: notes}).items()}
        write_whole(self._path(name, "xlsx"), workbook_bytes(tables))

    def _exhibit(self, exhibit: Exhibit) -> None:
        """A cell that is run again replaces its exhibit."""
        others = [e for e in self.section.exhibits if (e.image or e.title) != (exhibit.image or exhibit.title)]
        self.section.exhibits = [*others, exhibit]

    def _drawn(self, name: str, figure: Figure, title: str, caption: str, width: int) -> Exhibit:
        image, path = as_png(figure), self._path(name, "png")
        write_whole(path, image)
        display(Image(image, width=width))
        return Exhibit(
            title=title or name, caption=caption, image=f"{path.parent.name}/{path.name}", alt=described(figure)
        )

    def figure(self, name: str, figure: Figure, caption: str, beside_answer: bool = False) -> None:
        title = figure.get_suptitle().replace("\n", " ")
        if self.basis == "synthetic":
            set_title(figure, f"{title.removesuffix(' (synthetic data)')} (synthetic data)")
        self._exhibit(exhibit := self._drawn(name, figure, title, caption, 760))
        self.section.beside_answer += [str(exhibit.image)] * beside_answer

    def summary(self, question: str, answer: str, figure: Figure | None) -> None:
        chart = None
        if figure is not None:
            title = figure.get_suptitle().replace("\n", " ")
            shrink(figure, title + " (synthetic data)" * (self.basis == "synthetic"))
            chart = self._drawn(f"summary_{self.section.notebook.partition('_')[0]}", figure, title, "", 440)
        self.section.brief = Brief(question=question, answer=answer, chart=chart)

    def hangs_on(self, name: str, measure: str, form: str, value: float, ends: dict[str, dict[str, float]]) -> None:
        pairs = {
            assumption: (list(at), list(map(float, at.values()))) for assumption, at in ends.items() if len(at) > 1
        }
        rows = [(assumption, words[0], words[-1], at[0], at[-1]) for assumption, (words, at) in pairs.items()]
        table = pd.DataFrame(rows, columns=list(Swing.model_fields)).dropna()
        table = table.sort_values("at_high", key=lambda high: -(high - table["at_low"]).abs(), kind="stable")
        if table.empty:
            return
        self.write(name, table.assign(measure=measure, as_it_stands=value))
        moving = table[(table["at_high"] - table["at_low"]).abs() > 1e-9 * abs(value)].head(MOST_SWINGS)
        if len(moving):
            self.section.hangs_on = HangsOn(measure=measure, format=form, swings=moving.to_dict("records"))
            caption = f"One assumption moves at a time. The line is the figure as it stands, {value:{form}}."
            self.figure(name, swings(moving, value, measure, form), caption, beside_answer=True)

    def segments(self, name: str, table: pd.DataFrame, column: str, title: str) -> None:
        self.write(name, table)
        if len(table):
            rows = table.head(MOST_BARS)
            groups = rows["by"].map(lambda by: labels.label_of(by).name) + ": " + rows["segment"]
            more = f" {name}.csv has the other {len(table) - len(rows)}." * (len(table) > len(rows))
            caption = (
                f"Segments of under ten borrowers are pooled, with another if the total would give them away.{more}"
            )
            self.figure(
                name, bars(rows.assign(group=groups), {"group": ""}, column, title=title), caption, beside_answer=True
            )

    def show(self, table: pd.DataFrame, columns: labels.Headings, title: str, caption: str) -> None:
        chosen = labels.for_table(table, columns)
        cells = pd.DataFrame({label.name: label.formatted(table[column]) for column, label in chosen.items()})
        numeric = [bool(label.format) for label in chosen.values()]
        rows = cells.to_numpy().tolist()
        self._exhibit(Exhibit(title=title, caption=caption, header=list(cells), rows=rows, numeric=numeric))
        display(cells)

    def score(self, score: Score) -> None:
        others = [s for s in self.section.scores if (s.test, s.measure) != (score.test, score.measure)]
        self.section.scores = [*others, score]

    def replicate(self, table: pd.DataFrame) -> None:
        rows = [
            *self.section.replication,
            *table[REPLICATION + ["standing"] * ("standing" in table)].to_dict("records"),
        ]
        self.section.replication = list({row["quantity"]: row for row in rows}.values())

    def finish(self, seed: int) -> None:
        section = self.section
        section.columns_read = sorted(lineage.so_far())
        section.written, section.seed = dt.datetime.now().strftime("%Y-%m-%d %H:%M"), seed
        write_whole(sections.folder(self.workspace) / f"{section.notebook}.json", section.model_dump_json(indent=1))
        print(*["Synthetic data."] * (self.basis == "synthetic"), *section.findings, sep="\n")
