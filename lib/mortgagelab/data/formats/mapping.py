"""A mapping file: how a user's own columns, codes and units become ours."""

import re
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd
from pydantic import Field, create_model, field_validator, model_validator

from mortgagelab.data.files.columns import Column, Kind, bare
from mortgagelab.data.files.options import ReadingOptions
from mortgagelab.data.files.strict import Strict, read_toml
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.common.table import Table
from mortgagelab.errors import listing, suggest

Scalar = str | bool | int | float
PERIOD = "{period}"  # in the name of a column, where a file has one for each period

_ORIGINS = ("from", "value", "join", "sum", "year", "flags")
_NUMBERED = 'Numbered quarters are { value = "2000-03", add_months = "COLUMN", scale = 3 }, with the month of number 0.'
_NUMBERS = ("number", "money", "integer", "rate", None)  # None is an extra column
# The keys that some kinds of column alone can use.
_KINDS: dict[str, tuple[str | None, ...]] = {
    **dict.fromkeys(("year", "add_years", "add_months", "date_format"), ("date",)),
    **dict.fromkeys(("multiply_by", "divide_by"), _NUMBERS),
    "sum": (*_NUMBERS, "id", "text", "flag"),
    "scale": (*_NUMBERS, "id", "text", "flag", "date"),
    "unit": ("rate",),
    "flags": ("code", "text", None),
}
# The keys that some origins alone can use.
_BESIDE = {
    "month": ("year",),
    "codes": ("from",),
    "blank": ("from", "sum", "year", "flags"),
    "date_format": ("from", "value", "join"),
    **dict.fromkeys(("unit", "scale", "multiply_by", "divide_by"), ("from", "value", "join", "sum", "year")),
}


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
    flags: dict[str, str] | None = None
    multiply_by: list[str] | None = None
    divide_by: list[str] | None = None

    @field_validator("multiply_by", "divide_by", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        if isinstance(given, int | float):
            raise ValueError("it takes the names of columns. For a constant, use `scale`.")
        return [given] if isinstance(given, str) else given

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, given: Any) -> Any:
        return {"from": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if sum(key in self.given for key in _ORIGINS) > 1:
            raise ValueError("give only one of from, value, join, sum, year and flags.")
        for key in ("join", "sum", "flags", "multiply_by", "divide_by"):
            if key in self.given and not getattr(self, key):
                raise ValueError(f"`{key}` is empty. Name its columns, or remove it.")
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

    @property
    def given(self) -> list[str]:
        """The keys that the user wrote."""
        return list(self.model_dump(by_alias=True, exclude_unset=True, exclude_none=True))

    @property
    def added_columns(self) -> list[str]:
        return [part for part in (self.add_years, self.add_months) if isinstance(part, str)]

    def kind_for(self, column: Column | None) -> Kind | None:
        """An extra column is of the kind that its keys imply, if any."""
        if column:
            return column.kind
        if self.year is not None or self.date_format or self.add_years or self.add_months:
            return "date"
        return "rate" if self.unit else None


def source_columns(name: str, rule: Rule) -> list[str]:
    origin = [rule.source, *(rule.join or []), *(rule.sum or []), *(rule.flags or {}), rule.year]
    if rule.value is None and not any(origin):
        origin = [name]
    parts = [*origin, rule.month, *rule.added_columns, *(rule.multiply_by or []), *(rule.divide_by or [])]
    return [part for part in parts if isinstance(part, str)]


def is_by_period(name: str, rule: Rule) -> bool:
    return any(PERIOD in part for part in source_columns(name, rule))


def _check_keys(name: str, rule: Rule, column: Column | None) -> None:
    """A key that would do nothing is a misunderstanding, and the table would be wrong without a word."""
    kind = rule.kind_for(column)
    origin = next((key for key in _ORIGINS if key in rule.given), "from")
    for key in rule.given:
        if key in _KINDS and kind not in _KINDS[key]:
            remedy = "Remove it, or use `scale`." if key == "unit" and kind in _NUMBERS else "Remove it."
            raise ValueError(f"`{key}` cannot make {name}, which is of the kind {kind or 'extra'}. {remedy}")
        if origin not in _BESIDE.get(key, _ORIGINS):
            others = " or ".join(f"`{other}`" for other in _BESIDE[key])
            raise ValueError(f"in {name}, `{key}` does nothing beside `{origin}`. Remove it, or use it with {others}.")
    if kind == "date" and "scale" in rule.given and len(rule.added_columns) != 1:
        raise ValueError(f"in {name}, `scale` needs one column in add_months or add_years to multiply. {_NUMBERED}")
    if origin == "year" and rule.blank is not None and not isinstance(rule.month, str):
        raise ValueError(f"in {name}, `blank` fills an empty month, and `month` names no column. Remove it.")
    if name == "exit" and "?" in (rule.codes or {}).values():  # As a draft leaves it. It would be read as no exit.
        raise ValueError('in exit, replace each "?" by the kind of exit, or by "" where the loan goes on.')
    if rule.flags and column and column.codes:
        known = {bare(word) for ours, words in column.codes.items() for word in [ours, *words]}
        if unknown := [word for word in rule.flags.values() if bare(word) not in known]:
            raise ValueError(
                f"in {name}, '{unknown[0]}' is not a known value. "
                f'Write flags = {{ COLUMN = "VALUE" }}, with {listing(column.codes)}.'
            )


def _check_periods(rules: dict[str, Rule], schema: Table) -> None:
    by_period = [name for name, rule in rules.items() if is_by_period(name, rule)]
    if not by_period:
        return
    if not schema.panel:
        raise ValueError(f"{PERIOD} in {by_period[0]} is for a history alone. Name one column.")
    if "balance" not in by_period:
        raise ValueError(f'{PERIOD} in {by_period[0]} needs a balance for each period: balance = "BAL_{PERIOD}".')
    if "loan_id" in by_period:
        raise ValueError(f"loan_id is the same in every period. Remove {PERIOD} from it.")
    of_month = source_columns("month", rules["month"]) if "month" in rules else [PERIOD]
    if {part for part in of_month if PERIOD in part} != {PERIOD}:
        raise ValueError(f'month comes from the columns\' names. Remove its rule, or use "{PERIOD}" as a column in it.')
    if any(part.count(PERIOD) > 1 for name in by_period for part in source_columns(name, rules[name])):
        raise ValueError(f"a column's name holds {PERIOD} twice. One stands for the whole date.")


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
        for name, rule in table.columns.items():
            if schema.near_miss(name):
                raise ValueError(f"'{name}' is not a column of {info.field_name}. {suggest(name, schema.columns)}")
            _check_keys(name, rule, schema.columns.get(name))
        _check_periods(table.columns, schema)
        return table


MappingLike = str | PathLike[str] | dict[str, Any] | Mapping | None


def load_mapping(mapping: MappingLike) -> Mapping:
    if isinstance(mapping, Mapping):
        return mapping
    if mapping is None or isinstance(mapping, dict):
        return Mapping.checked(mapping or {}, "The mapping")
    return Mapping.checked(read_toml(Path(mapping)), mapping)
