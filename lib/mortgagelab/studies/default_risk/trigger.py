"""The double trigger on one country's survey, and the choice of the rule that leads."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.errors import InputError
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.uncertainty import drawn_fits
from mortgagelab.kernels import double_trigger as kernels
from mortgagelab.kernels.stream import stream_key
from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.portfolio.survey import Survey
from mortgagelab.studies.default_risk.balance_sheets import Sample
from mortgagelab.studies.default_risk.model import BATCHES, PARAMETER_DRAWS, Model, nearest_cure_rate
from mortgagelab.studies.default_risk.policy import Case
from mortgagelab.studies.default_risk.settings import Rules
from mortgagelab.studies.default_risk.tally import Outcomes, Tally
from mortgagelab.studies.default_risk.trouble import mortgagors, shipped_trouble, trouble_arrays

REFERENCE_DRAWS = 10
# They shape the response to a scenario. The calm PD is held as they change.
_SHAPE = ["house_error", "house_drift", "new_ltv", "new_ltv_spread"]


@dataclass(frozen=True)
class DoubleTrigger:
    """Default needs trouble and, but for a floor, negative equity. It serves wherever a `Model` does.

    `trouble` is the logit of arrears, and `fitted_floor` the floor that a delinquency history gave, if any did.
    Its hazard is smooth, so it needs fewer `draws` than the paper's rule.

    >>> trigger = DoubleTrigger(model, trouble, draws=1)
    >>> trigger.floor, round(trigger.rules.pd_anchor, 5)
    (0.3, 0.007)
    """

    model: Model
    trouble: Fit
    draws: int
    fitted_floor: float | None = None
    _calm_pd: float | None = None

    @property
    def survey(self) -> Survey:
        return self.model.survey

    @property
    def seed(self) -> int:
        return self.model.seed

    @property
    def _sample(self) -> Sample:
        return self.model._sample

    def unemployment(self, drivers: Drivers) -> pd.DataFrame:
        """As in `Model`."""
        return self.model.unemployment(drivers)

    def changed(self, **settings: Any) -> DoubleTrigger:
        """The same draws and calm PD under other [default_risk] settings."""
        return replace(self, model=self.model.changed(**settings), _calm_pd=settings.get("pd_anchor", self.calm_pd))

    @property
    def _national(self) -> Any:
        return self.model.rules.settings.nations.of(self.model.rules.country)

    @property
    def uses_fitted_floor(self) -> bool:
        """A floor that is set, or that a country's level belongs to, comes first."""
        rules = self.model.rules
        is_set = rules.settings.equity_floor is not None or rules.settings.nations.set_by_user(
            rules.country, "equity_floor"
        )
        return self.fitted_floor is not None and not is_set and self._national.hazard_level is None

    @property
    def floor(self) -> float:
        return float(self.fitted_floor or 0.0) if self.uses_fitted_floor else self.model.rules.equity_floor

    @property
    def leads(self) -> bool:
        """Whether this rule, and not the paper's, gives the headline, the bridges, relief and capital."""
        chosen = self.model.rules.settings.default_rule or self._national.default_rule
        return chosen == "double_trigger" if chosen else self.fitted_floor is not None

    @property
    def leading(self) -> Model | DoubleTrigger:
        return self if self.leads else self.model

    @cached_property
    def _table(self) -> pd.DataFrame:
        return mortgagors(self.model)

    @cached_property
    def _trouble(self) -> kernels.Trouble:
        return trouble_arrays(self.trouble, self._table)

    def _hazard(self, level: float, steps: int, lead: int) -> kernels.Hazard:
        rules, settings = self.model.rules, self.model.rules.settings
        ltv_variance = math.log1p((settings.new_ltv_spread / settings.new_ltv) ** 2)
        return kernels.Hazard(
            level=float(level),
            floor=float(self.floor),
            house_variance=float(settings.house_error**2),
            drift_variance=settings.house_drift**2 / 4,
            forced_sale_discount=float(settings.forced_sale_discount),
            renewal=float(rules.renewal_share),
            new_ltv=settings.new_ltv * math.exp(-ltv_variance / 2),
            new_ltv_variance=ltv_variance,
            renewal_key=stream_key(self.seed, "renewal"),
            steps=steps,
            lead=lead,
        )

    def _sums(
        self, cases: list[Case], period: int, level: float, blocks: np.ndarray | None = None, only_lgd: bool = False
    ) -> kernels.Sums:
        """The cases share their past. With `blocks` of its own, a caller gets all draws in one batch."""
        model, drivers = self.model, cases[0].drivers
        batches = min(self.draws, BATCHES) if blocks is None else 1
        blocks = self._sample.blocks if blocks is None else blocks
        shape = (len(blocks) - 1, batches, len(cases), 1 if only_lgd else drivers.quarters // period)
        sums = kernels.Sums(*(np.zeros(shape) for _ in kernels.Sums._fields))
        whole = [Case(case.drivers.since_the_survey(), case.relief) for case in [*cases, Case(drivers)]]
        kernels.simulate_hazards(
            self._sample.homes,
            blocks,
            self._sample.workers,
            model._market(whole),
            model._cases(whole),
            model._terms(period, self.draws),
            self._trouble,
            self._hazard(level, 1 if only_lgd else period, drivers.past.quarters if drivers.past else 0),
            model._recovery(cases),
            sums,
        )
        return sums

    def _calm_year(self, level: float) -> kernels.Sums:
        return self._sums([self.model._calm_year], 4, level)

    @cached_property
    def calm_pd(self) -> float:
        """In the survey's first calm year: the anchor, or what the country's own level gives on this survey."""
        rules, national = self.model.rules, self._national
        if self._calm_pd is not None:
            return self._calm_pd
        if national.hazard_level is None or rules.settings.pd_anchor is not None:
            return rules.pd_anchor
        usual = {name: type(rules.settings).model_fields[name].default for name in _SHAPE}
        usual |= {"equity_floor": national.equity_floor, "renewal_share": national.renewal_share}
        # On the shipped odds, so that surveys differ by their balance sheets and not by how they ask about arrears.
        reference = DoubleTrigger(self.model.changed(**usual), shipped_trouble(), REFERENCE_DRAWS)
        vars(reference).update(_table=self._table)
        sums = reference._calm_year(national.hazard_level)
        return float(sums.defaulted.sum() / sums.exposed.sum())

    @cached_property
    def _calibration(self) -> tuple[float, float]:
        """The level that gives the calm PD, and the calm LGD before cures."""
        sums = self._calm_year(level=0.0)
        hazard = self.floor * sums.troubled.sum() + (1 - self.floor) * sums.underwater.sum()
        if not hazard > 0:
            raise InputError("No household can default in calm times, so the hazard has no level. Raise equity_floor.")
        level = self.calm_pd * sums.exposed.sum() / hazard
        for _ in range(20):  # A record's PD is held to 1, which takes a little off.
            sums = self._calm_year(level)
            shortfall = self.calm_pd * sums.exposed.sum() / sums.defaulted.sum()
            level *= shortfall
            if abs(shortfall - 1) < 0.01:  # What is left is of the order of its square.
                break
        return float(level), float(sums.first_losses.sum() / sums.first_defaults.sum())

    @property
    def level(self) -> float:
        return self._calibration[0]

    @property
    def cure_rate(self) -> float:
        rules = self.model.rules
        fit = rules.settings.cure_rate == "fit"
        return nearest_cure_rate(self._calibration[1], rules.lgd_anchor) if fit else rules.cure_rate

    @cached_property
    def rules(self) -> Rules:
        """The country's rules, with this rule's calm PD and LGD as their anchors."""
        rules = self.model.rules
        lgd = rules.settings.lgd_anchor or max((1 - self.cure_rate) * self._calibration[1], 1e-6)
        return replace(rules, rule="double_trigger", pd_anchor=self.calm_pd, lgd_anchor=lgd, equity_floor=self.floor)

    def _tallies(self, cases: list[Case], blocks: np.ndarray | None = None) -> tuple[Tally, Tally]:
        sums = self._sums(cases, 4, self.level, blocks)
        tally = Tally.of_blocks if blocks is None else Tally.of_households
        return tally(sums.defaulted, sums.exposed), tally((1 - self.cure_rate) * sums.first_losses, sums.first_defaults)

    def raw_pd(self, cases: list[Case]) -> np.ndarray:
        """(case, year)"""
        return self._tallies(cases)[0].rate()

    def raw_lgd(self, cases: list[Case]) -> np.ndarray:
        """(case, year)"""
        return self._tallies(cases)[1].rate()

    def _first_lgd(self, cases: list[Case]) -> np.ndarray:
        sums = self._sums(cases, 4, level=0.0, only_lgd=True)
        return Tally.of_blocks((1 - self.cure_rate) * sums.first_losses, sums.first_defaults).rate()[:, 0]

    def _outcomes(self, cases: list[Case]) -> Outcomes:
        cases = [Case(cases[0].drivers.calm()), *cases]
        wanted = list(range(1, len(cases)))
        return Outcomes(
            cases, wanted, *self._tallies(cases), lambda raw: raw[wanted], self.model.rules.settings.lgd_anchor
        )

    def _variants(self) -> list[DoubleTrigger]:
        """Under draws of the trouble logit. The calm PD is held, so an error in the intercept has no effect."""
        fits = drawn_fits(self.trouble, PARAMETER_DRAWS, self.seed, "trouble") if self.trouble.nobs else []
        variants = [replace(self, trouble=fit, draws=1, _calm_pd=self.calm_pd) for fit in fits]
        for variant in variants:
            vars(variant)["_table"] = self._table
        return variants
