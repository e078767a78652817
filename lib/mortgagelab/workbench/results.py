"""One notebook's way to outputs/: its files, and its section of the report."""

import datetime as dt
import sys
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from IPython.display import Image, display

from mortgagelab.data.files.writer import workbook_bytes, write_csv
from mortgagelab.errors import AssumptionWarning, HeadlineWarning, ModelWarning
from mortgagelab.plots import labels
from mortgagelab.plots.style import as_png, set_title
from mortgagelab.workbench import sections
from mortgagelab.workbench.evidence import Headline, Score
from mortgagelab.workbench.notices import notice, running_cell
from mortgagelab.workbench.sections import Exhibit, Remark, Section, basis_of
from mortgagelab.workbench.workspace import Workspace, checked_name, write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPLICATION = ["quantity", "published", "ours", "calibrated_to"]
_WARNINGS: dict[type[Warning], tuple[Literal["assumption", "caution"], str]] = {
    AssumptionWarning: ("assumption", "Assumed"),
    ModelWarning: ("caution", "Caution"),
    HeadlineWarning: ("caution", "Caution"),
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
            if self.state(Remark(kind=kind, text=str(message), beside_headline=category is HeadlineWarning)):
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
        write_csv(table.assign(data=self.basis), self._path(name, "csv"), digits=12)

    def workbook(self, name: str, sheets: dict[str, pd.DataFrame]) -> None:
        notes = pd.DataFrame({"note": [*self.section.cautions, *self.section.assumptions]})
        own = "assumptions of the run" if "assumptions" in map(str.lower, sheets) else "assumptions"
        tables = {title: table.assign(data=self.basis) for title, table in (sheets | {own: notes}).items()}
        write_whole(self._path(name, "xlsx"), workbook_bytes(tables))

    def _exhibit(self, exhibit: Exhibit) -> None:
        """A cell that is run again replaces its exhibit."""
        others = [e for e in self.section.exhibits if (e.image or e.title) != (exhibit.image or exhibit.title)]
        self.section.exhibits = [*others, exhibit]

    def figure(self, name: str, figure: "Figure", caption: str) -> None:
        title = figure.get_suptitle().replace("\n", " ")
        if self.basis == "synthetic":
            set_title(figure, f"{title.removesuffix(' (synthetic data)')} (synthetic data)")
        image, path = as_png(figure), self._path(name, "png")
        write_whole(path, image)
        self._exhibit(Exhibit(title=title or name, caption=caption, image=f"{path.parent.name}/{path.name}"))
        display(Image(image, width=760))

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
        section.written, section.seed = dt.datetime.now().strftime("%Y-%m-%d %H:%M"), seed
        write_whole(sections.folder(self.workspace) / f"{section.notebook}.json", section.model_dump_json(indent=1))
        print(*["Synthetic data."] * (self.basis == "synthetic"), *section.findings, sep="\n")
