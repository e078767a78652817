"""The forecasts that an analyst would make without a model, from the last twelve months' cash per unit of balance."""

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table, added, each
from mortgagelab.data.tables.common.months import month_number, month_start
from mortgagelab.portfolio.statistics import ratio


def _by_month(piece: pd.DataFrame) -> pd.DataFrame:
    base, amount = piece["base"].where(piece["at_risk"], 0.0).astype(float), piece["amount"] * piece["at_risk"]
    stays = (base - amount) * ~piece["ends"]
    columns = {"base": base, "amount": amount, "opening": piece["opening"].where(piece["at_risk"], 0.0).astype(float)}
    return pd.DataFrame(columns | {"closing": stays, "events": piece["curtailed"]}).groupby(piece["month"]).sum()


def monthly_totals(panel: Table) -> pd.DataFrame:
    """Over the rows at risk, for each month that has any."""
    totals = added(each(panel, _by_month, ["month", "at_risk", "base", "opening", "amount", "ends", "curtailed"]))
    return totals[totals["base"] > 0]


def last_year(totals: pd.DataFrame) -> pd.DataFrame:
    return totals[totals.index > totals.index.max() - pd.DateOffset(months=12)]


def rate_and_retention(totals: pd.DataFrame) -> tuple[float, float]:
    """Last year's cash per unit of balance, and the share of the balance that was still there a month later."""
    recent = last_year(totals).sum()
    return float(recent["amount"] / recent["base"]), float(recent["closing"] / recent["opening"])


def rival_forecasts(training: Table, origin: Table, months: int = 12) -> pd.DataFrame:
    """`model, month, expected` for the loans in `origin`, whose balance runs off as the book's did last year.

    The model `last_year` takes that year's rate. `same_month` takes each month's own, if all twelve were seen.

    >>> rival_forecasts(training, held_out[held_out.month == held_out.month.min()]).model.unique().tolist()
    ['last_year', 'same_month']
    """
    totals, start, tables = monthly_totals(training), monthly_totals(origin), []
    if start.empty:
        return pd.DataFrame(columns=["model", "month", "expected"])
    (rate, retention), recent = rate_and_retention(totals), last_year(totals)
    dates = pd.DatetimeIndex(month_start(month_number(start.index[:1])[0] + np.arange(months)))
    base = start["base"].iloc[0] * retention ** np.arange(months)
    rates = {"last_year": np.full(months, rate)}
    if len(recent) == 12:
        own = pd.Series(ratio(recent["amount"].to_numpy(), recent["base"].to_numpy()), recent.index.month)
        rates["same_month"] = own[dates.month].to_numpy()
    tables = [pd.DataFrame({"model": name, "month": dates, "expected": base * path}) for name, path in rates.items()]
    return pd.concat(tables, ignore_index=True)
