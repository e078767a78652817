"""A panel too large to hold: its chunks go to disk by owner, and come back as partitions of whole units."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mortgagelab.data.draws import unit_keys

BUCKETS = 512


class Spill:
    def __init__(self, folder: Path, unit: str, owner: str) -> None:
        self.folder, self.unit, self.owner = folder, unit, owner
        self.files, self.sizes = list[Path](), np.zeros(BUCKETS, np.int64)
        # Each unit's bucket, which its first row decides.
        self.ids, self.placed = pa.array([], pa.large_string()), np.zeros(0, np.int16)
        self.has_rows = np.zeros(0, bool)  # whether rows of a unit were added
        self.columns = set[str]()  # of those rows

    def hold(self, pieces: Iterable[pd.DataFrame], limit: float, contracts: pd.DataFrame | None) -> list[pd.DataFrame]:
        """The pieces, if they have at most `limit` rows. Otherwise all go to disk, and none comes back."""
        held, adding = list[pd.DataFrame](), None
        with ThreadPoolExecutor(1) as writer:  # It writes one piece while the next is read.
            for piece in pieces:
                held.append(piece)
                if adding or sum(map(len, held)) > limit:
                    if not adding and contracts is not None and self.owner in contracts:
                        self.buckets(contracts)  # They know the owners.
                    while held:
                        if adding:
                            adding.result()
                        adding = writer.submit(self._add, held.pop(0))
            if adding:
                adding.result()
        return held

    @property
    def units(self) -> pd.Series:
        """Those of the rows that were added."""
        return self.ids.filter(self.has_rows).to_pandas().loc[lambda ids: ids != ""]

    def buckets(self, table: pd.DataFrame, added: bool = False) -> np.ndarray:
        """An owner's units stay together, and so do a unit's rows if its owner changes."""
        codes, units = pd.factorize(table[self.unit].fillna(""))
        first = np.unique(codes, return_index=True)[1]
        owners = table[self.unit].take(first).fillna("")
        if self.owner in table:
            owners = table[self.owner].take(first).fillna(owners)
        ids, known = pa.array(units.to_numpy(object), pa.large_string()), np.full(len(units), -1)
        place = pc.index_in(self.ids, ids).fill_null(-1).to_numpy()  # The hash is of this table's ids, which are few.
        known[place[place >= 0]] = np.flatnonzero(place >= 0)
        self.has_rows = np.r_[self.has_rows | (added & (place >= 0)), np.full((known < 0).sum(), added)]
        hashed = (unit_keys(owners) % np.uint64(BUCKETS)).astype(np.int16)
        bucket = np.where(known < 0, hashed, np.r_[self.placed, 0][known]).astype(np.int16)
        self.ids = pa.concat_arrays([self.ids, ids.filter(known < 0)])
        self.placed = np.r_[self.placed, bucket[known < 0]]
        return np.asarray(bucket[codes])

    def _add(self, piece: pd.DataFrame) -> None:
        bucket = self.buckets(piece, added=True)
        self.columns |= set(piece)
        counts = np.bincount(bucket, minlength=BUCKETS)
        table = pa.Table.from_pandas(piece, preserve_index=False).take(np.argsort(bucket, kind="stable"))
        batch = table.combine_chunks().to_batches()[0]
        self.files.append(self.folder / f"spill-{len(self.files)}")
        with pa.ipc.new_file(self.files[-1], batch.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as file:
            for start, count in zip(np.cumsum(counts) - counts, counts, strict=True):
                file.write_batch(batch.slice(start, count))
        self.sizes += counts

    def partitions(self, rows: int) -> list[np.ndarray]:
        """The buckets that each holds."""
        return np.array_split(np.arange(BUCKETS), min(-(-int(self.sizes.sum()) // rows), BUCKETS))

    def read(self, buckets: np.ndarray) -> pd.DataFrame:
        tables = []
        for path in self.files:
            with pa.OSFile(str(path)) as stream:
                file = pa.ipc.open_file(stream)
                tables.append(pa.Table.from_batches([file.get_batch(b) for b in buckets]))
        alike = (list(run) for _, run in groupby(tables, lambda table: table.schema.serialize().to_pybytes()))
        return pd.concat([pa.concat_tables(run).to_pandas() for run in alike], ignore_index=True)
