"""One loan's penalty and refinance incentive in each month of its path. The loops are made to be vectorised."""

import math

import numpy as np

from mortgagelab.kernels.annuities import ANNUITY, LINEAR, SAVINGS
from mortgagelab.kernels.contracts import Loan, is_interest_only
from mortgagelab.kernels.jit import inner
from mortgagelab.kernels.loan_path import LONGEST, Part, Path, Scenarios
from mortgagelab.kernels.records import dtype_of
from mortgagelab.kernels.refinancing import annuity_sum, incentive_of, level_sum, linear_sum, penalty_of


class Refinancing:
    """By month. The first five are D of `refinancing.py`, for a balance of 1."""

    level: np.ndarray  # that stays
    old: np.ndarray  # at the coupon
    new: np.ndarray  # at the market rate
    compared: np.ndarray  # at the penalty's rate
    net: np.ndarray  # of a savings loan's net debt
    penalty_growth: np.ndarray  # log(1 + the penalty's rate)
    penalty: np.ndarray
    incentive: np.ndarray  # in thousands
    share: np.ndarray  # of the balance, without the fixed cost


REFINANCING = dtype_of(Refinancing, LONGEST + 8)


@inner(fastmath={"contract"})
def _sums(
    kind: int,
    rate: np.ndarray,
    growth: np.ndarray,
    first: int,
    last: int,
    path: Path,
    level: np.ndarray,
    out: np.ndarray,
) -> None:
    """D at this coupon, for a balance of 1 with no balloon."""
    if kind == ANNUITY:
        for t in range(first, last):
            out[t] = annuity_sum(
                rate[t], growth[t], path.market[t], path.discount[t], path.left[t], path.fixed[t], level[t]
            )
    elif kind == LINEAR:
        for t in range(first, last):
            out[t] = linear_sum(path.market[t], path.left[t], path.fixed[t], level[t])
    else:
        for t in range(first, last):
            out[t] = level[t]


@inner()
def _add_balloon(first: int, last: int, path: Path, level: np.ndarray, out: np.ndarray) -> None:
    for t in range(first, last):
        out[t] += min(path.balloon[t] / max(path.balance[t], 1e-9), 1.0) * (level[t] - out[t])


@inner(forceinline=True)
def _above_market(path: Path, months: int) -> tuple[int, int]:
    """The span of the months in which the coupon is above the market's rate or the penalty's."""
    start, end = 0, months
    while start < end and path.coupon[end - 1] <= min(path.market[end - 1], path.penalty_rate[end - 1]):
        end -= 1
    while start < end and path.coupon[start] <= min(path.market[start], path.penalty_rate[start]):
        start += 1
    return start, end


@inner(fastmath={"contract"})
def follow_incentive(
    loan: Loan,
    part: Part,
    scenarios: Scenarios,
    in_money: bool,
    in_shares: bool,
    months: int,
    path: Path,
    out: Refinancing,
) -> None:
    """Fills the penalty, and the incentives that are asked for. Only a savings loan can gain from a higher rate."""
    kind, free, tax, cost, plain_tax = loan.kind, part.free, part.tax, part.cost, part.plain_tax
    has_pot = kind == SAVINGS and (in_money or in_shares)
    start, end = (0, months) if has_pot else _above_market(path, months)
    first, last = np.uint64(start), np.uint64(end)  # Unsigned, so that no index is tested for its sign.
    for t in range(first, last):
        out.level[t] = level_sum(path.market[t], path.discount[t], path.fixed[t])
    _sums(kind, path.coupon, path.growth, first, last, path, out.level, out.old)
    _sums(kind, path.market, path.discount, first, last, path, out.level, out.new)
    if loan.balloon > 0.0 or is_interest_only(loan):
        _add_balloon(first, last, path, out.level, out.old)
        _add_balloon(first, last, path, out.level, out.new)
    compared, net = out.new, out.old
    if scenarios.whole_period or scenarios.penalty_spread != 0.0:
        for t in range(first, last):
            out.penalty_growth[t] = math.log1p(path.penalty_rate[t])
        compared = out.compared
        _sums(kind, path.penalty_rate, out.penalty_growth, first, last, path, out.level, compared)
        _add_balloon(first, last, path, out.level, compared)
    if has_pot:
        net = out.net
        _sums(ANNUITY, path.coupon, path.growth, first, last, path, out.level, net)
    for t in range(first, last):
        out.penalty[t] = penalty_of(
            path.balance[t] - free, path.coupon[t], out.old[t], path.penalty_rate[t], compared[t]
        )
    for t in range(first, last if in_money else first):
        owed, costs = (path.balance[t] - path.saved[t]) * net[t], out.penalty[t] + cost
        gain = incentive_of(path.balance[t], path.coupon[t], out.old[t], path.market[t], out.new[t], owed, costs, tax)
        out.incentive[t] = 0.001 * gain
    for t in range(first, last if in_shares else first):
        owed, costs = (path.balance[t] - path.saved[t]) * net[t], out.penalty[t]
        gain = incentive_of(
            path.balance[t], path.coupon[t], out.old[t], path.market[t], out.new[t], owed, costs, plain_tax
        )
        out.share[t] = gain / max(path.balance[t], 1e-9)
