"""A tape with its market and its borrowers' behaviour, projected by partitions."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.blocks import map_blocks
from mortgagelab.data.tables.common.schema import FIXATIONS, LOAN_TYPES
from mortgagelab.errors import InputError
from mortgagelab.kernels import cash_flows as kernels
from mortgagelab.studies.cash_flows.arrays import hazard_of, loans_of
from mortgagelab.studies.cash_flows.behaviour import Behaviour, Prepayment
from mortgagelab.studies.cash_flows.market import LONGEST, Market
from mortgagelab.studies.cash_flows.shocks import Shock
from mortgagelab.studies.histories import sampling_keys

BLOCK = 1024
PARTITION = 32 * BLOCK
Flows = dict[str, np.ndarray]


class Run(NamedTuple):
    """A "standard" run takes the base's behaviour times the shock's multiplier. Only a "whole" one goes past the reset."""

    shock: Shock
    how: Literal["whole", "to reset", "standard"]


def _project(
    block: tuple[kernels.Loans, pd.DataFrame], prepayment: Prepayment, paths: kernels.Paths, by_loan: bool
) -> np.ndarray:
    loans, still = block
    size, groups = (1, 1) if by_loan else (BLOCK, len(LOAN_TYPES))
    runs, months = paths.default.shape
    out = np.zeros((-(-len(loans.kind) // size), runs, groups, months, len(kernels.FLOWS)))
    hazard = hazard_of(prepayment, still, bool(loans.modelled.any()))
    kernels.project(loans._replace(group=loans.group * (not by_loan)), hazard, paths, size, out)
    return out if by_loan else out.sum(axis=0)


@dataclass(frozen=True)
class Book:
    """A tape ready to project.

    >>> len(Book.of(loans, market, behaviour))
    100
    """

    market: Market
    behaviour: Behaviour
    _loans: kernels.Loans
    _still: pd.DataFrame
    _ids: pd.Series
    _keys: np.ndarray  # of the borrowers, ascending
    _months: int
    _shares: dict[Shock, np.ndarray] = field(default_factory=dict)  # of curtailment, kept because they are slow

    @classmethod
    def of(cls, loans: pd.DataFrame, market: Market, behaviour: Behaviour) -> "Book":
        if not (loans["balance"] > 0).any():
            raise InputError("No loan in the tape has a balance above zero.")
        arrays, still, order = loans_of(loans, behaviour.prepayment)
        if (late := arrays.left > LONGEST).any():
            raise InputError(
                f"Loan '{loans['loan_id'].iloc[order[late][0]]}' matures more than {LONGEST // 12} years after the tape. Give it an earlier maturity."
            )
        ids, keys = loans["loan_id"].take(order), sampling_keys(loans)[order]
        return cls(market, behaviour, arrays, still, ids, keys, int(arrays.left.max()))

    def __len__(self) -> int:
        """The number of parts."""
        return len(self._loans.kind)

    @property
    def balance(self) -> float:
        return float(self._loans.balance.sum())

    def head(self, parts: int) -> "Book":
        """A random so many of the parts, and the last borrower's others."""
        parts = int(np.searchsorted(self._keys, self._keys[:parts][-1], "right"))
        loans, still = next(self._blocks(parts))
        return replace(self, _loans=loans, _still=still, _ids=self._ids[:parts], _keys=self._keys[:parts])

    def _blocks(self, size: int) -> Iterator[tuple[kernels.Loans, pd.DataFrame]]:
        for low in range(0, len(self), size):
            rows = slice(low, low + size)
            yield kernels.Loans(*(np.array(values[rows]) for values in self._loans)), self._still.iloc[rows]

    def _curtailment(self, shock: Shock, how: str) -> np.ndarray:
        shift, times = replace(shock, multiplier=None), 1.0
        if how == "standard":
            shift, times = Shock(), shock.multiplier or 0.0
        if shift not in self._shares:
            self._shares[shift] = self.behaviour.curtailment.shares(self.market, shift, self._months)
        return np.minimum(self._shares[shift] * times, 1.0)

    def _paths(self, runs: list[Run]) -> kernels.Paths:
        credit = [self.behaviour.default.paths(self.market, run.shock, self._months) for run in runs]
        return kernels.Paths(
            market=np.array([self.market.mortgage_rates(self._months, shock) for shock, _ in runs]),
            period_edges=np.array(list(FIXATIONS.values())[:-1], float),
            default=np.array([chance for chance, _ in credit]),
            recovery=np.array([1 - lgd for _, lgd in credit]),
            curtailment=np.array([self._curtailment(*run) for run in runs]),
            multiplier=np.array([shock.multiplier if how == "standard" else np.nan for shock, how in runs], float),
            to_reset=np.array([how != "whole" for _, how in runs]),
        )

    def _flows(self, runs: list[Run], by_loan: bool = False) -> Flows:
        """Each flow as (run, loan type, month); with `by_loan`, as (run, loan, month). The first run must be the base."""
        paths = self._paths(runs)
        prepayment = replace(self.behaviour.prepayment, _highest=None)
        run = partial(_project, prepayment=prepayment, paths=paths, by_loan=by_loan)
        results = map_blocks(run, self._blocks(PARTITION), -(-len(self) // PARTITION), "Projecting loans")
        total = np.concatenate(list(results))[:, :, 0].transpose(1, 0, 2, 3) if by_loan else sum(results, np.zeros(1))
        flows: Flows = dict(zip(kernels.FLOWS, np.moveaxis(total, -1, 0), strict=True))
        # A month's closing balance is the next one's opening, so the two can never disagree.
        flows["closing"] = np.pad(flows["opening"][..., 1:], [(0, 0), (0, 0), (0, 1)])
        flows["recovered"] = flows["defaulted"] * paths.recovery[:, None]
        return flows | {"loss": flows["defaulted"] - flows["recovered"]}
