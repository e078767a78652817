"""A tape with its market and its borrowers' behaviour, projected by partitions."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from mortgagelab.data.partitions.blocks import map_blocks
from mortgagelab.errors import InputError
from mortgagelab.kernels import cash_flows as kernels
from mortgagelab.kernels.credit import Credit
from mortgagelab.kernels.loan_hazard import FITTED
from mortgagelab.kernels.loan_path import LONGEST, Scenarios
from mortgagelab.kernels.speeds import cpr_over
from mortgagelab.portfolio.histories import sampling_keys
from mortgagelab.portfolio.market_rates import PERIOD_EDGES
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.studies.cash_flows.behaviour import Behaviour, Prepayment
from mortgagelab.studies.cash_flows.credit import credit_of, terms_of
from mortgagelab.studies.cash_flows.default import Default
from mortgagelab.studies.cash_flows.hazard import hazard_of
from mortgagelab.studies.cash_flows.market import Market
from mortgagelab.studies.cash_flows.parts import GROUPS, parts_of
from mortgagelab.studies.cash_flows.shocks import Shock

BLOCK = 2048
PARTITION = 16 * BLOCK
LEVEL_LOANS = 5000  # on which cpr_level is met
Flows = dict[str, np.ndarray]


class Run(NamedTuple):
    """A "standard" run takes the base's behaviour times the shock's multiplier. Only a "whole" one goes past the reset."""

    shock: Shock
    how: Literal["whole", "to reset", "standard"]


class Block(NamedTuple):
    loans: np.ndarray
    parts: np.ndarray
    static: pd.DataFrame
    credit_static: pd.DataFrame


def check_finite(values: np.ndarray) -> None:
    if np.isnan(values).any():
        raise InputError(
            "A term of the prepayment or default hazard has no value in some later month, as the log of a number below zero has none. "
            "Bound it, as in log(maximum(x, 0.01)), and fit again."
        )


def _project(
    block: Block,
    prepayment: Prepayment,
    default: Default,
    credit: Credit,
    scenarios: Scenarios,
    penalty_share: float,
    by_loan: bool,
) -> np.ndarray:
    loans, parts, (runs, months) = np.array(block.loans), np.array(block.parts), scenarios.default.shape
    size, groups, phases = (1, 1, 1) if by_loan else (min(BLOCK, -(-len(loans) // 8)), len(GROUPS), 2)
    out = np.zeros((-(-len(loans) // size), runs, groups, phases, len(kernels.FLOWS), months))
    hazard = hazard_of(prepayment, block.static, bool((parts["model"] == FITTED).any()), penalty_share)
    parts["group"] *= not by_loan
    credit = credit._replace(terms=terms_of(default, block.credit_static))
    kernels.project(loans, parts, hazard, credit, scenarios, size, out)
    flows = out[:, :, 0].transpose(1, 0, 2, 3, 4) if by_loan else out.sum(axis=0)
    check_finite(flows[..., kernels.PREPAID, :])
    return flows


def smm(flows: Flows | pd.DataFrame) -> np.ndarray:
    """The share prepaid in a month, of what default and the schedule leave."""
    at_risk = flows["opening"] - flows["scheduled"] - flows["defaulted"]
    return np.asarray(ratio(flows["prepaid"], at_risk * (at_risk > 1e-12 * flows["opening"])).clip(0, 1))


def first_year_cpr(flows: Flows) -> np.ndarray:
    """A book that ends within the year prepays nothing after."""
    monthly = smm(flows)[..., :12]
    return np.asarray(cpr_over(np.concatenate([monthly, np.zeros((*monthly.shape[:-1], 12 - monthly.shape[-1]))], -1)))


@dataclass(frozen=True)
class Book:
    """A tape ready to project.

    >>> len(Book.of(loans, market, behaviour))
    100
    """

    market: Market
    behaviour: Behaviour
    _loans: np.ndarray
    _parts: np.ndarray
    _static: pd.DataFrame
    _credit_static: pd.DataFrame
    _ids: pd.Series
    _keys: np.ndarray  # of the borrowers, ascending
    _months: int
    _shares: dict[Shock, np.ndarray] = field(default_factory=dict)  # of curtailment, kept because they are slow

    @classmethod
    def of(cls, loans: pd.DataFrame, market: Market, behaviour: Behaviour) -> Book:
        if not (loans["balance"] > 0).any():
            raise InputError("No loan in the tape has a balance above zero.")
        records, parts, static, credit_static, order = parts_of(loans, market, behaviour)
        if (late := records["left"] > LONGEST).any():
            raise InputError(
                f"Loan '{loans['loan_id'].iloc[order[late][0]]}' matures more than {LONGEST // 12} years after the tape. Give it an earlier maturity."
            )
        ids, keys = loans["loan_id"].take(order), sampling_keys(loans)[order]
        book = cls(market, behaviour, records, parts, static, credit_static, ids, keys, int(records["left"].max()))
        target = behaviour.prepayment._settings.cpr_level
        return book if behaviour.prepayment._fallback is None or target is None else book._at_level(target)

    def _with(self, prepayment: Prepayment) -> Book:
        return replace(self, behaviour=replace(self.behaviour, prepayment=prepayment))

    def _at_level(self, target: float) -> Book:
        """With the published curves scaled to this CPR in the first year."""
        some, prepayment = self.head(LEVEL_LOANS), self.behaviour.prepayment

        def excess(level: float) -> float:
            flows = some._with(replace(prepayment, _level=level))._flows([Run(Shock(), "to reset")])
            return float(first_year_cpr({name: x[0].sum(axis=0) for name, x in flows.items()}) - target)

        if not excess(0) <= 0 <= excess(1e4):
            raise InputError(f"These loans cannot reach cpr_level = {target}. Set cpr instead.")
        return self._with(replace(prepayment, _level=optimize.brentq(excess, 0, 1e4, xtol=1e-8)))

    def __len__(self) -> int:
        """The number of parts."""
        return len(self._loans)

    @property
    def balance(self) -> float:
        return float(self._loans["balance"].sum() + self._parts["deferred"].sum())

    def head(self, parts: int) -> Book:
        """A random so many of the parts, and the last borrower's others."""
        return self._take(np.arange(np.searchsorted(self._keys, self._keys[:parts][-1], "right")))

    def _take(self, rows: np.ndarray) -> Book:
        taken = {"_loans": self._loans[rows], "_parts": self._parts[rows], "_static": self._static.iloc[rows]}
        return replace(
            self,
            **taken,
            _credit_static=self._credit_static.iloc[rows],
            _ids=self._ids.iloc[rows],
            _keys=self._keys[rows],
        )

    def _blocks(self, size: int) -> Iterator[Block]:
        for low in range(0, len(self), size):
            rows = slice(low, low + size)
            yield Block(self._loans[rows], self._parts[rows], self._static.iloc[rows], self._credit_static.iloc[rows])

    def _curtailment(self, runs: list[Run]) -> np.ndarray:
        shifts = [Shock() if how == "standard" else replace(shock, multiplier=None) for shock, how in runs]
        if new := [shift for shift in dict.fromkeys(shifts) if shift not in self._shares]:
            self._shares.update(
                zip(new, self.behaviour.curtailment._under(self.market, new, self._months), strict=True)
            )
        times = [shock.multiplier or 0.0 if how == "standard" else 1.0 for shock, how in runs]
        return np.minimum([self._shares[shift] * x for shift, x in zip(shifts, times, strict=True)], 1.0)

    def _scenarios(self, runs: list[Run]) -> Scenarios:
        credit = [self.behaviour.default._book_paths(self.market, run.shock, self._months) for run in runs]
        discount = np.array([self.market._discount(self._months, run.shock, True) for run in runs])
        market = np.array([self.market.mortgage_rates(self._months, shock) for shock, _ in runs]) / 12
        rules = self.behaviour.prepayment._settings
        return Scenarios(
            market=market,
            log_market=np.log1p(market),
            period_edges=PERIOD_EDGES,
            discount=discount,
            annuity=np.cumsum(discount, axis=1),
            default=np.array([chance for chance, _ in credit]),
            lgd=np.array([lgd for _, lgd in credit]),
            curtailment=self._curtailment(runs),
            multiplier=np.array([shock.multiplier if how == "standard" else np.nan for shock, how in runs], float),
            to_reset=np.array([how != "whole" for _, how in runs]),
            lag=rules.rate_lag_months,
            whole_period=rules.penalty_period == "whole",
            penalty_spread=rules.penalty_spread / 12,
        )

    def _flows(self, runs: list[Run], by_loan: bool = False) -> Flows:
        """Each flow as (run, group, month); with `by_loan`, as (run, loan, month). The first run must be the base.

        Under "early_" and a flow's name stands its part up to each loan's first reset.
        """
        run = partial(
            _project,
            prepayment=replace(self.behaviour.prepayment, _highest=None),
            default=replace(self.behaviour.default, _on_record=None),
            credit=credit_of(self.behaviour.default, self.market, self._months),
            scenarios=self._scenarios(runs),
            penalty_share=self.market.settings.penalty_share,
            by_loan=by_loan,
        )
        size = BLOCK if by_loan else PARTITION
        results = map_blocks(run, self._blocks(size), -(-len(self) // size), "Projecting loans", threads=True)
        phases = np.moveaxis(np.concatenate(list(results), 1) if by_loan else sum(results, np.zeros(1)), (3, 2), (0, 1))
        flows: Flows = dict(zip(kernels.FLOWS, phases[:, 0] if by_loan else phases.sum(axis=1), strict=True))
        flows |= {f"early_{name}": values for name, values in zip(kernels.FLOWS, phases[:, 0], strict=True)}
        # A month's closing balance is the next one's opening, so the two can never disagree.
        flows["closing"] = np.pad(flows["opening"][..., 1:], [(0, 0), (0, 0), (0, 1)])
        return flows | {"recovered": flows["defaulted"] - flows["loss"]}
