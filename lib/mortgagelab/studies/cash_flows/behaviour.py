"""Where prepayment, curtailment and default come from: a setting, the user's estimates, a paper, or a stated constant."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.files.published import Published
from mortgagelab.data.partitions.table import Table, each
from mortgagelab.data.tables.common.contracts import live_at_the_end
from mortgagelab.data.tables.common.months import month_number, month_start
from mortgagelab.data.tables.common.reporting import Reporting
from mortgagelab.data.tables.common.schema import LOAN_TYPES
from mortgagelab.errors import InputError, assume, caution
from mortgagelab.estimators.fit import Fit
from mortgagelab.kernels.speeds import smm
from mortgagelab.portfolio.equations import Equations
from mortgagelab.portfolio.histories import among, at_random, histories_of
from mortgagelab.portfolio.market_rates import TEN_YEARS
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.studies import curtailment, prepayment
from mortgagelab.studies.cash_flows.default import Default
from mortgagelab.studies.cash_flows.market import Market
from mortgagelab.studies.cash_flows.shocks import Shock
from mortgagelab.studies.curtailment.forecast import project
from mortgagelab.studies.curtailment.settings import CurtailmentSettings
from mortgagelab.studies.prepayment.fallbacks import Fallback, published_curves
from mortgagelab.studies.prepayment.hazards import OTHER
from mortgagelab.studies.prepayment.improved import Improved
from mortgagelab.studies.prepayment.settings import PrepaymentSettings
from mortgagelab.studies.prepayment.terms import DERIVED

ACTIVE_LOANS, FEWEST_OF_TYPE = 6000, 200


def _highest_incentives(panel: pd.DataFrame) -> pd.Series:
    """As the fitted burnout counts them, at each loan's last month."""
    last = panel.drop_duplicates("loan_id", keep="last").set_index("loan_id")
    return last["incentive"] - last["burnout"].clip(upper=0)


@dataclass(frozen=True)
class Prepayment:
    """The source of full prepayment: the setting cpr or psa_speed; else the leading `saved` hazard; else the published curves.

    >>> Prepayment.of(step.load("prepayment"), step.published("prepayment"), settings).source
    'a constant CPR of 8.0% (setting cpr)'
    """

    source: str
    hazards: dict[str, Fit]
    _by_age: np.ndarray
    _settings: PrepaymentSettings
    _fallback: Fallback | None = None
    _improved: Improved | None = None
    _highest: pd.Series | None = None
    _level: float = 1.0  # that gives the setting cpr_level
    _speed: float = 1.0  # a multiple of every monthly chance

    @classmethod
    def of(
        cls,
        saved: dict[str, Any] | None,
        published: Published,
        settings: Any,
        history: Table | None = None,
        macro: pd.DataFrame | None = None,
    ) -> Prepayment:
        """The history gives the incentives that each loan has passed up, if the hazard has burnout."""
        s, rules, ages = settings.cash_flows, settings.prepayment, np.arange(31)
        if s.cpr is not None and s.psa_speed is not None:
            raise InputError("Set only one of cpr and psa_speed.")
        if s.cpr is not None:
            return cls(f"a constant CPR of {s.cpr:.1%} (setting cpr)", {}, np.full(1, smm(s.cpr)), rules)
        if s.psa_speed is not None:
            source = f"{s.psa_speed:.0%} of the PSA curve (setting psa_speed)"
            return cls(source, {}, prepayment.psa(ages, s.psa_speed), rules)
        by_age = prepayment.psa(ages, s.fallback_psa_speed)
        if saved is None:
            curves, free = published_curves(published, rules), "the OTS curve"
            if s.is_set("fallback_psa_speed"):
                free = f"{s.fallback_psa_speed:.0%} of the PSA curve (setting fallback_psa_speed)"
            source = f"the published hazard (Charlier and van Bussel, 2001, Table 5); for penalty-free loans, {free}"
            level = "" if rules.cpr_level is None else f"; scaled to a CPR of {rules.cpr_level:.1%} (setting cpr_level)"
            return cls(source + level, curves.hazards, by_age, rules, curves)
        if saved.get("leading") == "improved":
            model = Improved(**saved["improved"])
            source = "the improved hazard fitted by the prepayment study"
            return cls(source, {OTHER: model.fit}, by_age, rules, _improved=model)._with_burnout(history, macro)
        hazards = saved["hazards"]
        if any(fit.options.get("unidentified") for fit in hazards.values()):
            caution(
                "The prepayment study could not identify the seasoning curve, so prepayment at other ages is doubtful. Compare with the setting cpr."
            )
        source = "the hazards fitted by the prepayment study, with their last year's effect"
        return cls(source, hazards, by_age, rules)._with_burnout(history, macro)

    def _equations(self, fit: Fit, static: Collection[str] = ()) -> Equations:
        """One of the hazards, over a loan's state and these static covariates."""
        derived = {name: text for name, text in DERIVED.items() if name not in static}
        if self._improved is not None:
            return replace(self._improved._equations, fit=fit).over(derived)
        return (self._fallback.equations(fit) if self._fallback else Equations.of(fit)).over(derived)

    @property
    def _reads(self) -> set[str]:
        return {name for fit in self.hazards.values() for name in self._equations(fit).sources}

    def _with_burnout(self, history: Table | None, macro: pd.DataFrame | None) -> Prepayment:
        if "burnout" not in self._reads:
            return self
        assume("A loan that is not in a history starts with no burnout.")
        if history is None:
            return self
        panel = prepayment.loan_months(history, macro, self._settings)
        return replace(self, _highest=pd.concat(each(panel, _highest_incentives, ["loan_id", "incentive", "burnout"])))


