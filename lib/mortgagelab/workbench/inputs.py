"""The user's tables for a run: read once, then kept as Parquet for the later notebooks."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow

from mortgagelab import data
from mortgagelab.data import reader
from mortgagelab.data.files.archives import data_files
from mortgagelab.data.files.writer import write_table
from mortgagelab.data.formats import FORMATS
from mortgagelab.data.partitions.table import of_parquet
from mortgagelab.data.tables.common import contracts as loans
from mortgagelab.errors import InputError
from mortgagelab.studies.declaration import NO_RECORDS
from mortgagelab.workbench.settings import Settings
from mortgagelab.workbench.workspace import Workspace, remove, write_whole

RECORDS = [
    "loans",
    "history",
    "tapes",
    "households",
    "members",
]  # microdata: with any of it, no synthetic record is used


def file_hash(path: Path) -> str:
    digest = hashlib.sha256()
    for file in data_files(path) if path.is_dir() else [path]:
        with file.open("rb") as stream:
            while chunk := stream.read(2**22):
                digest.update(chunk)
    return digest.hexdigest()


def short_hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:16]


@cache
def _reader_version() -> str:
    return short_hash([path.read_bytes() for path in sorted(Path(data.__file__).parent.rglob("*.py"))])


def _stamp(path: Path) -> list[tuple[str, int, int, int]]:
    stats = {file: file.stat() for file in (data_files(path) if path.is_dir() else [path])}
    return [(str(file), stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for file, stat in stats.items()]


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

    def _files(self, kind: str) -> list[Path]:
        """A survey's one download holds its members too, and a history's last month is a tape."""
        if kind in ("loans", "tapes"):
            return self.paths("loans") or self.paths("history")
        if kind == "members" and not self.paths(kind) and self.paths("households"):
            formats = self.table("households").attrs["format"].split(", ")
            if set(formats) <= {module.NAME for module in FORMATS if "members" in module.KINDS}:
                return self.paths("households")
        return self.paths(kind)

    def has(self, kind: str) -> bool:
        return bool(self._files(kind))

    def _tapes_come_from_history(self) -> bool:
        """Files given as --loans beside a history may hold contracts only, with no date or balance."""
        if not (self.paths("history") and self.paths("loans")):
            return bool(self.paths("history"))
        return loans.CONTRACTS_ONLY in self.table("history").attrs["notes"]

    def _read(self, kind: str, paths: list[Path], folder: Path | None = None) -> Any:
        homes = self.table("households") if kind == "members" and self.has("households") else None
        if kind == "loans" and self._tapes_come_from_history():
            return loans.tapes_of(self.table("history"), months_back=[0])
        if kind == "tapes" and self._tapes_come_from_history():
            return loans.tapes_of(self.table("history"))
        contracts = self.paths("loans") if kind == "history" else []
        table = reader.read("loans" if kind == "tapes" else kind, paths, self.mapping, homes, contracts, folder)
        paths = [*paths, *contracts]
        table.attrs["hashes"] = {path.name: file_hash(path) for path in paths}
        table.attrs["hash"] = short_hash(
            list(table.attrs["hashes"].values()), self.mapping.model_dump(exclude_defaults=True)
        )
        return table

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

    def table(self, kind: str) -> Any:
        """A DataFrame, or Partitions for a large history."""
        if kind == "loans" and kind not in self._tables and not self._tapes_come_from_history():
            self._tables[kind] = loans.latest_tape(self.table("tapes"))  # A single tape is held once.
        if kind not in self._tables:
            related = {"members": ["households"], **dict.fromkeys(["loans", "tapes", "history"], ("loans", "history"))}
            stamps = [
                [_stamp(path) for path in files]
                for files in (self._files(kind), *map(self.paths, related.get(kind, ())))
            ]
            kept = (
                self.workspace.private
                / "tables"
                / f"{kind}-{short_hash(stamps, self.mapping.model_dump(), _reader_version())}"
            )
            if not kept.exists():
                self._keep(kind, kept)
            whole = kept / "whole.parquet"
            self._tables[kind] = pd.read_parquet(whole) if whole.exists() else of_parquet(kept, rows=float("inf"))
            self._tables[kind].attrs.update(json.loads((kept / "attrs.json").read_bytes()))
            pyarrow.default_memory_pool().release_unused()
        table = self._tables[kind]
        return table.copy(deep=False) if isinstance(table, pd.DataFrame) else table

    def scenarios(self) -> dict[str, pd.DataFrame]:
        """The user's, or else those in params/scenarios/macro/, which are changes from their first row."""
        own = self.paths("scenario")
        found: dict[str, pd.DataFrame] = {}
        for path in own or data_files(self.workspace.params / "scenarios" / "macro"):
            table = self._read("macro", [path]) if own else reader.read("macro", [path])
            stem = path.name.partition(".")[0]
            for name, rows in table.groupby("scenario", sort=False) if "scenario" in table else [(stem, table)]:
                name = str(name) if name not in found else f"{name} ({path.name})"
                found[name if name not in found else f"{name} {len(found) + 1}"] = rows
                rows.attrs = table.attrs | {"relative": not own}
        if not found:
            raise InputError(
                "params/scenarios/macro/ holds no scenario. Give one with --scenario, or run `mortgagelab init` to restore them."
            )
        return found

    def features(self) -> set[str]:
        """What the data offers, in the words of the notebooks' `needs`. Reading it all finds bad input early."""
        kinds = {kind for kind, _ in self.settings.inputs if kind not in ("map", "scenario") and self.has(kind)}
        # A history in which every loan has ended, or that lacks the contracts, gives no tape.
        if self.paths("history") and not loans.has_tape(self.table("history")) and self._tapes_come_from_history():
            kinds.discard("loans")
        tables = {kind: self.table(kind) for kind in sorted(kinds)}
        found = kinds | {name for name in tables.get("macro", ()) if name != "date"}
        if self.paths("scenario") and self.scenarios():
            found.add("scenario")
        found |= set() if self.has_records else {NO_RECORDS}
        return found | ({"country"} if self.settings.country else set())
