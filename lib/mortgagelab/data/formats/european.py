"""What the ECB's and ESMA's loan-level templates share. Rates and ratios are in percent."""

from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.files.notes import Count
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.common.months import month_number, month_start

COLUMNS = TABLES["loans"].columns
FLOATING, FOR_LIFE, PERIODIC, THEN_FLOATING = "floating", "fixed for life", "periodic", "then floating"
DEFAULT_PERIOD = 120


def required(sheet: Sheet, fields: dict[str, str]) -> dict[str, pd.Series]:
    """The dates and amounts that every tape has. `fields` also names the file's columns in messages."""
    sheet.findings.origins[sheet.source.name] = fields
    dates = {name: sheet.date(fields[name]) for name in ("as_of", "origination", "maturity")}
    original, balance = (sheet.number(fields[name], "money") for name in ("original_balance", "balance"))
    if original.hasnans and (unknown := sheet.text(fields["original_balance"]).isna() & (balance > 0)).any():
        sheet.note(Count(int(unknown.sum()), "part"), f" have no {fields['original_balance']}; the balance stands in.")
        original = original.mask(unknown, balance)
    return dates | {"original_balance": original, "balance": balance}


def percent(sheet: Sheet, name: str, ours: str) -> pd.Series:
    """A file that holds fractions, as a spreadsheet's percent cells do, is told by its range."""
    if name not in sheet:
        return pd.Series(index=sheet.cells.index, dtype=float)
    column, values = COLUMNS[ours], sheet.rate(name, COLUMNS[ours], "fraction").abs()
    if column.required and (values.between(1e-9, column.units[0] / 2).mean() > 0.02 and values.max() > column.units[1]):
        return sheet.rate(name, column)  # It asks which unit is meant.
    plainly_fractions = values.max() <= column.units[0] and sheet.options.rate_unit != "percent"
    if plainly_fractions and not sheet.options.rate_unit and looks_like_fractions(sheet, name, ours):
        sheet.note(f"{name} is read as fractions. If it is in percent, set rate_unit=percent.")
    return sheet.rate(name, column, "fraction" if plainly_fractions else "percent")


def looks_like_fractions(sheet: Sheet, name: str, ours: str) -> bool:
    """Whether it has values without a percent sign, and all are small enough to be fractions."""
    as_written, as_percent = (sheet.rate(name, COLUMNS[ours], unit) for unit in ("fraction", "percent"))
    return bool(as_written[as_written != as_percent].abs().max() <= COLUMNS[ours].units[0])


def optional_id(sheet: Sheet, name: str) -> pd.Series:
    """An id that may be a no-data code."""
    return sheet.optional(name, sheet.identifier, "str").where(sheet.optional_text(name).notna())


def ranking_and_limit(sheet: Sheet, balance: pd.Series, prior: str, limit: str) -> dict[str, pd.Series]:
    """Two features that would raise a loss, and that no study follows."""
    return {
        f"other debt that ranks before the loan ({prior})": sheet.optional(prior) > 0,
        f"credit that can still be drawn ({limit})": sheet.optional(limit) > balance,
    }


def coded(sheet: Sheet, name: str, codes: dict[str, list[str]]) -> pd.Series:
    return sheet.optional(name, lambda label: sheet.code(label, codes).astype(object), object)


def live_rows(sheet: Sheet, status: str, ended: list[str]) -> Sheet:
    if not (gone := is_one_of(sheet, status, *ended)).any():
        return sheet
    parts = (f"{sheet.source.name}: dropped ", Count(int(gone.sum()), "row"))
    sheet.findings.note(*parts, f" whose {status} says redeemed or repurchased.", kind="dropped rows")
    return sheet.rows(~gone)


def loan_types(sheet: Sheet, found: pd.Series, field: str) -> pd.Series:
    if (other := found.isna() | (found == "other")).any():
        sheet.note(
            Count(int(other.sum()), "part"),
            f" whose {field} is blank or none of our types are read as annuities. A mapping can recode them.",
        )
    return found.mask(other, "annuity")


