"""Synthetic pools, issued each quarter through two waves of refinancing."""

import numpy as np
import pandas as pd

from mortgagelab.kernels import speeds

MONTHS, TERM = 84, 360


def synthetic_pools(seed: int) -> dict[str, pd.DataFrame]:
    """The pools, and the mortgage rates as `macro`. CPR is an S-curve in the rate gap, with burnout, season and luck."""
    random, month = np.random.default_rng(seed), np.arange(MONTHS)
    dates = pd.date_range("2017-01", periods=MONTHS, freq="MS", unit="s")
    market = np.round(0.045 - 0.0001 * month + 0.01 * np.sin(month / 7), 4)
    luck, tables = np.exp(0.05 * random.normal(size=MONTHS)), []
    for issued in range(0, MONTHS - 1, 3):
        seen = month[issued + 1 :]
        age, gap = seen - issued, 100 * (market[issued] - market[seen - 1])
        burnt = np.exp(-0.2 * np.cumsum(gap.clip(0)) / 12)
        cpr = (0.04 + 0.25 * burnt / (1 + np.exp(2 - 2 * gap))) * np.minimum(age / 18, 1)
        cpr *= luck[seen] * np.exp(0.15 * random.normal()) * (1 + 0.2 * (seen % 12 == 11))
        smm = speeds.smm(cpr)
        balance = np.round(5e8 * np.cumprod(1 - smm) * (1 - age / TERM))
        pool = {"pool_id": f"P{issued // 3:02}", "month": dates[seen], "balance": balance, "rate": market[issued]}
        tables.append(pd.DataFrame(pool | {"age_months": age, "cpr": cpr, "smm": smm, "months_left": TERM - age}))
    macro = pd.DataFrame({"date": dates, "mortgage_rate": market})
    return {"pools": pd.concat(tables, ignore_index=True), "macro": macro}
