"""Freddie Mac's Single-Family Loan-Level Dataset, from the 2017 layout to Release 47."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats import agency
from mortgagelab.data.formats.agency import RATE, Layout
from mortgagelab.data.formats.base import Request, unmodelled
from mortgagelab.data.tables.common.months import month_number, month_start

NAME = "Freddie Mac"
KINDS = ["history", "loans"]

_ID, _MONTH = r"[FA]1?\d\dQ\d\w{5,7}", r"(19|20)\d{4}"
PERFORMANCE = Layout(
    range(22, 40),
    {1: _ID, 2: _MONTH},
    """1 loan_id, 2 month, 3 balance, 4 delinquency, 5 age, 6 left, 8 modified, 9 exit, 11 rate, 12 deferred,
    14 insurance, 15 sale, 16 other_proceeds, 17 expenses, 22 actual_loss, 24 step_rate, 27 removed, 28 interest""",
    shortest=11,
    unused="""7 defect settlement date, 10 zero-balance date, 13 last paid instalment,
    18 legal costs, 19 maintenance costs, 20 taxes and insurance,
    21 other costs, 23 modification cost so far, 25 payment deferral, 26 estimated LTV,
    30 assistance plan, 31 modification cost, 32 interest-bearing balance,
    33 insurance cancelled, 35 cramdown cost""",
    name="Freddie Mac's performance file",
)
ORIGINATION = Layout(
    range(25, 36),
    {2: _MONTH, 4: _MONTH, 20: _ID},
    """1 credit_score, 2 first_payment, 3 first_time_buyer, 4 maturity, 8 occupancy, 11 original_balance, 12 ltv,
    13 rate, 15 penalty, 16 rate_type, 18 property, 20 loan_id, 22 original_term, 23 borrowers""",
    shortest=22,
    unused="6 mortgage insurance, 9 combined LTV, 10 debt to income, 32 insurance cancelled",
    name="Freddie Mac's origination file",
)
_COSTS, _RECOVERIES = ("expenses", "interest"), ("insurance", "other_proceeds")
_EXITS = {"prepaid": [1], "defaulted": [2, 3, 9, 15], "sold": [6, 16, 96]}


def recognises(source: Source) -> bool:
    return PERFORMANCE.fits(source) or ORIGINATION.fits(source)


def _workout(sheet: Sheet) -> dict[str, pd.Series]:
    """Releases differ in the signs of losses and proceeds, so the amounts say whether a row is a loss or a gain."""
    if "actual_loss" not in sheet or (stated := sheet.number("actual_loss")).isna().all():
        return {}
    sale = pd.to_numeric(sheet.text("sale"), errors="coerce").abs().fillna(0.0)  # It may be a letter.
    costs, others = (sum(sheet.total(name).abs() for name in names) for names in (_COSTS, _RECOVERIES))
    return agency.workout(sheet, costs, sale + others, _stated=stated)


def _month(sheet: Sheet) -> dict[str, object]:
    month, balance = sheet.date("month", "%Y%m"), sheet.number("balance")
    modified = agency.is_one_of(sheet, "modified", "Y", "P") | (sheet.total("deferred") > 0)
    return {
        "loan_id": sheet.identifier("loan_id"),
        "month": month,
        "balance": balance,
        "exit": agency.exits(sheet, _EXITS),
        "months_delinquent": agency.count(sheet, "delinquency"),
        "defaulted": agency.is_one_of(sheet, "delinquency", "RA", "R"),  # The house has been taken.
        "modified": modified,
        "deferred_balance": sheet.total("deferred"),
        # The loan's age is not read from this column, which restarts at a modification.
        "rounded": (sheet.number("age") <= 6) & (balance % 1000 == 0),
        "rate": sheet.rate("rate", RATE, "percent").where(lambda rate: (rate > 0) | (balance > 0)),
        "maturity": month_start(month_number(month) + sheet.number("left")),
        **unmodelled({"a modified rate that rises in steps": agency.is_one_of(sheet, "step_rate", "Y")}),
        **_workout(sheet),
    }


def _origination(sheet: Sheet) -> dict[str, object]:
    return agency.contract(sheet) | {
        "loan_id": sheet.identifier("loan_id"),
        # There is no origination date. A loan's first report can come two months before its first payment.
        "origination": month_start(month_number(sheet.date("first_payment", "%Y%m")) - 2),
        "maturity": sheet.date("maturity", "%Y%m"),
        "rate": sheet.rate("rate", RATE, "percent"),
    }


def _with_flag(place: int, widths: range, mark: str) -> Layout:
    marks, fields = ORIGINATION.marks | {25: mark}, f"{ORIGINATION.fields}, {place} interest_only"
    return replace(ORIGINATION, widths=widths, marks=marks, fields=fields, shortest=0)


# The interest-only flag is column 31 up to 2025, and 30 in Release 47, whose column 25 is a flag and not a servicer.
_RELEASES = [
    replace(ORIGINATION, widths=range(25, 31)),
    _with_flag(30, range(31, 32), ".?"),
    _with_flag(31, range(31, 32), "..+"),
    _with_flag(31, range(32, 36), ".*"),
]


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    return agency.read_files(sources, request, [(PERFORMANCE, _month)], [(r, _origination) for r in _RELEASES])
