"""Twelve-month forecasts of a loan book from each December, their errors, and the choice of the leading model."""

import warnings

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table, gather, totals, where
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.errors import EstimationError
from mortgagelab.portfolio.formulas import mentioned
from mortgagelab.portfolio.histories import among, between
from mortgagelab.portfolio.market_rates import MarketRates
from mortgagelab.studies.prepayment.forecast import followed, future_months, hazard_of, survivors_smm
from mortgagelab.studies.prepayment.hazards import Hazards, cpr, fit_hazards
from mortgagelab.studies.prepayment.improved import SOURCES, Improved, fit_improved, thinned
from mortgagelab.studies.prepayment.settings import PrepaymentSettings

FEWEST_MONTHS = 6  # before an origin, and after it
COLUMNS = ["model", "year", "actual", "predicted", "months"]


def _yearly(smm: np.ndarray | pd.Series) -> float:
    return float(1 - np.prod(1 - np.asarray(smm)) ** (12 / len(smm)))


def _models(
    formulas: dict[str, str], training: Table, starts: Hazards | Improved | None
) -> dict[str, Hazards | Improved]:
    """Those that the training months can carry."""
    models: dict[str, Hazards | Improved] = {}
    try:
        models["improved"] = fit_improved(formulas["improved"], training)
        sample = thinned(training, mentioned(training, formulas["paper"], "age prepaid type loan_id"))
        models["paper"] = fit_hazards(
            formulas["paper"], sample, weights="sample_weight", starts=starts if isinstance(starts, dict) else None
        )
    except EstimationError:
        pass  # The year then has no row for that model, and `rolling_errors` compares years that all have.
    return models


def _actual(panel: Table, alive: pd.Series, year: int) -> float:
    """Of the loans that were alive at the origin."""

    def keep(piece: pd.DataFrame) -> np.ndarray:
        rows = np.array(piece["year"] == year)
        rows[rows] = among(piece["loan_id"][rows], alive)
        return rows

    by_month = totals(where(panel, keep, ["year", "loan_id"], ["month", "prepaid"]), "month", "prepaid")
    return _yearly(by_month["prepaid"] / by_month["rows"]) if len(by_month) else np.nan


def rolling(
    formulas: dict[str, str], history: Table, panel: Table, macro: pd.DataFrame | None, settings: PrepaymentSettings
) -> pd.DataFrame:
    """Fit the `paper` and `improved` formulas to each December, and forecast the next year's CPR of the loans then alive.

    Of that year only the market rates are used. The rivals are `last_year` and `constant`. The last year may have as few as six `months`.

    >>> formulas = {"paper": "prepaid ~ incentive", "improved": "prepaid ~ refinance"}
    >>> rolling(formulas, history, panel, macro, settings).model.unique().tolist()
    ['improved', 'paper', 'last_year', 'constant']
    """
    by_month, market, rows = totals(panel, "month", "prepaid").sort_index(), MarketRates.of(macro), []
    used = mentioned(panel, *formulas.values(), SOURCES, "type")
    models: dict[str, Hazards | Improved] = {}
    for december in [month for month in by_month.index[FEWEST_MONTHS - 1 : -FEWEST_MONTHS] if month.month == 12]:
        origin, last = month_number([december, by_month.index[-1]])
        months, year = int(min(12, last - origin)), december.year + 1
        live = gather(where(history, lambda p, m=december: (p["month"] == m) & p["exit"].isna(), ["month", "exit"]))  # type: ignore[misc]
        live = live[month_number(live["maturity"]) > origin + 1]
        if live.empty:
            continue
        with warnings.catch_warnings(action="ignore"):  # They repeat those of the full fit and the forecast.
            models = _models(
                formulas, between(panel, None, december + pd.DateOffset(months=1), used), models.get("paper")
            )
            if not models:
                continue
            ahead = future_months(*followed(history, live), market, months, settings)
        smms = {name: survivors_smm(hazard_of(model, ahead), ahead, origin, months) for name, model in models.items()}
        predicted = {name: _yearly(smm) for name, smm in smms.items()}
        past = by_month[:december]
        for name, sums in {"last_year": past.tail(12).sum(), "constant": past.sum()}.items():
            predicted[name] = float(cpr(sums["prepaid"] / sums["rows"]))
        actual = _actual(panel, live["loan_id"], year)
        rows += [(name, year, actual, value, months) for name, value in predicted.items()]
    return pd.DataFrame(rows, columns=COLUMNS)


def rolling_errors(table: pd.DataFrame) -> pd.Series:
    """Each model's RMSE of yearly CPR, in points, over the years that all have. A part-year counts by its months, and a pool by its balance.

    >>> rolling_errors(pd.DataFrame({"model": ["a"], "year": 2020, "actual": 0.1, "predicted": 0.13})).round(6).to_dict()
    {'a': 3.0}
    """
    table = table.dropna(subset=["actual", "predicted"])
    table = table[table.groupby("year")["model"].transform("nunique") == table["model"].nunique()]
    weight = table.get("balance", pd.Series(1.0, table.index)).astype(float) * table.get("months", 12)
    squares = weight * (table["predicted"] - table["actual"]).astype(float) ** 2
    return 100 * np.sqrt(squares.groupby(table["model"], sort=False).sum() / weight.groupby(table["model"]).sum())


def leading(errors: list[pd.Series], paper_converged: bool = True) -> str:
    """ "improved" if its error is below the paper's in most of the tests, or if the paper's fit is unusable; else "paper".

    Data that allows no test is too thin for the paper's model, which is not shrunk.

    >>> leading([pd.Series({"improved": 2.0, "paper": 3.0})]), leading([])
    ('improved', 'improved')
    """
    wins = [test["improved"] < test["paper"] for test in errors if {"improved", "paper"} <= set(test.index)]
    return "improved" if not (paper_converged and wins) or 2 * sum(wins) > len(wins) else "paper"