def resets(sheet: Sheet, columns: dict[str, Any], kind: pd.Series, date: str, interval: str) -> dict[str, Any]:
    """next_reset and reset_months. A file with none of the three fields gets neither, and the studies' default."""
    reset, period = sheet.optional(date, sheet.date, "datetime64[s]"), sheet.optional(interval)
    if kind.isna().all() and reset.isna().all() and period.isna().all():
        return {}
    period = period.where(period > 0).mask((kind == FLOATING) & ~(period > 0), 1.0)
    now, start = month_number(columns["as_of"]), month_number(columns["origination"])
    every = period.fillna(DEFAULT_PERIOD).to_numpy()
    if (undated := reset.isna() & (kind != FOR_LIFE)).any():
        sheet.note(
            Count(int(undated.sum()), "part"),
            f" are not fixed for life but have no {date}. They reset every "
            f"{interval} months from origination, or every {DEFAULT_PERIOD} without it.",
        )
    # A floating loan's date is its next change of margin, and its index is fixed long before.
    fixing = pd.Series(month_start(now + every - (now - start) % every), index=reset.index)
    reset = reset.mask(undated | ((kind == FLOATING) & (reset > fixing)), fixing)
    period = period.mask((kind == FOR_LIFE) & (period < 12))  # It would mark the loan as floating.
    return {"next_reset": reset.mask(kind == FOR_LIFE), "reset_months": period.mask(kind == THEN_FLOATING, 1.0)}


def has_status(sheet: Sheet, status: str, codes: list[str]) -> pd.Series:
    return is_one_of(sheet, status, *codes).astype("boolean").mask(sheet.optional_text(status).isna())


def income(sheet: Sheet, *fields: str) -> pd.Series:
    return pd.concat([sheet.optional(name) for name in fields], axis=1).sum(axis=1, min_count=1)


def house_values(sheet: Sheet, values: pd.Series, loan: str, borrower: str, date: str) -> pd.Series:
    """The sum over each borrower's parts on the same date, each counted once."""
    part, day = sheet.text(loan), sheet.text(date)
    owner = sheet.optional_text(borrower).fillna("part " + part)
    once = values.mask(pd.concat([part, day], axis=1).duplicated())
    return once.groupby([owner, day]).transform("sum").replace(0, np.nan)


def given(columns: dict[str, Any]) -> dict[str, Any]:
    """Without the optional columns for which the file has no data."""
    always = ["next_reset", *TABLES["loans"].required]
    return {name: values for name, values in columns.items() if name in always or values.notna().any()}


def beside_coupon(sheet: Sheet, name: str, ours: str, coupon: str) -> pd.Series:
    """A margin, cap or floor can be too small to show its unit, so it takes that of the coupon."""
    if name not in sheet:
        return pd.Series(index=sheet.cells.index, dtype=float)
    coupons = sheet.rate(coupon, COLUMNS["rate"], "fraction").abs() if coupon in sheet else pd.Series([np.inf])
    fractions = max(coupons.max(), sheet.rate(name, COLUMNS[ours], "fraction").abs().max()) <= COLUMNS[ours].units[0]
    return sheet.rate(
        name, COLUMNS[ours], "fraction" if fractions and sheet.options.rate_unit != "percent" else "percent"
    )


def cap(sheet: Sheet, name: str, coupon: str) -> pd.Series:
    values = beside_coupon(sheet, name, "coupon_cap", coupon)
    if (none := (values <= 0) | (values >= 0.99)).any():
        sheet.note(Count(int(none.sum()), "part"), f" with 0, or 99% or more, in {name} are read as having no cap.")
    return values.mask(none)


def margins(
    sheet: Sheet, kind: pd.Series, next_reset: Any, fields: tuple[str, str, str], coupon: str
) -> tuple[pd.Series, pd.Series]:
    """The margin from the next reset on, and the loans whose margin changes later than that.

    `fields` are the present margin, that after the first revision, and the revision's date.
    """
    present, revised = (beside_coupon(sheet, name, "margin", coupon) for name in fields[:2])
    # For a fixed rate, the field may hold that rate itself, or zero.
    rate = percent(sheet, coupon, "rate")
    is_filler = (kind != FLOATING) & ((present == 0) | np.isclose(present, rate))
    revised_is_filler = (kind == PERIODIC) & ((revised == 0) | np.isclose(revised, rate))
    if fillers := int(((is_filler | revised_is_filler) & (kind != FOR_LIFE)).sum()):
        sheet.note(
            Count(fillers, "part"),
            f" with a fixed rate have 0 or that rate in {fields[0]} or {fields[1]}, which is read as no margin.",
        )
    present, revised = present.mask(is_filler), revised.mask(revised_is_filler)
    later = (kind == FLOATING) & ~(sheet.optional(fields[2], sheet.date, "datetime64[s]") <= next_reset)
    return revised.mask(later & present.notna()).fillna(present), later & ((revised - present).abs() > 0)


def is_one_of(sheet: Sheet, name: str, *codes: str) -> pd.Series:
    return sheet.optional_text(name).str.upper().str.removesuffix(".0").isin(codes)
