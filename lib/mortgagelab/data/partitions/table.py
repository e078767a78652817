"""A table too large to hold, and the few operations that treat it and a DataFrame alike."""

import os
import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from mortgagelab.data import lineage
from mortgagelab.data.frames import as_pandas
from mortgagelab.data.partitions.blocks import map_blocks, runtime
from mortgagelab.errors import InputError

Columns = Sequence[str] | None
Loader = Callable[..., pd.DataFrame]  # of the columns, and of a mask of rows if one is given
PARQUET_ROWS = 250_000  # smaller row groups are read together


class Scratch:
    """A folder that lasts as long as a table that reads from it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="mortgagelab-", dir=runtime.scratch))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


@dataclass(frozen=True, eq=False)
class Partitions:
    """A table in pieces on disk, which are read one at a time. A large history comes as one, with whole loans in each piece.

    The estimators, `totals`, and the prepayment and curtailment studies take it wherever they take a DataFrame.

    >>> pd.DataFrame({"balance": [100, 90, 80]}).to_parquet("history.parquet", row_group_size=2)
    >>> history = of_parquet("history.parquet", rows=2)
    >>> history.map(lambda piece: int(piece.balance.max()))
    [100, 80]
    """

    _loaders: list[Loader]
    columns: list[str]
    attrs: dict[str, Any] = field(default_factory=dict)
    _rows: int | None = None
    _scratch: Scratch | None = None
    _origins: lineage.Origins = field(default_factory=dict)  # which each piece is tagged with

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __iter__(self) -> Any:
        return iter(self.columns)

    def __len__(self) -> int:
        return sum(self.map(len, self.columns[:1])) if self._rows is None else self._rows

    def map[T](self, function: Callable[[pd.DataFrame], T], columns: Columns = None) -> list[T]:
        """The function's result for each piece that has rows, reading only these columns."""
        return each(self, function, columns, threads=False)


type Table = pd.DataFrame | Partitions


def _tagged(load: Loader, origins: lineage.Origins, *which: Any) -> pd.DataFrame:
    return lineage.tagged(load(*which), origins)


def with_origins(table: Table, origins: lineage.Origins) -> Any:
    """As `lineage.tagged`, for either kind of table."""
    if isinstance(table, pd.DataFrame):
        return lineage.tagged(table, origins)
    loaders: list[Loader] = [partial(_tagged, load, origins) for load in table._loaders]
    return replace(table, _loaders=loaders, _origins=origins)


def _picked(table: pa.Table, rows: np.ndarray | None) -> pd.DataFrame:
    """Arrow picks rows several times as fast as pandas."""
    return (table if rows is None or rows.all() else table.filter(rows)).to_pandas()


def _row_groups(path: Path, groups: list[int], columns: Columns, rows: np.ndarray | None = None) -> pd.DataFrame:
    with pyarrow.parquet.ParquetFile(path) as file:
        return _picked(file.read_row_groups(groups, None if columns is None else list(columns)), rows)


def of_parquet(path: str | PathLike[str], rows: float = PARQUET_ROWS) -> Partitions:
    """A file, or a folder of files with the same columns."""
    path, loaders, total = Path(path).absolute(), list[Loader](), 0
    files = sorted(path.rglob("*.parquet")) if path.is_dir() else [path]
    try:
        columns = pyarrow.parquet.read_schema(files[0]).names
        for file in files:
            metadata, groups, held = pyarrow.parquet.read_metadata(file), list[int](), 0
            for group in range(metadata.num_row_groups):
                groups, held = [*groups, group], held + metadata.row_group(group).num_rows
                if held >= rows or group == metadata.num_row_groups - 1:
                    loaders.append(partial(_row_groups, file, groups))
                    groups, held = [], 0
            total += metadata.num_rows
    except IndexError, OSError, pa.ArrowInvalid:
        raise InputError(
            f"{path} is not a Parquet file or a folder of them. Check the path; read other formats into a DataFrame first."
        ) from None
    return Partitions(loaders, columns, _rows=total)


def _dask_piece(piece: Any, columns: Columns, rows: np.ndarray | None = None) -> pd.DataFrame:
    found = (piece if columns is None else piece[list(columns)]).compute(scheduler="synchronous")
    return found if rows is None else found[rows]


def as_table(data: Any) -> Table:
    if isinstance(data, pd.DataFrame | Partitions):
        return data
    if isinstance(data, str | PathLike):
        return of_parquet(data)
    if hasattr(data, "npartitions") and hasattr(data, "columns"):
        loaders: list[Loader] = [partial(_dask_piece, data.partitions[i]) for i in range(data.npartitions)]
        return Partitions(loaders, list(data.columns))
    if isinstance(frame := as_pandas(data), pd.DataFrame):
        return frame
    raise InputError(
        f"The data must be a DataFrame (pandas, Polars, Arrow or Dask) or the path of a Parquet file, not {type(data).__name__}."
    )


def _on_piece[T](load: Loader, function: Callable[[pd.DataFrame], T], columns: Columns) -> list[T]:
    piece = load(columns)
    return [function(piece)] if len(piece) else []


