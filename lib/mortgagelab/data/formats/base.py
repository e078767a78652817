"""What a format's reader is given."""

import operator
import re
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import PurePosixPath
from typing import Any

import pandas as pd

from mortgagelab.data.files.columns import bare
from mortgagelab.data.files.problems import Findings
from mortgagelab.data.files.sheet import Sheet, whole_sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.mapping import Mapping, TableMapping
from mortgagelab.data.formats.own_columns import pick_rows, read_column, source_columns
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.common.contracts import UNMODELLED
from mortgagelab.data.tables.common.table import Table


@dataclass(frozen=True)
class Request:
    kind: str
    mapping: Mapping
    findings: Findings
    formats: list[str] = field(default_factory=list)  # those met so far
    files: set[str] = field(default_factory=set)  # those that gave rows
    columns: dict[str, None] = field(default_factory=dict)  # those that they gave, in order

    @property
    def table(self) -> Table:
        return TABLES[self.kind]

    @property
    def table_mapping(self) -> TableMapping:
        return self.mapping.of(self.kind)

    @property
    def _parent_mapping(self) -> TableMapping:
        return self.mapping.of(self.table.parent or self.kind)

    def used(self, sources: list[Source]) -> list[str]:
        return [source.name for source in sources if source.name in self.files]

    def sheet(self, source: Source, columns: list[str]) -> Sheet:
        """A publisher's file, with the mapping's choice of rows and its own columns applied."""
        return self.mapped(whole_sheet(source, [*columns, *self.mapped_names], self.mapping.reading, self.findings))

    @property
    def _where(self) -> dict[str, Any]:
        """A survey's members follow the rows picked for its households."""
        return self.table_mapping.where or self._parent_mapping.where

    @property
    def mapped_names(self) -> list[str]:
        rules = self.table_mapping.columns
        return [*self._where, *(part for name, rule in rules.items() for part in source_columns(name, rule))]

    def mapped(self, sheet: Sheet) -> Sheet:
        """A rule applies to the files that have its columns; the reader names one that fits no file."""
        sheet = pick_rows(sheet, TableMapping(where={k: v for k, v in self._where.items() if k in sheet}))
        self.findings.seen |= {bare(name) for name in sheet.cells}
        rules = {n: r for n, r in self.table_mapping.columns.items() if all(c in sheet for c in source_columns(n, r))}
        columns = self.table.columns
        return replace(sheet, mapped={n: read_column(sheet, n, columns.get(n), rule) for n, rule in rules.items()})

    def constant(self, column: str) -> object:
        """A constant that the mapping gives for this table, or for the one that it belongs to."""
        rule = self.table_mapping.columns.get(column) or self._parent_mapping.columns.get(column)
        return rule.value if rule else None


def file_stem(source: Source) -> str:
    return re.sub(r"(\.\w{1,8})+$", "", PurePosixPath(source.name).name)


def unmodelled(features: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """The column that names, for each row, its features that no study follows. Without any, there is no column."""
    found = {name: rows.fillna(False).astype(bool) for name, rows in features.items() if rows.any()}
    if not found:
        return {}
    names = reduce(operator.add, (rows.map({True: f"; {name}", False: ""}) for name, rows in found.items()))
    return {UNMODELLED: names.str.removeprefix("; ").replace("", None).astype("str")}
