"""The discrete proportional hazard of Charlier and van Bussel (2001, section 4)."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import linalg, special

from mortgagelab.errors import EstimationError, InputError, counted
from mortgagelab.estimators.design import INTERCEPT, Design, split_formula
from mortgagelab.estimators.fit import Fit, as_params
from mortgagelab.estimators.identification import (
    check_rank,
    check_separation,
    count_events,
    perfect_predictors,
    separation,
)
from mortgagelab.estimators.likelihood import Likelihood
from mortgagelab.estimators.newton import Maximum, maximise, search
from mortgagelab.estimators.results import announce, assemble
from mortgagelab.estimators.sample import Sample, Specification
from mortgagelab.kernels import families

FEWEST_EVENTS = 10
UNBOUNDED = 5.0  # index points a standard deviation; the factor goes from 0.1% to 99% over seven
# (the quantile of age at which the curve is half-way, its slope per standard deviation of age)
_SEASONING_STARTS = [(0.05, 8.0), (0.25, 4.0), (0.02, 40.0), (0.6, 1.5), (0.9, -1.5), (0.15, 20.0)]


def _starts(likelihood: Likelihood, rate: float) -> list[np.ndarray]:
    ages = np.concatenate(likelihood.pilot.map(lambda part: part.rows.x[1]), dtype=float)
    starts = []
    for quantile, steepness in _SEASONING_STARTS:
        slope, middle = steepness / ages.std(), np.quantile(ages, quantile)
        factor = min(rate / special.expit(slope * (ages - middle)).mean(), 0.9)
        constant = -np.log(-np.log(factor)) * likelihood.sample.spec.intercepts[2:]
        starts.append(np.linalg.solve(likelihood.to_raw, np.array([-slope * middle, slope, *constant])))
    return starts


def _unbounded(maximum: Maximum, likelihood: Likelihood) -> np.ndarray:
    """The factor's terms about which the likelihood says nothing at this point."""
    values, vectors = np.linalg.eigh(-maximum.hessian[2:, 2:] / likelihood.unit)
    variance = (vectors**2 / np.maximum(np.abs(values), 1e-30)).sum(axis=1)
    # A large error alone may be mere collinearity; the coefficients must also have run off.
    ran_off = maximum.drifting[2:].any() or np.abs(maximum.theta[2:]).max() > UNBOUNDED
    return (variance > UNBOUNDED**2) & ran_off


def _seasoning_is_identified(fit: Fit, drifting: np.ndarray) -> bool:
    """Not if it has become a step or a flat line, or if its slope is lost in its error."""
    slope, error = fit.params["seasoning"].iloc[1], fit.bse["seasoning"].iloc[1]
    return bool(fit.converged and not drifting[:2].any() and abs(slope) > 1.96 * error)


def _events(sample: Sample) -> tuple[int, float]:
    """The rows with a prepayment, and the mean response."""
    tally, name = sample.tally, sample.spec.responses[0]
    if tally.lowest < 0 or tally.highest > 1:
        raise InputError(
            f"'{name}' runs from {tally.lowest:g} to {tally.highest:g}. Give 0 or 1, or a share between them."
        )
    events = sample.nobs - tally.zeros if sample.has_shares else count_events(sample)
    if events < FEWEST_EVENTS:
        raise EstimationError(
            f"There are too few events to fit a hazard: {counted(events, 'event')}, and it takes {FEWEST_EVENTS}. Use more loans."
        )
    return events, sample.mean_response()


def seasoned_hazard(formula: str, data: Any, weights: str | None = None, cluster: str | None = None) -> Fit:
    """The hazard with its seasoning curve held at 1. This likelihood has one maximum."""
    response, terms = split_formula(formula)
    sample = Sample.of(Specification([response], {"factor": Design(terms)}, weights, cluster), data)
    events, rate = _events(sample)
    likelihood = Likelihood.of(families.SEASONED_HAZARD, sample, sample.tally.ones)
    check_rank(likelihood)
    maxima = search(likelihood, [-np.log(-np.log(rate)) * sample.spec.intercepts])
    check_separation(likelihood, maxima[0], "factor")
    fit = assemble("prepayment_hazard", likelihood, maxima, events=events, unidentified="seasoning")
    flat = {INTERCEPT: families.SEASONED, "age": 0.0}
    whole = replace(
        fit,
        params=as_params({"seasoning": flat, "factor": fit.params.to_dict()}),
        _covariance=linalg.block_diag(np.zeros((2, 2)), fit._covariance),
        _designs={"seasoning": Design("age", list(flat)), **fit._designs},
    )
    return announce(whole)


def prepayment_hazard(
    formula: str,
    data: Any,
    age: str = "age",
    weights: str | None = None,
    cluster: str | None = None,
    start: Fit | None = None,
) -> Fit:
    """h = logistic(θ1 + θ2·age) × exp(−exp(−x'β)), on a row for each loan and month in which it was at risk.

    The equations are `seasoning` and `factor`. `predict` gives the monthly hazard, and which="cpr" the yearly
    rate. The likelihood can have several maxima: the highest from six starts is returned, and the others named.
    With `start`, an earlier hazard, the search climbs from there alone, with new terms at 0.

    For pools the response is the share prepaid in the month: give the balance as `weights`, and the month as `cluster`.

    >>> import pandas as pd
    >>> random = np.random.default_rng(1)
    >>> rows = pd.DataFrame({"age": random.integers(1, 60, 5000), "incentive": random.normal(size=5000)})
    >>> hazard = special.expit(rows.age / 5 - 3) * np.exp(-np.exp(0.7 - 0.3 * rows.incentive))
    >>> fit = prepayment_hazard("prepaid ~ incentive", rows.assign(prepaid=random.random(5000) < hazard))
    >>> fit.params["factor"].round(1).to_dict()
    {'Intercept': -0.7, 'incentive': 0.3}
    """
    response, terms = split_formula(formula)
    seasoning = Design(age if str(age).isidentifier() else f"`{age}`")
    designs = {"seasoning": seasoning, "factor": Design(terms)}
    sample = Sample.of(Specification([response], designs, weights, cluster), data)
    if len(seasoning.names) != 2:
        raise InputError(f"'{age}' must be a column of numbers: the loan's age in each period.")
    events, rate = _events(sample)
    likelihood = Likelihood.of(families.HAZARD, sample, sample.tally.ones)
    check_rank(likelihood)
    if not sample.has_shares and (alone := perfect_predictors(sample, "factor")):
        raise separation(alone, response)
    if start is None:
        found = search(likelihood, _starts(likelihood, rate))
    else:
        given = start.params.reindex(sample.spec.terms, fill_value=0.0).to_numpy()
        found = [maximise(likelihood, np.linalg.solve(likelihood.to_raw, given))]
    maxima = [maximum for maximum in found if not _unbounded(maximum, likelihood).any()]
    if not maxima:
        # A base level without events shows only here, as all the other levels running off together.
        names = list(compress(designs["factor"].names, _unbounded(found[-1], likelihood)))
        raise separation([term for term in names if term != INTERCEPT] or names, response, together=True)
    fit = assemble("prepayment_hazard", likelihood, maxima, events=events)
    if found[0] is not maxima[0]:
        fit.notes.append(
            f"One start rose to {found[0].llf:,.2f} by turning the factor into a step, with unbounded coefficients. It is no estimate, and is set aside."
        )
    if not _seasoning_is_identified(fit, maxima[0].drifting):
        fit.options["unidentified"] = "seasoning"
        fit.notes.append(
            "The data cannot identify the seasoning curve. Do not read its two coefficients, or predict at other ages."
        )
    return announce(fit)
