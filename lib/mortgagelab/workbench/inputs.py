"""The user's tables for a run: read once, then kept as Parquet for the later notebooks."""

import json
import re
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow

from mortgagelab import data
from mortgagelab.data import reader
from mortgagelab.data.files.archives import data_files
from mortgagelab.data.files.notes import notes_of
from mortgagelab.data.files.writer import write_table
from mortgagelab.data.formats import FORMATS, fed_scenario
from mortgagelab.data.partitions.table import of_parquet
from mortgagelab.data.tables import TABLES
from mortgagelab.errors import InputError, caution
from mortgagelab.studies.declaration import NO_RECORDS
from mortgagelab.workbench.settings import Settings
from mortgagelab.workbench.stamps import file_hash, short_hash, stamps
from mortgagelab.workbench.workspace import Workspace, remove, write_whole

# A notebook may also ask for every date of a table of snapshots, under a name of its own.
_STACKS = {table.snapshots.stack: name for name, table in TABLES.items() if table.snapshots}
KINDS = {name: name for name in TABLES} | _STACKS  # what `table` takes, and the table that each is
RECORDS = [kind for kind, name in KINDS.items() if TABLES[name].records]


@cache
def _reader_version() -> str:
    return short_hash([path.read_bytes() for path in sorted(Path(data.__file__).parent.rglob("*.py"))])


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
        hashes = {path.name: file_hash(path) for path in [*paths, *contracts]}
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

    def _load(self, kind: str) -> Any:
        name = KINDS[kind]
        table = TABLES[name]
        if kind == name and table.snapshots and self._panel_for(name) is None:
            return table.snapshots.latest(self.table(table.snapshots.stack))  # A single date is held once.
        files = [stamps(self.paths(other)) for other in [name, *table.related]]
        version = short_hash(files, self.mapping.model_dump(), _reader_version())
        kept = self.workspace.private / "tables" / f"{kind}-{version}"
        if not kept.exists():
            self._keep(kind, kept)
        whole = kept / "whole.parquet"
        rows = pd.read_parquet(whole) if whole.exists() else of_parquet(kept, rows=float("inf"))
        rows.attrs.update(json.loads((kept / "attrs.json").read_bytes()))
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
        own = self.paths("scenario")
        found: dict[str, pd.DataFrame] = {}
        for path in own or data_files(self.workspace.params / "scenarios" / "macro"):
            table = self._read("macro", [path]) if own else reader.read("macro", [path])
            past, table = fed_scenario.split(table)
            if len(past):
                text = f"{path.name} also holds history. The scenario is taken to start in {table['date'].min():%B %Y}."
                caution(text)
            stem = re.sub(r"(\.[A-Za-z][A-Za-z0-9]{1,7})(\.gz|\.zip)?$", "", path.name)
            for name, rows in table.groupby("scenario", sort=False) if "scenario" in table else [(stem, table)]:
                name = str(name) if name not in found else f"{name} ({path.name})"
                found[name if name not in found else f"{name} {len(found) + 1}"] = rows
                rows.attrs = table.attrs | {"relative": not own}
        if not found:
            raise InputError(
                "params/scenarios/macro/ holds no scenario. Give one with --scenario, or run `mortgagelab init` to restore them."
            )
        return found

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
