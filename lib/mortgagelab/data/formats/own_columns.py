"""A file in our own columns, or in the user's through a mapping."""

from collections.abc import Iterator

import pandas as pd

from mortgagelab.data.files.columns import bare, snake_case
from mortgagelab.data.files.notes import Count
from mortgagelab.data.files.problems import ROW, Problem
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.formats.mapping import Rule, TableMapping, is_by_period, source_columns
from mortgagelab.data.formats.rules import comparable, comparables, read_column, read_extra, tally
from mortgagelab.data.formats.wide import WideSheet
from mortgagelab.data.tables.common.table import Table
from mortgagelab.data.tables.history import lost_exits
from mortgagelab.errors import InputError, listing, suggest


def expected_names(schema: Table, mapping: TableMapping) -> list[str]:
    mapped = [part for name, rule in mapping.columns.items() for part in source_columns(name, rule)]
    return [*schema.columns, *mapping.where, *mapped]


def pick_rows(sheet: Sheet, mapping: TableMapping) -> Sheet:
    for name, wanted in mapping.where.items():
        accepted = [comparable(value) for value in (wanted if isinstance(wanted, list) else [wanted])]
        keep = comparables(sheet.text(name)).fillna("").isin(accepted)
        left_out = Count(int((~keep).sum()), "row")
        tally(sheet, "the mapping leaves out ", left_out, f" where {name} is not {wanted}.")
        sheet = sheet.rows(keep)
    return sheet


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


def _read_rows(sheet: Sheet, schema: Table, mapping: TableMapping, required: list[str]) -> pd.DataFrame:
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
    return sheet.table(columns | {name: read_extra(sheet, label) for name, label in _extra_names(sheet, schema, used)})


def _read_wide(sheet: Sheet, schema: Table, mapping: TableMapping, required: list[str]) -> pd.DataFrame:
    """The columns that hold for a whole loan are read once, and repeated in its months."""
    sheet.findings.seen |= {bare(name) for name in sheet.cells}
    wide = WideSheet.of(pick_rows(sheet, mapping), mapping.columns)
    static = {name: rule for name, rule in mapping.columns.items() if name not in wide.rules}
    needed = [name for name in required if name not in wide.rules]
    return wide.history(_read_rows(wide.static_columns(static), schema, TableMapping(columns=static), needed), schema)


def _without_unread_exits(rows: pd.DataFrame, sheet: Sheet, problems: list[Problem]) -> pd.DataFrame:
    """Exits in rows that cannot be read are counted here, since such rows never reach a partition's checks."""
    origin = sheet.findings.origins[sheet.source.name]["exit"]
    lost = pd.Series(False, index=rows.index)
    for problem in problems:
        if problem.rows is not None:
            could_be_one = problem.column in (origin, *origin.split("+"))
            lost |= rows[ROW].isin(problem.rows) & (rows["exit"].notna() | could_be_one)
    if not lost.any():
        return rows
    tally(sheet, *lost_exits(rows.loc[lost, ROW].nunique()), kind="caution")
    return rows.assign(exit=rows["exit"].mask(lost))


def read_own(sheet: Sheet, schema: Table, mapping: TableMapping, required: list[str]) -> pd.DataFrame:
    if any(is_by_period(name, rule) for name, rule in mapping.columns.items()):
        return _read_wide(sheet, schema, mapping, required)
    earlier = len(sheet.findings.problems)
    rows = _read_rows(sheet, schema, mapping, required)
    if "exit" in schema.columns and "exit" in rows:
        return _without_unread_exits(rows, sheet, sheet.findings.problems[earlier:])
    return rows
