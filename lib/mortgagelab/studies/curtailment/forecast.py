"""Curtailment from one origin, with each loan's activity simulated as it goes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.data import lineage
from mortgagelab.data.draws import Draws, unit_keys
from mortgagelab.data.partitions.table import Table, each
from mortgagelab.data.tables.common.contracts import month_range
from mortgagelab.data.tables.common.months import month_number, month_start
from mortgagelab.kernels import contracts
from mortgagelab.kernels.annuities import ANNUITY
from mortgagelab.kernels.curtailment import curtail_and_pay
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.studies.curtailment.determinants import USABLE, Columns, activity_terms, contract_terms, loans_in
from mortgagelab.studies.curtailment.model import Model, at_risk, segment

PATHS = 40_000  # a small book is copied until it has about so many


@dataclass(frozen=True)
class Month:
    rows: pd.DataFrame
    chance: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


def _after_first_month(s: Columns) -> np.ndarray:
    """The loans once they have paid what detection expects. One that curtailments shorten keeps that instalment."""
    loans = loans_in(s)
    loans["balance"], loans["shorten"], loans["left"] = s["base"], s["shorten"], np.maximum(loans["left"] - 1, 1)
    contracts.start(loans, np.array(loans["balance"]))
    interest = s["opening"] * loans["rate"] * loans["interval"] * (loans["kind"] == ANNUITY)
    loans["level"] = np.where(loans["shorten"] & (s["scheduled"] > 0), s["scheduled"] + interest, loans["level"])
    return loans


def _advance(s: Columns, loans: np.ndarray, amount: np.ndarray) -> Columns:
    """The next month's state. The loans move with it, in place."""
    event, opening = amount > 0, s["base"] - amount
    scheduled = curtail_and_pay(loans, amount)
    return s | {
        "curtailments": s["curtailments"] + event,
        "months_seen": s["months_seen"] + 1,
        "months_since": np.where(event, 1, s["months_since"] + 1),
        "curtailed_total": s["curtailed_total"] + amount,
        "curtailed_this_year": (s["curtailed_this_year"] + amount) * (s["month_number"] % 12 != 11),
        "log_amounts": s["log_amounts"] + np.log(np.where(event, amount, 1)),
        "month_number": s["month_number"] + 1,
        "age": s["age"] + 1,
        "months_left": np.maximum(s["months_left"] - 1, 1).astype(float),
        "months_to_reset": np.maximum(s["months_to_reset"] - 1, 1),
        "behind": s["in_default"],
        "opening": opening,
        "scheduled": scheduled,
        "base": np.array(loans["balance"]),
    }


def project(
    model: Model, origin: pd.DataFrame, months: int, seed: int, copies: int = 1, market_shifts: np.ndarray | None = None
) -> Iterator[Month]:
    """Each month's rows and expected cash, for loans that do not leave. Only the market rate moves, by each month's shift."""
    needed = [*model._sources, "base", "curtailments"]
    unread = {"loan_id", "verdict", "day_count", *USABLE} - set(needed)
    names = origin.columns.difference(["month", *unread], sort=False)
    lineage.count(lineage.behind(origin, needed))
    state: Columns = {name: np.tile(values.to_numpy(), copies) for name, values in origin[names].items()}
    loans = _after_first_month(state)
    units = np.add.outer(np.arange(copies, dtype=np.uint64), unit_keys(origin["loan_id"])).ravel()
    draws, spread = Draws(seed, "curtailment forecast", units), np.array(model.spread)
    for month in range(months):
        moved = {}
        if market_shifts is not None and "market_rate" in state:
            moved["market_rate"] = state["market_rate"] + market_shifts[month]
        if "month" in needed:
            moved["month"] = month_start(state["month_number"])
        columns = state | moved | activity_terms(state) | contract_terms(state | moved)
        rows = pd.DataFrame({name: columns[name] for name in needed if name in columns}, copy=False)
        chance, mean, variance = model.moments(rows)
        yield Month(rows, chance, mean, variance)
        u, which = draws.uniform("event", period=month), segment(rows)
        quantile = (np.minimum(ratio(u, chance), 0.999999) * spread.shape[1]).astype(int)
        size = spread[which, quantile] / spread.mean(axis=1)[which]
        state = _advance(state, loans, (u < chance) * np.minimum(ratio(mean, chance) * size, 0.99 * state["base"]))


def _sums(origin: pd.DataFrame, model: Model, months: int, seed: int, copies: int) -> np.ndarray:
    """By month: the cash's mean and variance, the count, and the cash's gradient."""
    rows = []
    for step in project(model, origin, months, seed, copies):
        gradient = model._cash_gradient(step.rows, step.chance, step.mean, np.zeros(len(step.mean), np.int64), 1)[0]
        rows.append([step.mean.sum(), step.variance.sum(), step.chance.sum(), *gradient])
    return np.array(rows) / copies


def forecast(model: Model, origin: Table, seed: int, months: int = 12) -> pd.DataFrame:
    """Expected cash by month with a 95% band, for the loans in `origin`, which leave at the fitted exit rate.

    `origin` is `next_month(...)`, or one month's rows of the panel. The band is a gamma distribution with the
    month's mean and variance.

    >>> len(forecast(model, ml.curtailment.next_month(history, macro, settings), seed=1, months=3))
    3
    """
    origin = at_risk(origin)
    if not (count := len(origin)):
        return pd.DataFrame(columns=["month", "expected", "lower", "upper", "expected_count"])
    run = partial(_sums, model=model, months=months, seed=seed, copies=min(-(-PATHS // count), 200))
    sums, ahead = np.sum(each(origin, run, label="Forecasting"), axis=0), np.arange(months)
    (cash, variance, events), gradients = sums[:, :3].T, sums[:, 3:]
    staying = (1 - model.exit_rate) ** ahead
    mean, month = staying * cash, month_number([month_range(origin)[0]])[0] + ahead
    base = sum(each(origin, lambda piece: piece["base"].to_numpy(float).sum(), ["base"]))
    expected = model.blended(mean, base * (model.rival["retention"] if model.rival else 1.0) ** ahead, month % 12)
    shared = np.array([model._common_error(gradient, total) for gradient, total in zip(gradients, cash, strict=True)])
    # The level is that of half a year ago, and may have drifted since.
    relative = ratio(staying * variance, mean**2) + shared**2 + (model.drift_error * (ahead + 6)) ** 2
    shape = 1 / np.maximum(relative, 1e-12)
    lower, upper = (special.gammaincinv(shape, chance) / shape * expected for chance in (0.025, 0.975))
    columns = {"expected": expected, "lower": lower, "upper": upper, "expected_count": staying * events}
    return pd.DataFrame({"month": month_start(month), **columns})
