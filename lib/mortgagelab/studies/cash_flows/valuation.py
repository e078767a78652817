"""The projection's tables: flows, life, value, rate risk and the repricing ladder."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.schema import LOAN_TYPES
from mortgagelab.errors import InputError, assume
from mortgagelab.estimators.uncertainty import drawn_fits
from mortgagelab.studies.cash_flows.book import Book, Flows, Run
from mortgagelab.studies.cash_flows.shocks import Shock
from mortgagelab.studies.prepayment.hazards import cpr
from mortgagelab.studies.statistics import ratio

COLUMNS = ["opening", "interest", "scheduled", "prepaid", "curtailed", "defaulted", "closing", "recovered", "loss"]
LEAVING = ["scheduled", "prepaid", "curtailed", "defaulted"]
BUMP, MOST_FOR_CURVE, MOST_BY_LOAN, PARAMETER_DRAWS, ERROR_LOANS = 0.005, 20_000, 30_000, 10, 2000


@dataclass(frozen=True)
class Results:
    """In money, with rates as fractions a year and lives in years.

    `flows` has a row a scenario and month, `by_type` also one a loan type, and `summary` one a scenario. `repricing` is the
    base scenario's principal by the month in which it is repaid or first resets.

    >>> changes = project(book, shocks).summary.set_index("scenario").value_change
    """

    flows: pd.DataFrame
    by_type: pd.DataFrame
    summary: pd.DataFrame
    repricing: pd.Series


def _smm(flows: Flows | pd.DataFrame) -> np.ndarray:
    """The share prepaid in a month, of what default and the schedule leave."""
    at_risk = (flows["opening"] - flows["scheduled"] - flows["defaulted"]).round(6)
    return np.asarray(ratio(flows["prepaid"], at_risk).clip(0, 1))


def _table(flows: Flows, **levels: object) -> pd.DataFrame:
    months = range(1, flows["opening"].shape[-1] + 1)
    index = pd.MultiIndex.from_product([*levels.values(), months], names=[*levels, "month"])
    table = pd.DataFrame({name: flows[name].ravel() for name in COLUMNS}, index)
    table["cpr"] = cpr(_smm(table))
    return table[table["opening"] > 0].reset_index()


def _figures(book: Book, runs: list[Run], flows: Flows) -> pd.DataFrame:
    f, months = {name: values.sum(axis=1) for name, values in flows.items()}, np.arange(1, book._months + 1)
    discount = np.array([book.market.discount_factors(book._months, run.shock) for run in runs])
    leaving = sum(f[name] for name in LEAVING)
    # On a constant balance sheet, what leaves in the first year is lent again at that month's rate.
    new_rates = np.array([book.market.mortgage_rates(book._months, run.shock)[2, 1:] for run in runs])
    relent = new_rates * np.maximum(12 - months, 0) / 12
    columns = {
        "average_life": leaving @ months / 12 / book.balance,
        "cpr_year_1": 1 - np.prod(1 - _smm(f)[:, :12], axis=1),
        "expected_loss": f["loss"].sum(axis=1),
        "discounted_loss": (f["loss"] * discount).sum(axis=1),
        "value": ((f["interest"] + leaving - f["loss"]) * discount).sum(axis=1),
        "economic_value": ((f["repriced"] + f["until_reset"]) * discount).sum(axis=1),
        "income": f["interest"][:, :12].sum(axis=1) + (leaving * relent).sum(axis=1),
    }
    return pd.DataFrame(columns)


def project(book: Book, shocks: dict[str, Shock]) -> Results:
    """The book's expected flows in the scenario "base" and under each shock.

    `value` discounts all flows. `economic_value` discounts them up to each loan's first reset, when it is worth its balance.
    `value_change` and `income_change` (a year's interest) are against the base; the `standard_` ones use the multipliers.

    >>> round(float(project(book, {}).flows.cpr[0]), 3)
    0.08
    """
    named = {"base": Shock()} | shocks
    standard = [name for name, shock in named.items() if shock.multiplier is not None]
    runs = [Run(shock, "whole") for shock in named.values()] + [Run(named[name], "standard") for name in standard]
    flows = book._flows(runs)
    figures, count = _figures(book, runs, flows).set_axis([*named, *standard]), len(named)
    changes = (figures - figures.iloc[0])[["economic_value", "income"]]
    changes.columns = ["value_change", "income_change"]
    summary = figures[:count].join(changes[:count]).join(changes[count:].add_prefix("standard_"))
    assume(
        "Balance leaves in this order each month: default, schedule, prepayment, curtailment. "
        "Recoveries count at default, at their present value. Penalties and savings pots are left out."
    )
    own = {name: values[:count] for name, values in flows.items()}
    return Results(
        _table({name: values.sum(axis=1) for name, values in own.items()}, scenario=list(named)),
        _table(own, scenario=list(named), type=list(LOAN_TYPES)),
        summary.reset_index(names="scenario").assign(balance=book.balance),
        pd.Series(flows["repriced"][0].sum(axis=0), pd.RangeIndex(1, book._months + 1, name="month"), name="principal"),
    )


def flows_by_loan(book: Book) -> pd.DataFrame:
    """A row a loan and month in the base scenario, for at most 30,000 loans.

    >>> interest = flows_by_loan(book).groupby("loan_id").interest.sum()
    """
    if len(book) > MOST_BY_LOAN:
        raise InputError(
            f"Flows by loan are limited to {MOST_BY_LOAN:,} loans, and the tape has {len(book):,}. Pick rows with `where` in a mapping."
        )
    flows = book._flows([Run(Shock(), "whole")], by_loan=True)
    return _table(flows, loan_id=book._ids.to_numpy()).sort_values(["loan_id", "month"], ignore_index=True)


def ladder(results: Results, bucket_ends: list[float]) -> pd.DataFrame:
    """The base scenario's principal by the time bucket in which it is repaid or resets. `bucket_ends` is in months.

    >>> ladder(project(book, {}), [12, 60]).bucket.tolist()
    ['to 12 m', 'to 5 y', 'over 5 y']
    """
    ends = [f"{end / 12:g} y" if end > 12 else f"{end:g} m" for end in bucket_ends]
    names = ["overnight" if end == 0 else f"to {name}" for end, name in zip(bucket_ends, ends, strict=True)]
    principal = np.bincount(np.searchsorted(bucket_ends, results.repricing.index), results.repricing, len(ends) + 1)
    buckets = [*names, f"over {ends[-1]}"]
    return pd.DataFrame({"bucket": buckets, "principal": principal, "share": principal / principal.sum()})


def value_against_rates(book: Book, shifts: list[float]) -> tuple[pd.DataFrame, float, float]:
    """Economic value over its base under parallel shifts, with the model's prepayment and with the base's; the duration; and the convexity.

    Duration, in years, and convexity are from shifts of ±50 basis points. A book of over 20,000 parts is sampled.

    >>> curve, duration, convexity = value_against_rates(book, [-0.02, -0.01, 0.01, 0.02])
    """
    book, every = book.head(MOST_FOR_CURVE), sorted({*shifts, -BUMP, 0.0, BUMP})
    shocks = [Shock(shift, multiplier=1.0) for shift in every]
    runs = [Run(shock, "to reset") for shock in (Shock(), *shocks)] + [Run(shock, "standard") for shock in shocks]
    value = _figures(book, runs, book._flows(runs))["economic_value"].to_numpy()
    model, standard = np.split(value[1:] / value[0] - 1, 2)
    table = pd.DataFrame({"model": model, "base_prepayment": standard}, pd.Index(every, name="shift"))
    down, up = table["model"][-BUMP], table["model"][BUMP]
    return table.reset_index(), float((down - up) / (2 * BUMP)), float((down + up) / BUMP**2)


def standard_errors(book: Book, shock: Shock, seed: int) -> pd.Series:
    """From the fitted hazards' error: of the base's `average_life`, and of the shock's `value_change` as a share of the value.

    >>> errors = standard_errors(book, shocks["parallel_up"], seed=1)
    """
    some, prepayment = book.head(ERROR_LOANS), book.behaviour.prepayment
    runs, rows = [Run(Shock(), "whole"), Run(shock, "to reset")], []
    fitted = {name: fit for name, fit in prepayment.hazards.items() if fit.nobs}
    drawn = [drawn_fits(fit, PARAMETER_DRAWS, seed, f"hazard {name}") for name, fit in fitted.items()]
    for fits in zip(*drawn, strict=True):
        hazards = dict(zip(fitted, fits, strict=True))
        other = replace(some, behaviour=replace(book.behaviour, prepayment=replace(prepayment, hazards=hazards)))
        figures = _figures(other, runs, other._flows(runs))
        rows.append((figures["average_life"][0], figures["economic_value"][1] / figures["economic_value"][0]))
    return pd.DataFrame(rows, columns=["average_life", "value_change"], dtype=float).std()
