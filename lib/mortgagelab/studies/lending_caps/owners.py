"""Owners through the years: their budgets, the target for their liquid assets, and their exits."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from mortgagelab.errors import caution
from mortgagelab.kernels import budgets as kernels
from mortgagelab.kernels.budgets import Economy, Owners, Paths, Terms
from mortgagelab.portfolio.statistics import ratio, weighted_quantile
from mortgagelab.studies.lending_caps.traits import OLDEST

PEAK_AGE, KAPPA_YEARS = 52, 3
LEAST_SAVED = 0.001  # of the median income, so that a median has a logarithm


@dataclass(frozen=True)
class Stock:
    """Arrays by (year, owner). `weight` is 0 before an owner's start and after the exit."""

    owners: Owners
    paths: Paths
    weight: np.ndarray
    income: np.ndarray
    other_assets: np.ndarray

    @property
    def debt(self) -> np.ndarray:
        return np.asarray((self.weight * self.paths.mortgage).sum(axis=1))

    def take(self, rows: np.ndarray) -> Stock:
        owners, paths = (
            Owners(*(values[rows] for values in self.owners)),
            Paths(*(path[:, rows] for path in self.paths)),
        )
        return Stock(owners, paths, self.weight[:, rows], self.income[:, rows], self.other_assets[:, rows])


def paths_of(owners: Owners, income: np.ndarray, expected: np.ndarray, economy: Economy, terms: Terms) -> Paths:
    out = np.zeros((len(Paths._fields), len(economy.cpi), len(owners.start)))
    kernels.live(owners, np.ascontiguousarray(income), np.ascontiguousarray(expected), economy, terms, out)
    return Paths(*out)


def surviving(weight: np.ndarray, age: np.ndarray, start: np.ndarray, years: int) -> np.ndarray:
    """`age` is that at the start. An estate repays the debt of an owner who passes the last age."""
    since = np.arange(years)[:, None] - start
    return np.asarray(weight * (since >= 0) * ((age + since <= OLDEST) | (since == 0)))


def with_exits(weight: np.ndarray, age: np.ndarray, mortgage: np.ndarray) -> np.ndarray:
    """Eqs. 3 and 4: the same number of mortgage-free owners leaves at each age after 52. Counts are five-year means."""
    at_peak, at_end = (weight[0, np.abs(age - middle) <= 2].sum() / 5 for middle in (PEAK_AGE, OLDEST - 2))
    leaving, weight = max(at_peak - at_end, 0) / (OLDEST - PEAK_AGE), weight.copy()
    for t in range(1, len(weight)):
        free = (mortgage[t] <= 0) & (age + t > PEAK_AGE)
        weight[t:] *= 1 - free * np.minimum(ratio(leaving, np.bincount(age, weight[t] * free)), 1)[age]
    return weight


def _moments(liquid: np.ndarray, income: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Log liquid assets over income, and their elasticity to it (section 6.2). Medians, which zeros and the rich cannot dominate."""

    def log_median(values: np.ndarray, among: np.ndarray | float) -> float:
        return float(np.log(max(weighted_quantile(values, weight * among * (income > 0), 0.5), LEAST_SAVED * typical)))

    typical = weighted_quantile(income, weight * (income > 0), 0.5)
    rich, poor = income >= typical, income <= typical
    rise, run = (log_median(values, rich) - log_median(values, poor) for values in (liquid, income))
    return np.array([log_median(liquid, 1.0) - np.log(typical), rise / run if run else 1.0])


def calibrate_kappa(
    owners: Owners, weight: np.ndarray, income: np.ndarray, expected: np.ndarray, economy: Economy, terms: Terms
) -> Terms:
    """κ0 and κ1, so that the mortgagors' next three years keep the survey's two moments."""
    rows = (owners.mortgage > 0) & (weight > 0) & (income[0, owners.source] > 0)
    owners, weight = Owners(*(values[rows] for values in owners)), weight[rows]
    short, own = Economy(*(path[: KAPPA_YEARS + 1] for path in economy)), income[: KAPPA_YEARS + 1, owners.source]
    target, typical = _moments(owners.liquid, own[0], weight), float(weighted_quantile(own[0], weight, 0.5))

    def with_kappa(x: np.ndarray) -> Terms:
        return terms._replace(kappa_0=float(np.exp(x[0]) * typical ** (1 - x[1])), kappa_1=float(x[1]))

    def gaps(x: np.ndarray) -> np.ndarray:
        liquid = paths_of(owners, income, expected, short, with_kappa(x)).liquid
        return np.asarray(np.mean([_moments(liquid[t], own[t], weight) for t in range(1, len(own))], axis=0) - target)

    start = [np.clip(target[0], -7, 3), np.clip(target[1], 0.1, 2.9)]
    found = optimize.least_squares(gaps, start, bounds=([-8, 0], [4, 3]), diff_step=0.02, max_nfev=12)
    if np.abs(found.fun).max() > 0.1:
        reached = target + found.fun
        caution(
            f"The savings rule cannot keep the survey's liquid assets: the nearest gives a median of {np.exp(reached[0]):.2f} of income with an elasticity of "
            f"{reached[1]:.2f}, against {np.exp(target[0]):.2f} and {target[1]:.2f}."
        )
    return with_kappa(found.x.round(4))
