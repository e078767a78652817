"""What a table declares. The reader, the settings and the commands ask this record, and know no table by name."""

import difflib
from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from mortgagelab.data.files.columns import Column
from mortgagelab.data.files.problems import Findings
from mortgagelab.data.partitions.table import Table as Rows


@dataclass(frozen=True)
class Reading:
    """What a table's own steps are given beside its rows."""

    findings: Findings
    files: list[str]  # those that gave rows, in the user's order
    parent: pd.DataFrame | None = None


Stage = Callable[[pd.DataFrame, Reading], pd.DataFrame]


def _unchanged(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    return rows


@dataclass(frozen=True)
class Panel:
    """A table with a row a unit and period. A large one stays on disk, in partitions of whole units."""

    unit: str
    period: str
    exit: str  # says that a unit has left
    owner: str  # an owner's units share a partition
    contracts: str  # the table whose files are joined on, and which, stacked, are a panel themselves
    stacked_period: str  # that table's column for the period
    join: Callable[[pd.DataFrame, pd.DataFrame, Findings], pd.DataFrame]
    joinable: Callable[[pd.DataFrame, pd.Series, set[str], Findings], pd.DataFrame]  # for these units and columns


@dataclass(frozen=True)
class Snapshots:
    """A table of one date. Its files may stack several dates, and a panel can stand in for them."""

    stack: str  # the name under which a notebook gets every date
    latest: Callable[[pd.DataFrame], pd.DataFrame]
    panel: str
    in_panel: Callable[[Rows], bool]
    of_panel: Callable[[Rows, list[int] | None], pd.DataFrame]  # so many months before its end; None for the stack


@dataclass(frozen=True)
class Table:
    columns: dict[str, Column]
    key: tuple[str, ...]  # those present name a row, and sort the table
    records: bool = False  # microdata: with any of it, a run uses no synthetic record
    prepare: Stage = _unchanged  # before any check
    check: Stage = _unchanged  # flags bad rows, after the columns' own ranges have
    finish: Stage = _unchanged  # on the rows that passed
    merges_files: bool = False  # files may repeat a key and lack a mapped column; `finish` makes one table of them
    offers_columns: bool = False  # a notebook's `needs` may name its optional columns
    features: Callable[[Rows], set[str]] = lambda rows: set()  # what else its `needs` may name
    asks: dict[str, str] = field(default_factory=dict)  # what `check` asks if neither a column nor a setting gives it
    derived: Callable[[set[str]], dict[str, str]] = (
        lambda given: {}
    )  # of the given columns: the reader's own, and what each is made from
    parent: str | None = None  # the table that its rows belong to, whose download may hold them too
    panel: Panel | None = None
    snapshots: Snapshots | None = None

    @property
    def required(self) -> list[str]:
        return [name for name, column in self.columns.items() if column.required]

    @property
    def related(self) -> list[str]:
        """The other tables whose files can change this one."""
        names = [self.parent, self.panel and self.panel.contracts, self.snapshots and self.snapshots.panel]
        return [name for name in names if name]

    def key_in(self, rows: pd.DataFrame) -> list[str]:
        return [name for name in self.key if name in rows]

    def near_miss(self, name: str) -> str | None:
        close = difflib.get_close_matches(name, self.columns, n=1, cutoff=0.9)
        return close[0] if close and close[0] != name else None
