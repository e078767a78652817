"""Whether a table makes sense: blanks, ranges, duplicates and the rules between columns."""

import numpy as np
import pandas as pd

from mortgagelab.data.files.notes import Count
from mortgagelab.data.files.problems import FILE, ROW, Findings
from mortgagelab.data.tables.common.schema import WAVE
from mortgagelab.data.tables.common.table import Table
from mortgagelab.errors import InputError, listing


def check_values(table: pd.DataFrame, schema: Table, findings: Findings) -> None:
    unread = findings.flagged(table)
    for name, column in schema.columns.items():
        if name not in table:
            continue
        values = table[name]
        if (column.required and not column.blank_allowed) or name in schema.key:
            remedy = "Fill it in, or give the column a value for `blank` in a mapping."
            findings.flag(table, values.isna() & ~unread, name, "the value is missing", remedy)
        if column.kind in ("number", "money", "integer", "rate"):
            limit = "{:.4g}".format if column.kind != "rate" else lambda x: f"{100 * x:g}%"
            low = {0: "negative", 1e-9: "not above zero"}.get(column.low, f"below {limit(column.low)}")
            remedy = "Correct it; if it is a code for missing, list it under the setting `missing`."
            findings.flag(table, values < column.low, name, f"the value is {low}", remedy)
            findings.flag(table, values > column.high, name, f"the value is above {limit(column.high)}", remedy)
        if column.kind == "integer":
            findings.flag(table, values % 1 > 0, name, "the value is not a whole number")


def drop_duplicates(table: pd.DataFrame, key: list[str], findings: Findings) -> pd.DataFrame:
    """Exact copies are dropped and counted. Rows that share a key but differ are a problem."""
    shared = table.duplicated(key, keep=False).to_numpy() & table[key].notna().all(axis=1).to_numpy()
    if not shared.any():
        return table
    copies = np.zeros(len(table), bool)
    copies[shared] = table[shared].drop(columns=[FILE, ROW]).duplicated()
    if copies.any():
        findings.note("Dropped ", Count(int(copies.sum()), "exact duplicate row"), ".", kind="dropped rows")
    distinct = table[shared & ~copies]
    remedy = "Keep one of them, or make the id unique."
    clashing = distinct.duplicated(key, keep=False)
    findings.flag(distinct, clashing, key[-1], f"rows differ but share their {listing(key)}", remedy)
    return table[~copies]


def household_key(households: pd.DataFrame, members: pd.DataFrame) -> list[str]:
    """The columns that tie a member to a household."""
    if only := [name for name in WAVE if name in members and name not in households and members[name].nunique() > 1]:
        raise InputError(f"The members have several values of {only[0]}, but the households lack it. Add it there.")
    return [name for name in [*WAVE, "household_id"] if name in members and name in households]
