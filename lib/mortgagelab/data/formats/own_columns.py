"""A file in our own columns, or in the user's through a mapping."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.files.columns import Column, Kind, bare, snake_case
from mortgagelab.data.files.problems import Findings
from mortgagelab.data.files.sheet import Sheet, as_text
from mortgagelab.data.formats.mapping import Rule, TableMapping
from mortgagelab.data.tables.common.months import month_number, month_start
from mortgagelab.data.tables.common.table import Table
from mortgagelab.errors import InputError, counted, listing, suggest


def source_columns(name: str, rule: Rule) -> list[str]:
    origin = [rule.source, *(rule.join or []), *(rule.sum or []), rule.year]
    if rule.value is None and not any(origin):
        origin = [name]
    return [part for part in [*origin, rule.month, rule.add_years, rule.add_months] if isinstance(part, str)]


def expected_names(schema: Table, mapping: TableMapping) -> list[str]:
    mapped = [part for name, rule in mapping.columns.items() for part in source_columns(name, rule)]
    return [*schema.columns, *mapping.where, *mapped]


def _comparable(value: Any) -> str:
    """1, 1.0 and '01' are one code, and so are 'Fixed' and 'fixed'."""
    text = as_text(value).strip().lower()
    try:
        return as_text(float(text)) if len(text) < 16 else text
    except ValueError:
        return text


def _comparables(texts: pd.Series) -> pd.Series:
    return texts.map({text: _comparable(text) for text in texts.dropna().unique()})


def pick_rows(sheet: Sheet, mapping: TableMapping) -> Sheet:
    for name, wanted in mapping.where.items():
        accepted = [_comparable(value) for value in (wanted if isinstance(wanted, list) else [wanted])]
        keep = _comparables(sheet.text(name)).fillna("").isin(accepted)
        left_out = counted(int((~keep).sum()), "row")
        sheet.note(f"the mapping leaves out {left_out} where {name} is not {wanted}.")
        sheet = sheet.rows(keep)
    return sheet


def _prepared(sheet: Sheet, name: str, rule: Rule) -> tuple[Sheet, str]:
    """The cells after constants, joins, codes and blanks, and their label."""
    if rule.value is not None:
        label, cells = name, pd.Series([rule.value] * len(sheet.cells), index=sheet.cells.index, dtype=object)
    elif rule.join:
        first, *others = (sheet.identifier(part) for part in rule.join)
        label, cells = "+".join(rule.join), first.str.cat(others, sep="-") if others else first
    elif rule.codes is not None or rule.blank is not None:
        label = sheet.label(rule.source or name)
        texts = sheet.text(label, missing=[""]) if rule.codes else sheet.text(label)
        cells = sheet.cells[label].astype(object).mask(texts.isna())
        if rule.codes:
            codes = {_comparable(code): value for code, value in rule.codes.items()}
            keys = _comparables(texts)
            other = codes.pop("*", None)
            cells = cells if other is None else cells.mask(sheet.text(label).notna(), other)
            cells = cells.mask(keys.isin(list(codes)), keys.map(codes).astype(object))
        if rule.blank is not None:
            cells = cells.mask(texts.isna(), rule.blank)
    else:
        return sheet, rule.source or name
    others = sheet.cells.drop(columns=sheet._labels.get(bare(label), []))
    return replace(sheet, cells=others.assign(**{label: cells})), label


def _months_later(sheet: Sheet, start: pd.Series, rule: Rule) -> pd.Series:
    years, months = (sheet.number(x) if isinstance(x, str) else x for x in (rule.add_years, rule.add_months))
    shift = pd.Series(12 * years + months, index=start.index).round()
    month = month_number(start) + shift.where(shift.abs() < 5000)
    return pd.Series(month_start(month), index=start.index)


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


def _extra(sheet: Sheet, label: str) -> pd.Series:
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


def _kind_of_extra(rule: Rule) -> Kind | None:
    if rule.year or rule.date_format:
        return "date"
    return "rate" if rule.unit else None


def read_column(sheet: Sheet, name: str, column: Column | None, rule: Rule) -> pd.Series:
    kind = column.kind if column else _kind_of_extra(rule)
    if rule.sum:
        total = pd.concat([sheet.number(part) for part in rule.sum], axis=1).sum(axis=1, min_count=1)
        return total.fillna(np.nan if rule.blank is None else rule.blank) * rule.scale
    if rule.year is not None:
        return _months_later(sheet, _date_from_parts(sheet, rule), rule)
    cells, label = _prepared(sheet, name, rule)
    if kind == "date":
        found = cells.date(label, rule.date_format)
        return _months_later(sheet, found, rule) if rule.add_years or rule.add_months else found
    if kind == "rate" and (rule.unit or rule.scale == 1):
        return cells.rate(label, column or Column("rate"), rule.unit) * rule.scale
    if kind in ("number", "money", "integer", "rate") or rule.scale != 1:
        return cells.number(label, kind or "number") * rule.scale
    if column and kind == "code":
        return cells.code(label, column.codes)
    if kind is None:
        return _extra(cells, label)
    return {"id": cells.identifier, "text": cells.text, "flag": cells.flag}[kind](label)


def _extra_names(sheet: Sheet, schema: Table, used: set[str]) -> Iterator[tuple[str, str]]:
    for label in sheet.cells.columns:
        name = snake_case(label)
        unnamed = not name or (label.startswith(("column ", "Unnamed: ")) and name.split("_")[-1].isdigit())
        if unnamed:
            if sheet.text(label).notna().any():
                sheet.note("a column without a name is left out.")
        elif bare(label) not in used:
            if meant := schema.near_miss(name):
                sheet.note(f"'{label}' is kept as an extra column. Is it {meant}?")
            yield name, label


def read_own(sheet: Sheet, schema: Table, mapping: TableMapping, required: list[str]) -> pd.DataFrame:
    sheet.findings.seen |= {bare(name) for name in sheet.cells}
    # One mapping serves several files, so a rule gives way where a file lacks its columns and can do without.
    rules = {name: Rule() for name in schema.columns if name in sheet} | {
        name: rule
        for name, rule in mapping.columns.items()
        if all(part in sheet for part in source_columns(name, rule)) or (name in required and name not in sheet)
    }
    if lacking := [name for name in required if name not in rules]:
        hint = suggest(lacking[0], sheet.cells.columns).replace("Choose from", "Its columns are")
        raise InputError(
            f"{sheet.source.name} lacks the column{'s' * (len(lacking) > 1)} {listing(lacking)}. {hint} "
            "Rename the columns, or say where they are with a mapping (--map); `check --draft-map` drafts one."
        )
    sheet = pick_rows(sheet, mapping).without_non_answers(rule.source or n for n, rule in rules.items() if rule.codes)
    sources = {name: source_columns(name, rule) for name, rule in rules.items()}
    sheet.findings.origins[sheet.source.name] = {n: "+".join(map(sheet.label, s)) or n for n, s in sources.items()}
    # A rate that can be near zero takes its unit from the others, so it is read after them.
    order = sorted(rules, key=lambda name: name in schema.columns and schema.columns[name].near_zero)
    found = {name: read_column(sheet, name, schema.columns.get(name), rules[name]) for name in order}
    columns = {name: found[name] for name in rules}
    used = {bare(part) for parts in [*sources.values(), rules] for part in parts}
    return sheet.table(columns | {name: _extra(sheet, label) for name, label in _extra_names(sheet, schema, used)})
