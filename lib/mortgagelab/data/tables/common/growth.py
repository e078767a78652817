"""Growth over the year to a date, in place of an index: the index that it implies, and either one under the other's name."""

import numpy as np
import pandas as pd

from mortgagelab.data.files.problems import FILE, Findings, Problem

GROWTH = {
    "cpi": "inflation",
    "house_prices": "house_price_growth",
    "wages": "wage_growth",
    "stock_prices": "stock_price_growth",
}
SMALL, SHORT_YEARS = 15, 12  # So short a series of such small values, which starts far from 1, is no index.


def chained(growth: np.ndarray, year_before: np.ndarray) -> np.ndarray:
    """Log levels, from the log levels of each period of the year before the first."""
    logs = np.r_[year_before, np.log1p(growth)]
    for period in range(len(year_before)):
        logs[period :: len(year_before)] = logs[period :: len(year_before)].cumsum()
    return logs[len(year_before) :]


def index_from(growth: pd.Series) -> pd.Series:
    """By period, and 100 in the one before the first. The year before is taken to have grown evenly, at the first rate."""
    year = len(pd.period_range("2000-01", "2000-12", freq=growth.index.freq))
    year_before = np.log1p(growth.iloc[0]) * np.arange(1 - year, 1) / year
    return pd.Series(100 * np.exp(chained(growth.to_numpy(), year_before)), growth.index)


def _looks_like_growth(levels: pd.Series, dates: pd.Series) -> bool:
    if levels.abs().median() > 50:
        return False
    is_short = (dates.max() - dates.min()).days < 366 * SHORT_YEARS
    first = levels[dates.idxmin()]
    return bool((levels <= 0).any() or (is_short and levels.max() < SMALL and not 0.7 <= first <= 1.3))


def check_growth_and_levels(rows: pd.DataFrame, findings: Findings) -> None:
    for file, own in rows.groupby(FILE, observed=True):
        labels = findings.origins.get(str(file), {})
        for level, growth in GROWTH.items():
            for name in filter(own.__contains__, (level, growth)):
                if (known := own[["date", name]].dropna()).empty:
                    continue
                if name == level and _looks_like_growth(known[name], known["date"]):
                    text = f"values from {known[name].min():g} to {known[name].max():g} look like growth rates, and {level} is an index"
                    remedy = f"If they are growth over a year, name the column {growth}. If they are levels, start them at 100."
                elif name == growth and known[name].between(0.5, 1.6).all() and known[name].max() > 0.8:
                    text = f"growth of {known[name].min():.0%} to {known[name].max():.0%} a year looks like an index"
                    remedy = f"If it is one, name the column {level}. If it is growth, give the index that it implies."
                else:
                    continue
                findings.problems.append(Problem(str(file), labels.get(name, name), text, remedy))
    findings.stop_if_unreadable()
