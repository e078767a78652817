"""A history too large to hold: its chunks go to disk by borrower, and come back as partitions of whole loans."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mortgagelab.data.draws import unit_keys
from mortgagelab.data.tables.common.months import first_rows

BUCKETS = 512
_COUNT = re.compile(r"(?:^|(?<=[ (]))\d[\d,]*(?= )")
_NOUN = re.compile(r"^( (?:bad |masked )?(?:row|loan|gap|balance|amount|part))\b")


def bucket_of(ids: pd.Series) -> np.ndarray:
    first = first_rows(ids := ids.fillna(""))
    return np.asarray((unit_keys(ids[first]) % np.uint64(BUCKETS)).astype(np.int16)[np.cumsum(first) - 1])


class Spill:
    def __init__(self, folder: Path) -> None:
        self.folder, self.files, self.sizes = folder, list[Path](), np.zeros(BUCKETS, np.int64)
        # Each loan's bucket, which its first row decides.
        self.ids, self.owners = pa.array([], pa.large_string()), np.zeros(0, np.int16)
        self.loans, self.columns = list[pd.Series](), set[str]()  # of the rows that were added

    def buckets(self, table: pd.DataFrame) -> np.ndarray:
        """A borrower's parts stay together, and so do a loan's months if its borrower changes."""
        codes, loans = pd.factorize(table["loan_id"].fillna(""))
        first = np.unique(codes, return_index=True)[1]
        owner = (
            table["borrower_id"].take(first).fillna(table["loan_id"].take(first))
            if "borrower_id" in table
            else pd.Series(loans)
        )
        ids = pa.array(loans.to_numpy(object), pa.large_string())
        known = pc.index_in(ids, self.ids).fill_null(-1).to_numpy()
        bucket = np.where(known < 0, bucket_of(owner), np.r_[self.owners, 0][known]).astype(np.int16)
        self.ids, self.owners = (
            pa.concat_arrays([self.ids, ids.filter(known < 0)]),
            np.r_[self.owners, bucket[known < 0]],
        )
        return np.asarray(bucket[codes])

    def add(self, piece: pd.DataFrame) -> None:
        bucket = self.buckets(piece)
        self.loans.append(piece["loan_id"].dropna().drop_duplicates().reset_index(drop=True))
        self.columns |= set(piece)
        counts = np.bincount(bucket, minlength=BUCKETS)
        table = (
            pa.Table.from_pandas(piece, preserve_index=False)
            .take(np.argsort(bucket, kind="stable"))
            .combine_chunks()
            .to_batches()[0]
        )
        self.files.append(self.folder / f"spill-{len(self.files)}")
        with pa.ipc.new_file(self.files[-1], table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as file:
            for start, count in zip(np.cumsum(counts) - counts, counts, strict=True):
                file.write_batch(table.slice(start, count))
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


def merged_notes(notes: Iterable[str]) -> list[str]:
    """The partitions' notes that differ only in their counts, with the counts added up."""
    alike: dict[str, list[str]] = {}
    for note in notes:
        alike.setdefault(re.sub(r"s\b", "", _COUNT.sub("", note)), []).append(note)
    merged = []
    for texts in alike.values():
        sums = np.sum(
            [[int(count.replace(",", "")) for count in _COUNT.findall(text)] for text in texts], axis=0, dtype=int
        )
        between = _COUNT.split(longest := max(texts, key=len))
        for i, count in enumerate(_COUNT.findall(longest)):
            if count == "1" and sums[i] > 1:
                between[i + 1] = _NOUN.sub(r"\1s", between[i + 1], count=1)
        merged.append(
            "".join(text + count for text, count in zip(between, [*(f"{n:,}" for n in sums), ""], strict=True))
        )
    return merged
