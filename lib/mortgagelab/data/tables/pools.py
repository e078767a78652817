"""Monthly prepayment of pools or cohorts.

A row a pool and month, as investor reports give them: the month-end balance, and the month's `cpr` or `smm`.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from mortgagelab.data.files.columns import Column
from mortgagelab.data.files.problems import ROW
from mortgagelab.data.tables.common.months import month_number, month_start
from mortgagelab.data.tables.common.schema import CONTRACT, ID, INTEREST, NEEDED_AMOUNT
from mortgagelab.data.tables.common.table import Reading, Table
from mortgagelab.errors import InputError, listing
from mortgagelab.kernels import speeds

_MONTHS = Column("number", low=0, high=1200)


def _by_month(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Two dates in one month are a repeated month."""
    if "cpr" not in rows and "smm" not in rows:
        raise InputError(f"{listing(reading.files)} lacks the column cpr. Add each month's cpr, or its smm.")
    return rows.assign(month=month_start(month_number(rows["month"])))


def _check(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    findings, given = reading.findings, [name for name in ("cpr", "smm") if name in rows]
    blank = rows[given].isna().all(axis=1) & ~findings.flagged(rows)
    findings.flag(rows, blank, given[0], "the value is missing", "Fill it in, or remove the row.")
    for name in given:
        remedy = "Give it as a fraction, such as 0.08, or with a percent sign."
        findings.flag(rows, (rows[name] < 0) | (rows[name] > 1), name, "the value is outside 0 to 1", remedy)
    repeated = rows.duplicated(["pool_id", "month"], keep=False) & rows["month"].notna()
    findings.flag(rows, repeated, "month", "the pool has this month more than once", "Keep one row a pool and month.")
    return rows[~repeated]


def _finish(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """`file_row` lets a study name a row that the other inputs do not cover."""
    cpr, smm = (rows.get(name, pd.Series(np.nan, rows.index)) for name in ("cpr", "smm"))
    return rows.assign(cpr=cpr.fillna(speeds.cpr(smm)), smm=smm.fillna(speeds.smm(cpr)), file_row=rows[ROW])


TABLE = Table(
    {
        "pool_id": ID,
        "month": Column("date", required=True),
        "balance": NEEDED_AMOUNT,
        "rate": replace(INTEREST, required=True),
        "age_months": replace(_MONTHS, required=True),
        "cpr": Column("rate", units=(0.7, 1.0), by_median=True),
        "smm": Column("rate", units=(0.06, 0.15), by_median=True),
        "months_left": _MONTHS,
        "months_fixed": _MONTHS,
        "penalty_free_share": CONTRACT["penalty_free_share"],
    },
    key=("pool_id", "month"),
    records=True,
    prepare=_by_month,
    check=_check,
    finish=_finish,
    derived=lambda given: {made: source for made, source in (("cpr", "smm"), ("smm", "cpr")) if made not in given},
)
