"""Amounts against each other. A column in thousands, or by month for by year, passes every check of its own."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mortgagelab.data.files.notes import Count
from mortgagelab.data.files.problems import FILE, Findings, Problem

FEWEST = 10  # rows, under which even the oddest ratio could be true
MOST_STRAYS = 0.02  # of the rows. A survey has a few such true values.


class Ratio(NamedTuple):
    """The median of `column` over `base`. Outside `possible` the reading stops, and outside `usual` it cautions."""

    column: str
    base: str
    possible: tuple[float, float]
    usual: tuple[float, float] = (0, np.inf)
    hint: str = "Check its unit, and mend that with `scale` in a mapping."  # for one that is possible, and not usual
    counts_strays: bool = False  # single rows below what is possible


BY_MONTH = "If it is by month, give it scale = 12 in a mapping; if it is in cents, 0.01."
BY_YEAR = "If it is by year, give it scale = 0.083333 in a mapping."
OF_LOANS = [
    Ratio("balance", "original_balance", (0.002, 50), counts_strays=True),
    Ratio("house_value", "original_balance", (0.05, 300), (0.4, 30), counts_strays=True),
    Ratio("income_y", "original_balance", (0.004, 50), (0.06, 10), BY_MONTH, counts_strays=True),
    Ratio("savings_balance", "original_balance", (0, 50), (0.001, 2)),
    Ratio("balloon", "original_balance", (0, 50), (0.002, 2)),
    Ratio("other_debt_payment_m", "income_y", (0, 2), (0, 0.08), BY_YEAR),
]
OF_HOUSEHOLDS = [
    Ratio("house_value", "mortgage_balance", (0.05, 300), (0, 50), counts_strays=True),
    Ratio("mortgage_payment_m", "mortgage_balance", (1e-4, 2), (0, 0.045), BY_YEAR),
    Ratio("other_debt_payment_m", "other_debt", (2e-4, 10)),
    Ratio("original_mortgage", "mortgage_balance", (0.02, 300)),
    Ratio("purchase_price", "house_value", (0.005, 50)),
    Ratio("deposits", "house_value", (0, 10), (2e-4, 3)),
]
OF_MEMBERS = [Ratio("last_wage_y", "income_y", (0.01, 200))]
INCOME_TO_PAYMENTS = Ratio("income_y", "mortgage_payment_m", (1, 5000), (15, np.inf), BY_MONTH)


def _remedy(ratio: Ratio, too_small: bool) -> str:
    small, large = (ratio.column, ratio.base) if too_small else (ratio.base, ratio.column)
    return f"Give both in one unit of money: if {small} is in thousands and {large} is not, give {small} scale = 1000 in a mapping."


def check_ratio(ratio: Ratio, values: pd.Series, base: pd.Series, file: str, findings: Findings) -> None:
    found = (values / base)[(values > 0) & (base > 0)]
    if found.empty:
        return
    median, label = found.median(), findings.origins.get(file, {}).get(ratio.column, ratio.column)
    size = f"typically {float(f'{median:.2g}'):,g} times {ratio.base}"
    is_possible = ratio.possible[0] <= median <= ratio.possible[1]
    remedy = ratio.hint if is_possible else _remedy(ratio, median < ratio.possible[0])
    if not is_possible and len(found) >= FEWEST:
        findings.problems.append(Problem(file, label, f"it is {size}", remedy))
    elif not (is_possible and ratio.usual[0] <= median <= ratio.usual[1]):
        findings.note(f"Some amounts look wrong. {file}, column {label}: it is {size}. {remedy}", kind="caution")
    elif ratio.counts_strays and (strays := found < ratio.possible[0]).mean() > MOST_STRAYS:
        parts = (f"Some amounts look wrong. {file}, column {label}: in ", Count(int(strays.sum()), "row"))
        findings.note(
            *parts, f" it is under {ratio.possible[0]:g} times {ratio.base}. Are those in thousands?", kind="caution"
        )


def check_ratios(rows: pd.DataFrame, ratios: list[Ratio], findings: Findings) -> None:
    """File by file, since each may have its own unit."""
    ratios = [ratio for ratio in ratios if ratio.column in rows and ratio.base in rows]
    names = list({name for ratio in ratios for name in ratio[:2]})
    for file, own in rows[[FILE, *names]].groupby(FILE, observed=True):
        for ratio in ratios:
            check_ratio(ratio, own[ratio.column], own[ratio.base], str(file), findings)
