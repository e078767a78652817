"""Our tables: their columns, kinds of value and ranges."""

import difflib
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
    codes: dict[str, list[str]] = field(default_factory=dict)  # our word, and others for it


@dataclass(frozen=True)
class Table:
    columns: dict[str, Column]
    key: tuple[str, ...]  # those present name a row, and sort the table

    @property
    def required(self) -> list[str]:
        return [name for name, column in self.columns.items() if column.required]

    def near_miss(self, name: str) -> str | None:
        close = difflib.get_close_matches(name, self.columns, n=1, cutoff=0.9)
        return close[0] if close and close[0] != name else None


_ID = Column("id", required=True)
_AMOUNT = Column("money", low=0)
_NEEDED_AMOUNT = Column("money", required=True, low=0)
_INTEREST = Column("rate", low=-0.05, high=0.5)
_LEVEL = Column("number", low=1e-9)
_FLAG = Column("flag")
_WAVE = {
    "survey_year": Column("integer", low=1900, high=2200),
    "country": Column("text"),
    "implicate": Column("integer"),
}

STATUSES = {
    "employed": ["working", "self-employed", "werkend", "erwerbstätig"],
    "unemployed": ["werkloos", "arbeitslos"],
    "retired": ["pensioner", "gepensioneerd", "rentner"],
    "inactive": ["inactief", "inaktiv"],
}

TABLES = {
    "households": Table(
        {
            "household_id": _ID,
            **_WAVE,
            "weight": Column("number", required=True, low=0),
            **dict.fromkeys(["house_value", "mortgage_balance", "mortgage_payment_m", "deposits"], _NEEDED_AMOUNT),
            "mortgage_rate": _INTEREST,
            "variable_rate": _FLAG,
            "debt_rate": _INTEREST,
            **dict.fromkeys(["other_debt", "other_debt_payment_m", "bonds", "stocks"], _AMOUNT),
            **dict.fromkeys(["other_financial_assets", "living_costs_y", "rent_m"], _AMOUNT),
            "other_income_y": Column("money"),
        },
        key=(*_WAVE, "household_id"),
    ),
    "members": Table(
        {
            "household_id": _ID,
            "member_id": Column("id"),
            **_WAVE,
            "age": Column("number", required=True, low=0, high=125),
            "status": Column("code", required=True, codes=STATUSES),
            "income_y": Column("money", required=True),
            "last_wage_y": _AMOUNT,
            "pension_y": Column("money"),
            **dict.fromkeys(["male", "married", "domestic", "derived"], _FLAG),
            "education": Column("code", codes={"basic": [], "vocational": [], "tertiary": ["university"]}),
        },
        key=(*_WAVE, "household_id", "member_id"),
    ),
    "macro": Table(
        {
            "scenario": Column("text"),
            "date": Column("date", required=True),
            "unemployment": Column("rate", low=1e-4, high=0.6, units=(0.4, 1.0)),
            **dict.fromkeys(["short_rate", "mortgage_rate"], _INTEREST),
            "delinquency": Column("rate", low=0, high=1),
            **dict.fromkeys(["house_prices", "wages", "stock_prices", "cpi"], _LEVEL),
        },
        key=("scenario", "date"),
    ),
}
