"""A notebook's handle on its workspace: settings and data in; estimates, tables and findings out."""

import datetime as dt
import io
import re
import sys
import warnings
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from IPython.display import Image, display

from mortgagelab.data.files.published import Published
from mortgagelab.data.files.strict import read_toml
from mortgagelab.data.files.writer import workbook_bytes, write_csv
from mortgagelab.data.partitions.blocks import runtime, use_scheduler
from mortgagelab.errors import AssumptionWarning, InputError, ModelWarning, assume, caution, suggest
from mortgagelab.estimators.fit import read_stored
from mortgagelab.studies.lending_caps.policy import Policy
from mortgagelab.studies.survey import Survey
from mortgagelab.workbench import chain, sections, store, synthetic
from mortgagelab.workbench.inputs import RECORDS, Inputs, short_hash
from mortgagelab.workbench.settings import Settings, load_settings
from mortgagelab.workbench.transaction import recover
from mortgagelab.workbench.workspace import Workspace, write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_show_warning = warnings.showwarning
REPLICATION = ["quantity", "published", "ours", "calibrated_to"]


def _checked_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError(f"'{name}' cannot name a file. Use letters, digits, '-' and '_'.")
    return name


def _settings(workspace: Workspace, flags: dict[str, Any]) -> Settings:
    """A notebook that is run by hand and names no data goes on with the last refresh's, and not with synthetic data."""
    path, record = workspace.params / "settings.toml", workspace.outputs / "run.json"
    settings = load_settings(path, flags)
    if workspace.staging or settings.inputs.model_fields_set or not record.exists():
        return settings
    last = read_stored(record).get("flags", {})
    kept = {
        key: value
        for key, value in last.items()
        if key.startswith(("inputs.", "reading.")) or (key == "country" and not settings.country)
    }
    if kept:
        print(
            f"Using the last refresh's {', '.join(kept)}. Settings under [inputs] would take their place.",
            file=sys.stderr,
        )
    return load_settings(path, kept | flags)


