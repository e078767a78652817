"""The user's tables for a run: read once, then kept as Parquet for the later notebooks."""

import json
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow

from mortgagelab import data
from mortgagelab.data import lineage, reader
from mortgagelab.data.files.archives import data_files
from mortgagelab.data.files.notes import notes_of
from mortgagelab.data.files.writer import write_table
from mortgagelab.data.formats import FORMATS
from mortgagelab.data.formats.mapping import Mapping
from mortgagelab.data.partitions.table import of_parquet
from mortgagelab.data.scenarios import has_own_start, one_history, read_scenarios
from mortgagelab.data.tables import TABLES
from mortgagelab.errors import InputError, caution
from mortgagelab.studies.declaration import NO_RECORDS
from mortgagelab.workbench.settings import Settings
from mortgagelab.workbench.stamps import file_hash, short_hash, stamps
from mortgagelab.workbench.workspace import Workspace, remove, template, write_whole

# A notebook may also ask for every date of a table of snapshots, under a name of its own.
_STACKS = {table.snapshots.stack: name for name, table in TABLES.items() if table.snapshots}
KINDS = {name: name for name in TABLES} | _STACKS  # what `table` takes, and the table that each is
RECORDS = [kind for kind, name in KINDS.items() if TABLES[name].records]


@cache
def _reader_version() -> str:
    return short_hash([path.read_bytes() for path in sorted(Path(data.__file__).parent.rglob("*.py"))])


def _is_shipped(scenario: Path) -> bool:
    shipped = template() / "params" / "scenarios" / "macro" / scenario.name
    return shipped.is_file() and shipped.read_text("utf-8") == scenario.read_text("utf-8", "replace")


def for_scenarios(mapping: Mapping, country: str | None) -> Mapping:
    """In a scenario for several countries, the setting `country` chooses, unless `series` does."""
    if mapping.reading.series or not country:
        return mapping
    return mapping.model_copy(update={"reading": mapping.reading.changed(series=[country])})


def columns_given(attrs: dict[str, Any]) -> list[lineage.Origin]:
    name = attrs["table"]
    joined = [(TABLES[name].panel.contracts, column) for column in attrs["joined"]]  # type: ignore[union-attr]
    own = [column for column in [*attrs["given"], *attrs["unread"]] if column != "scenario"]  # That one is a name.
    return [*((name, column) for column in own), *joined]


def origins_in(table: Any) -> lineage.Origins:
    """Of each column of one of the user's tables. A panel's own column goes before that of its contracts, but for the id."""
    name, found = table.attrs["table"], dict[str, frozenset[lineage.Origin]]()
    panel = TABLES[name].panel if name in TABLES else None
    for source, column in columns_given(table.attrs):
        if column not in found or (panel and column == panel.unit):
            found[column] = found.get(column, frozenset()) | {(source, column)}
    derived = table.attrs["derived"] | ({panel.stacked_period: panel.period} if panel else {})
    found |= {column: found[source] for column, source in derived.items() if source in found}
    if (
        panel and panel.stacked_period in table and panel.period not in table
    ):  # A snapshot, of the units that have not left.
        found[panel.stacked_period] |= found.get(panel.exit, frozenset())
    return {column: own for column, own in found.items() if column in table}


