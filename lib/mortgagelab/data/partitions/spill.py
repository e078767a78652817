"""A panel too large to hold: its chunks go to disk by owner, and come back as partitions of whole units."""

from collections.abc import Iterable, Iterator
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
        self.units, self.columns = list[pd.Series](), set[str]()  # of the rows that were added

    def hold(self, pieces: Iterable[pd.DataFrame], limit: float, contracts: pd.DataFrame | None) -> list[pd.DataFrame]:
        """The pieces, if they have at most `limit` rows. Otherwise all go to disk, and none comes back."""
        held = []
        for piece in pieces:
            held.append(piece)
            if self.files or sum(map(len, held)) > limit:
                if not self.files and contracts is not None and self.owner in contracts:
                    self.buckets(contracts)  # They know the owners.
                while held:
                    self._add(held.pop(0))
        return held

    def buckets(self, table: pd.DataFrame) -> np.ndarray:
        """An owner's units stay together, and so do a unit's rows if its owner changes."""
        codes, units = pd.factorize(table[self.unit].fillna(""))
        first = np.unique(codes, return_index=True)[1]
        owners = table[self.unit].take(first).fillna("")
        if self.owner in table:
            owners = table[self.owner].take(first).fillna(owners)
        ids = pa.array(units.to_numpy(object), pa.large_string())
        known = pc.index_in(ids, self.ids).fill_null(-1).to_numpy()
        hashed = (unit_keys(owners) % np.uint64(BUCKETS)).astype(np.int16)
        bucket = np.where(known < 0, hashed, np.r_[self.placed, 0][known]).astype(np.int16)
        self.ids = pa.concat_arrays([self.ids, ids.filter(known < 0)])
        self.placed = np.r_[self.placed, bucket[known < 0]]
        return np.asarray(bucket[codes])

    def _add(self, piece: pd.DataFrame) -> None:
        bucket = self.buckets(piece)
        self.units.append(piece[self.unit].dropna().drop_duplicates().reset_index(drop=True))
        self.columns |= set(piece)
        counts = np.bincount(bucket, minlength=BUCKETS)
        table = pa.Table.from_pandas(piece, preserve_index=False).take(np.argsort(bucket, kind="stable"))
        batch = table.combine_chunks().to_batches()[0]
        self.files.append(self.folder / f"spill-{len(self.files)}")
        with pa.ipc.new_file(self.files[-1], batch.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as file:
            for start, count in zip(np.cumsum(counts) - counts, counts, strict=True):
                file.write_batch(batch.slice(start, count))
        self.sizes += counts

    def partitions(self, rows: int) -> Iterator[tuple[np.ndarray, pd.DataFrame]]:
        """Each with the buckets that it holds."""
        for buckets in np.array_split(np.arange(BUCKETS), min(-(-self.sizes.sum() // rows), BUCKETS)):
            pieces = []
            for path in self.files:
                with pa.OSFile(str(path)) as stream:
                    file = pa.ipc.open_file(stream)
                    pieces.append(pa.Table.from_batches([file.get_batch(b) for b in buckets]).to_pandas())
            yield buckets, pd.concat(pieces, ignore_index=True)