class Step:
    """One notebook in the chain. `name` is its file's name, whose number says which study it belongs to.

    `flags` override params/settings.toml, as {"draws": 50}. From here on, every AssumptionWarning and
    ModelWarning is shown once and goes into the report.

    >>> step = Step("70_arrears", "Who is behind with payments?")  # doctest: +SKIP
    >>> step.finding(f"The survey has {len(step.table('households')):,} rows.")  # doctest: +SKIP
    >>> step.finish()  # doctest: +SKIP
    """

    def __init__(self, name: str, question: str, flags: dict[str, Any] | None = None) -> None:
        self._workspace = Workspace.of_notebook()
        recover(self._workspace)
        self.settings = _settings(self._workspace, flags or {})
        self._inputs = Inputs(self._workspace, self.settings)
        self._section = sections.Section(notebook=_checked_name(name), study=chain.study_of(name), question=question)
        use_scheduler(self.settings.scheduler)
        runtime.scratch, runtime.progress = self._workspace.scratch, self._show_progress
        warnings.showwarning = self._record_warning
        for category in (AssumptionWarning, ModelWarning):
            warnings.simplefilter("always", category)

    def _record_warning(self, message: Any, category: type[Warning], *details: Any, **more: Any) -> None:
        lists = {AssumptionWarning: self._section.assumptions, ModelWarning: self._section.cautions}
        if category not in lists:
            _show_warning(message, category, *details, **more)
        elif str(message) not in lists[category]:
            lists[category].append(str(message))
            print(f"{'Assumed' if category is AssumptionWarning else 'Caution'}: {message}", file=sys.stderr)

    def _show_progress(self, label: str, done: int, count: int) -> None:
        if self._workspace.staging:  # `refresh` draws the bar.
            (self._workspace.scratch / f"{self._section.notebook}.progress").write_text(
                f"{done} {count} {label}", encoding="utf-8"
            )
        elif count > 3:
            print(
                f"\r{label:<30} [{'#' * (30 * done // count):<30}] {done} of {count} ",
                end="\n" * (done == count),
                file=sys.stderr,
            )

    def aside(self) -> AbstractContextManager[None]:
        """For `with`: a side calculation, whose assumptions are not the study's and stay out of the report."""
        return warnings.catch_warnings(action="ignore", category=AssumptionWarning)

    @property
    def synthetic(self) -> bool:
        """Whether the tables read so far include synthetic records."""
        return self._section.synthetic

    @property
    def country(self) -> str | None:
        """The `country` setting, or NL when the records are synthetic. The synthetic survey of lending caps is German."""
        if self._section.study == "lending-caps" and not self._inputs.has_records:
            return "DE"
        return self.settings.country or (None if self._inputs.has_records else synthetic.DEFAULT_COUNTRY)

    def given(self, kind: str) -> bool:
        """Whether the user brought this input: "households", "macro", "scenario" and so on."""
        return self._inputs.has(kind)

    @cached_property
    def _synthetic(self) -> dict[str, pd.DataFrame]:
        name = next(n for n in (self._section.notebook, self._section.study, chain.DATA) if n in synthetic.GENERATORS)
        edited = [(path, path.stat().st_mtime_ns) for path in sorted((self._workspace.params / "published").glob("*"))]
        return synthetic.generated(synthetic.GENERATORS[name], self.settings, self.published, edited)

    def _used(self, kind: str, table: Any) -> Any:
        used = sections.DataUsed.of(kind, table)
        if used not in self._section.data:
            self._section.data.append(used)
        if isinstance(table, pd.DataFrame):
            table = table.copy(deep=False)
            table.attrs = {key: value for key, value in table.attrs.items() if key != "hashes"}
        return table

    def table(self, kind: str) -> Any:
        """The user's table, or the study's synthetic one if no records were given. None for an absent macro history.

        "loans" is the latest tape, and "tapes" has every date that was given. A large history comes as Partitions.
        """
        kinds = [name for name, _ in self.settings.inputs if name not in ("map", "scenario")] + ["tapes"]
        if kind not in kinds:
            raise InputError(f"'{kind}' is not a table. {suggest(kind, kinds)}")
        if self.given(kind):
            return self._used(kind, self._inputs.table(kind))
        if not self._inputs.has_records and (kind in RECORDS or self.synthetic) and kind in self._synthetic:
            return self._used(kind, self._synthetic[kind])
        if kind in RECORDS:
            raise InputError(
                f"This notebook needs the {kind}. Give them with --{kind}, or under [inputs] in params/settings.toml."
            )
        return None

    def planted(self) -> pd.DataFrame | None:
        """What the generator knows of each row of the synthetic history, and no model may use. None for real data."""
        return self._synthetic.get("planted") if self.synthetic else None

    def survey(self) -> Survey:
        """The households with their members, in every country and wave given."""
        return Survey.of(self.table("households"), self.table("members"), self.settings.country)

    def scenarios(self) -> dict[str, pd.DataFrame]:
        """Macro scenarios by name: those given, or else those in params/scenarios/macro/."""
        found = self._inputs.scenarios()
        if not self.given("scenario"):
            assume(
                "The scenarios are those in params/scenarios/macro/. As shipped they are illustrations, not forecasts."
            )
            return found
        return {name: self._used("scenario", table) for name, table in found.items()}

    def scenario(self) -> tuple[str, pd.DataFrame]:
        """One of `scenarios`, with its name: the setting scenario_name, or else a baseline, or else the first."""
        found = self.scenarios()
        name = self.settings.scenario_name or next(
            (name for name in found if "base" in name.lower()), next(iter(found))
        )
        if name not in found:
            raise InputError(f"scenario_name = '{name}' is not a scenario. {suggest(name, found)}")
        assume(f"The macro scenario is '{name}' (setting scenario_name).")
        return name, found[name]

    def policies(self) -> dict[str, Policy]:
        """The lending policies in params/scenarios/policies/, by the name of their file."""
        paths = sorted((self._workspace.params / "scenarios" / "policies").glob("*.toml"))
        return {"baseline": Policy()} | {path.stem: Policy.checked(read_toml(path), path) for path in paths}

    def published(self, study: str) -> Published:
        """A paper's tables, from params/published/."""
        return Published(self._workspace.params / "published" / f"{_checked_name(study).replace('-', '_')}.toml")

    def _origin(self) -> dict[str, Any]:
        records = [used for used in self._section.data if used.kind in RECORDS]
        return {
            "synthetic": self.synthetic,
            "input_hash": short_hash(sorted({used.hash for used in records})),
            "sample_size": {used.kind: used.rows for used in records},
        }

    def save(self, name: str, estimates: Any) -> None:
        """Write a Fit, or a dict of fits, small tables and numbers, to params/estimated/<name>.json."""
        store.save(self._workspace.estimated / f"{_checked_name(name)}.json", estimates, self._origin())

    def load(self, name: str, optional: bool = False) -> Any:
        """What `save` wrote. Estimates from other data than this notebook's are used with a warning.

        With `optional`, they are another study's, and the result is None if there are none, or if they are
        synthetic while this notebook's data is not.
        """
        path = self._workspace.estimated / f"{_checked_name(name)}.json"
        if not path.exists():
            if optional:
                return None
            raise InputError(
                f"params/estimated/{path.name} does not exist. Run the notebook that writes it, or `mortgagelab refresh`."
            )
        estimates, origin = store.load(path)
        if optional and origin["synthetic"] and not self.synthetic:
            return None
        hashes = {used.hash for used in self._section.data if used.kind in RECORDS}
        own = [short_hash(sorted(some)) for some in (hashes, *({one} for one in hashes))]
        if origin["input_hash"] not in own and not (optional and origin["synthetic"]):
            kind = "synthetic data" if origin["synthetic"] else "your own data"
            advice = "" if optional else " Run the earlier notebooks again to match them."
            caution(f"The estimates in {path.name} come from other data than this notebook's ({kind}).{advice}")
        return estimates

    def _output(self, name: str, ending: str) -> Path:
        folder = self._workspace.outputs / self._section.study
        folder.mkdir(parents=True, exist_ok=True)
        return folder / f"{_checked_name(name)}.{ending}"

    @property
    def _label(self) -> str:
        return (
            "synthetic"
            if self.synthetic
            else "own"
            if any(u.kind in RECORDS for u in self._section.data)
            else "published"
        )

    def write(self, name: str, table: pd.DataFrame) -> None:
        """Write outputs/<study>/<name>.csv, with a column `data` that says synthetic, own or published."""
        write_csv(table.assign(data=self._label), self._output(name, "csv"), digits=12)

    def workbook(self, name: str, sheets: dict[str, pd.DataFrame]) -> None:
        """Write outputs/<study>/<name>.xlsx, with a sheet a table, and one with the assumptions so far."""
        notes = pd.DataFrame({"note": [*self._section.cautions, *self._section.assumptions]})
        tables = {title: table.assign(data=self._label) for title, table in (sheets | {"assumptions": notes}).items()}
        write_whole(self._output(name, "xlsx"), workbook_bytes(tables))

    def _exhibit(self, exhibit: sections.Exhibit) -> None:
        """A cell that is run again replaces its exhibit."""
        others = [e for e in self._section.exhibits if (e.image or e.title) != (exhibit.image or exhibit.title)]
        self._section.exhibits = [*others, exhibit]

    def figure(self, name: str, figure: "Figure", caption: str) -> None:
        """Show a figure, save it as PNG, and put it in the report with a caption that says how to read it."""
        title, image = figure.get_suptitle().replace("\n", " "), io.BytesIO()
        if self.synthetic:
            from mortgagelab.plots.style import set_title

            set_title(figure, f"{title.removesuffix(' (synthetic data)')} (synthetic data)")
        figure.savefig(image, format="png", metadata={"Software": None})
        write_whole(path := self._output(name, "png"), image.getvalue())
        self._exhibit(sections.Exhibit(title=title or name, caption=caption, image=f"{path.parent.name}/{path.name}"))
        display(Image(image.getvalue(), width=760))

    def show(self, table: pd.DataFrame, columns: dict[str, tuple[str, str]], title: str, caption: str = "") -> None:
        """Show a small table of aggregates and put it in the report. `columns` is {column: (heading, format)}."""
        present = {name: spec for name, spec in columns.items() if name in table}
        cells = pd.DataFrame(
            {
                head: ["" if pd.isna(value) else format(value, form) for value in table[name]]
                for name, (head, form) in present.items()
            }
        )
        numeric = [bool(form) for _, form in present.values()]
        self._exhibit(
            sections.Exhibit(
                title=title, caption=caption, header=list(cells), rows=cells.to_numpy().tolist(), numeric=numeric
            )
        )
        display(cells)

    def finding(self, text: str, headline: bool = False) -> None:
        """A sentence for the report. A study's first `headline` goes on the report's first screen."""
        if headline:
            self._section.headline = text
        if text not in self._section.findings:
            self._section.findings.append(text)

    def assume(self, text: str) -> None:
        """A sentence for the report's list of assumptions."""
        assume(text)

    def caution(self, text: str) -> None:
        """A sentence for the report's box of things to read with care."""
        caution(text)

    def replicate(self, table: pd.DataFrame) -> None:
        """Rows for replication.csv: quantity, published, ours, and whether ours was calibrated_to it."""
        rows = {row["quantity"]: row for row in [*self._section.replication, *table[REPLICATION].to_dict("records")]}
        self._section.replication = [{str(key): value for key, value in row.items()} for row in rows.values()]

    def finish(self) -> None:
        """Hand this notebook's section to the report, and print its findings."""
        self._section.written, self._section.seed = dt.datetime.now().strftime("%Y-%m-%d %H:%M"), self.settings.seed
        write_whole(
            sections.folder(self._workspace) / f"{self._section.notebook}.json", self._section.model_dump_json(indent=1)
        )
        print("\n".join([*(["Synthetic data."] if self.synthetic else []), *self._section.findings]))
