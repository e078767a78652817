"""One of our columns from a file's cells, by a mapping's rule."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.files.columns import Column, Kind, bare
from mortgagelab.data.files.notes import Count, Note, NoteKind
from mortgagelab.data.files.problems import Findings
from mortgagelab.data.files.sheet import UNITS, Sheet, as_text
from mortgagelab.data.formats.mapping import Rule
from mortgagelab.data.tables.common.months import month_number, month_start

FURTHEST_MONTHS = 5000


def tally(sheet: Sheet, *parts: str | Count, kind: NoteKind = "remark") -> None:
    """A note whose counts add up over a file's chunks."""
    notes, note = sheet.findings.notes, Note((f"{sheet.source.name}: ", *parts), kind)
    for place, earlier in enumerate(notes):
        if earlier.without_counts() == note.without_counts():
            notes[place] = earlier + note
            return
    notes.append(note)


def comparable(value: Any) -> str:
    """1, 1.0 and '01' are one code, and so are 'Fixed' and 'fixed'."""
    text = as_text(value).strip().lower()
    try:
        return as_text(float(text)) if len(text) < 16 else text
    except ValueError:
        return text


def comparables(texts: pd.Series) -> pd.Series:
    return texts.map({text: comparable(text) for text in texts.dropna().unique()})


def _with_cells(sheet: Sheet, label: str, cells: pd.Series) -> Sheet:
    others = sheet.cells.drop(columns=sheet._labels.get(bare(label), []))
    return replace(sheet, cells=others.assign(**{label: cells}))


def _prepared(sheet: Sheet, name: str, rule: Rule) -> tuple[Sheet, str]:
    """The cells after constants, joins, flags, codes and blanks, and their label."""
    if rule.value is not None:
        label, cells = name, pd.Series([rule.value] * len(sheet.cells), index=sheet.cells.index, dtype=object)
    elif rule.join:
        first, *others = (sheet.identifier(part) for part in rule.join)
        label, cells = "+".join(rule.join), first.str.cat(others, sep="-") if others else first
    elif rule.flags:
        label, cells = "+".join(rule.flags), _from_flags(sheet, rule.flags, rule.blank)
    elif rule.codes is not None or rule.blank is not None:
        label = sheet.label(rule.source or name)
        texts = sheet.text(label, missing=[""]) if rule.codes else sheet.text(label)
        cells = sheet.cells[label].astype(object).mask(texts.isna())
        if rule.codes:
            codes = {comparable(code): value for code, value in rule.codes.items()}
            keys = comparables(texts)
            other = codes.pop("*", None)
            cells = cells if other is None else cells.mask(sheet.text(label).notna(), other)
            cells = cells.mask(keys.isin(list(codes)), keys.map(codes).astype(object))
        if rule.blank is not None:
            cells = cells.mask(texts.isna(), rule.blank)
    else:
        return sheet, rule.source or name
    return _with_cells(sheet, label, cells), label


def _months_later(sheet: Sheet, name: str, start: pd.Series, rule: Rule) -> pd.Series:
    years, months = (
        sheet.number(x) * rule.scale if isinstance(x, str) else x for x in (rule.add_years, rule.add_months)
    )
    shift = pd.Series(12 * years + months, index=start.index).round()
    too_far = shift.abs() >= FURTHEST_MONTHS
    if too_far.any():
        tally(sheet, f"{name} is blank in ", Count(int(too_far.sum()), "row"), " where it would move by centuries.")
    return pd.Series(month_start(month_number(start) + shift.mask(too_far)), index=start.index)


def _date_from_parts(sheet: Sheet, rule: Rule) -> pd.Series:
    year, month = (
        sheet.number(x) if isinstance(x, str) else pd.Series(x, index=sheet.cells.index, dtype=float)
        for x in (rule.year, rule.month)
    )
    month = month if rule.blank is None else month.fillna(rule.blank)
    for label, values, low, high in ((rule.year, year, 1800, 2199), (rule.month, month, 1, 12)):
        bad = values.notna() & ~values.isin(range(low, high + 1))
        if isinstance(label, str):
            text = f"is not a whole number from {low} to {high}"
            sheet.complain(label, text, "Correct it.", values[bad].map(as_text))
        values[bad] = np.nan
    return pd.Series(month_start(12 * (year - 1970) + month - 1), index=year.index)


