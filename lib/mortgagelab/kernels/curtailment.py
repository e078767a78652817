"""Finding curtailments in balances, the activity that they leave behind, and drawing them."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.contracts import instalment, periods_left, principal_due, scheduled_share
from mortgagelab.kernels.jit import inner, kernel, prange
from mortgagelab.kernels.stream import uniform

VERDICTS = (
    "none",
    "curtailment",
    "exit",
    "masked or rounded",
    "gap",
    "modification",
    "arrears",
    "late payment",
    "early payment",
    "nearly all",
)
NONE, CURTAILMENT, EXIT, MASKED, GAP, MODIFIED, ARREARS, LATE, EARLY, NEARLY_ALL = range(len(VERDICTS))
STATE = ("curtailments", "months_seen", "months_since", "curtailed_total", "curtailed_this_year", "log_amounts")
NEVER = 999.0
MOST_AHEAD = 3  # instalments that a borrower may pay early
SETTLED = 3  # months of paying on time after which a shortfall is a deferral and not a debt


class Months(NamedTuple):
    """A history's rows. Terms of the contract are those at the month's start."""

    first: np.ndarray
    month: np.ndarray
    kind: np.ndarray
    balance: np.ndarray
    exact: np.ndarray  # known, and not rounded
    ends: np.ndarray
    changed: np.ndarray  # modified in this month
    delinquent: np.ndarray
    reported: np.ndarray  # scheduled principal, or NaN
    rate: np.ndarray  # monthly
    left: np.ndarray
    term: np.ndarray
    original: np.ndarray
    shorten: np.ndarray


class Found(NamedTuple):
    scheduled: np.ndarray  # NaN where the month's opening balance is not known
    amount: np.ndarray
    verdict: np.ndarray
    awaited: np.ndarray  # the verdict needed the next month's balance


@inner()
def _starting_level(h: Months, i: int, opening: float, modified: bool) -> float:
    """A loan whose curtailments shorten it still pays its original instalment."""
    kept = opening
    if h.shorten[i] and not modified:
        kept = h.original[i] * scheduled_share(h.kind[i], h.rate[i], h.left[i], h.term[i])
    # Well above that schedule, it was reset to a lower rate before it was first seen.
    return instalment(h.kind[i], opening if opening > 1.02 * kept else kept, h.rate[i], h.left[i])


@inner()
def _pays_at_new_rate(h: Months, i: int, opening: float, level: float, least: float) -> bool:
    """Some lenders first show a new rate in the row of its first payment, and others in the row before."""
    if i + 1 == len(h.first) or h.first[i + 1] or h.rate[i + 1] == h.rate[i]:
        return False
    kind, rate = h.kind[i], h.rate[i + 1]
    level = instalment(kind, opening, rate, periods_left(kind, opening, h.rate[i], level, h.left[i]))
    return abs(opening - h.balance[i] - principal_due(kind, opening, rate, level, h.left[i])) <= least


@inner(inline="always")
def _principal(h: Months, i: int, balance: float, level: float) -> float:
    return principal_due(h.kind[i], balance, h.rate[i], level, h.left[i])


@inner(inline="always")
def _is_timing(h: Months, i: int, instalments: int, fresh: bool) -> bool:
    """Whole instalments are no curtailment if a pause follows; nor is a single one that cannot be checked."""
    follows = i + 1 < len(h.first) and not h.first[i + 1] and h.month[i + 1] == h.month[i] + 1
    pauses = follows and h.balance[i + 1] == h.balance[i]
    return pauses or (instalments == 1 and (fresh or not follows or h.ends[i + 1]))


@inner(inline="always")
def _unless_exit(h: Months, i: int, verdict: int) -> int:
    return EXIT if h.ends[i] else verdict


@inner()
def detect(h: Months, least: float, most: float, out: Found) -> None:
    """`due` is what the loan would owe on its cumulative schedule. Only a balance below that is a curtailment."""
    due = level = last_known = math.nan
    anchored = modified = False
    on_time, deferred = 0, 0.0
    for i in range(len(h.first)):
        if h.first[i]:
            anchored, modified, last_known, deferred = False, False, math.nan, 0.0
        joined = not h.first[i] and h.month[i] == h.month[i - 1] + 1
        opening, last_known = last_known, last_known if math.isnan(h.balance[i]) else h.balance[i]
        if not (joined and h.exact[i - 1]):
            unmeasured = opening - h.balance[i] - _principal(h, i, opening, _starting_level(h, i, opening, modified))
            out.scheduled[i], anchored, modified = math.nan, False, modified or h.changed[i]
            if unmeasured > least:
                out.verdict[i] = _unless_exit(h, i, MASKED if joined else GAP)
            continue
        fresh = not anchored
        if fresh:
            level, anchored, on_time = _starting_level(h, i, opening, modified), True, 0
            due = opening - h.delinquent[i - 1] * _principal(h, i, opening, level)
        elif h.rate[i] != h.rate[i - 1]:
            level = instalment(h.kind[i], due, h.rate[i], periods_left(h.kind[i], due, h.rate[i - 1], level, h.left[i]))
        scheduled = _principal(h, i, due, level) if math.isnan(h.reported[i]) else h.reported[i]
        behind, due, out.scheduled[i] = opening - due > 0.01, due - scheduled, scheduled
        extra, looks_like_one = due - h.balance[i], opening - h.balance[i] - scheduled > least
        if h.ends[i] or not h.exact[i] or h.changed[i]:
            anchored, modified = False, modified or h.changed[i]
            if looks_like_one:
                out.verdict[i] = _unless_exit(h, i, MODIFIED if h.changed[i] else MASKED)
            continue
        on_time = on_time + 1 if h.balance[i] < opening and h.delinquent[i] == 0 else 0
        if extra <= least:
            if looks_like_one:
                out.verdict[i] = ARREARS if h.delinquent[i - 1] > 0 else LATE
            # Small differences are absorbed, or they would add up to a curtailment or hide one.
            if extra > 0 or (on_time > 0 and not behind and extra > -0.5 * scheduled) or on_time > SETTLED:
                due, deferred = h.balance[i], -extra if behind and extra < 0 else deferred
            continue
        if abs(extra - deferred) <= 1.0 + 0.03 * deferred or _pays_at_new_rate(h, i, due + scheduled, level, least):
            out.verdict[i], due, deferred = LATE if deferred else NONE, h.balance[i], 0.0
            continue
        count = round(extra / scheduled) if scheduled > 0 else 0
        if 1 <= count <= MOST_AHEAD and abs(extra - count * scheduled) <= 1.0 + 0.03 * extra:
            out.awaited[i] = True
            if _is_timing(h, i, count, fresh):
                out.verdict[i], due = (LATE, h.balance[i]) if fresh else (EARLY, due)
                continue
        if extra >= most * (opening - scheduled):
            out.verdict[i] = NEARLY_ALL
        else:
            out.verdict[i], out.amount[i] = CURTAILMENT, extra
        due = h.balance[i]
        if not h.shorten[i]:
            level = instalment(h.kind[i], due, h.rate[i], h.left[i] - 1)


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
