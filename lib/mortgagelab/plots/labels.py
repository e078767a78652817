"""A column's label, unit and format, from labels.toml. Figures and tables ask for them by the column's name."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

Columns = str | Iterable[str] | dict[str, str]
Headings = Columns | dict[str, tuple[str, str]]


class Label(NamedTuple):
    name: str
    unit: str = ""  # one with "%" shows fractions as percent
    format: str = ""

    @property
    def with_unit(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def formatted(self, values: Iterable[Any]) -> list[str]:
        return ["" if pd.isna(value) else format(value, self.format) for value in values]


_STORED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
_in_use = dict(_STORED["all"])


def use_study(study: str) -> None:
    """A name such as `actual` means what it means in this study, from here on."""
    _in_use.clear()
    _in_use.update(_STORED["all"] | _STORED.get(study, {}))


def label_of(column: str) -> Label:
    return Label(*_in_use.get(column, [column.replace("_", " ").capitalize()]))


_PARTS = {
    "lower": "lower 95% end",
    "upper": "upper 95% end",
    "mc_error": "Monte Carlo error",
    "parameter_error": "parameter error",
}


def in_file(study: str, file: str, column: str) -> Label:
    """A column's label in one of a study's CSV files, where the same name can be an amount in one and a share in another."""
    known = _STORED["all"] | _STORED["files"] | _STORED.get(study, {})
    known |= _STORED.get(f"{study}/*", {}) | _STORED.get(f"{study}/{file}", {})
    if column not in known and (part := re.fullmatch(rf"(.+?)_({'|'.join(_PARTS)})", column)):
        whole = in_file(study, file, part[1])
        return whole._replace(name=f"{whole.name}, {_PARTS[part[2]]}")
    if column not in known and (part := re.fullmatch(r"(ltv|dti|dsti)_p(\d+)_(before|after)", column)):
        return Label(
            f"{part[1].upper()}, {part[2]}th percentile {part[3]}", "times income" if part[1] == "dti" else "%"
        )
    return Label(*known.get(column, [column.replace("_", " ").capitalize()]))


def for_axes(columns: Columns, units: bool = True) -> dict[str, str]:
    if isinstance(columns, dict):
        return columns
    found = {column: label_of(column) for column in ([columns] if isinstance(columns, str) else columns)}
    return {column: label.with_unit if units else label.name for column, label in found.items()}


def by_row(table: pd.DataFrame, name: str, values: Iterable[str]) -> pd.DataFrame:
    """For `Step.show`, of a table with a row a quantity: `name` becomes its label, and `values` text in its format.

    >>> by_row(pd.DataFrame({"quantity": ["pd"], "mean": [0.01]}), "quantity", ["mean"]).to_numpy().tolist()
    [['PD', '1.00%']]
    """
    found = [label_of(quantity) for quantity in table[name]]
    texts = {
        column: [label.formatted([x])[0] for label, x in zip(found, table[column], strict=True)] for column in values
    }
    return table.assign(**{name: [label.name for label in found]} | texts)


def for_table(table: pd.DataFrame, columns: Headings) -> dict[str, Label]:
    """Of those that the table has."""
    found = {}
    for column in [columns] if isinstance(columns, str) else columns:
        if column not in table:
            continue
        own, label = columns[column] if isinstance(columns, dict) else None, label_of(column)
        if not label.format and table[column].dtype.kind == "f":
            label = label._replace(format=",.6g")
        found[column] = (
            label._replace(name=own or label.name) if isinstance(own, str | None) else Label(own[0], "", own[1])
        )
    return found
