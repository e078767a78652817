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
SMALL, SHORT_YEARS = 10, 12  # So short a series of such small values, which starts far from 1, may be no index.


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


def _doubt_levels(level: str, known: pd.Series, file: str, findings: Findings) -> None:
    """`known` is by date. One that only rises could be a price by the hour or by the metre, so it is read with a caution."""
    label, span = findings.origins.get(file, {}).get(level, level), known.index.max() - known.index.min()
    is_small = span.days < 366 * SHORT_YEARS and known.max() < SMALL and not 0.7 <= known.iloc[0] <= 1.3
    if known.abs().median() > 50 or not (is_small or (known <= 0).any()):
        return
    text = f"values from {known.min():g} to {known.max():g} look like growth rates, and {level} is an index"
    remedy = f"If they are growth over a year, name the column {GROWTH[level]}. If they are levels, start them at 100."
    if known.min() > 0.3 and (known.diff()[1:] > 0).all():
        findings.note(f"A series may be misread. {file}, column {label}: {text}. {remedy}", kind="caution")
    else:
        findings.problems.append(Problem(file, label, text, remedy))


def _doubt_growth(level: str, known: pd.Series, file: str, findings: Findings) -> None:
    """Prices and wages can rise by two thirds a year, for years."""
    label = findings.origins.get(file, {}).get(GROWTH[level], GROWTH[level])
    if known.between(0.35, 1.6).all() and (known.max() > 0.8 or level in ("house_prices", "stock_prices")):
        text = f"growth of {known.min():.0%} to {known.max():.0%} a year looks like an index"
        remedy = f"If it is one, name the column {level}. If it is growth, give the index that it implies."
        findings.problems.append(Problem(file, label, text, remedy))


def _doubt_unemployment(known: pd.Series, file: str, findings: Findings) -> None:
    """Under a heading in percent, fractions give a hundredth of each rate, and nothing else shows it."""
    label = findings.origins.get(file, {}).get("unemployment", "unemployment")
    if 0 < known.max() < 0.003:
        text = f"unemployment is at most {known.max():.2%}, so fractions may have been read as percent"
        findings.note(f"A series may be misread. {file}, column {label}: {text}. Write 6% as 6.", kind="caution")


def check_growth_and_levels(rows: pd.DataFrame, findings: Findings) -> None:
    """A statistical download states its units, and names no column of the user's."""
    rows = rows[rows[FILE].isin(list(findings.origins)) & rows["date"].notna()]
    for file, own in rows.groupby(FILE, observed=True):
        by_date = own.set_index("date").sort_index()
        for level, growth in GROWTH.items():
            for name, doubt in ((level, _doubt_levels), (growth, _doubt_growth)):
                if name in own and len(known := by_date[name].dropna()):
                    doubt(level, known, str(file), findings)
        if "unemployment" in own:
            _doubt_unemployment(by_date["unemployment"].dropna(), str(file), findings)
    findings.stop_if_unreadable()
