"""One grid of cells from one file, and the grid of delimited text."""

import csv
import io
import itertools
from collections import Counter
from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from mortgagelab.data.files import limits
from mortgagelab.data.files.problems import Findings, Problem
from mortgagelab.errors import InputError

Chunks = Generator[pd.DataFrame]
HEAD_ROWS = 60
_END = "\uffff"


class Source:
    """`head` holds the first rows as text. `body` gives columns by position, indexed by row number."""

    delimiter = ""
    workbook: str | None = None  # set on the sheets of a workbook that has several
    epoch_is_excel = True  # whether a plain number can be an Excel date
    typed = False  # whether its columns have names and types of their own; `head` is then the names alone

    def __init__(self, name: str, head: list[list[str]]) -> None:
        self.name, self.head = name, head
        self.first_rows = head  # to know a layout without a header by
        self._readings: list[Chunks] = []
        self.width = max(map(len, head), default=0)
        if self.width > limits.COLUMNS:
            raise InputError(f"{name} has {self.width:,} columns; the limit is {limits.COLUMNS:,}. Keep those needed.")

    def body(self, skip: int, width: int, positions: list[int], findings: Findings) -> Iterator[pd.DataFrame]:
        """The rows after the first `skip`, in one or more chunks."""
        self._readings.append(self._body(skip, width, positions, findings))
        return self._readings[-1]

    def _body(self, skip: int, width: int, positions: list[int], findings: Findings) -> Chunks:
        raise NotImplementedError

    def close(self) -> None:
        """A reading that an error cut short still holds its file, which Windows then cannot remove."""
        for reading in self._readings:
            reading.close()


def _delimiter(sample: str) -> str:
    """The separator that splits most lines into the same number of cells."""

    def agreement(delimiter: str) -> tuple[int, int]:
        rows = itertools.islice(csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter), HEAD_ROWS)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    common = max("\t;|,", key=agreement)
    return common if agreement(common)[0] else max(",:~^\x1f ", key=agreement)


class TextSource(Source):
    CHUNK_BYTES = 2**26

    def __init__(self, name: str, path: Path) -> None:
        self.path = path
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            sample = file.read(2**20)
            sample += file.readline(2**22)
        if "\0" in sample.rstrip("\0"):
            raise InputError(f"{name} is not a table in a known format. Save it as CSV, Excel, Parquet, Stata or SAS.")
        csv.field_size_limit(max(csv.field_size_limit(), 2**23))
        declared = sample.lstrip('"').partition("sep=")
        self.delimiter = declared[2][:1] if declared[:2] == ("", "sep=") else _delimiter(sample)
        rows = csv.reader(io.StringIO(sample, newline=""), delimiter=self.delimiter, skipinitialspace=True)
        super().__init__(name, list(itertools.islice(rows, HEAD_ROWS)))
        self._padded = f'{self.delimiter} "' in sample or self.delimiter == " "

    def _has_odd_quotes(self) -> bool:
        """Whether some line ends inside a quote. Few files do, and this spares the rest a slow look."""
        with self.path.open("rb") as file:
            while block := file.read(2**23) + file.readline():
                if b'"' in block:
                    text = np.frombuffer(block + b"\n", np.uint8)
                    ends = np.flatnonzero((text == ord("\n")) | (text == ord("\r")))
                    if (np.searchsorted(np.flatnonzero(text == ord('"')), ends) % 2).any():
                        return True
        return False

    def _check_quotes(self, width: int) -> None:
        """An open quote swallows the rows after it, up to the next quote or the end of the file."""
        number, row = 0, list[str]()
        with self.path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            lines = itertools.chain(file, ["\n", _END])
            try:
                for number, row in enumerate(csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True), 1):  # noqa: B007
                    later = (line for cell in row if "\n" in cell or "\r" in cell for line in cell.splitlines()[1:])
                    if any(line.count(self.delimiter) >= max(2, width - 1) for line in later):
                        break
            except csv.Error:
                number, row = number + 1, []
        if row != [_END]:
            column = f", column {len(row)}" if row else ""
            raise InputError(f"{self.name}, row {number}{column}: a quote is never closed. Close it, or remove it.")

    def _body(self, skip: int, width: int, positions: list[int], findings: Findings) -> Chunks:
        if self._has_odd_quotes():
            self._check_quotes(width)
        done = skip
        try:
            for chunk in () if self._padded else self._regular(skip, width, positions):
                done += len(chunk)
                yield chunk
            if not self._padded:
                return
        except pa.ArrowInvalid:
            pass  # Some row is ragged: go on row by row.
        yield from self._ragged(done, width, positions, findings)

    def _regular(self, skip: int, width: int, positions: list[int]) -> Iterator[pd.DataFrame]:
        if any("\n" in cell or "\r" in cell for row in self.head[:skip] for cell in row):
            raise pa.ArrowInvalid("pyarrow would skip lines, not rows")
        names = [str(position) for position in positions]
        reader = pyarrow.csv.open_csv(
            self.path,
            pyarrow.csv.ReadOptions(skip_rows=skip, column_names=[str(i) for i in range(width)], block_size=2**23),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, pa.large_string())),
        )
        with reader:
            while batches := list(itertools.islice(reader, self.CHUNK_BYTES // 2**23)):
                chunk = pa.Table.from_batches(batches).to_pandas().set_axis(positions, axis=1)
                yield chunk.set_axis(pd.RangeIndex(skip + 1, skip + 1 + len(chunk)))
                skip += len(chunk)

    def _ragged(self, skip: int, width: int, positions: list[int], findings: Findings) -> Iterator[pd.DataFrame]:
        uneven = []
        with self.path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            rows = enumerate(csv.reader(file, delimiter=self.delimiter, skipinitialspace=True), start=1)
            remaining = itertools.islice(rows, skip, None)
            try:
                while batch := list(itertools.islice(remaining, 200_000)):
                    kept = {}
                    for number, row in batch:
                        short = len(row) < width and sum(bool(cell.strip()) for cell in row) > 1
                        if (short and not is_total(row[0])) or any(cell.strip() for cell in row[width:]):
                            uneven.append(number)
                        else:
                            kept[number] = [row[i] if i < len(row) else "" for i in positions]
                    yield pd.DataFrame(list(kept.values()), index=list(kept), columns=positions, dtype="str")
            except csv.Error:
                raise InputError(f"{self.name} has a quote that is never closed, or a huge cell. Mend it.") from None
        if uneven:
            text = f"the row does not have the table's {width} cells"
            remedy = f"Look for a cut-off line, or a '{self.delimiter}' inside a cell without quotes."
            findings.problems.append(Problem(self.name, "", text, remedy, np.array(uneven)))


_SUMS = "totals?|totaal|totalen|sum|som|summe|gesamt|gesamtsumme|insgesamt"
_MEANS = "average|avg|mean|median|gemiddelde?|mittelwert|durchschnitt"
# Words, a count or a year may follow. SUM-6 and Sum 6 are ids.
TOTAL = (
    rf"(?i)\s*(?:(?:grand|sub|eind|weighted)[ -]?)?(?:{_SUMS}|{_MEANS})"
    r"(?:[\s:(/]+(?:[^\d\s]|\d+[\s)]|(?:19|20)\d\d).{0,30}|\W*)"
)


def is_total(cell: str) -> bool:
    return bool(pd.Series([cell]).str.fullmatch(TOTAL).item())
