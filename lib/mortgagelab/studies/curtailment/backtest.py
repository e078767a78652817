"""One month ahead, from each month's known state (Driessens, 2021, Tables 5.3 to 5.5)."""

import numpy as np
import pandas as pd

from mortgagelab.data.draws import Draws, unit_keys
from mortgagelab.kernels.curtailment import Chances, draw_curtailments
from mortgagelab.kernels.stream import stream_key
from mortgagelab.studies.curtailment.model import Model, segment
from mortgagelab.studies.statistics import ratio


def _one_model(model: Model, rows: pd.DataFrame, seed: int, draws: int) -> pd.DataFrame:
    month, months = pd.factorize(rows["month"], sort=True)
    (chance, rate), base, spread = (
        model.chance_and_rate(rows),
        np.array(rows["base"], float),
        np.array(model.spread, float),
    )
    drawn = np.zeros((draws, 3, len(months)))
    draw_curtailments(
        stream_key(seed, "curtailment"),
        Chances(unit_keys(rows["loan_id"]), month, chance, rate, base, segment(rows)),
        spread,
        drawn,
    )
    cash, shocks = model.expected_cash(rows), Draws(seed, "curtailment", draws)
    for m in range(len(months)):
        error = model.common_error(rows[month == m], chance[month == m], cash[month == m])
        drawn[:, 2, m] *= np.exp(error * shocks.normal("month", period=m) - error**2 / 2)

    def total(values: np.ndarray | pd.Series) -> np.ndarray:
        return np.bincount(month, np.nan_to_num(np.asarray(values, float)))

    actual, expected, count, expected_count = (
        total(rows["amount"]),
        total(cash),
        total(rows["curtailed"]),
        total(chance),
    )
    columns = {
        "month": months,
        "actual": actual,
        "expected": expected,
        "lower": np.quantile(drawn[:, 2], 0.025, axis=0),
        "upper": np.quantile(drawn[:, 2], 0.975, axis=0),
        "actual_count": count,
        "expected_count": expected_count,
        "actual_mean_rate": ratio(total(rows["curtailment_rate"]), count),
        "expected_mean_rate": ratio(total(cash / base), expected_count),
        "actual_mean_amount": ratio(actual, count),
        "expected_mean_amount": ratio(expected, expected_count),
        "expected_given_events": total(ratio(cash, chance) * rows["curtailed"]),  # Table 5.5
    }
    return pd.DataFrame(columns)


def backtest(models: dict[str, Model], held_out: pd.DataFrame, seed: int, draws: int = 1000) -> pd.DataFrame:
    """A row a model and month: `actual` and `expected` cash with a 95% band, and the counts, mean rates and amounts.

    >>> backtest({"paper": paper, "improved": improved}, panel[held_out], seed=1)  # doctest: +SKIP
    """
    rows = held_out[held_out["at_risk"]]
    tables = {name: _one_model(model, rows, seed, draws) for name, model in models.items()}
    return pd.concat(tables, names=["model"]).reset_index(level=0).reset_index(drop=True)


def scores(table: pd.DataFrame) -> pd.DataFrame:
    """For each model of a back-test or forecast, relative to actual cash: its errors, and its band's coverage and width.

    `interval_score` (Gneiting and Raftery, 2007) is the width plus 40 times each miss, so width alone does not win.

    >>> scores(backtest(models, held_out, seed=1))  # doctest: +SKIP
    """

    def score(rows: pd.DataFrame) -> pd.Series:
        actual, width = rows["actual"], rows["upper"] - rows["lower"]
        miss, scale = (
            (rows["lower"] - actual).clip(lower=0) + (actual - rows["upper"]).clip(lower=0),
            actual.sum() or np.nan,
        )
        error = (rows["expected"] / actual - 1)[actual > 0]
        figures = {
            "year_error": rows["expected"].sum() / scale - 1,
            "mean_month_error": error.mean(),
            "mean_absolute_month_error": error.abs().mean(),
        }
        return pd.Series(
            figures
            | {
                "months": len(rows),
                "months_in_band": (miss == 0).sum(),
                "width": width.sum() / scale,
                "interval_score": (width + 40 * miss).sum() / scale,
            }
        )

    return table.groupby("model", sort=False).apply(score).reset_index()


def calibration(model: Model, held_out: pd.DataFrame, groups: int = 10) -> tuple[float, pd.DataFrame]:
    """The event's AUC, and its actual against its predicted chance in groups that expect equally many events.

    >>> auc, groups = calibration(model, panel[held_out])  # doctest: +SKIP
    """
    rows = held_out[held_out["at_risk"]]
    table = pd.DataFrame(
        {"predicted": model.chance_and_rate(rows)[0], "actual": rows["curtailed"].to_numpy()}
    ).sort_values("predicted")
    events, others = table["actual"].sum(), (~table["actual"]).sum()
    auc = (
        (table["predicted"].rank()[table["actual"]].sum() - events * (events + 1) / 2) / (events * others)
        if events
        else np.nan
    )
    group = (groups * table["predicted"].cumsum() / table["predicted"].sum()).clip(upper=groups - 0.5).astype(int)
    return float(auc), table.groupby(group.rename("group")).mean().reset_index()
