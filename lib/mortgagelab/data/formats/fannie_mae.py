"""Fannie Mae's Single-Family Loan Performance data: the single file, and the two files used before October 2020."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats import agency
from mortgagelab.data.formats.agency import RATE, Layout
from mortgagelab.data.formats.base import Request
from mortgagelab.data.tables.common.months import month_number, month_start

NAME = "Fannie Mae"
KINDS = ["history", "loans"]

SINGLE = Layout(
    range(108, 111),
    {2: r"\w+", 3: r"(0?[1-9]|1[0-2])(19|20)\d\d"},
    """2 loan_id, 3 month, 8 original_rate, 9 rate, 10 original_balance, 12 balance, 13 original_term, 14 origination,
    19 maturity, 20 ltv, 22 borrowers, 24 credit_score, 26 first_time_buyer, 28 property, 30 occupancy, 35 rate_type,
    36 penalty, 37 interest_only, 38 first_instalment, 40 delinquency, 42 modified, 44 exit, 46 removed,
    51 last_paid, 53 sold, 54 foreclosure, 55 repairs, 56 recovery, 57 holding, 58 taxes, 59 sale, 60 insurance,
    61 make_whole, 62 other_proceeds, 63 set_aside, 64 forgiven,
    91 reset_months, 92 next_reset, 96 first_cap, 97 periodic_cap, 98 lifetime_cap, 99 margin, 100 balloon,
    108 deferred""",
    shortest=44,
    unused="""11 balance at issuance, 15 first payment date, 16 age, 17 months to maturity,
    18 months to maturity after curtailments, 21 combined LTV, 23 debt to income, 34 mortgage insurance,
    39 months to amortisation, 41 payment history, 43 insurance cancelled, 45 zero-balance date,
    47 repurchase date, 48 scheduled principal, 49 total principal, 50 unscheduled principal,
    52 foreclosure date, 65 first listing date, 66 first list price, 67 listing date, 68 list price,
    75 modification loss, 76 modification loss so far, 77 credit loss, 78 credit loss so far, 80 principal written off,
    82 date of a change of code, 84 holdback date, 85 accrued interest, 90 first fixed period,
    93 next change of payment, 94 index, 95 cap structure, 102 assistance plan, 106 kind of deferral,
    107 number of deferrals, 110 interest-bearing balance""",
    name="Fannie Mae's file",
)
# From March 2026, the score stands in column 111 alone.
WIDER = replace(SINGLE, widths=range(111, 120), fields=f"{SINGLE.fields}, 111 first_score", shortest=0)
PERFORMANCE = Layout(
    range(28, 33),
    {1: r"\w+", 2: r"\d\d?/0?1/\d{4}"},
    """1 loan_id, 2 month, 4 rate, 5 balance, 9 maturity, 11 delinquency, 12 modified, 13 exit, 15 last_paid, 17 sold,
    18 foreclosure, 19 repairs, 20 recovery, 21 holding, 22 taxes, 23 sale, 24 insurance, 25 make_whole,
    26 other_proceeds, 27 deferred, 28 forgiven""",
    shortest=13,
    unused="""6 age, 7 months to maturity, 8 months to maturity after curtailments, 14 zero-balance date,
    16 foreclosure date, 30 principal written off""",
    name="Fannie Mae's performance file",
)
ACQUISITION = Layout(
    range(22, 27),
    {1: r"\w+", 2: "[RCB]", 7: r"\d\d?/\d{4}"},
    """1 loan_id, 4 rate, 5 original_balance, 6 original_term, 7 origination, 8 first_payment, 9 ltv, 11 borrowers,
    13 credit_score, 14 first_time_buyer, 16 property, 18 occupancy, 22 rate_type""",
    shortest=16,
    unused="10 combined LTV, 12 debt to income, 21 mortgage insurance",
    name="Fannie Mae's acquisition file",
)
_COSTS = ("foreclosure", "repairs", "recovery", "holding", "taxes")
_PROCEEDS = ("sale", "insurance", "make_whole", "other_proceeds")
_EXITS = {"prepaid": [1], "defaulted": [2, 3, 9, 15, 97, 98], "sold": [6, 16, 96]}


def recognises(source: Source) -> bool:
    return any(layout.fits(source) for layout in (SINGLE, WIDER, PERFORMANCE, ACQUISITION))


def _workout(sheet: Sheet, month_format: str) -> dict[str, pd.Series]:
    """Its loss is known once proceeds are reported. Interest was lost from the last paid instalment to the sale."""
    proceeds = [name for name in _PROCEEDS if name in sheet]
    if not proceeds or not (is_sold := pd.concat(map(sheet.text, proceeds), axis=1).notna().any(axis=1)).any():
        return {}
    sold = sheet.date("sold", month_format).fillna(sheet.date("month", month_format))
    unpaid = pd.Series(month_number(sold) - month_number(sheet.date("last_paid", month_format)), sold.index)
    more = {"_sold": sold, "_unpaid_months": unpaid.fillna(0.0).clip(lower=0)}
    return agency.workout(sheet, sheet.total(*_COSTS), sheet.total(*proceeds).where(is_sold), **more)


def _month(sheet: Sheet, month_format: str, maturity_format: str) -> dict[str, object]:
    return {
        "loan_id": sheet.identifier("loan_id"),
        "month": sheet.date("month", month_format),
        "balance": sheet.number("balance"),
        "exit": agency.exits(sheet, _EXITS),
        "months_delinquent": agency.count(sheet, "delinquency"),
        "modified": agency.is_one_of(sheet, "modified", "Y") | (sheet.total("deferred") > 0),
        "deferred_balance": sheet.total("deferred", "set_aside"),
        "rate": sheet.rate("rate", RATE, "percent"),
        "maturity": sheet.date("maturity", maturity_format),
        **agency.written_down(sheet),
        **_workout(sheet, month_format),
    }


def _single(sheet: Sheet) -> dict[str, object]:
    columns = _month(sheet, "%m%Y", "%m%Y") | agency.contract(sheet)
    columns["origination"] = sheet.date("origination", "%m%Y")
    if "first_score" in sheet:
        columns["credit_score"] = agency.count(sheet, "credit_score", 9999).fillna(
            agency.count(sheet, "first_score", 9999)
        )
    # A loan that is paid off in its only row has no month before it to take a rate or maturity from.
    alone = ~sheet.identifier("loan_id").duplicated(keep=False)
    original_maturity = month_start(month_number(columns["origination"]) + sheet.number("original_term") + 1)
    fallback = {"rate": sheet.rate("original_rate", RATE, "percent"), "maturity": original_maturity}
    return columns | {n: pd.Series(columns[n]).mask(alone & pd.isna(columns[n]), x) for n, x in fallback.items()}


def _acquisition(sheet: Sheet) -> dict[str, object]:
    last_payment = month_number(sheet.date("first_payment", "%m/%Y")) + sheet.number("original_term") - 1
    return agency.contract(sheet) | {
        "loan_id": sheet.identifier("loan_id"),
        "origination": sheet.date("origination", "%m/%Y"),
        "maturity": month_start(last_payment),
        "rate": sheet.rate("rate", RATE, "percent"),
    }


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    monthly: agency.Readers = [
        (SINGLE, _single),
        (WIDER, _single),
        (PERFORMANCE, lambda sheet: _month(sheet, "%m/%d/%Y", "%m/%Y")),
    ]
    return agency.read_files(sources, request, monthly, [(ACQUISITION, _acquisition)])