def read_extra(sheet: Sheet, label: str) -> pd.Series:
    """An unknown column is numbers, or yes and no, if every cell is; else it stays text."""
    sheet = sheet.only(label)
    column = sheet.cells[sheet.label(label)]
    if pd.api.types.is_datetime64_any_dtype(column):
        return sheet.date(label)
    texts = sheet.text(label)
    if bare(label) != "country" and not texts.str.match(r"0\d|\d{16}").any():  # NO is Norway.
        for read in (lambda s: s.number(label, "extra"), lambda s: s.flag(label)):
            # A short trial spares a long column of words the full parse.
            trials = [replace(s, findings=Findings()) for s in (replace(sheet, cells=sheet.cells.head(50)), sheet)]
            if not any((values := read(trial)) is None or trial.findings.problems for trial in trials):
                return values
    return texts


def _from_flags(sheet: Sheet, flags: dict[str, str], blank: Any) -> pd.Series:
    """The value of the flag that is set in each row."""
    found = pd.Series(None, index=sheet.cells.index, dtype=object)
    for label, value in flags.items():
        is_set = sheet.flag(label).fillna(False).astype(bool)
        clash = is_set & found.notna() & (found != value)
        others = " or ".join(other for other in flags if flags[other] != value)
        sheet.complain(label, f"is set, and so is {others}", "Set one flag a row.", sheet.text(label)[clash])
        found = found.mask(is_set, value)
    return found if blank is None else found.mask(found.isna(), blank)


def _amounts(sheet: Sheet, name: str, kind: Kind | None, column: Column | None, rule: Rule) -> pd.Series:
    """Before they are multiplied."""
    if rule.sum:
        total = pd.concat([sheet.number(part) for part in rule.sum], axis=1).sum(axis=1, min_count=1)
        total = total.fillna(np.nan if rule.blank is None else rule.blank)
        return (total / UNITS[rule.unit]).round(14) if rule.unit else total
    cells, label = _prepared(sheet, name, rule)
    # The size of a number that is yet to be multiplied says nothing of its unit.
    if kind == "rate" and (rule.unit or not _is_multiplied(rule)):
        return cells.rate(label, column or Column("rate"), rule.unit)
    return cells.number(label, kind or "number")


def _is_multiplied(rule: Rule) -> bool:
    return bool(rule.scale != 1 or rule.multiply_by or rule.divide_by)


def _multiplied(sheet: Sheet, name: str, values: pd.Series, rule: Rule) -> pd.Series:
    for label in rule.multiply_by or ():
        values = values * sheet.number(label, "extra")
    for label in rule.divide_by or ():
        divisor = sheet.number(label, "extra")
        if rows := int(((divisor == 0) & values.notna()).sum()):
            tally(sheet, f"{name} is blank in ", Count(rows, "row"), f" where {sheet.label(label)} is zero.")
        values = values / divisor.where(divisor != 0)
    return values * rule.scale


def read_column(sheet: Sheet, name: str, column: Column | None, rule: Rule) -> pd.Series:
    kind = rule.kind_for(column)
    if rule.year is not None:
        return _months_later(sheet, name, _date_from_parts(sheet, rule), rule)
    if kind != "date" and (kind in ("number", "money", "integer", "rate") or rule.sum or _is_multiplied(rule)):
        values = _multiplied(sheet, name, _amounts(sheet, name, kind, column, rule), rule)
        return _with_cells(sheet, name, values).flag(name) if kind == "flag" else values
    cells, label = _prepared(sheet, name, rule)
    if kind == "date":
        found = cells.date(label, rule.date_format)
        return _months_later(sheet, name, found, rule) if rule.add_years or rule.add_months else found
    if column and kind == "code":
        return cells.code(label, column.codes)
    if kind is None:
        return read_extra(cells, label)
    return {"id": cells.identifier, "text": cells.text, "flag": cells.flag}[kind](label)
