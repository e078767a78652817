"""The twelve-month forecast from several origins, beside its benchmarks."""

from typing import Any

import pandas as pd

from mortgagelab.data.partitions.table import Table
from mortgagelab.errors import assume
from mortgagelab.evaluation.backtest import Fold, backtest, score
from mortgagelab.portfolio.histories import between, some_loans
from mortgagelab.studies.curtailment.backtest import FEWEST_MONTHS, backtest_forecast, split
from mortgagelab.studies.curtailment.benchmarks import monthly_totals, rival_forecasts
from mortgagelab.studies.curtailment.model import Model, fit_model

MOST_ROWS = 300_000  # of the panel, for the earlier origins
MOST_ORIGINS = 6


def _from_origin(models: dict[str, Model], training: Table, held_out: Table, seed: int) -> pd.DataFrame:
    ours = backtest_forecast(models, held_out, seed)
    start = ours["month"].min()
    benchmarks = rival_forecasts(training, between(held_out, start, start + pd.DateOffset(months=1)))
    actual = ours[["month", "actual"]].drop_duplicates("month")
    return pd.concat([ours, benchmarks.merge(actual, on="month")], ignore_index=True).assign(origin=start)


def rolling_forecasts(
    specifications: dict[str, dict[str, Any]], models: dict[str, Model], training: Table, held_out: Table, seed: int
) -> pd.DataFrame:
    """A row an origin, model and month: the `expected` and `actual` cash of the loans that were live at the origin.

    The latest origin starts `held_out`, with the `models` that were fitted on `training`. The others go back a year at a
    time, each with the `specifications` fitted anew, on some of the borrowers if the panel is large.

    >>> rolling_forecasts({}, {"mine": model}, training, held_out, seed=1).model.unique().tolist()
    ['mine', 'last_year', 'same_month']
    """
    latest = _from_origin(models, training, held_out, seed)
    months, too_early = monthly_totals(training).index, list[pd.Timestamp]()
    origins = [latest["origin"].iloc[0] - pd.DateOffset(years=back) for back in range(MOST_ORIGINS - 1, 0, -1)]
    origins = [start for start in origins if specifications and (months < start).sum() >= FEWEST_MONTHS]
    if not origins:
        return latest

    def refitted(fold: Fold) -> pd.DataFrame:
        earlier, later = split(fold)
        fitted = {name: fit_model(specification, earlier) for name, specification in specifications.items()}
        is_live = later["at_risk"][later["month"] == fold.origin].any()
        return _from_origin(fitted, earlier, later, seed) if is_live else pd.DataFrame()

    sample = some_loans(training, MOST_ROWS)
    table = backtest({"all": refitted}, sample, origins, 12, on_failure=lambda fold, _: too_early.append(fold.origin))
    if too_early:
        first = max(too_early) + pd.DateOffset(years=1)
        assume(f"The test goes back no further than {first:%Y-%m}: earlier months have too few curtailments to fit on.")
        table = table[table["origin"] >= first]
    return pd.concat([table.drop(columns="months"), latest], ignore_index=True) if len(table) else latest


def rolling_scores(table: pd.DataFrame) -> pd.DataFrame:
    """By model, the mean over origins of the monthly and the yearly error, each as a share of that year's cash.

    At an origin where `same_month` has no forecast, it takes that of `last_year`.

    >>> rows = {"origin": 1, "model": "mine", "actual": [100, 100], "expected": [110, 80]}
    >>> rolling_scores(pd.DataFrame(rows)).to_dict("records")
    [{'model': 'mine', 'month_error': 0.15, 'year_error': 0.05, 'origins': 1}]
    """
    scores = score(
        table.rename(columns={"expected": "predicted"})[["origin", "model", "actual", "predicted"]], ["origin", "model"]
    )
    scores, columns = scores.dropna(subset="total_error"), {}
    for name, measure in {"month_error": "absolute_error", "year_error": "total_error"}.items():
        errors = scores[measure].abs().unstack(sort=False)
        if "same_month" in errors:
            errors["same_month"] = errors["same_month"].fillna(errors["last_year"])
        columns[name] = errors.mean().round(6)  # A model that is all benchmark ties with it.
    return pd.DataFrame(columns).assign(origins=len(errors)).reset_index()
