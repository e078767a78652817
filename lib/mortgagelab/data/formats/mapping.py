"""A mapping file: how a user's own columns, codes and units become ours."""

from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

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
        return self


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
