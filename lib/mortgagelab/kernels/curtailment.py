"""The activity that curtailments leave behind, and drawing them."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.detection import Found
from mortgagelab.kernels.jit import inner, kernel, prange
from mortgagelab.kernels.stream import uniform

STATE = ("curtailments", "months_seen", "months_since", "curtailed_total", "curtailed_this_year", "log_amounts")
NEVER = 999.0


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


class Chances(NamedTuple):
    unit: np.ndarray
    month: np.ndarray  # from 0
    chance: np.ndarray
    rate: np.ndarray
    base: np.ndarray
    segment: np.ndarray


@inner()
def _draw_once(key: np.uint64, rows: Chances, spread: np.ndarray, draw: int, out: np.ndarray) -> None:
    unit, month, chance = rows.unit, rows.month, rows.chance
    for i in range(len(unit)):
        u = uniform(key, unit[i], draw, month[i])
        if u < chance[i]:
            # Given the event, u ÷ chance is a fresh uniform draw.
            rate = min(rows.rate[i] * spread[rows.segment[i], int(u / chance[i] * spread.shape[1])], 1.0)
            out[0, month[i]] += 1.0
            out[1, month[i]] += rate
            out[2, month[i]] += rate * rows.base[i]


@kernel(parallel=True)
def draw_curtailments(key: np.uint64, rows: Chances, spread: np.ndarray, out: np.ndarray) -> None:
    """Fill (draw, [count, sum of rates, cash], month). `spread` holds quantiles of actual ÷ expected rate by segment."""
    for draw in prange(len(out)):
        _draw_once(key, rows, spread, np.int64(draw), out[draw])