def _once_each[T](work: Callable[[], T]) -> T:
    """Every piece would repeat a warning with its own figures, so the first stands for all."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = work()
    for warning in {re.sub(r"[\d.,]+", "", str(w.message)): w for w in reversed(caught)}.values():
        warnings.warn(warning.message, stacklevel=2)
    return result


def each[T](
    table: Table,
    function: Callable[[pd.DataFrame], T],
    columns: Columns = None,
    label: str = "Reading partitions",
    threads: bool = True,
) -> list[T]:
    if isinstance(table, pd.DataFrame):
        return [function(gather(table, columns))]
    run, loaders = partial(_on_piece, function=function, columns=columns), table._loaders
    return _once_each(
        lambda: [result for found in map_blocks(run, loaders, len(loaders), label, threads) for result in found]
    )


def _feather(path: Path, origins: lineage.Origins, columns: Columns, rows: np.ndarray | None = None) -> pd.DataFrame:
    piece = _picked(pyarrow.feather.read_table(path, None if columns is None else list(columns)), rows)
    return lineage.tagged(piece, origins)


def _store(
    block: tuple[Loader, Path], function: Callable[[pd.DataFrame], pd.DataFrame]
) -> tuple[int, list[str], lineage.Origins]:
    load, path = block
    piece = function(load(None)).reset_index(drop=True)
    piece.attrs = {}
    with lineage.deferred():
        piece.to_feather(path, compression="lz4")
    return len(piece), list(piece.columns), lineage.origins_of(piece)


def derive(table: Table, function: Callable[[pd.DataFrame], pd.DataFrame], label: str) -> Any:
    """The function's table for each piece, kept on disk."""
    if isinstance(table, pd.DataFrame):
        return function(table)
    scratch = Scratch()
    blocks = [(load, scratch.path / f"{i}.feather") for i, load in enumerate(table._loaders)]
    stored = _once_each(lambda: list(map_blocks(partial(_store, function=function), blocks, len(blocks), label, True)))
    (_, columns, _), origins = stored[0], lineage.merged(own for *_, own in stored)
    loaders: list[Loader] = [partial(_feather, path, origins) for _, path in blocks]
    return Partitions(loaders, columns, table.attrs, sum(rows for rows, *_ in stored), scratch, origins)


@dataclass(frozen=True)
class Pieces:
    """What it takes to read a folder of pieces as Partitions."""

    count: int
    columns: list[str]
    attrs: dict[str, Any]
    rows: int
    origins: lineage.Origins


def _link(source: Path, target: Path) -> None:
    """A second name for the same bytes, which outlives the first. Some file systems can only copy."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def lend_pieces(table: Partitions, folder: Path) -> Pieces:
    """Put the pieces in this folder too. Those that `derive` wrote are linked; a filtered or foreign table is written out."""
    files = [load.args[0] for load in table._loaders if isinstance(load, partial) and load.func is _feather]
    if len(files) < len(table._loaders):
        return lend_pieces(derive(table, lambda piece: piece, "Keeping the table"), folder)
    for i, file in enumerate(files):
        _link(file, folder / f"{i}.feather")
    return Pieces(len(files), table.columns, table.attrs, len(table), table._origins)


def borrow_pieces(pieces: Pieces, folder: Path) -> Partitions:
    """What `lend_pieces` put there. The table stays readable if the folder is then replaced."""
    scratch = Scratch()
    files = [scratch.path / f"{i}.feather" for i in range(pieces.count)]
    for file in files:
        _link(folder / file.name, file)
    loaders: list[Loader] = [partial(_feather, file, pieces.origins) for file in files]
    return Partitions(loaders, pieces.columns, pieces.attrs, pieces.rows, scratch, pieces.origins)


def _filtered(
    load: Loader, keep: Callable[[pd.DataFrame], Any], needs: Sequence[str], every: list[str], columns: Columns,
    rows: np.ndarray | None = None,
) -> pd.DataFrame:  # fmt: skip
    kept = np.array(pd.Series(keep(load(list(dict.fromkeys(needs))))).fillna(False), bool)
    if rows is not None:
        kept[kept] = rows
    return load(list(every if columns is None else columns), kept)


def where(table: Table, keep: Callable[[pd.DataFrame], Any], needs: Sequence[str], columns: Columns = None) -> Any:
    """These columns of the rows that `keep`, reading `needs`, picks. Partitions are filtered as they are read."""
    every = list(table.columns if columns is None else columns)
    if isinstance(table, pd.DataFrame):
        return table[every][keep(table)]
    loaders: list[Loader] = [partial(_filtered, load, keep, needs, every) for load in table._loaders]
    return replace(table, _loaders=loaders, columns=every, _rows=None)


def gather(table: Table, columns: Columns = None) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table if columns is None else table[list(columns)]
    return pd.concat(each(table, lambda piece: piece, columns) or [table._loaders[0](columns)], ignore_index=True)


def added(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The sum of tables by their index."""
    both = pd.concat(tables)
    return both.groupby(level=list(range(both.index.nlevels)), observed=True).sum()


def totals(table: Table, by: str, *sums: str) -> pd.DataFrame:
    """For each value of the column `by`: its number of `rows`, and the sums of these columns.

    >>> totals(pd.DataFrame({"type": ["a", "a", "b"], "prepaid": [1, 0, 0]}), "type", "prepaid").loc["a"].tolist()
    [2, 1]
    """

    def of_piece(piece: pd.DataFrame) -> pd.DataFrame:
        groups = piece.groupby(by, observed=True)
        return groups.size().to_frame("rows").join(groups[list(sums)].sum())

    return added(each(table, of_piece, list(dict.fromkeys([by, *sums]))) or [of_piece(gather(table, [by, *sums]))])
