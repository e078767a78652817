"""Our tables: their columns, kinds of value and ranges."""

import difflib
import math
import re
from dataclasses import dataclass, field, replace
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

# Mortgage rates for fixed periods of up to so many months.
FIXATIONS = {"mortgage_rate_1y": 12, "mortgage_rate_5y": 60, "mortgage_rate_10y": 120, "mortgage_rate_long": 1200}

STATUSES = {
    "employed": ["working", "self-employed", "werkend", "erwerbstätig"],
    "unemployed": ["werkloos", "arbeitslos"],
    "retired": ["pensioner", "gepensioneerd", "rentner"],
    "inactive": ["inactief", "inaktiv"],
}

LOAN_TYPES = {  # in the order of the kernels' codes
    "annuity": [
        "annuïteit",
        "annuiteit",
        "annuïteiten",
        "annuiteiten",
        "annuïtair",
        "annuitair",
        "annuïteitenhypotheek",
        "annuiteitenhypotheek",
        "annuität",
        "annuitätendarlehen",
    ],
    "linear": ["lineair", "lineaire", "lineaire hypotheek", "ratendarlehen"],
    "savings": ["saving", "spaar", "spaarhypotheek", "bankspaar", "bankspaarhypotheek", "banksparen"],
    "life": ["life insurance", "endowment", "leven", "levenhypotheek", "levensverzekering"],
    "investment": ["belegging", "beleggen", "beleggings", "beleggingshypotheek", "effectenhypotheek"],
    "interest_only": ["io", "aflossingsvrij", "aflossingsvrije", "aflossingsvrije hypotheek", "tilgungsfrei"],
    "bullet": ["aflossing ineens", "endfällig"],
}
EXITS = {"prepaid": ["prepayment", "afgelost"], "matured": ["maturity"], "defaulted": ["default"], "sold": ["verkocht"]}
_SHARE = Column("rate", low=0, high=1, units=(1.0, 1.0))
_CONTRACT = {
    "type": Column("code", required=True, codes=LOAN_TYPES),
    "origination": Column("date", required=True),
    "maturity": Column("date", required=True),
    "original_balance": Column("money", required=True, low=1e-9),
    "rate": replace(_INTEREST, required=True),
    "borrower_id": Column("id"),
    "next_reset": Column("date"),
    "reset_months": Column("integer", low=0, high=1200),
    "savings_balance": _AMOUNT,
    "guaranteed": _FLAG,
    "house_value": _AMOUNT,
    "original_ltv": Column("rate", low=0, high=5, units=(2.5, 5.0)),
    "income_y": _AMOUNT,
    "birth_year": Column("integer", low=1880, high=2200),
    "penalty_free_share": _SHARE,
    "tax_rate": _SHARE,
    "after_curtailment": Column("code", codes={"recast": [], "shorten": []}),
}
CONTRACT_COLUMNS = [name for name, column in _CONTRACT.items() if column.required]

TABLES = {
    "loans": Table(
        {"loan_id": _ID, "as_of": Column("date", required=True), "balance": _NEEDED_AMOUNT, **_CONTRACT},
        key=("as_of", "loan_id"),
    ),
    "history": Table(
        {
            "loan_id": _ID,
            "month": Column("date", required=True),
            "balance": replace(_NEEDED_AMOUNT, blank_allowed=True),
            "exit": Column("code", codes=EXITS),
            "months_delinquent": Column("number", low=0),
            "scheduled_principal": _AMOUNT,
            "modified": _FLAG,
            "rounded": _FLAG,
            **{name: replace(column, required=False) for name, column in _CONTRACT.items()},
        },
        key=("loan_id", "month"),
    ),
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
            **dict.fromkeys(["other_real_assets", "purchase_price", "original_mortgage"], _AMOUNT),
            **dict.fromkeys(["purchase_year", "mortgage_year"], Column("number", low=1800, high=2200)),
            "children": Column("number", low=0, high=50),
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
            "years_worked": Column("number", low=0, high=125),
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
            **dict.fromkeys(FIXATIONS, _INTEREST),
            "delinquency": Column("rate", low=0, high=1),
            **dict.fromkeys(["house_prices", "wages", "stock_prices", "cpi"], _LEVEL),
        },
        key=("scenario", "date"),
    ),
    "curve": Table(
        {
            "date": Column("date"),
            "tenor_months": Column("number", required=True, low=0, high=1200),
            "zero_rate": replace(_INTEREST, required=True, near_zero=True),
        },
        key=("date", "tenor_months"),
    ),
}
