"""Amounts against each other. A column in thousands, or by month for by year, passes every check of its own."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mortgagelab.data.files.notes import Count
from mortgagelab.data.files.problems import FILE, Findings, Problem

IN_THOUSANDS = "If it is in thousands, give it scale = 1000 in a mapping."
MOST_STRAYS = 0.02  # of the rows. A survey has a few such true values.


class Ratio(NamedTuple):
    """The median of `column` over `base`. Outside `possible` the reading stops, and outside `usual` it cautions."""

    column: str
    base: str
    possible: tuple[float, float]
    usual: tuple[float, float] = (0, np.inf)
    hint: str = IN_THOUSANDS  # for one that is possible, and not usual


BY_MONTH = "If it is by month, give it scale = 12 in a mapping."
BY_YEAR = "If it is by year, give it scale = 0.083333 in a mapping."
OF_LOANS = [
    Ratio("balance", "original_balance", (0.002, 50)),
    Ratio("house_value", "original_balance", (0.05, 300), (0.4, np.inf), "Give the whole house's value on each part."),
    Ratio("income_y", "original_balance", (0.004, 50), (0.06, np.inf), BY_MONTH),
    Ratio("savings_balance", "original_balance", (0, 50)),
    Ratio("balloon", "original_balance", (0, 50)),
]
OF_HOUSEHOLDS = [
    Ratio("house_value", "mortgage_balance", (0.05, 300)),
    Ratio("mortgage_payment_m", "mortgage_balance", (1e-4, 2), (0, 0.045), BY_YEAR),
    Ratio("other_debt_payment_m", "other_debt", (2e-4, 10)),
    Ratio("original_mortgage", "mortgage_balance", (0.02, 300)),
    Ratio("purchase_price", "house_value", (0.005, 50)),
    Ratio("deposits", "house_value", (3e-4, 10)),
]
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
    if not ratio.possible[0] <= median <= ratio.possible[1]:
        findings.problems.append(Problem(file, label, f"it is {size}", _remedy(ratio, median < ratio.possible[0])))
    elif not ratio.usual[0] <= median <= ratio.usual[1]:
        findings.note(f"Some amounts look wrong. {file}, column {label}: it is {size}. {ratio.hint}", kind="caution")
    elif ratio.usual[0] and (strays := found < ratio.possible[0]).mean() > MOST_STRAYS:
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
