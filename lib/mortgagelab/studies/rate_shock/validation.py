"""The projected rate on a book, against its later tapes."""

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.borrowers import borrower_ids
from mortgagelab.data.tables.common.months import month_number, month_start
from mortgagelab.evaluation import backtest as shared
from mortgagelab.evaluation.disclosure import can_show
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.market_rates import MarketRates
from mortgagelab.studies.rate_shock.settings import RateShockSettings

MOST_ORIGINS, MOST_PARTS, HORIZON = 6, 10_000, 36
FEWEST_RESETS = 0.01  # of the balance within the horizon; with fewer, any projection is right


def _mean_rates(rows: pd.DataFrame, name: str) -> pd.Series:
    sums = rows.assign(paid=rows[name] * rows["weight"]).groupby("month")[["paid", "weight"]].sum()
    return sums["paid"] / sums["weight"]


def _from_origin(fold: shared.Fold, market: MarketRates, settings: RateShockSettings) -> pd.DataFrame:
    known = pd.DataFrame(fold.training())
    book = LoanBook.of_tape(known[known["month"] == known["month"].max()], settings).sample(MOST_PARTS)
    later = pd.DataFrame(fold.held_out(["loan_id", "month", "rate", "balance"]))
    rolled = book.roll_forward(fold.months, market)
    rolled = rolled.assign(
        no_change=book.table["rate"].to_numpy()[rolled.index], projection=rolled["rate"]
    ).reset_index(drop=True)
    rows = rolled.filter(["loan_id", "borrower_id", "month", "projection", "no_change"]).merge(
        later.rename(columns={"balance": "weight"})
    )
    rows = rows[can_show(borrower_ids(rows).groupby(rows["month"]).transform("nunique"))]
    resetting = np.average(book.fixed < np.minimum(book.left, fold.months + 1), weights=book.table["balance"])
    if rows.empty or resetting < FEWEST_RESETS:
        return pd.DataFrame()
    actual = _mean_rates(rows, "rate")
    tables = (
        pd.DataFrame({"model": name, "predicted": _mean_rates(rows, name), "actual": actual})
        for name in ("projection", "no_change")
    )
    return pd.concat(tables).reset_index()


def backtest(
    tapes: pd.DataFrame, macro: pd.DataFrame | None, settings: RateShockSettings
) -> tuple[pd.DataFrame, pd.Series]:
    """The `predicted` and `actual` mean rate of the loans that stayed, by origin and month; and each model's RMSE in points.

    Each earlier tape is rolled forward for up to three years, at the rates that were then on offer. The benchmark is `no_change`.
    Both are empty with a single tape, without those rates, with under ten borrowers, or if hardly a loan resets.

    >>> backtest(step.table("loans"), step.table("macro"), options)[1].empty
    True
    """
    market, month = MarketRates.of(macro, settings), month_number(tapes["as_of"])
    dates = np.unique(month)
    if market is None or len(dates) < 2 or market.last_month < dates[-1] - 3 or not tapes["loan_id"].duplicated().any():
        return pd.DataFrame(), pd.Series(dtype=float)
    panel = tapes.assign(month=month_start(month))[tapes["balance"] > 0]
    origins = map(pd.Timestamp, month_start(dates[:-1][dates[:-1] >= market.first_month][-MOST_ORIGINS:] + 1))
    table = shared.backtest({"all": lambda fold: _from_origin(fold, market, settings)}, panel, origins, HORIZON)
    return table.drop(columns="months"), 100 * shared.score(table)["rmse"]
