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
from mortgagelab.kernels.loan_hazard import FITTED
from mortgagelab.kernels.loan_path import LONGEST, Loans, Paths
from mortgagelab.portfolio.histories import sampling_keys
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.studies.cash_flows.arrays import GROUPS, PERIOD_EDGES, loans_of
from mortgagelab.studies.cash_flows.behaviour import Behaviour, Prepayment
from mortgagelab.studies.cash_flows.hazard import hazard_of
from mortgagelab.studies.cash_flows.market import Market
from mortgagelab.studies.cash_flows.shocks import Shock

BLOCK = 2048
PARTITION = 16 * BLOCK
LEVEL_LOANS = 5000  # on which cpr_level is met
Flows = dict[str, np.ndarray]


class Run(NamedTuple):
    """A "standard" run takes the base's behaviour times the shock's multiplier. Only a "whole" one goes past the reset."""

    shock: Shock
    how: Literal["whole", "to reset", "standard"]


def _project(
    block: tuple[Loans, pd.DataFrame], prepayment: Prepayment, equity: kernels.Equity, paths: Paths,
    penalty_share: float, by_loan: bool,
) -> np.ndarray:  # fmt: skip
    loans, still = block
    count, (runs, months) = len(loans.kind), paths.default.shape
    size, groups, phases = (1, 1, 1) if by_loan else (min(BLOCK, -(-count // 8)), len(GROUPS), 2)
    out = np.zeros((-(-count // size), runs, groups, phases, len(kernels.FLOWS), months))
    hazard = hazard_of(prepayment, still, bool((loans.model == FITTED).any()), penalty_share)
    kernels.project(loans._replace(group=loans.group * (not by_loan)), hazard, equity, paths, size, out)
    return out[:, :, 0].transpose(1, 0, 2, 3, 4) if by_loan else out.sum(axis=0)


def smm(flows: Flows | pd.DataFrame) -> np.ndarray:
    """The share prepaid in a month, of what default and the schedule leave."""
    at_risk = flows["opening"] - flows["scheduled"] - flows["defaulted"]
    return np.asarray(ratio(flows["prepaid"], at_risk * (at_risk > 1e-12 * flows["opening"])).clip(0, 1))


@dataclass(frozen=True)
class Book:
    """A tape ready to project.

    >>> len(Book.of(loans, market, behaviour))
    100
    """

    market: Market
    behaviour: Behaviour
    _loans: Loans
    _still: pd.DataFrame
    _ids: pd.Series
    _keys: np.ndarray  # of the borrowers, ascending
    _months: int
    _shares: dict[Shock, np.ndarray] = field(default_factory=dict)  # of curtailment, kept because they are slow

    @classmethod
    def of(cls, loans: pd.DataFrame, market: Market, behaviour: Behaviour) -> "Book":
        if not (loans["balance"] > 0).any():
            raise InputError("No loan in the tape has a balance above zero.")
        arrays, still, order = loans_of(loans, market, behaviour)
        if (late := arrays.left > LONGEST).any():
            raise InputError(
                f"Loan '{loans['loan_id'].iloc[order[late][0]]}' matures more than {LONGEST // 12} years after the tape. Give it an earlier maturity."
            )
        ids, keys = loans["loan_id"].take(order), sampling_keys(loans)[order]
        book, prepayment = (
            cls(market, behaviour, arrays, still, ids, keys, int(arrays.left.max())),
            behaviour.prepayment,
        )
        target = prepayment._settings.cpr_level
        return book if prepayment._stand_in is None or target is None else book._at_level(target)

    def _with(self, prepayment: Prepayment) -> "Book":
        return replace(self, behaviour=replace(self.behaviour, prepayment=prepayment))

    def _at_level(self, target: float) -> "Book":
        """With the published curves scaled to this CPR in the first year."""
        some, prepayment = self.head(LEVEL_LOANS), self.behaviour.prepayment

        def excess(level: float) -> float:
            flows = some._with(replace(prepayment, _level=level))._flows([Run(Shock(), "to reset")])
            return float(1 - np.prod(1 - smm({name: x[0].sum(axis=0) for name, x in flows.items()})[:12]) - target)

        if not excess(0) <= 0 <= excess(1e4):
            raise InputError(f"These loans cannot reach cpr_level = {target}. Set cpr instead.")
        return self._with(replace(prepayment, _level=optimize.brentq(excess, 0, 1e4, xtol=1e-8)))

    def __len__(self) -> int:
        """The number of parts."""
        return len(self._loans.kind)

    @property
    def balance(self) -> float:
        return float(self._loans.balance.sum() + self._loans.deferred.sum())

    def head(self, parts: int) -> "Book":
        """A random so many of the parts, and the last borrower's others."""
        return self._take(np.arange(np.searchsorted(self._keys, self._keys[:parts][-1], "right")))

    def _take(self, rows: np.ndarray) -> "Book":
        loans, still = Loans(*(values[rows] for values in self._loans)), self._still.iloc[rows]
        return replace(self, _loans=loans, _still=still, _ids=self._ids.iloc[rows], _keys=self._keys[rows])

    def _blocks(self, size: int) -> Iterator[tuple[Loans, pd.DataFrame]]:
        for low in range(0, len(self), size):
            rows = slice(low, low + size)
            yield Loans(*(np.array(values[rows]) for values in self._loans)), self._still.iloc[rows]

    def _curtailment(self, runs: list[Run]) -> np.ndarray:
        shifts = [Shock() if how == "standard" else replace(shock, multiplier=None) for shock, how in runs]
        if new := [shift for shift in dict.fromkeys(shifts) if shift not in self._shares]:
            self._shares.update(
                zip(new, self.behaviour.curtailment._under(self.market, new, self._months), strict=True)
            )
        times = [shock.multiplier or 0.0 if how == "standard" else 1.0 for shock, how in runs]
        return np.minimum([self._shares[shift] * x for shift, x in zip(shifts, times, strict=True)], 1.0)

    def _paths(self, runs: list[Run]) -> Paths:
        credit = [self.behaviour.default.paths(self.market, run.shock, self._months) for run in runs]
        discount = np.array([self.market._discount(self._months, run.shock, True) for run in runs])
        market = np.array([self.market.mortgage_rates(self._months, shock) for shock, _ in runs]) / 12
        rules = self.behaviour.prepayment._settings
        return Paths(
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
            equity=self.behaviour.default._equity(self.market, self._months),
            paths=self._paths(runs),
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
