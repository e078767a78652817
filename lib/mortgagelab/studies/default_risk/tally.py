"""The simulation's weighted sums, and the rates and sampling errors that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mortgagelab.portfolio.statistics import ratio
from mortgagelab.studies.default_risk.policy import Case

GROUPS = 20  # random groups of households, for the jackknife
Statistic = Callable[[np.ndarray], np.ndarray]  # of the rates by (case, period)
_IMPLICATE, _GROUP, _BATCH = _SAMPLE = (0, 1, 2)


@dataclass(frozen=True)
class Tally:
    """A part, such as the debt that defaults, and its whole: by implicate, random group, batch of draws, case and period."""

    part: np.ndarray
    whole: np.ndarray

    @classmethod
    def of_blocks(cls, part: np.ndarray, whole: np.ndarray) -> Tally:
        """From a kernel's sums, whose first axis runs over the groups of each implicate."""
        return cls(part.reshape(-1, GROUPS, *part.shape[1:]), whole.reshape(-1, GROUPS, *whole.shape[1:]))

    @classmethod
    def of_households(cls, part: np.ndarray, whole: np.ndarray) -> Tally:
        """From sums whose blocks are single households. They take the implicates' place."""
        return cls(part[:, None], whole[:, None])

    def by_household(self) -> np.ndarray:
        """(household, case, period)"""
        return np.asarray(ratio(*self._by(_IMPLICATE)))

    def rate(self) -> np.ndarray:
        """(case, period)"""
        return np.asarray(ratio(self.part.sum(axis=_SAMPLE), self.whole.sum(axis=_SAMPLE)))

    def _by(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        others = tuple(other for other in _SAMPLE if other != axis)
        return self.part.sum(axis=others), self.whole.sum(axis=others)

    def _jackknife(self, statistic: Statistic, axis: int) -> np.ndarray:
        part, whole = self._by(axis)
        if len(part) < 2:
            return np.full_like(statistic(self.rate()), np.nan)
        leaving_one_out = ratio(part.sum(axis=0) - part, whole.sum(axis=0) - whole)
        return np.asarray((len(part) - 1) * np.var([statistic(rates) for rates in leaving_one_out], axis=0))

    def monte_carlo_variance(self, statistic: Statistic) -> np.ndarray:
        return self._jackknife(statistic, _BATCH)

    def survey_variance(self, statistic: Statistic) -> np.ndarray:
        """Sampling of households, by the jackknife over random groups, plus Rubin's variance between implicates."""
        estimates = [statistic(rates) for rates in ratio(*self._by(_IMPLICATE))]
        m = len(estimates)
        between = (1 + 1 / m) * np.var(estimates, axis=0, ddof=1) if m > 1 else 0.0
        return np.asarray(self._jackknife(statistic, _GROUP) + between)


@dataclass(frozen=True)
class Outcomes:
    """What a rule of default gives for some cases, the first of them calm."""

    cases: list[Case]
    wanted: list[int]  # those that were asked for
    defaults: Tally
    losses: Tally
    pd: Statistic  # of the wanted cases
    lgd_anchor: float | None
