"""The steps that every table goes through: one type a column, checks, finishing and order."""

import pandas as pd

from mortgagelab.data.files.columns import Column
from mortgagelab.data.files.problems import FILE, ROW
from mortgagelab.data.tables.common.checks import check_values, drop_duplicates
from mortgagelab.data.tables.common.table import Reading, Table

_TYPES = {"id": "str", "text": "str", "flag": "boolean", "date": "datetime64[s]"}
_WITHOUT_GAPS = {"integer": "int64", "flag": "bool"}


def _type(column: Column) -> object:
    return pd.CategoricalDtype(list(column.codes)) if column.kind == "code" else _TYPES.get(column.kind, float)


def conform(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Our columns first, each with its one type."""
    types = {name: _type(column) for name, column in table.columns.items() if name in rows}
    return rows.astype(types)[[*types, *(name for name in rows if name not in types)]]


def checked(rows: pd.DataFrame, table: Table, reading: Reading, bad_rows: str) -> pd.DataFrame:
    """The finished rows. Bad ones stop the reading, or are dropped and counted."""
    findings = reading.findings
    rows = table.prepare(rows, reading)
    if "country" in rows:
        rows["country"] = rows["country"].astype("str").str.upper().str.replace(".", "").str.strip(" ,;:*'\"")
    check_values(rows, table, findings)
    rows = table.check(rows, reading)
    key = table.key_in(rows)
    rows = drop_duplicates(rows, [FILE, *key] if table.merges_files else key, findings)
    rows = findings.settle(rows, bad_rows)
    rows = table.finish(rows, reading)
    return findings.settle(rows, bad_rows)


def tidy(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Sorted by key, with plain types for the columns that have no gaps."""
    rows = conform(rows.drop(columns=[FILE, ROW], errors="ignore"), table)
    kinds = {name: column.kind for name, column in table.columns.items() if name in rows}
    plain = {n: _WITHOUT_GAPS[kind] for n, kind in kinds.items() if kind in _WITHOUT_GAPS and not rows[n].hasnans}
    return rows.astype(plain).sort_values(table.key_in(rows), ignore_index=True)
