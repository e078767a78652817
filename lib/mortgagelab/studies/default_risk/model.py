"""The microsimulation of one country's survey."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.errors import InputError
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.uncertainty import drawn_fits
from mortgagelab.kernels import balance_sheets as kernels, illiquidity
from mortgagelab.kernels.employment import LabourMarket, Workers, count_unemployed
from mortgagelab.kernels.stream import stream_key
from mortgagelab.portfolio.scenarios import FALLBACK, LEVELS, Drivers
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.portfolio.survey import Survey
from mortgagelab.studies.default_risk.anchoring import Anchoring
from mortgagelab.studies.default_risk.balance_sheets import Sample, sample_of, workers_of
from mortgagelab.studies.default_risk.employment import LabourForce, employment_index, labour_force, unemployment_rate
from mortgagelab.studies.default_risk.policy import Case
from mortgagelab.studies.default_risk.settings import Rules
from mortgagelab.studies.default_risk.tally import Outcomes, Tally

CURE_GRID = np.linspace(0.05, 0.40, 8)
BATCHES = 20  # of draws, for the Monte Carlo error
PARAMETER_DRAWS = 12


def nearest_cure_rate(uncured_lgd: float, anchor: float) -> float:
    return float(CURE_GRID[np.abs((1 - CURE_GRID) * uncured_lgd - anchor).argmin()])


def expected_return(rate: float, pd_: float, lgd: float) -> float:
    """Eq. 12."""
    return rate - pd_ * lgd / (1 - pd_)


@dataclass(frozen=True)
class Model:
    """A survey, its employment model and its country's rules, ready to simulate under the paper's rule.

    `draws` is the number of employment histories for each household in each implicate.

    >>> model.changed(lgd_mode="economic").rules.settings.lgd_mode
    'economic'
    """

    survey: Survey
    employment: Fit | None
    rules: Rules
    seed: int
    draws: int
    _segments: np.ndarray | None = None  # by household, from 0: results then come by segment and not by implicate

    def __post_init__(self) -> None:
        homes = self.survey.households
        if not ((homes["mortgage_balance"] > 0) & (homes["weight"] > 0)).any():
            raise InputError(f"No household in {self.survey.country} has a mortgage_balance and a weight above zero.")

    def changed(self, **settings: Any) -> Model:
        """The same model and draws under other [default_risk] settings."""
        checked = self.rules.settings.changed(**settings)
        own = {name: value for name, value in settings.items() if hasattr(self.rules, name) and value != "fit"}
        changed = replace(self, rules=replace(self.rules, settings=checked, **own))
        # No setting moves these.
        vars(changed).update({name: getattr(self, name) for name in ("_people", "_labour", "_workers", "_calm_year")})
        return changed

    @cached_property
    def _people(self) -> pd.DataFrame:
        return labour_force(self.survey)

    @cached_property
    def _labour(self) -> LabourForce:
        people = self._people
        index = employment_index(self.employment, people)
        return LabourForce.of(index, ~people["employed"].to_numpy(), people["weight"].to_numpy())

    @cached_property
    def _workers(self) -> Workers:
        return workers_of(self.survey, self._people, self._labour.risk_class)

    @cached_property
    def _sample(self) -> Sample:
        return sample_of(self.survey, self.rules, self._workers, self._people["home"].to_numpy(), self._segments)

    @cached_property
    def _calm_year(self) -> Case:
        return Case(Drivers.flat(unemployment_rate(self.survey) or FALLBACK["unemployment"], FALLBACK["short_rate"], 4))

    def _market(self, cases: list[Case]) -> LabourMarket:
        return self._labour.market([c.drivers.unemployment for c in cases], self.rules.spell_quarters, self.seed)

    def _cases(self, cases: list[Case]) -> kernels.Cases:
        settings = self.rules.settings
        rate = np.array([case.drivers.short_rate for case in cases])
        bond_return = 1 - settings.bond_duration / (1 + rate[:, :-1]) * np.diff(rate)  # eq. 3
        reliefs = [case.relief for case in cases]
        indices = {name: np.exp([getattr(case.drivers, name) for case in cases]) for name in LEVELS}
        strategic = [
            self.rules.strategic_default if c.strategic_default is None else c.strategic_default for c in cases
        ]
        return kernels.Cases(
            short_rate=rate,
            deposit_rate=np.maximum(settings.deposit_pass_through * rate, 0.0),
            **indices,
            bond_prices=np.cumprod(np.c_[np.ones(len(cases)), np.maximum(bond_return, 0.0)], axis=1),
            strategic=np.array(strategic, float),
            benefits=np.array([r.benefits for r in reliefs]),
            moratorium=np.array([r.moratorium_months for r in reliefs], np.int64),
            state_interest=np.array([r.state_interest_share for r in reliefs], float),
            savings_limit=np.array([np.inf if r.savings_limit is None else r.savings_limit for r in reliefs], float),
            grant=np.array([r.grant for r in reliefs], float),
        )

    def _terms(self, period: int, draws: int) -> kernels.Terms:
        return kernels.Terms(
            rate_type_key=stream_key(self.seed, "rate type"),
            strategic_key=stream_key(self.seed, "strategic default"),
            tax_rate=float(self.rules.tax_rate),
            replacement=np.array(self.rules.replacement_rates, float),
            ceiling=3.0 * self.rules.benefit_ceiling_m,
            period=period,
            draws=draws,
        )

    def _sums(self, cases: list[Case], period: int, blocks: np.ndarray, batches: int) -> illiquidity.Sums:
        shape = (len(blocks) - 1, batches, len(cases), cases[0].drivers.quarters // period)
        sums, terms = illiquidity.Sums(np.zeros(shape), np.zeros(shape)), self._terms(period, self.draws)
        homes, workers = self._sample.homes, self._sample.workers
        illiquidity.simulate_defaults(homes, blocks, workers, self._market(cases), self._cases(cases), terms, sums)
        return sums

    def _defaults(self, cases: list[Case], period: int = 4) -> Tally:
        return Tally.of_blocks(*self._sums(cases, period, self._sample.blocks, min(self.draws, BATCHES)))

    def defaults(self, cases: list[Case], period: int = 4) -> np.ndarray:
        """Exposure as (implicate, group, batch of draws, [defaulted, performing], case, period).

        The cases share their draws, and must share their length and starting unemployment.
        """
        tally = self._defaults(cases, period)
        return np.stack([tally.part, tally.whole], axis=3)

    def raw_pd(self, cases: list[Case], period: int = 4) -> np.ndarray:
        """(case, period), before anchoring."""
        return self._defaults(cases, period).rate()

    def _discount_rates(self, drivers: Drivers) -> list[float]:
        """Eq. 13's mean expected return until the sale, for a default at each year's start."""
        rules, years = self.rules, range(drivers.quarters // 4)
        if rules.settings.lgd_mode == "accounting":
            return [np.nan for _ in years]
        start = expected_return(rules.mortgage_rate, rules.pd_anchor, rules.lgd_anchor)
        ahead = np.arange(1, max(rules.settings.sale_quarters, 1) + 1)
        shift = drivers.short_rate - drivers.short_rate[0]
        return [start + shift[np.minimum(4 * year + ahead, drivers.quarters)].mean() for year in years]

    def _recovery(self, cases: list[Case]) -> kernels.Recovery:
        discount = np.array([self._discount_rates(case.drivers) for case in cases])
        return kernels.Recovery(float(self.rules.settings.sale_cost), self.rules.settings.sale_quarters, discount)

    def _loss_sums(self, cases: list[Case], blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is lost without cures, and what is exposed, as (block, case, year)."""
        loss, exposure = (np.zeros((len(blocks) - 1, len(cases), cases[0].drivers.quarters // 4)) for _ in range(2))
        kernels.sum_losses(self._sample.homes, blocks, self._cases(cases), self._recovery(cases), loss, exposure)
        return loss, exposure

    def _losses(self, cases: list[Case], cure_rate: float) -> Tally:
        loss, exposure = self._loss_sums(cases, self._sample.blocks)
        return Tally.of_blocks((1 - cure_rate) * loss[:, None], exposure[:, None])

    @cached_property
    def cure_rate(self) -> float:
        """As set or published; with cure_rate="fit", the grid point that brings the calm LGD nearest its anchor."""
        if self.rules.settings.cure_rate != "fit":
            return self.rules.cure_rate
        calm = self._losses([Case(Drivers.flat(0.05, 0.0, 4))], cure_rate=0.0).rate().item()
        return nearest_cure_rate(calm, self.rules.lgd_anchor)

    def losses(self, cases: list[Case]) -> np.ndarray:
        """Amounts as (implicate, group, [lost, exposed], case, year)."""
        tally = self._losses(cases, self.cure_rate)
        return np.concatenate([tally.part, tally.whole], axis=2)

    def raw_lgd(self, cases: list[Case]) -> np.ndarray:
        """(case, year), before anchoring."""
        return self._losses(cases, self.cure_rate).rate()

    def _first_lgd(self, cases: list[Case]) -> np.ndarray:
        return self.raw_lgd(cases)[:, 0]

    def _tallies(self, cases: list[Case], blocks: np.ndarray) -> tuple[Tally, Tally]:
        """Defaults and losses by household."""
        loss, exposure = self._loss_sums(cases, blocks)
        losses = Tally.of_households((1 - self.cure_rate) * loss[:, None], exposure[:, None])
        return Tally.of_households(*self._sums(cases, 4, blocks, batches=1)), losses

    def _outcomes(self, cases: list[Case]) -> Outcomes:
        plan = Anchoring.of(cases, self.rules.pd_anchor, self.rules.strategic_default > 0)
        defaults, losses = self._defaults(plan.cases), self._losses(plan.cases, self.cure_rate)
        return Outcomes(plan.cases, plan.wanted, defaults, losses, plan.pd, self.rules.lgd_anchor)

    def _variants(self) -> list[Model]:
        """Under draws of the employment coefficients. All use the same employment draws."""
        if self.employment is None or len(self.employment.params) == 1:
            return []
        fits = drawn_fits(self.employment, PARAMETER_DRAWS, self.seed, "employment")
        return [replace(self, employment=fit, draws=max(1, self.draws // 5)) for fit in fits]

    def unemployment(self, drivers: Drivers) -> pd.DataFrame:
        """By quarter: the scenario's rate, the simulated one with its Monte Carlo error, and the share who find work."""
        weight = np.array(self._people["weight"], float)
        counts = np.zeros((max(2, min(self.draws, BATCHES)), 2, drivers.quarters))
        count_unemployed(self._workers, ratio(weight, weight.sum()), self._market([Case(drivers)]), counts)
        rate, found_work = counts.mean(axis=0)
        columns = {
            "quarter": np.arange(1, drivers.quarters + 1),
            "target": drivers.unemployment[1:],
            "simulated": rate,
            "simulated_mc_error": counts[:, 0].std(axis=0, ddof=1) / np.sqrt(len(counts)),
            "exit_rate": ratio(found_work, np.r_[self._labour.unemployed.sum(), rate[:-1]]),
        }
        return pd.DataFrame(columns)