class Inputs:
    def __init__(self, workspace: Workspace, settings: Settings) -> None:
        self.workspace, self.settings = workspace, settings
        self.mapping = settings.mapping(workspace.root)
        self._tables: dict[str, Any] = {}
        for kind in self.given:
            for path in self.paths(kind):
                if not path.exists():
                    raise InputError(f"The {kind} file {path} does not exist. Check the path.")

    def paths(self, kind: str) -> list[Path]:
        return [self.workspace.root / Path(name).expanduser() for name in getattr(self.settings.inputs, kind)]

    @property
    def given(self) -> list[str]:
        return [kind for kind, files in self.settings.inputs if files and kind != "map"]

    @property
    def has_records(self) -> bool:
        return bool(set(self.given) & set(RECORDS))

    def fingerprint(self, kind: str) -> str:
        """Of all that decides what `table(kind)` gives, wherever the files lie."""
        name = KINDS.get(kind, kind)
        kinds = [name, *TABLES[name].related] if name in TABLES else [name]
        files = [(path.name, file_hash(path)) for other in kinds for path in self.paths(other)]
        return short_hash(files, files and self.mapping.model_dump(exclude_defaults=True), self.has_records)

    def _files(self, kind: str) -> list[Path]:
        """Without files of its own, a table may come from a panel, or from the download that holds its parent."""
        name = KINDS.get(kind, kind)
        if self.paths(name) or name not in TABLES:
            return self.paths(name)
        table = TABLES[name]
        if table.snapshots:
            return self.paths(table.snapshots.panel)
        if table.parent and self.paths(table.parent):
            holding = {module.NAME for module in FORMATS if name in module.KINDS}
            if set(self.table(table.parent).attrs["formats"]) <= holding:
                return self.paths(table.parent)
        return []

    def has(self, kind: str) -> bool:
        return bool(self._files(kind))

    def _panel_for(self, name: str) -> Any:
        """The panel that stands in for a table, or None. Files given beside it may hold contracts only, with no date."""
        snapshots = TABLES[name].snapshots
        if not snapshots or not self.paths(snapshots.panel):
            return None
        panel = self.table(snapshots.panel)
        return panel if not self.paths(name) or notes_of(panel.attrs, "contracts only") else None

    def _read(self, kind: str, paths: list[Path], folder: Path | None = None) -> Any:
        name = KINDS[kind]
        table = TABLES[name]
        if table.snapshots and (panel := self._panel_for(name)) is not None:
            return table.snapshots.of_panel(panel, [0] if kind == name else None)
        parent = self.table(table.parent) if table.parent and self.has(table.parent) else None
        contracts = self.paths(table.panel.contracts) if table.panel else []
        rows = reader.read(name, paths, self.mapping, parent, contracts, folder)
        return self._with_hashes(one_history(rows) if name == "macro" else rows, [*paths, *contracts])

    def _with_hashes(self, rows: Any, paths: list[Path]) -> Any:
        hashes = {path.name: file_hash(path) for path in paths}
        rows.attrs["hashes"] = hashes
        rows.attrs["hash"] = short_hash(list(hashes.values()), self.mapping.model_dump(exclude_defaults=True))
        return rows

    def _keep(self, kind: str, kept: Path) -> None:
        """The folder gets its name only when it is whole."""
        for old in kept.parent.glob(f"{kind}-*"):
            remove(old)
        draft = kept.with_name(f"{kind}-draft")
        draft.mkdir(parents=True)
        table = self._read(kind, self._files(kind), draft)
        if isinstance(table, pd.DataFrame):
            write_table(table, draft / "whole.parquet")
        write_whole(draft / "attrs.json", json.dumps(table.attrs))
        draft.rename(kept)

    def _kept(self, kind: str) -> Path:
        name = KINDS[kind]
        files = [stamps(self.paths(other)) for other in [name, *TABLES[name].related]]
        version = short_hash(files, self.mapping.model_dump(), _reader_version())
        kept = self.workspace.private / "tables" / f"{kind}-{version}"
        if not kept.exists():
            self._keep(kind, kept)
        return kept

    def _attrs(self, kind: str) -> dict[str, Any]:
        return dict(json.loads((self._kept(kind) / "attrs.json").read_bytes()))

    def _load(self, kind: str) -> Any:
        name = KINDS[kind]
        table = TABLES[name]
        if kind == name and table.snapshots and self._panel_for(name) is None:
            return table.snapshots.latest(self.table(table.snapshots.stack))  # A single date is held once.
        kept = self._kept(kind)
        whole = kept / "whole.parquet"
        rows = pd.read_parquet(whole) if whole.exists() else of_parquet(kept, rows=float("inf"))
        rows.attrs.update(self._attrs(kind))
        pyarrow.default_memory_pool().release_unused()
        return rows

    def table(self, kind: str) -> Any:
        """A DataFrame, or Partitions for a large panel."""
        if kind not in self._tables:
            self._tables[kind] = self._load(kind)
        table = self._tables[kind]
        return table.copy(deep=False) if isinstance(table, pd.DataFrame) else table

    def scenarios(self) -> dict[str, pd.DataFrame]:
        """The user's, or else those in params/scenarios/macro/, which are changes from their first row."""
        own, found = self.paths("scenario"), {}
        paths = own or data_files(self.workspace.params / "scenarios" / "macro")
        mapping = for_scenarios(self.mapping, self.settings.country) if own else None
        for name, (path, rows) in read_scenarios(paths, mapping).items():
            if "history" in rows.attrs:
                caution(
                    f"{path.name} also holds history. The scenario is taken to start in {rows['date'].min():%B %Y}."
                )
            is_users = bool(own) or not _is_shipped(path)
            rows.attrs |= {"relative": not (own or has_own_start(rows)), "table": "scenario" if is_users else None}
            found[name] = self._with_hashes(rows, [path])
        if not found:
            raise InputError(
                "params/scenarios/macro/ holds no scenario. Give one with --scenario, or run `mortgagelab init` to restore them."
            )
        return found

    def columns(self) -> list[lineage.Origin]:
        """Every column and series of the user's, without loading a table."""
        found = []
        for name, table in TABLES.items():
            stack, panel = (table.snapshots.stack, table.snapshots.panel) if table.snapshots else (name, "")
            holds_contracts = panel and self.paths(panel) and notes_of(self._attrs(panel), "contracts only")
            if (self.paths(name) if panel else self.has(name)) and not holds_contracts:
                found += columns_given(self._attrs(stack))
        folder = self.workspace.params / "scenarios" / "macro"
        if self.paths("scenario") or not all(map(_is_shipped, data_files(folder))):
            with warnings.catch_warnings(action="ignore"):
                own = [rows.attrs for rows in self.scenarios().values() if rows.attrs["table"]]
            found += [origin for attrs in own for origin in columns_given(attrs)]
        return list(dict.fromkeys(found))

    def yields(self, name: str) -> bool:
        """A history in which every loan has ended, or that lacks the contracts, gives no tape."""
        snapshots, panel = TABLES[name].snapshots, self._panel_for(name)
        return snapshots.in_panel(panel) if snapshots and panel is not None else self.has(name)

    def features(self) -> set[str]:
        """What the data offers, in the words of the notebooks' `needs`. Reading it all finds bad input early."""
        found = set(filter(self.yields, TABLES))
        for name in sorted(found):
            rows, table = self.table(name), TABLES[name]
            found |= {f"{name}.{column}" for column in rows} | table.features(rows)
            if table.offers_columns:
                found |= set(rows) - set(table.required)
        if self.paths("scenario") and self.scenarios():
            found.add("scenario")
        found |= set() if self.has_records else {NO_RECORDS}
        return found | ({"country"} if self.settings.country else set())
