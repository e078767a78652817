"""The activity that curtailments leave behind, and drawing them."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.contracts import curtail, pay
from mortgagelab.kernels.detection import Found
from mortgagelab.kernels.jit import inner, kernel, prange
from mortgagelab.kernels.stream import uniform

STATE = ("curtailments", "months_seen", "months_since", "curtailed_total", "curtailed_this_year", "log_amounts")
NEVER = 999.0
LANES = 64  # draws that run side by side


@inner()
def activity(first: np.ndarray, month: np.ndarray, found: Found, out: np.ndarray) -> None:
    """Fill (STATE, row) with what was known when each month began. An awaited verdict counts a month later."""
    count = seen = total = this_year = logs = 0.0
    latest = -math.inf
    for i in range(len(first)):
        if first[i]:
            count, seen, total, this_year, logs, latest = 0.0, 0.0, 0.0, 0.0, 0.0, -math.inf
        else:
            seen += not math.isnan(found.scheduled[i - 1])
            this_year *= month[i] // 12 == month[i - 1] // 12
            for j in range(i - 1 if first[i - 1] else i - 2, i):
                if found.amount[j] > 0 and found.awaited[j] == (j == i - 2):
                    count, latest = count + 1, month[j]
                    total += found.amount[j]
                    logs += math.log(found.amount[j])
                    this_year += found.amount[j] * (month[j] // 12 == month[i] // 12)
        out[0, i], out[1, i], out[2, i] = count, seen, min(month[i] - latest, NEVER)
        out[3, i], out[4, i], out[5, i] = total, this_year, logs


@kernel()
def curtail_and_pay(loans: np.ndarray, amount: np.ndarray) -> np.ndarray:
    """End a month with these curtailments, and pay the next. Returns that month's scheduled principal."""
    scheduled = np.empty(len(loans))
    for i in range(len(loans)):
        curtail(loans[i], amount[i])
        scheduled[i] = pay(loans[i], 1.0).principal
    return scheduled


class Chances(NamedTuple):
    unit: np.ndarray
    month: np.ndarray  # from 0
    chance: np.ndarray
    rate: np.ndarray
    base: np.ndarray
    segment: np.ndarray


@inner()
def _draw_lanes(key: np.uint64, rows: Chances, spread: np.ndarray, first: int, u: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(rows.unit)):
        month, chance, events = rows.month[i], rows.chance[i], 0
        for d in range(len(out)):
            u[d] = uniform(key, rows.unit[i], first + d, month)
            events += u[d] < chance
        d = 0
        for _ in range(events):
            while not u[d] < chance:
                d += 1
            # Given the event, u ÷ chance is a fresh uniform draw.
            rate = min(rows.rate[i] * spread[rows.segment[i], int(u[d] / chance * spread.shape[1])], 1.0)
            out[d, 0, month] += 1.0
            out[d, 1, month] += rate
            out[d, 2, month] += rate * rows.base[i]
            d += 1


@kernel(parallel=True)
def draw_curtailments(key: np.uint64, rows: Chances, spread: np.ndarray, out: np.ndarray) -> None:
    """Fill (draw, [count, sum of rates, cash], month). `spread` holds quantiles of actual ÷ expected rate by segment."""
    for block in prange(-(-len(out) // LANES)):
        first = np.int64(block) * LANES
        _draw_lanes(key, rows, spread, first, np.empty(LANES), out[first : first + LANES])
