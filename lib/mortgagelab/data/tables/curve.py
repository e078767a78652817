"""A zero curve."""

from dataclasses import replace

from mortgagelab.data.files.columns import Column
from mortgagelab.data.tables.common.schema import INTEREST
from mortgagelab.data.tables.common.table import Table

TABLE = Table(
    {
        "date": Column("date"),
        "tenor_months": Column("number", required=True, low=0, high=1200),
        "zero_rate": replace(INTEREST, required=True, near_zero=True),
        "currency": Column("text"),
    },
    key=("currency", "date", "tenor_months"),
)
