"""The paper's rule overstates the level of PD, so its figures are set against a calm case and an anchor."""

from dataclasses import dataclass, field

import numpy as np

from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.studies.default_risk.policy import Case, Relief

ENDLESS_CASH = 1e18  # With it, only those default who choose to.


def anchored(raw: np.ndarray, calm: np.ndarray, anchor: float | np.ndarray) -> np.ndarray:
    """Above the calm case the gap is added, as in the paper. Below it the anchor shrinks, so it stays positive."""
    return np.minimum(np.where(raw >= calm, anchor + (raw - calm), anchor * ratio(raw, calm)), 1.0)


def _cumulative(rates: np.ndarray) -> np.ndarray:
    return 1 - np.cumprod(1 - rates, axis=-1)


@dataclass
class Anchoring:
    """The cases to simulate so that the wanted ones can be anchored, and where each stands. The first is calm."""

    anchor: float
    cases: list[Case] = field(default_factory=list)
    wanted: list[int] = field(default_factory=list)
    unrelieved: list[int] = field(default_factory=list)
    by_choice: list[list[int]] = field(default_factory=list)  # with endless cash: calm, unrelieved and relieved

    @classmethod
    def of(cls, wanted: list[Case], anchor: float, strategic: bool) -> Anchoring:
        plan, calm = cls(anchor), wanted[0].drivers.calm()
        plan._place(calm, Relief())
        for drivers, relief, _ in wanted:
            plan.wanted.append(plan._place(drivers, relief))
            plan.unrelieved.append(plan._place(drivers, Relief()))
        if strategic and plan.wanted != plan.unrelieved:
            for drivers, relief, _ in wanted:
                runs = [(calm, Relief()), (drivers, Relief()), (drivers, relief)]
                plan.by_choice.append([plan._place(d, r.changed(grant=ENDLESS_CASH)) for d, r in runs])
        return plan

    def _place(self, drivers: Drivers, relief: Relief) -> int:
        for place, case in enumerate(self.cases):
            if case.drivers is drivers and vars(case.relief) == vars(relief):
                return place
        self.cases.append(Case(drivers, relief))
        return len(self.cases) - 1

    def pd(self, raw: np.ndarray) -> np.ndarray:
        """The wanted cases' anchored PD, from every case's raw PD by year.

        Relief puts defaults off. Anchored year by year, those saved would count in part and those put off in full, so
        relief could look harmful. Its effect is therefore anchored on cumulative PD, against the scenario without it.
        It takes away no default by choice, because cash stops none of them.
        """
        plain, total = anchored(raw[self.unrelieved], raw[0], self.anchor), _cumulative(raw)
        level, relieved, without = _cumulative(plain), total[self.wanted], total[self.unrelieved]
        calm_choice, choice, relieved_choice = (
            total[np.transpose(self.by_choice)] if self.by_choice else np.zeros((3, 1))
        )
        in_anchor = _cumulative(np.full(raw.shape[1], self.anchor)) * ratio(calm_choice, total[0])
        for_lack_of_cash = _cumulative(np.full(raw.shape[1], self.anchor)) - in_anchor
        chosen = np.clip(anchored(choice, calm_choice, in_anchor), 0, np.maximum(level - for_lack_of_cash, 0))
        least = np.minimum(anchored(relieved_choice, choice, chosen), level + np.maximum(relieved - without, 0))
        defaulted = np.maximum(anchored(relieved, without, level), least)
        surviving = 1 - np.maximum.accumulate(defaulted, axis=1)
        before = np.c_[np.ones(len(plain)), surviving[:, :-1]]
        return np.where((relieved == without).all(axis=1, keepdims=True), plain, ratio(before - surviving, before))