@dataclass(frozen=True)
class Curtailment:
    """The source of curtailment: the setting curtailment_rate; else the `saved` improved model; else a stated constant.

    The model's activity is simulated on a sample of the loans, and gives a monthly share of the balance for each loan type.

    >>> Curtailment.of(None, loans, None, None, settings).source
    'a constant 1.0% of the balance a year, our assumption (setting fallback_curtailment_rate)'
    """

    source: str
    _rate: float = 0.0
    _model: curtailment.Model | None = None
    _origin: pd.DataFrame | None = None
    _months: int = 0
    _seed: int = 0
    _skipped: int = 0  # months from the history's end to the calendar month of the tape

    @classmethod
    def of(
        cls,
        saved: dict[str, Any] | None,
        loans: pd.DataFrame,
        history: Table | None,
        macro: pd.DataFrame | None,
        settings: Any,
    ) -> Curtailment:
        s = settings.cash_flows
        if (rate := s.curtailment_rate) is not None:
            return cls(f"a constant {rate:.1%} of the balance a year (setting curtailment_rate)", rate)
        if saved is not None:
            model, origin = curtailment.Model(**saved["improved"]), _origin(loans, history, macro, settings.curtailment)
            required = {name for fit in (model.event, model.rate) for name in Equations.of(fit).required}
            lacking = required - set(origin) if len(origin) else {"a live loan"}
            if not lacking:
                source = "the improved model fitted by the curtailment study"
                skipped = int(month_number(loans["as_of"]).max() + 1 - month_number(origin["month"]).max()) % 12
                return cls(source, 0.0, model, origin, s.activity_months, settings.seed, skipped)
            caution(f"The fitted curtailment model cannot be used: this data lacks {', '.join(sorted(lacking))}.")
        rate = s.fallback_curtailment_rate
        source = f"a constant {rate:.1%} of the balance a year, our assumption (setting fallback_curtailment_rate)"
        return cls(source, rate)

    def shares(self, market: Market, shock: Shock, months: int) -> np.ndarray:
        """(loan type, month): the share of the balance after scheduled principal."""
        return self._under(market, [shock], months)[0]

    def _under(self, market: Market, shocks: list[Shock], months: int) -> list[np.ndarray]:
        """All shocks are simulated together, with the same draws."""
        if self._model is None or self._origin is None:
            return [np.full((len(LOAN_TYPES), months), smm(self._rate))] * len(shocks)
        kind, types = self._origin["kind"].to_numpy(np.int64), len(LOAN_TYPES)
        copies, simulated = min(max(ACTIVE_LOANS // len(kind), 1), 200), self._skipped + self._months
        rates = np.array([market.mortgage_rates(self._months, shock)[TEN_YEARS] for shock in shocks]).T
        shifts = np.pad(rates[:-1] - rates[0], [(self._skipped, 0), (0, 0)])
        which = np.tile(np.repeat(np.arange(len(shocks)), len(kind)), copies)
        cell, origin = which * types + np.tile(kind, copies * len(shocks)), pd.concat([self._origin] * len(shocks))
        cash, base = np.zeros((2, len(shocks), types, simulated))
        for month, step in enumerate(project(self._model, origin, simulated, self._seed, copies, shifts[:, which])):
            cash[..., month] = np.bincount(cell, step.mean, len(shocks) * types).reshape(-1, types)
            base[..., month] = np.bincount(cell, step.rows["base"], len(shocks) * types).reshape(-1, types)
        cash = self._model.blended(cash, base, (month_number(origin["month"]).max() + np.arange(simulated)) % 12)
        common = np.bincount(kind, minlength=types)[:, None] >= FEWEST_OF_TYPE
        shares = np.where(common, ratio(cash, base), ratio(cash.sum(axis=1), base.sum(axis=1))[:, None])
        t = np.arange(months)  # After the simulated months, the last twelve repeat.
        t = np.where(t < self._months, t, self._months - 12 + (t - self._months) % 12)
        return list(shares[..., self._skipped + t])


def _origin(
    loans: pd.DataFrame, history: Table | None, macro: pd.DataFrame | None, settings: CurtailmentSettings
) -> pd.DataFrame:
    ids = loans["loan_id"]
    if history is not None and not Reporting.of(history).is_mostly_monthly:
        history = None
    if history is not None and (known := among(ids, live_at_the_end(history, ["loan_id"])["loan_id"])).any():
        history = histories_of(history, at_random(loans[known], ACTIVE_LOANS))
    else:
        assume("Without a monthly history of these loans, each starts with no record of curtailment.")
        some = loans[ids.isin(at_random(loans, ACTIVE_LOANS))].sort_values("loan_id")
        history = some.assign(month=month_start(np.full(len(some), month_number(some["as_of"]).max())), exit=None)
    origin: pd.DataFrame = curtailment.next_month(history, macro, settings)
    return origin


@dataclass(frozen=True)
class Behaviour:
    """How borrowers leave the book.

    >>> behaviour.sources().behaviour.tolist()
    ['prepayment', 'curtailment', 'default']
    """

    prepayment: Prepayment
    curtailment: Curtailment
    default: Default

    def sources(self) -> pd.DataFrame:
        """A row a behaviour, saying where it comes from."""
        return pd.DataFrame([(name, part.source) for name, part in vars(self).items()], columns=["behaviour", "source"])
