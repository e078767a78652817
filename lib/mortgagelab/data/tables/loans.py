"""A loan tape.

A row a loan part. Tapes of several dates may be stacked, and a history's last month is a tape too.
"""

from mortgagelab.data.files.columns import Column
from mortgagelab.data.tables.common.contracts import (
    ASKS,
    check_contracts,
    has_tape,
    latest_tape,
    note_unmodelled,
    tapes_of,
)
from mortgagelab.data.tables.common.schema import AMOUNT, CONTRACT, FLAG, ID, NEEDED_AMOUNT
from mortgagelab.data.tables.common.table import Snapshots, Table

TABLE = Table(
    {
        "loan_id": ID,
        "as_of": Column("date", required=True),
        "balance": NEEDED_AMOUNT,
        **CONTRACT,
        "months_delinquent": Column("number", low=0),
        **dict.fromkeys(["defaulted", "first_time_buyer", "modified"], FLAG),
        **dict.fromkeys(["other_debt", "other_debt_payment_m"], AMOUNT),
        "original_dsti": Column("rate", low=0, units=(1.5, 1.5), by_median=True),
    },
    key=("as_of", "loan_id"),
    records=True,
    check=check_contracts,
    finish=note_unmodelled,
    asks=ASKS,
    snapshots=Snapshots(stack="tapes", latest=latest_tape, panel="history", in_panel=has_tape, of_panel=tapes_of),
)
