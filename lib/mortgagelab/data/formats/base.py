"""What a format's reader is given."""

import re
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from mortgagelab.data.files.mapping import Mapping, TableMapping
from mortgagelab.data.files.problems import Findings
from mortgagelab.data.files.sheet import Sheet, whole_sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.own_columns import pick_rows, read_column, source_columns
from mortgagelab.data.tables.common.schema import TABLES, bare


@dataclass(frozen=True)
class Request:
    kind: str
    mapping: Mapping
    findings: Findings

    @property
    def table_mapping(self) -> TableMapping:
        found: TableMapping = getattr(self.mapping, self.kind)
        return found

    def sheet(self, source: Source, columns: list[str]) -> Sheet:
        """A publisher's file, with the mapping's choice of rows and its own columns applied."""
        return self.mapped(whole_sheet(source, [*columns, *self.mapped_names], self.mapping.reading, self.findings))

    @property
    def _where(self) -> TableMapping:
        """A survey's members follow the rows picked for its households."""
        return (
            self.mapping.households if self.kind == "members" and not self.table_mapping.where else self.table_mapping
        )

    @property
    def mapped_names(self) -> list[str]:
        return [
            *self._where.where,
            *(c for name, rule in self.table_mapping.columns.items() for c in source_columns(name, rule)),
        ]

    def mapped(self, sheet: Sheet) -> Sheet:
        """A rule applies to the files that have its columns; the reader names one that fits no file."""
        sheet = pick_rows(sheet, TableMapping(where={k: v for k, v in self._where.where.items() if k in sheet}))
        self.findings.seen |= {bare(name) for name in sheet.cells}
        rules = {n: r for n, r in self.table_mapping.columns.items() if all(c in sheet for c in source_columns(n, r))}
        columns = TABLES[self.kind].columns
        return replace(sheet, mapped={n: read_column(sheet, n, columns.get(n), rule) for n, rule in rules.items()})

    def constant(self, column: str) -> object:
        """A constant that the mapping gives for this table, or for the households that it belongs to."""
        rule = self.table_mapping.columns.get(column) or self.mapping.households.columns.get(column)
        return rule.value if rule else None


def file_stem(source: Source) -> str:
    return re.sub(r"(\.\w{1,8})+$", "", PurePosixPath(source.name).name)
