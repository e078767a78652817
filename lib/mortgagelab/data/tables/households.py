"""A household survey."""

import pandas as pd

from mortgagelab.data.files.columns import Column
from mortgagelab.data.tables.common.plausibility import OF_HOUSEHOLDS, check_ratios
from mortgagelab.data.tables.common.schema import AMOUNT, FLAG, ID, INTEREST, NEEDED_AMOUNT, WAVE
from mortgagelab.data.tables.common.table import Reading, Table


def _check(households: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    check_ratios(households, OF_HOUSEHOLDS, reading.findings)
    return households


TABLE = Table(
    {
        "household_id": ID,
        **WAVE,
        "weight": Column("number", required=True, low=0),
        **dict.fromkeys(["house_value", "mortgage_balance", "mortgage_payment_m", "deposits"], NEEDED_AMOUNT),
        "mortgage_rate": INTEREST,
        "variable_rate": FLAG,
        "debt_rate": INTEREST,
        **dict.fromkeys(["other_debt", "other_debt_payment_m", "bonds", "stocks"], AMOUNT),
        **dict.fromkeys(["other_financial_assets", "living_costs_y", "rent_m"], AMOUNT),
        **dict.fromkeys(["other_income_y", "capital_income_y"], Column("money")),
        **dict.fromkeys(["other_real_assets", "purchase_price", "original_mortgage"], AMOUNT),
        **dict.fromkeys(["purchase_year", "mortgage_year"], Column("number", low=1800, high=2200)),
        "in_arrears": FLAG,
        "children": Column("number", low=0, high=50),
    },
    key=(*WAVE, "household_id"),
    records=True,
    check=_check,
)
