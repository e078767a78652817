"""What a format's reader is given."""

import re
from dataclasses import dataclass
from pathlib import PurePosixPath

from mortgagelab.data.mapping import Mapping, TableMapping
from mortgagelab.data.problems import Findings
from mortgagelab.data.sheet import Sheet, whole_sheet
from mortgagelab.data.sources import Source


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
        return whole_sheet(source, columns, self.mapping.reading, self.findings)

    def constant(self, column: str) -> object:
        """A constant that the mapping gives for this table, or for the households that it belongs to."""
        rule = self.table_mapping.columns.get(column) or self.mapping.households.columns.get(column)
        return rule.value if rule else None


def file_stem(source: Source) -> str:
    return re.sub(r"(\.\w{1,8})+$", "", PurePosixPath(source.name).name)
