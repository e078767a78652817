"""A column: its name, its kind of value and its range."""

import math
import re
from dataclasses import dataclass, field
from typing import Literal

Kind = Literal["id", "text", "number", "money", "integer", "rate", "date", "flag", "code"]


def snake_case(name: object) -> str:
    return re.sub(r"[\W_]+", "_", str(name).lower()).strip("_")


def bare(name: object) -> str:
    """A name without case, spacing or punctuation, so that 'Loan ID' meets 'loan_id'."""
    return snake_case(name).replace("_", "")


@dataclass(frozen=True)
class Column:
    kind: Kind
    required: bool = False
    blank_allowed: bool = False
    low: float = -math.inf
    high: float = math.inf
    # A rate column whose largest value is at most the first is in fractions; above the second, in percent.
    units: tuple[float, float] = (0.2, 1.0)
    near_zero: bool = False  # market rates in percent can be as small as fractions
    is_growth: bool = False  # small values beside another column in percent could be either, and are asked about
    by_median: bool = False  # the middle value decides the unit, so that a stray cell is named and changes no other
    codes: dict[str, list[str]] = field(default_factory=dict)  # our word, and others for it
