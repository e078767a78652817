"""The settings of a reading."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from mortgagelab.data.files.strict import Strict


def _as_list(given: object) -> object:
    return [str(word) for word in (given if isinstance(given, list | tuple) else [given])]


class ReadingOptions(Strict):
    """How to read what a file leaves open."""

    decimal: Literal[".", ","] | None = None
    """The decimal mark, where numbers such as 1.234 leave it open."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Day first or month first, where dates such as 01/02/2024 leave it open."""
    rate_unit: Literal["fraction", "percent"] | None = None
    """The unit of rate columns whose values could be either."""
    encoding: str | None = None
    """The code page of text files that are not Unicode."""
    sheet: str | None = None
    """The sheet to read in a workbook that has several tables."""
    series: Annotated[list[str], BeforeValidator(_as_list)] = Field(default_factory=list)
    """Codes or labels that choose among a download's series, such as a country."""
    missing: list[str] = Field(default_factory=list)
    """More words or codes that mean a missing value."""
    bad_rows: Literal["stop", "drop"] = "stop"
    """Stop at rows that make no sense, or drop and count them."""
    partition_rows: Annotated[int, Field(ge=1000)] = 1_000_000
    """A history of over four times so many rows stays on disk, and is worked on so many rows at a time."""
