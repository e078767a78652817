"""The twelve-month forecast from several origins, beside its rivals."""

import warnings
from typing import Any

import pandas as pd

from mortgagelab.data.partitions.table import Table
from mortgagelab.errors import EstimationError, assume
from mortgagelab.portfolio.histories import between, some_loans
from mortgagelab.studies.curtailment.backtest import FEWEST_MONTHS, backtest_forecast, split
from mortgagelab.studies.curtailment.model import Model, fit_model
from mortgagelab.studies.curtailment.rivals import monthly_totals, rival_forecasts

MOST_ROWS = 300_000  # of the panel, for the earlier origins
MOST_ORIGINS = 6


def _from_origin(models: dict[str, Model], training: Table, held_out: Table, seed: int) -> pd.DataFrame:
    ours = backtest_forecast(models, held_out, seed)
    start = ours["month"].min()
    rivals = rival_forecasts(training, between(held_out, start, start + pd.DateOffset(months=1)))
    actual = ours[["month", "actual"]].drop_duplicates("month")
    return pd.concat([ours, rivals.merge(actual, on="month")], ignore_index=True).assign(origin=start)


def rolling_forecasts(
    specifications: dict[str, dict[str, Any]], models: dict[str, Model], training: Table, held_out: Table, seed: int
) -> pd.DataFrame:
    """A row an origin, model and month: the `expected` and `actual` cash of the loans that were live at the origin.

    The latest origin starts `held_out`, with the `models` that were fitted on `training`. The others go back a year at a
    time, each with the `specifications` fitted anew, on some of the borrowers if the panel is large.

    >>> rolling_forecasts({}, {"mine": model}, training, held_out, seed=1).model.unique().tolist()
    ['mine', 'last_year', 'same_month']
    """
    tables = [_from_origin(models, training, held_out, seed)]
    months, latest = monthly_totals(training).index, tables[0]["origin"].iloc[0]
    origins = [latest - pd.DateOffset(years=back) for back in range(1, MOST_ORIGINS)]
    origins = [start for start in origins if specifications and (months < start).sum() >= FEWEST_MONTHS]
    sample = some_loans(training, MOST_ROWS) if origins else None
    for start in origins:
        earlier, later = split(sample, start, start + pd.DateOffset(months=12))
        try:
            with warnings.catch_warnings(action="ignore"):  # They repeat those of the latest fit.
                fitted = {name: fit_model(specification, earlier) for name, specification in specifications.items()}
        except EstimationError:
            assume(
                f"The test goes back no further than {start + pd.DateOffset(years=1):%Y-%m}: earlier months have too few curtailments to fit on."
            )
            break
        if later["at_risk"][later["month"] == start].any():
            tables.append(_from_origin(fitted, earlier, later, seed))
    return pd.concat(tables[::-1], ignore_index=True)


def rolling_scores(table: pd.DataFrame) -> pd.DataFrame:
    """By model, the mean over origins of the monthly and the yearly error, each as a share of that year's cash.

    At an origin where `same_month` has no forecast, it takes that of `last_year`.

    >>> rows = {"origin": 1, "model": "mine", "actual": [100, 100], "expected": [110, 80]}
    >>> rolling_scores(pd.DataFrame(rows)).to_dict("records")
    [{'model': 'mine', 'month_error': 0.15, 'year_error': 0.05, 'origins': 1}]
    """
    gap = table["expected"] - table["actual"]
    sums = (
        table.assign(month_error=gap.abs(), year_error=gap)
        .groupby(["origin", "model"], sort=False)[["month_error", "year_error", "actual"]]
        .sum()
    )
    sums = sums[sums["actual"] > 0]
    columns = {}
    for name in ("month_error", "year_error"):
        errors = (sums[name].abs() / sums["actual"]).unstack(sort=False)
        if "same_month" in errors:
            errors["same_month"] = errors["same_month"].fillna(errors["last_year"])
        columns[name] = errors.mean().round(6)  # A model that is all rival ties with it.
    return pd.DataFrame(columns).assign(origins=len(errors)).reset_index()
