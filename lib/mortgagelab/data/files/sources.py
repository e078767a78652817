"""One grid of cells from one file: delimited text, a sheet, Parquet, Stata or SAS."""

import csv
import io
import itertools
import struct
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from mortgagelab.data.files import encoding, limits
from mortgagelab.data.files.archives import unpack
from mortgagelab.data.files.options import ReadingOptions
from mortgagelab.data.files.problems import Findings, Problem
from mortgagelab.errors import InputError, suggest

HEAD_ROWS = 60


class Source:
    """`head` holds the first rows as text. `body` gives columns by position, indexed by row number."""

    delimiter = ""
    workbook: str | None = None  # set on the sheets of a workbook that has several
    epoch_is_excel = True  # whether a plain number can be an Excel date

    def __init__(self, name: str, head: list[list[str]]) -> None:
        self.name, self.head = name, head
        self.width = max(map(len, head), default=0)
        if self.width > limits.COLUMNS:
            raise InputError(f"{name} has {self.width:,} columns; the limit is {limits.COLUMNS:,}. Keep those needed.")

    def body(self, skip: int, width: int, positions: list[int], findings: Findings) -> Iterator[pd.DataFrame]:
        """The rows after the first `skip`, in one or more chunks."""
        raise NotImplementedError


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

    def body(self, skip: int, width: int, positions: list[int], findings: Findings) -> Iterator[pd.DataFrame]:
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


TOTAL = (
    r"(?i)\s*(?:(?:grand|sub|eind)[ -]?)?(?:totals?|totaal|totalen|sum|som|summe|gesamt|gesamtsumme|insgesamt)\b.{0,30}"
)


def is_total(cell: str) -> bool:
    return bool(pd.Series([cell]).str.fullmatch(TOTAL).item())


class SheetSource(Source):
    def __init__(self, name: str, rows: list[list[Any]]) -> None:
        self.rows = rows
        super().__init__(name, [[str(cell) for cell in row] for row in rows[:HEAD_ROWS]])

    def body(self, skip: int, width: int, positions: list[int], findings: Findings) -> Iterator[pd.DataFrame]:
        grid = pd.DataFrame(self.rows, index=pd.RangeIndex(1, len(self.rows) + 1), dtype=object)
        yield grid.iloc[skip:, positions]


class TypedSource(Source):
    """A file with named, typed columns. Its rows count from 1, without the header."""

    epoch_is_excel = False

    def __init__(self, name: str, path: Path, container: str) -> None:
        self.path, self.container, self.frame = path, container, pd.DataFrame()
        if container == "parquet":
            names = [n for n in pyarrow.parquet.read_schema(path).names if not n.startswith("__index_level_")]
        elif container == "stata":
            with pd.read_stata(path, iterator=True) as reader:
                names = list(reader.variable_labels())
        else:
            self.frame = _read_sas(path, container)
            names = [str(name) for name in self.frame.columns]
        super().__init__(name, [names])

    def body(self, skip: int, width: int, positions: list[int], findings: Findings) -> Iterator[pd.DataFrame]:
        if self.container != "parquet":
            frame = _read_stata(self.path, self.name) if self.container == "stata" else self.frame
            yield frame.iloc[:, positions].set_axis(positions, axis=1).set_axis(frame.index + 1)
            return
        first = 1
        with pyarrow.parquet.ParquetFile(self.path) as file:
            for batch in file.iter_batches(10**6, columns=[self.head[0][i] for i in positions]):
                chunk = batch.to_pandas(ignore_metadata=True, date_as_object=False).set_axis(positions, axis=1)
                yield chunk.set_axis(pd.RangeIndex(first, first + len(chunk)))
                first += len(chunk)


def _read_stata(path: Path, name: str) -> pd.DataFrame:
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            frame = reader.read()
        except (ValueError, struct.error) as error:
            raise InputError(f"{name} is cut short or damaged ({error}). Export it again.") from None
        labels = reader.value_labels()
        # A column's codes stay numbers; its labels ride along for the columns that hold words.
        used = dict(zip(frame.columns, getattr(reader, "_lbllist", []), strict=False))
    frame.attrs["labels"] = {i: labels[used[name]] for i, name in enumerate(frame.columns) if used.get(name) in labels}
    return frame


def _read_sas(path: Path, container: Any) -> pd.DataFrame:
    frame = pd.read_sas(path, format=container, encoding=None)
    for name in frame.select_dtypes(object, exclude="str"):
        frame[name] = frame[name].map(
            lambda cell: encoding.decode(cell, path.name) if isinstance(cell, bytes) else cell
        )
    # pandas reads a transport file's zero as 5.4e-79.
    return frame.replace(2.0**-260, 0.0)


def _container(start: bytes) -> str:
    if start.startswith(b"PAR1"):
        return "parquet"
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "workbook"
    if start.startswith(b"<stata_dta>") or (102 <= start[0] <= 115 and start[1:3] in (b"\x01\x01", b"\x02\x01")):
        return "stata"
    if start[12:20] == b"\xc2\xea\x81\x60\xb3\x14\x11\xcf":
        return "sas7bdat"
    return "xport" if start.startswith(b"HEADER RECORD*******LIB") else "text"


def _sheets(name: str, path: Path, options: ReadingOptions) -> list[Source]:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        titles = book.sheet_names
        if options.sheet is not None and len(titles) > 1:
            if options.sheet not in titles:
                raise InputError(f"{name} has no sheet '{options.sheet}'. {suggest(options.sheet, titles)}")
            titles = [options.sheet]
        grids = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    filled = {title: rows for title, rows in grids.items() if rows}
    sheets: list[Source] = [SheetSource(f"{name}[{t}]" if len(filled) > 1 else name, r) for t, r in filled.items()]
    for sheet in sheets if len(sheets) > 1 else ():
        sheet.workbook = name
    return sheets


def _open(name: str, path: Path, options: ReadingOptions, scratch: Path, findings: Findings) -> list[Source]:
    with path.open("rb") as file:
        container = _container(file.read(32))
    if container == "text":
        code = encoding.detect(path, name, options.encoding)
        if code == "cp1252" and options.encoding is None:
            findings.note(f"{name} is not UTF-8, and was read as Windows-1252. The setting `encoding` names another.")
        if not code.startswith("utf-8"):
            target = scratch / f"text-{len(list(scratch.iterdir()))}"
            encoding.transcode(path, code, target, name)
            path = target
        return [TextSource(name, path)]
    try:
        return _sheets(name, path, options) if container == "workbook" else [TypedSource(name, path, container)]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(f"{name} cannot be opened as {container} ({error}). Export it again.") from None


def open_files(
    paths: Iterable[str | PathLike[str]], options: ReadingOptions, scratch: Path, findings: Findings
) -> list[Source]:
    """Every grid in these files, folders and archives. Files of one name are told apart by their paths."""
    files = list(dict.fromkeys(Path(path) for path in paths))
    alike = len({path.name for path in files}) < len(files)
    unpacked = (found for path in files for found in unpack(path, str(path) if alike else path.name, scratch))
    return [source for name, plain in unpacked for source in _open(name, plain, options, scratch, findings)]
