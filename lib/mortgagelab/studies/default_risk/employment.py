"""Who is at risk of unemployment, and the thresholds that make the labour force follow a scenario."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, special

from mortgagelab.errors import EstimationError, assume, caution, counted
from mortgagelab.estimators.binary import logit
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.pooling import pool
from mortgagelab.kernels.employment import LabourMarket
from mortgagelab.kernels.stream import stream_key
from mortgagelab.portfolio.formulas import fit_supported
from mortgagelab.portfolio.statistics import column, weighted_mean
from mortgagelab.portfolio.survey import Survey

CLASS_WIDTH = 0.02  # in log odds: members this close share a threshold


def labour_force(survey: Survey) -> pd.DataFrame:
    """The employed and unemployed members, with `employed`, `tertiary` and the household's `weight`.

    >>> ml.logit("employed ~ age", labour_force(survey), weights="weight").converged
    True
    """
    people = survey.members[survey.members["status"].isin(["employed", "unemployed"])]
    people = people.assign(employed=people["status"] == "employed")
    if "education" in people:
        people["tertiary"] = (people["education"] == "tertiary").astype(float).where(people["education"].notna())
    return people


def observed(people: pd.DataFrame) -> pd.DataFrame:
    """Without derived partners, whose status was assumed rather than asked."""
    return people[column(people, "derived") == 0]


def unemployment_rate(survey: Survey) -> float | None:
    """The survey's own weighted rate, or None if it has no unemployed member.

    >>> 0.02 < unemployment_rate(survey) < 0.1
    True
    """
    people = observed(labour_force(survey))
    rate = weighted_mean(~people["employed"], people["weight"])
    return rate if 0 < rate < 0.6 else None


def fit_employment(formula: str, survey: Survey) -> Fit | None:
    """A weighted logit on each implicate, clustered by household and pooled. None if the survey is too thin.

    >>> fit_employment("employed ~ married + age", survey).variables
    ['married', 'age']
    """
    people = observed(labour_force(survey))

    def pooled(terms: str) -> Fit:
        return pool(logit(terms, rows, "weight", "household_id") for _, rows in people.groupby("implicate"))

    try:
        return fit_supported(pooled, formula, people) if len(people) else None
    except EstimationError as error:
        caution(f"{survey.country}: no employment model can be fitted, so all workers get the same risk. {error}")
        return None


def employment_index(fit: Fit | None, people: pd.DataFrame) -> np.ndarray:
    if fit is None or people.empty:
        return np.zeros(len(people))
    index = fit.predict(people, "index")
    if index.isna().any():
        assume(
            f"{counted(int(index.isna().sum()), 'member row')} lack a term of the employment model, and get its mean risk."
        )
    return np.asarray(index.fillna(weighted_mean(index, people["weight"])))


def _both_below(h: np.ndarray, k: np.ndarray, rho: np.ndarray | float) -> np.ndarray:
    """The bivariate normal distribution, by Owen (1956)."""
    h, k = (np.where(x == 0, 1e-12, x) for x in (h, k))
    root = np.sqrt(1 - np.square(rho))
    owen = special.owens_t(h, (k - rho * h) / (h * root)) + special.owens_t(k, (h - rho * k) / (k * root))
    return np.asarray((special.ndtr(h) + special.ndtr(k)) / 2 - owen - 0.5 * (h * k < 0))


@dataclass(frozen=True)
class LabourForce:
    """Expected unemployment is exact given the observed statuses, so the intercepts need no draws."""

    risk_class: np.ndarray
    index: np.ndarray  # by class, as are the two shares of the labour force
    unemployed: np.ndarray
    employed: np.ndarray
    _solved: dict[tuple[float, ...], np.ndarray] = field(default_factory=dict)  # Many runs share a path.

    @classmethod
    def of(cls, index: np.ndarray, unemployed: np.ndarray, weight: np.ndarray) -> LabourForce:
        if not weight.sum() > 0:
            return cls(np.zeros(len(index), np.int64), np.zeros(1), np.zeros(1), np.ones(1))
        steps = np.round(np.clip(index - np.median(index), -8, 8) / CLASS_WIDTH)
        classes, risk_class = np.unique(steps, return_inverse=True)
        shares = (np.bincount(risk_class, weight * side) / weight.sum() for side in (unemployed, ~unemployed))
        return cls(risk_class, classes * CLASS_WIDTH, *shares)

    def _threshold(self, intercept: np.ndarray) -> np.ndarray:
        """(class, intercept)"""
        return np.asarray(special.ndtri(special.expit(-np.add.outer(self.index, intercept))))

    def _steady(self, rate: float) -> np.ndarray:
        share = self.unemployed + self.employed
        intercept = optimize.brentq(lambda a: share @ special.expit(-self.index - a) - rate, -20, 25, xtol=1e-13)
        return self._threshold(np.array([intercept]))

    @cached_property
    def _start(self) -> np.ndarray:
        return self._steady(float(np.clip(self.unemployed.sum(), 1e-3, 0.9)))

    def persistence(self, rate: float, spell_quarters: float) -> float:
        """In a steady state the mean spell is the stock of unemployed over those who leave in a quarter."""
        threshold, share = self._steady(rate)[:, 0], self.unemployed + self.employed

        def excess(rho: float) -> float:
            return float(1 / (1 - share @ _both_below(threshold, threshold, rho) / rate) - spell_quarters)

        if excess(0.0) > 0:
            caution(f"At {rate:.1%} unemployment no spell can be as short as {spell_quarters:g} quarters on average.")
            return 0.0
        return float(optimize.brentq(excess, 0, 1 - 1e-9, xtol=1e-13))

    def thresholds(self, rates: np.ndarray, persistence: float) -> np.ndarray:
        """(class, quarter), with each quarter's intercept solved so that expected unemployment is its rate."""
        memory, start = persistence ** np.arange(1, len(rates) + 1), self._start
        risk = special.ndtr(start)
        if_unemployed, if_employed = self.unemployed[:, None] / risk, self.employed[:, None] / (1 - risk)
        low, high, intercept = np.full(len(rates), -20.0), np.full(len(rates), 25.0), -special.logit(rates)
        for _ in range(100):
            threshold = self._threshold(intercept)
            chance, both = special.ndtr(threshold), _both_below(threshold, start, memory)
            gap = (if_unemployed * both + if_employed * (chance - both)).sum(axis=0) - rates
            if np.abs(gap).max() < 1e-12:
                break
            was = special.ndtr((start - memory * threshold) / np.sqrt(1 - memory**2))
            slope = ((if_unemployed * was + if_employed * (1 - was)) * chance * (1 - chance)).sum(axis=0)
            low, high = np.where(gap > 0, intercept, low), np.where(gap > 0, high, intercept)
            newton = intercept + gap / np.maximum(slope, 1e-12)
            intercept = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        return threshold

    def market(self, paths: list[np.ndarray], spell_quarters: float, seed: int) -> LabourMarket:
        """For unemployment paths that share their start, in position 0."""
        persistence = self.persistence(paths[0][0], spell_quarters)
        keys = [(persistence, *path[1:]) for path in paths]
        for key in set(keys) - set(self._solved):
            self._solved[key] = self.thresholds(np.array(key[1:]), persistence)
        threshold = np.array([self._solved[key] for key in keys])
        return LabourMarket(stream_key(seed, "employment"), persistence, special.ndtr(self._start[:, 0]), threshold)
