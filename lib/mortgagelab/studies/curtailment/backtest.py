"""One month ahead, from each month's known state (Driessens, 2021, Tables 5.3 to 5.5)."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.draws import Draws, unit_keys
from mortgagelab.data.partitions.table import Table, added, each, totals
from mortgagelab.data.tables.common.contracts import month_range
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.errors import InputError, assume
from mortgagelab.evaluation.backtest import Fold, held_out_year, score
from mortgagelab.kernels.curtailment import Chances, draw_curtailments
from mortgagelab.kernels.stream import stream_key
from mortgagelab.portfolio.histories import among, between, id_columns, some_loans
from mortgagelab.portfolio.statistics import auc, ratio
from mortgagelab.studies.curtailment.forecast import forecast
from mortgagelab.studies.curtailment.model import Model, at_risk, segment

MOST_CALIBRATED = 1_000_000
FEWEST_MONTHS = 6  # to fit on


def split(fold: Fold) -> tuple[Any, Any]:
    """The panel to train on, and the rows that are held out."""
    panel = fold.panel
    if isinstance(panel, pd.DataFrame):  # Taking the later rows out of risk spares a copy.
        early = fold.is_training(panel)
        return panel.assign(at_risk=panel["at_risk"] & early, curtailed=panel["curtailed"] & early), fold.held_out()
    return fold.training(), fold.held_out()


def holdout(panel: Table, year: int | None = None) -> tuple[Table, Table]:
    """The panel to train on, and the rows that are held out: a calendar year, or by default the last twelve months.

    A history too short for that keeps its first six measured months, or its first half, to train on.

    >>> holdout(panel)[1].month.nunique()
    12
    """
    start = held_out_year(panel, year)
    first, last = month_range(panel)
    measured = month_number([last])[0] - month_number([first])[0]
    earliest = first + pd.DateOffset(months=1 + min(FEWEST_MONTHS, -(-measured // 2)))
    if year is None and start < earliest:
        assume(f"The history is short, so only the months from {earliest:%Y-%m} are held out.")
        start = earliest
    training, held_out = split(Fold(panel, start, 12))
    if not len(at_risk(held_out, ["month"])):
        raise InputError(
            f"No loan reports two months in a row in the year from {start:%Y-%m}, so no curtailment can be held out. Set holdout_year."
        )
    return training, held_out


def _sums(rows: pd.DataFrame, model: Model, months: pd.Index, seed: int, draws: int) -> tuple[np.ndarray, ...]:
    """By month: actual and expected totals, each draw's cash, and the cash's gradient."""
    month, base = months.get_indexer(rows["month"]), np.array(rows["base"], float)
    chance, rate = model.chance_and_rate(rows)
    drawn, cash = np.zeros((draws, 3, len(months))), model.expected_cash(rows)
    chances = Chances(unit_keys(rows["loan_id"]), month, chance, rate, base, segment(rows))
    draw_curtailments(stream_key(seed, "curtailment"), chances, model.level * np.array(model.spread, float), drawn)
    given_events = ratio(cash, chance) * rows["curtailed"]
    values = (
        rows["amount"],
        cash,
        rows["curtailed"],
        chance,
        rows["curtailment_rate"],
        cash / base,
        given_events,
        base,
    )
    totals = np.array([np.bincount(month, np.nan_to_num(np.asarray(x, float)), len(months)) for x in values])
    return totals, drawn[:, 2], model._cash_gradient(rows, chance, cash, month, len(months))


def _one_model(model: Model, rows: Table, seed: int, draws: int) -> pd.DataFrame:
    months, shocks = totals(rows, "month").index, Draws(seed, "curtailment", draws)
    found = each(rows, partial(_sums, model=model, months=months, seed=seed, draws=draws), label="Back-testing")
    sums, drawn, gradients = (np.sum(parts, axis=0) for parts in zip(*found, strict=True))
    actual, fitted, count, expected_count, rates, expected_rates, given_events, base = sums
    expected = model.blended(fitted, base, np.asarray(months.month - 1))
    drawn *= ratio(expected, fitted)
    for m in range(len(months)):
        error = model._common_error(gradients[m], fitted[m])
        drawn[:, m] *= np.exp(error * shocks.normal("month", period=m) - error**2 / 2)
    columns = {
        "month": months,
        "actual": actual,
        "expected": expected,
        "lower": np.quantile(drawn, 0.025, axis=0),
        "upper": np.quantile(drawn, 0.975, axis=0),
        "actual_count": count,
        "expected_count": expected_count,
        "actual_mean_rate": ratio(rates, count),
        "expected_mean_rate": ratio(expected_rates, expected_count),
        "actual_mean_amount": ratio(actual, count),
        "expected_mean_amount": ratio(expected, expected_count),
        "expected_given_events": given_events,  # Table 5.5
    }
    return pd.DataFrame(columns)


def _at_risk(held_out: Table, *models: Model) -> Table:
    used = [name for model in models for name in model._sources if name in held_out]
    columns = [*id_columns(held_out), "month", "base", "amount", "curtailed", "curtailment_rate", "curtailments", *used]
    columns += ["borrower_id"] * ("borrower_id" in held_out)
    return at_risk(held_out, list(dict.fromkeys(columns)))


def backtest(models: dict[str, Model], held_out: Table, seed: int, draws: int = 1000) -> pd.DataFrame:
    """A row a model and month: `actual` and `expected` cash with a 95% band, and the counts, mean rates and amounts.

    >>> len(backtest({"mine": model}, held_out, seed=1, draws=20))
    12
    """
    rows = _at_risk(held_out, *models.values())
    tables = {name: _one_model(model, rows, seed, draws) for name, model in models.items()}
    return pd.concat(tables, names=["model"]).reset_index(level=0).reset_index(drop=True)


def backtest_forecast(models: dict[str, Model], held_out: Table, seed: int) -> pd.DataFrame:
    """A row a model and month: the `forecast` from the first held-out month, and the `actual` cash of the loans that were live then.

    >>> table = backtest_forecast({"mine": model}, held_out, seed=1)
    """
    start = month_range(at_risk(held_out, ["month"]))[0]

    def cash(piece: pd.DataFrame) -> pd.DataFrame:
        live = among(piece["loan_id"], piece["loan_id"][(piece["month"] == start) & piece["at_risk"]])
        return piece[live].groupby("month")[["amount"]].sum()

    actual = added(each(held_out, cash, ["loan_id", "month", "at_risk", "amount"]))["amount"].rename("actual")
    origin = between(held_out, start, start + pd.DateOffset(months=1))
    forecasts = pd.concat(forecast(model, origin, seed).assign(model=name) for name, model in models.items())
    return forecasts.merge(actual, on="month")


def scores(table: pd.DataFrame) -> pd.DataFrame:
    """For each model of a back-test or forecast, relative to actual cash: its errors, and its band's coverage and width.

    `interval_score` (Gneiting and Raftery, 2007) is the width plus 40 times each miss, so width alone does not win.

    >>> scores(backtest({"mine": model}, held_out, seed=1, draws=20)).months.tolist()
    [12.0]
    """
    names = {
        "total_error": "year_error",
        "mean_relative_error": "mean_month_error",
        "mean_absolute_relative_error": "mean_absolute_month_error",
        "rows": "months",
        "in_band": "months_in_band",
        "width": "width",
        "interval_score": "interval_score",
    }
    return score(table.rename(columns={"expected": "predicted"}))[list(names)].rename(columns=names).reset_index()


def calibration(model: Model, held_out: Table, groups: int = 10) -> tuple[float, pd.DataFrame]:
    """The event's AUC, and its actual against its predicted chance in groups that expect equally many events.

    Over a million rows, some of the loans are used.

    >>> auc, groups = calibration(model, held_out)
    """
    rows = some_loans(_at_risk(held_out, model), MOST_CALIBRATED)
    table = pd.DataFrame({"predicted": model.chance_and_rate(rows)[0], "actual": rows["curtailed"].to_numpy()})
    table = table.sort_values("predicted")
    group = (groups * table["predicted"].cumsum() / table["predicted"].sum()).clip(upper=groups - 0.5).astype(int)
    area = auc(table["predicted"], table["actual"], np.ones(len(table))) if table["actual"].nunique() > 1 else np.nan
    return area, table.groupby(group.rename("group")).mean().reset_index()
