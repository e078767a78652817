"""Grids with named, typed columns: Parquet, Stata, SAS, and tables in memory. Rows count from 1, without the header."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.compute
import pyarrow.parquet

from mortgagelab.data.files import encoding, limits
from mortgagelab.data.files.problems import Findings
from mortgagelab.data.files.sheet import as_text
from mortgagelab.data.files.sources import Chunks, Source
from mortgagelab.data.frames import as_arrow
from mortgagelab.errors import InputError, listing

_FIRST_ROWS = 5
_WIDEST_WITHOUT_HEADER = 200  # No layout by position is wider, so a wide survey is spared the look at its rows.


def _as_texts(rows: pd.DataFrame) -> list[list[str]]:
    return [["" if pd.isna(cell) else as_text(cell) for cell in row] for row in rows.astype(object).to_numpy()]


def _is_too_long_for_floats(column: Any) -> bool:
    """pandas makes floats of whole numbers with a gap among them, and floats run long ids together."""
    ends = pyarrow.compute.min_max(column).as_py().values()
    return any(end is not None and abs(end) >= 2**53 for end in ends)


def _plain(column: Any) -> Any:
    """Bytes as their text, or as hexadecimal where they are none."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_decimal(kind):
        return (
            column.cast(pa.string()) if kind.scale == 0 and kind.precision > 15 else column.cast(pa.string()).cast("f8")
        )
    if pa.types.is_integer(kind) and column.null_count and _is_too_long_for_floats(column.cast(kind)):
        return column.cast(kind).cast(pa.string())
    if isinstance(kind, pa.BaseExtensionType):
        return pa.array(column.to_pandas().astype("str"))
    if "binary" not in str(kind):
        return column if pa.types.is_string(kind) or pa.types.is_large_string(kind) else column.cast(kind)
    try:
        return column.cast(pa.large_binary()).cast(pa.large_string())
    except pa.ArrowInvalid:
        return pa.array([None if cell is None else cell.hex() for cell in column.to_pylist()])


class _ArrowSource(Source):
    epoch_is_excel = False
    typed = True

    def __init__(self, name: str, schema: pa.Schema, constants: dict[str, str], findings: Findings) -> None:
        if nested := [field.name for field in schema if pa.types.is_nested(field.type)]:
            findings.note(f"{name}: the column {listing(nested)} holds lists or records, and is skipped.")
        self._own = [n for n in schema.names if n not in nested and not n.startswith("__index_level_")]
        self._constants = {key: value for key, value in constants.items() if key not in self._own}
        super().__init__(name, [[*self._own, *self._constants]])
        if 0 < len(self._own) <= _WIDEST_WITHOUT_HEADER:
            with closing(self._chunks(list(range(self.width)), _FIRST_ROWS)) as chunks:
                self.first_rows = [*self.head, *_as_texts(next(chunks, pd.DataFrame()))]

    def _batches(self, names: list[str], rows: int | None) -> Iterator[Any]:
        """The first has at most `rows` rows."""
        raise NotImplementedError

    def _body(self, skip: int, width: int, positions: list[int], findings: Findings) -> Chunks:
        return self._chunks(positions)

    def _chunks(self, positions: list[int], rows: int | None = None) -> Chunks:
        first, names = 1, [self.head[0][i] for i in positions]
        for batch in self._batches([name for name in names if name in self._own] or self._own[:1], rows):
            columns = [
                pa.repeat(self._constants[n], len(batch)) if n in self._constants else _plain(batch[n]) for n in names
            ]
            chunk = pa.table(columns, list(map(str, positions))).to_pandas(date_as_object=False)
            yield chunk.set_axis(positions, axis=1).set_axis(pd.RangeIndex(first, first + len(chunk)))
            first += len(chunk)


class ParquetSource(_ArrowSource):
    """A folder such as month=2024-01 is a column."""

    def __init__(self, name: str, path: Path, findings: Findings) -> None:
        self.path = path
        rows = pyarrow.parquet.read_metadata(path).num_rows
        if rows > (allowed := max(limits.PARQUET_ROWS_FROM, path.stat().st_size)):
            raise InputError(f"{name} holds {rows:,} rows; the limit for its size is {allowed:,}. Export it again.")
        folders = [unquote(part).split("=", 1) for part in PurePath(name).parent.parts if "=" in part]
        constants = {key: value.replace("__HIVE_DEFAULT_PARTITION__", "") for key, value in folders}
        super().__init__(name, pyarrow.parquet.read_schema(path), constants, findings)

    def _batches(self, names: list[str], rows: int | None) -> Iterator[Any]:
        with pyarrow.parquet.ParquetFile(self.path) as file:
            yield from file.iter_batches(rows or 10**6, columns=names)


def _from_pandas(frame: pd.DataFrame) -> pa.Table:
    def array(column: pd.Series) -> Any:
        if isinstance(column.dtype, pd.CategoricalDtype):
            whole = pd.api.types.is_integer_dtype(column.cat.categories)  # With a gap, they would become floats.
            column = column.astype(object) if whole else column.astype(object).infer_objects()
        if isinstance(column.dtype, pd.IntervalDtype | pd.PeriodDtype):
            column = column.astype("str")
        try:
            return pa.array(column, from_pandas=True)
        except pa.ArrowException, OverflowError:  # Its cells are of several types.
            return pa.array(column.astype("str"), from_pandas=True)

    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    return pa.table([array(column) for _, column in frame.items()], list(map(str, frame.columns)))


class FrameSource(_ArrowSource):
    def __init__(self, name: str, data: Any, findings: Findings) -> None:
        table = _from_pandas(data) if isinstance(data, pd.DataFrame) else as_arrow(data)
        if table is None:
            raise InputError(
                f"Give a file's path, or a pandas, Polars or Arrow table, and not a {type(data).__name__}."
            )
        if twice := [column for column in table.column_names if table.column_names.count(column) > 1]:
            raise InputError(f"{name} has more than one column '{twice[0]}'. Rename or remove all but one.")
        self._table = table
        super().__init__(name, table.schema, {}, findings)

    def _batches(self, names: list[str], rows: int | None) -> Iterator[Any]:
        yield self._table.slice(0, rows)


class StatisticalSource(Source):
    """Stata or SAS."""

    epoch_is_excel = False
    typed = True

    def __init__(self, name: str, path: Path, container: str) -> None:
        self.path, self.container, self.frame = path, container, pd.DataFrame()
        if container == "stata":
            with pd.read_stata(path, iterator=True) as reader:
                names = list(reader.variable_labels())
        else:
            self.frame = _read_sas(path, container)
            names = [str(name) for name in self.frame.columns]
        super().__init__(name, [names])
        if self.width <= _WIDEST_WITHOUT_HEADER:
            rows = _read_stata(path, name, _FIRST_ROWS) if container == "stata" else self.frame.head(_FIRST_ROWS)
            self.first_rows = [names, *_as_texts(rows)]

    def _body(self, skip: int, width: int, positions: list[int], findings: Findings) -> Chunks:
        frame = _read_stata(self.path, self.name) if self.container == "stata" else self.frame
        yield frame.iloc[:, positions].set_axis(positions, axis=1).set_axis(frame.index + 1)


def _read_stata(path: Path, name: str, rows: int | None = None) -> pd.DataFrame:
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            frame = reader.read(rows)
        except StopIteration:  # It has no rows.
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
