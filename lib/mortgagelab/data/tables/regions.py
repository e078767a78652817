"""Macro history and delinquency by region."""

from dataclasses import replace

from mortgagelab.data.files.columns import Column
from mortgagelab.data.tables import macro
from mortgagelab.data.tables.common.growth import GROWTH
from mortgagelab.data.tables.common.table import Table

_SERIES = {name: column for name, column in macro.TABLE.columns.items() if name not in ("scenario", *GROWTH.values())}
_SERIES["delinquency"] = replace(_SERIES["delinquency"], units=(0.4, 1.0))  # Florida's passed 20% in 2010.
TABLE = Table({"region": Column("id", required=True), **_SERIES}, key=("region", "date"))
