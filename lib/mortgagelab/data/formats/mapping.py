"""A mapping file: how a user's own columns, codes and units become ours."""

import re
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd
from pydantic import Field, create_model, field_validator, model_validator

from mortgagelab.data.files.options import ReadingOptions
from mortgagelab.data.files.strict import Strict, read_toml
from mortgagelab.data.tables import TABLES
from mortgagelab.errors import suggest

Scalar = str | bool | int | float


class Rule(Strict):
    """Where one of our columns comes from."""

    source: str | None = Field(default=None, alias="from")
    value: Any = None
    join: list[str] | None = None
    sum: list[str] | None = None
    year: str | int | None = None
    month: str | int = 1
    add_years: str | float = 0.0
    add_months: str | float = 0.0
    codes: dict[str, Scalar] | None = None
    blank: Scalar | None = None
    unit: Literal["fraction", "percent", "basis_points"] | None = None
    scale: float = 1.0
    date_format: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, given: Any) -> Any:
        return {"from": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if sum(x is not None for x in (self.source, self.value, self.join, self.sum, self.year)) > 1:
            raise ValueError("give only one of from, value, join, sum and year.")
        if isinstance(self.value, list | dict):
            raise ValueError("`value` takes one value.")
        numbers = (self.scale, self.add_years, self.add_months, self.year, self.month)
        if not all(abs(x) < 1e15 for x in numbers if isinstance(x, int | float)):
            raise ValueError("a number is too large, or is none.")
        if self.sum and isinstance(self.blank, str):
            raise ValueError("`blank` in a sum takes a number.")
        if self.year is not None and isinstance(self.blank, str):
            raise ValueError("`blank` beside a year takes the number of a month.")
        if self.date_format not in (None, "excel", "sas"):
            try:
                pd.to_datetime(["?"], format=self.date_format, errors="coerce")
            except (ValueError, re.error) as error:
                raise ValueError(f"date_format cannot be used: {error}.") from None
        return self

    def unfit_for(self, kind: str) -> str | None:
        """The key, if any, that makes another kind of value."""
        if self.year is not None and kind != "date":
            return "year"
        if kind in ("date", "code") and self.sum:
            return "sum"
        return "scale" if kind == "code" and self.scale != 1 else None


class TableMapping(Strict):
    where: dict[str, Scalar | list[Scalar]] = Field(default_factory=dict)
    columns: dict[str, Rule] = Field(default_factory=dict)


class _Head(Strict):
    format: Literal[1] = 1
    reading: ReadingOptions = ReadingOptions()


_SECTIONS: dict[str, Any] = dict.fromkeys(TABLES, (TableMapping, TableMapping()))
_Sections: Any = create_model("Sections", __base__=_Head, **_SECTIONS)


class Mapping(_Sections):
    """The reading options, and a section a table."""

    def of(self, kind: str) -> TableMapping:
        return getattr(self, kind)

    @field_validator(*TABLES)
    @classmethod
    def _no_slips(cls, table: TableMapping, info: Any) -> TableMapping:
        """A new name makes an extra column, but one a letter away from ours is a typing error."""
        schema = TABLES[info.field_name]
        for name in table.columns:
            if name in schema.columns and (unfit := table.columns[name].unfit_for(schema.columns[name].kind)):
                raise ValueError(f"`{unfit}` cannot make {name}, which is of the kind {schema.columns[name].kind}.")
            if schema.near_miss(name):
                raise ValueError(f"'{name}' is not a column of {info.field_name}. {suggest(name, schema.columns)}")
        return table


MappingLike = str | PathLike[str] | dict[str, Any] | Mapping | None


def load_mapping(mapping: MappingLike) -> Mapping:
    if isinstance(mapping, Mapping):
        return mapping
    if mapping is None or isinstance(mapping, dict):
        return Mapping.checked(mapping or {}, "The mapping")
    return Mapping.checked(read_toml(Path(mapping)), mapping)
