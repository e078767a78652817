"""Whether a borrower repays in a year, and how much (Mastrogiacomo, 2018, section 4.1). Draws run side by side, in lanes."""

from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.expressions import Index, add_terms, run
from mortgagelab.kernels.jit import REORDER, inner
from mortgagelab.kernels.lanes import exp
from mortgagelab.kernels.records import dtype_of
from mortgagelab.kernels.special import normal_quantiles
from mortgagelab.kernels.stream import uniform

LANES = 128
# What the simulation moves, as the first rows of the terms' values. The first five differ between draws.
STATE = ("debt", "io_share", "rate", "ltv", "underwater", "age", "year", "years_to_maturity", "years_to_reset")
DEBT, IO_SHARE, RATE, LTV, UNDERWATER, AGE, YEAR, TO_MATURITY, TO_RESET = range(len(STATE))
EQUATIONS = ("participation", "amount")


class Hurdle(NamedTuple):
    terms: Index  # Its equations are each interest-only group's EQUATIONS in turn.
    reads: np.ndarray  # each of STATE
    sigma: np.ndarray  # by group
    group_edges: np.ndarray
    event_key: np.uint64
    amount_key: np.uint64


class Draws:
    """By lane. `amount` and `log_amount` are those of the lanes that repay, in the order of `chosen`."""

    group: np.ndarray
    participation: np.ndarray  # x'γ
    mean_log: np.ndarray  # x'β
    of_group: np.ndarray  # either, for one group
    uniform: np.ndarray
    amount: np.ndarray
    log_amount: np.ndarray


DRAWS = dtype_of(Draws, LANES)


@inner(fastmath=REORDER, forceinline=True)
def finish_state(hurdle: Hurdle, house: float, n: int, values: np.ndarray, draws: Draws) -> None:
    """From the sums over a borrower's parts in DEBT, IO_SHARE and RATE, to the state and the group."""
    debt, io_share, rate, per_house = values[DEBT], values[IO_SHARE], values[RATE], 1 / house
    for d in range(n):
        inverse = 1 / (debt[d] if debt[d] > 1e-9 else 1e-9)
        io_share[d], rate[d], draws.group[d] = io_share[d] * inverse, rate[d] * inverse, 0.0
    for d in range(n):
        values[LTV, d], values[UNDERWATER, d] = debt[d] * per_house, 1.0 if debt[d] > house else 0.0
    for e in range(len(hurdle.group_edges)):
        edge = hurdle.group_edges[e]
        for d in range(n):
            draws.group[d] += 1.0 if io_share[d] >= edge else 0.0


@inner(forceinline=True)
def set_state(hurdle: Hurdle, row: int, value: float, n: int, values: np.ndarray) -> None:
    """One that all lanes share."""
    for d in range(n if hurdle.reads[row] else 0):
        values[row, d] = value


@inner(forceinline=True)
def _equation(
    index: Index, borrower: int, group: int, which: int, n: int, values: np.ndarray, draws: Draws, out: np.ndarray
) -> None:
    for d in range(n):
        draws.of_group[d] = 0.0
    add_terms(index, borrower, 2 * group + which, 0, len(index.row), n, values, draws.of_group)
    for d in range(n):
        own, other = draws.of_group[d], out[d]
        out[d] = own if draws.group[d] == group else other


@inner(fastmath={"contract"})
def indices(hurdle: Hurdle, borrower: int, n: int, values: np.ndarray, draws: Draws) -> bool:
    """Both equations in each lane's group; they are mostly in one. Returns whether all that owe have a value."""
    index, present, undefined = hurdle.terms, 0, 0
    run(index.program, 0, len(index.program.steps), n, values)
    for d in range(n):
        present |= 1 << int(np.int32(draws.group[d]))
    for group in range(len(hurdle.sigma)):
        if present >> group & 1:
            _equation(index, borrower, group, 0, n, values, draws, draws.participation)
            _equation(index, borrower, group, 1, n, values, draws, draws.mean_log)
    for d in range(n):
        undefined += np.isnan(draws.participation[d] + draws.mean_log[d]) & (values[DEBT, d] > 1e-6)
    return undefined == 0


@inner(forceinline=True)
def amounts(
    hurdle: Hurdle,
    unit: np.uint64,
    first_draw: int,
    year: int,
    normal: np.ndarray,
    debt: np.ndarray,
    draws: Draws,
    chosen: np.ndarray,
) -> int:
    """The probit says whether, and the log-normal how much. Lists the lanes that repay in `chosen`, and returns their number."""
    count = 0
    for d in range(len(normal)):  # without a branch, which would be guessed wrong too often
        chosen[count] = d
        count += (normal[d] < draws.participation[d]) & (debt[d] > 1e-6)
    if count:
        for c in range(count):
            draws.uniform[c] = uniform(hurdle.amount_key, unit, first_draw + chosen[c], year)
        normal_quantiles(draws.uniform, count, draws.log_amount)
        for c in range(count):
            sigma = hurdle.sigma[int(draws.group[chosen[c]])]
            draws.log_amount[c] = draws.mean_log[chosen[c]] + sigma * draws.log_amount[c]
        for c in range(count):
            draws.amount[c] = exp(draws.log_amount[c])
    return count
