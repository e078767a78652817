"""Tables that one notebook keeps for later ones, in .mortgagelab/kept/<name>/, with what was read to make them.

A DataFrame is pickled: that alone keeps every dtype, and streams each array to and from disk without a second copy.
Its folder is named after the change time of one of this workspace's own files, so a pickle from elsewhere is never opened.
"""

import json
import pickle
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from filelock import FileLock

from mortgagelab.data import lineage
from mortgagelab.data.partitions.table import Partitions, Table, borrow_pieces, lend_pieces
from mortgagelab.errors import InputError
from mortgagelab.workbench import reads
from mortgagelab.workbench.sections import DataUsed
from mortgagelab.workbench.stamps import short_hash, stamps
from mortgagelab.workbench.supply import Supply
from mortgagelab.workbench.workspace import checked_name, remove, write_whole


def _write(folder: Path, table: Table, used: list[DataUsed]) -> None:
    folder.mkdir()
    content = lend_pieces(table, folder) if isinstance(table, Partitions) else table
    with (folder / "table.pickle").open("wb") as file:
        pickle.dump((content, used, lineage.origins_of(table), lineage.so_far()), file, protocol=5)


def _read(folder: Path) -> tuple[Table, list[DataUsed]]:
    with (folder / "table.pickle").open("rb") as file:
        content, used, origins, columns_read = pickle.load(file)
    lineage.count(columns_read)
    return lineage.tagged(content, origins) if isinstance(content, pd.DataFrame) else borrow_pieces(
        content, folder
    ), used


@dataclass(frozen=True)
class Shelf:
    """One table a name. Kernels take turns at it, and a folder gets its name only when it is whole."""

    supply: Supply

    def _place(self, name: str) -> Path:
        home = self.supply.workspace.private / "kept" / checked_name(name)
        home.mkdir(parents=True, exist_ok=True)
        return home / short_hash(self.supply.source, stamps([self.supply.workspace.private / ".gitignore"]))

    def put(self, name: str, table: Table) -> None:
        if not isinstance(table, pd.DataFrame | Partitions):
            raise InputError(
                f"'{name}' is a {type(table).__name__}, and only a DataFrame or Partitions can be kept. Use step.save for estimates."
            )
        place = self._place(name)
        draft = place.with_name("draft")
        with FileLock(place.with_name("lock")):
            for old in [place.with_name("reads.json"), *filter(Path.is_dir, list(place.parent.iterdir()))]:
                remove(old)
            try:
                _write(draft, table, self.supply.used)
                draft.rename(place)
                # A table made from the one that it replaces must not be stale for that.
                behind = {key: value for key, value in reads.so_far().items() if key != f"kept:{name}"}
                write_whole(place.with_name("reads.json"), json.dumps(behind, sort_keys=True))
                reads.note_written(f"kept:{name}")
            finally:
                remove(draft)

    def get(self, name: str) -> Table | None:
        """The data behind the table counts as read by this notebook too."""
        place = self._place(name)
        try:
            with FileLock(place.with_name("lock")):
                behind = json.loads(place.with_name("reads.json").read_bytes())
                if not reads.still_current(behind):
                    return None
                table, used = _read(place)
        except (
            FileNotFoundError,
            EOFError,
            ValueError,
            pickle.UnpicklingError,
        ):  # None was kept, or part of it was deleted.
            return None
        reads.note(f"kept:{name}", *(key for key in behind if not key.startswith("code:")))
        self.supply.used.extend(data for data in used if data not in self.supply.used)
        return table
