"""A yield curve as continuous zero rates by years, and its par rates."""

from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.errors import assume, caution
from mortgagelab.portfolio.market_rates import TENORS
from mortgagelab.portfolio.statistics import column


def curve_on(curve: pd.DataFrame, date: pd.Timestamp, compounding: str) -> tuple[np.ndarray, np.ndarray]:
    if "date" in curve:
        earlier = curve["date"][curve["date"] <= date]
        chosen = earlier.max() if len(earlier) else curve["date"].min()
        say = assume if abs((date - chosen).days) <= 45 else caution
        say(f"The curve is that of {chosen:%Y-%m-%d}, for a tape of {date:%Y-%m-%d}.")
        curve, longest = curve[curve["date"] == chosen], curve["tenor_months"].max()
        if curve["tenor_months"].max() < min(longest, 120):
            caution(
                f"On that date the curve ends at {curve['tenor_months'].max():g} months, and is taken as flat beyond. Other dates go further.",
                True,
            )
    assume(
        f"Zero rates have {compounding} compounding (setting compounding), and are linear between tenors and flat beyond them."
    )
    curve = curve.sort_values("tenor_months")
    rates, per_year = column(curve, "zero_rate"), {"monthly": 12, "annual": 1}.get(compounding)
    return column(curve, "tenor_months") / 12, per_year * np.log1p(rates / per_year) if per_year else rates


def par_rates(discount: np.ndarray, start: Any, months: Any) -> np.ndarray:
    """The yearly coupon at which a monthly loan from `start` is worth par. `discount` is by month from 0."""
    annuity, end = np.cumsum(discount), start + months
    return np.asarray(12 * (discount[start] - discount[end]) / (annuity[end] - annuity[start]))


def curve_of(par: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The zero curve with these par rates at TENORS, and linear ones between them."""
    months, discount, annuity = np.arange(1, TENORS[-1] + 1), [], 0.0
    for coupon in np.interp(months, TENORS, par) / 12:
        discount.append(max((1 - coupon * annuity) / (1 + coupon), 1e-12))
        annuity += discount[-1]
    return months / 12, -12 * np.log(discount) / months
