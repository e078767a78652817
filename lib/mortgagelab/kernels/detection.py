"""Finding curtailments in balances.

A lender's schedule is not ours, so each loan's day count, instalment, custom after a curtailment and noise are
learned from its own balances. Only earlier months and the month itself are used, so nothing leaks from the future.
"""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.annuities import ANNUITY
from mortgagelab.kernels.contracts import Loan, has_instalment, level_at, level_for, on_schedule, principal_in
from mortgagelab.kernels.jit import inner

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
DAY_COUNTS = ("30/360", "actual/365", "actual/365, a month behind", "actual/360", "actual/360, a month behind")
UNKNOWN, RECAST, SHORTEN = -1, 0, 1
MOST_AHEAD = 3  # instalments that a borrower may pay early
SETTLED = 3  # months of paying on time after which a shortfall is a deferral and not a debt
EXACT = 0.001  # of an instalment: two payments this close are the same
TERM_SLACK = 2.0  # months by which a lender may count the term differently
LARGEST_NOISE = 0.15  # of an instalment: a larger shortfall is a late payment
CLEAR_LEAD = 0.012  # in summed changes of the payment, by which a day count rules out another
NOISE_MULTIPLE, NOISE_MEMORY = 2.5, 0.95


class Months(NamedTuple):
    """A history's rows. Terms of the contract are those at the month's start."""

    first: np.ndarray
    month: np.ndarray  # since 1970
    loan: np.ndarray  # of contracts.Loan
    balance: np.ndarray
    exact: np.ndarray  # known, and not rounded
    ends: np.ndarray
    changed: np.ndarray  # modified in this month
    shortened: np.ndarray  # its maturity came forward in this month
    delinquent: np.ndarray
    reported: np.ndarray  # scheduled principal, or NaN
    term: np.ndarray
    original: np.ndarray
    payment_share: np.ndarray  # of a month's instalment: one weekly or fortnightly payment, and else 0
    custom: np.ndarray  # after a curtailment, as the data gives it


class Limits(NamedTuple):
    """A curtailment is above the first two, and below the third."""

    amount: float
    share_of_instalment: float
    share_of_balance: float


class Found(NamedTuple):
    """The first three are as they were known when the month began."""

    scheduled: np.ndarray  # NaN where the month's opening balance is not known
    day_count: np.ndarray
    custom: np.ndarray
    amount: np.ndarray
    verdict: np.ndarray
    awaited: np.ndarray  # the verdict needed the next month's balance


class Schedule(NamedTuple):
    """What is known of the lender's."""

    level: float  # an annuity's payment, or a linear loan's principal
    other: float  # the level under the other custom, while that is in doubt
    day_count: int
    custom: int
    confirmed: bool  # by a payment that it explained


@inner()
def _days_in(month: int) -> int:
    year, within = 1970 + month // 12, month % 12
    if within == 1:
        return 28 + (year % 4 == 0 and (year % 100 != 0 or year % 400 == 0))
    return 31 - within % 7 % 2


@inner()
def accrual(day_count: int, month: int) -> float:
    """A month's interest over a twelfth of a year's."""
    if day_count == 0:
        return 1.0
    return 12 * _days_in(month - (day_count % 2 == 0)) / (365 if day_count < 3 else 360)


@inner(forceinline=True)
def _rate(h: Months, i: int, day_count: int) -> float:
    return float(h.loan[i].rate * accrual(day_count, h.month[i]))


@inner(forceinline=True)
def _principal(h: Months, i: int, balance: float, level: float, day_count: int) -> float:
    loan = h.loan[i]
    return principal_in(loan, balance, level, _rate(h, i, day_count)) if has_instalment(loan) else 0.0


@inner(forceinline=True)
def _implied_level(h: Months, i: int, opening: float, day_count: int) -> float:
    loan = h.loan[i]
    interest = opening * _rate(h, i, day_count) * loan.interval if loan.kind == ANNUITY else 0.0
    return float(opening - h.balance[i] + interest)


@inner(forceinline=True)
def _starting(h: Months, i: int, opening: float, modified: bool, day_count: int, custom: int) -> Schedule:
    """A loan whose curtailments shorten it still pays its original instalment."""
    loan = h.loan[i]
    recast = kept = level_for(loan, opening, loan.left)
    if custom != RECAST and not modified:
        scheduled = on_schedule(loan, h.original[i], h.term[i])
        if opening <= 1.02 * scheduled:  # Well above it, it was reset to a lower rate before it was first seen.
            kept = level_for(loan, scheduled, loan.left)
    return Schedule(kept if custom == SHORTEN else recast, kept, day_count, custom, False)


@inner(forceinline=True)
def _highest_level(loan: Loan, opening: float, level: float) -> float:
    months = min(loan.left, loan.amortising)
    return max(level, level_for(loan, opening, max(months - TERM_SLACK, months / 2)))


@inner(forceinline=True)
def _is_next_instalment(loan: Loan, due: float, level: float, extra: float) -> bool:
    """Between due dates, or in the last month without principal: the lender's dates may come before ours."""
    if has_instalment(loan) or loan.left > loan.amortising + loan.interval:
        return False
    return abs(extra - principal_in(loan, due, level, loan.rate)) <= 1.0 + 0.03 * extra


@inner(forceinline=True)
def _weigh_day_counts(h: Months, i: int, opening: float, before: float, level: float, misfit: np.ndarray) -> int:
    """The day count under which the payments have been most level, this month's included.

    `before` is last month's opening balance. Without it the contract's level stands in, and counts for little.
    """
    best, first = 0, math.isnan(before)
    for day_count in range(len(misfit)):
        expected = level if first else _implied_level(h, i - 1, before, day_count)
        change = abs(_implied_level(h, i, opening, day_count) - expected) / level
        misfit[day_count] += min(change, CLEAR_LEAD / 2 if first else LARGEST_NOISE)
        if misfit[day_count] < misfit[best] - EXACT:
            best = day_count
    return best


@inner(forceinline=True)
def _learned(
    h: Months, i: int, opening: float, before: float, known: Schedule, day_count: int, slack: float
) -> tuple[Schedule, bool]:
    """The schedule after seeing this month's payment, and whether it explains all of it.

    A payment that repeats last month's is the instalment itself, if the contract allows that.
    """
    paid, same = _implied_level(h, i, opening, day_count), max(EXACT * known.level, 0.02)
    for level in (known.level, known.other):
        if abs(paid - level) <= same:
            custom = known.custom
            if abs(known.other - known.level) > 2 * same:
                custom = SHORTEN if level == max(known.level, known.other) else RECAST
            return Schedule(paid, paid, day_count, custom, True), True
    if abs(paid - _implied_level(h, i - 1, before, day_count)) <= same:
        lowest = min(known.level, level_for(h.loan[i], opening, h.loan[i].left + TERM_SLACK))
        highest = max(_highest_level(h.loan[i], opening, known.level), known.other)
        if (1 - slack) * lowest <= paid <= (1 + slack) * highest:
            return Schedule(paid, paid, day_count, known.custom, True), True
    confirmed = known.confirmed and day_count == known.day_count
    return Schedule(known.level, known.other, day_count, known.custom, confirmed), False


@inner(forceinline=True)
def _doubt(h: Months, i: int, opening: float, known: Schedule, scheduled: float, misfit: np.ndarray) -> float:
    """How much more principal the lender's schedule could ask for, by a level or a day count that is not ruled out."""
    most, level = scheduled, known.level if known.confirmed else _highest_level(h.loan[i], opening, known.level)
    for day_count in range(len(misfit)):
        if misfit[day_count] < misfit[known.day_count] + CLEAR_LEAD:
            most = max(most, _principal(h, i, opening, level, day_count))
    return most - scheduled


@inner(forceinline=True)
def _pays_at_new_rate(h: Months, i: int, opening: float, known: Schedule, least: float) -> bool:
    """Some lenders first show a new rate in the row of its first payment, and others in the row before."""
    loan = h.loan[i]
    if i + 1 == len(h.first) or h.first[i + 1] or h.loan[i + 1].rate == loan.rate or not has_instalment(loan):
        return False
    rate = h.loan[i + 1].rate
    level = level_at(loan, opening, known.level, loan.rate, rate)
    principal = principal_in(loan, opening, level, rate * accrual(known.day_count, h.month[i]))
    return abs(opening - h.balance[i] - principal) <= least


@inner(forceinline=True)
def _is_timing(h: Months, i: int, instalments: int, fresh: bool) -> bool:
    """Whole instalments are no curtailment if a pause follows; nor is a single one that cannot be checked."""
    follows = i + 1 < len(h.first) and not h.first[i + 1] and h.month[i + 1] == h.month[i] + 1
    pauses = follows and h.balance[i + 1] == h.balance[i]
    return pauses or (instalments == 1 and (fresh or not follows or h.ends[i + 1]))


@inner(forceinline=True)
def _after_curtailment(h: Months, i: int, known: Schedule) -> Schedule:
    """A maturity that came forward shows that the instalment was kept, up to the rounding of the new term."""
    if h.shortened[i]:
        level = max(known.level, known.other) if known.custom == UNKNOWN else known.level
        return Schedule(level, level, known.day_count, SHORTEN, known.confirmed)
    recast = level_for(h.loan[i], h.balance[i], h.loan[i].left - 1)
    if h.custom[i] == UNKNOWN:  # A borrower may choose anew each time, so both levels stay in doubt.
        level = known.level if known.custom == SHORTEN else recast
        other = recast if known.custom == SHORTEN else max(known.level, known.other)
        return Schedule(level, other, known.day_count, known.custom, known.confirmed)
    level = known.level if h.custom[i] == SHORTEN else recast
    return Schedule(level, level, known.day_count, known.custom, known.confirmed)


@inner(forceinline=True)
def _unless_exit(h: Months, i: int, verdict: int) -> int:
    return EXIT if h.ends[i] else verdict


@inner()
def detect(h: Months, limits: Limits, misfit: np.ndarray, out: Found) -> None:
    """`due` is what the loan would owe on its cumulative schedule. Only a balance below that is a curtailment.

    `misfit` is working space, one for each day count.
    """
    due = last_known = before = math.nan
    known = Schedule(0.0, 0.0, 0, UNKNOWN, False)
    anchored = modified = False
    on_time, deferred, noise = 0, 0.0, 0.0
    for i in range(len(h.first)):
        loan = h.loan[i]
        if h.first[i]:
            anchored, modified, last_known, deferred, noise = False, False, math.nan, 0.0, 0.0
            known = Schedule(0.0, 0.0, 0, h.custom[i], False)
            for day_count in range(len(misfit)):
                misfit[day_count] = 0.0
        joined = not h.first[i] and h.month[i] == h.month[i - 1] + 1
        opening, last_known = last_known, last_known if math.isnan(h.balance[i]) else h.balance[i]
        fresh = not anchored or not joined
        if fresh:
            known, before = _starting(h, i, opening, modified, known.day_count, known.custom), math.nan
        elif loan.rate != h.loan[i - 1].rate:
            level = level_at(loan, due, known.level, h.loan[i - 1].rate, loan.rate)
            other = level_at(loan, due, known.other, h.loan[i - 1].rate, loan.rate)
            known, before = Schedule(level, other, known.day_count, known.custom, False), math.nan
        out.day_count[i], out.custom[i] = known.day_count, known.custom
        size = known.level + (0.0 if loan.kind == ANNUITY else opening * loan.rate)
        least = max(limits.amount, limits.share_of_instalment * size, NOISE_MULTIPLE * noise * size)
        least += h.payment_share[i] * size  # Some months hold one payment more.
        if not (joined and h.exact[i - 1]):
            out.scheduled[i], anchored, modified = math.nan, False, modified or h.changed[i] or h.shortened[i]
            if opening - h.balance[i] - _principal(h, i, opening, known.level, known.day_count) > least:
                out.verdict[i] = _unless_exit(h, i, MASKED if joined else GAP)
            continue
        if fresh:
            anchored, on_time = True, 0
            due = opening - h.delinquent[i - 1] * _principal(h, i, opening, known.level, known.day_count)

        ours, start, behind = math.isnan(h.reported[i]), due, opening - due > 0.01
        scheduled = out.scheduled[i] = _principal(h, i, start, known.level, known.day_count) if ours else h.reported[i]
        if h.ends[i] or not h.exact[i] or h.changed[i]:
            anchored, modified = False, modified or h.changed[i] or h.shortened[i]
            if opening - h.balance[i] - scheduled > least:
                out.verdict[i] = _unless_exit(h, i, MODIFIED if h.changed[i] else MASKED)
            continue
        explained = False
        if ours and known.level > 0 and has_instalment(loan):
            by_days = loan.kind == ANNUITY and loan.interval == 1
            day_count = _weigh_day_counts(h, i, start, before, known.level, misfit) if by_days else 0
            known, explained = _learned(h, i, start, before, known, day_count, limits.share_of_instalment)
            scheduled = _principal(h, i, start, known.level, known.day_count)
        before, due = start if has_instalment(loan) else math.nan, start - scheduled
        extra = due - h.balance[i]
        if ours and not explained:
            least += _doubt(h, i, start, known, scheduled, misfit)
            gap = known.other - known.level
            if abs(extra - gap) <= least < abs(gap) and has_instalment(
                loan
            ):  # The other custom, give or take the noise.
                custom = SHORTEN if gap > 0 else RECAST
                known, extra = Schedule(known.other, known.other, known.day_count, custom, known.confirmed), 0.0
                scheduled, due = start - h.balance[i], h.balance[i]
            elif 0 < gap <= least:
                least += gap
        on_time = on_time + 1 if h.balance[i] < opening and h.delinquent[i] == 0 else 0
        # Nobody curtails by less than nothing, so small shortfalls measure the noise.
        is_noise = on_time > 0 and not behind and -LARGEST_NOISE * size < extra < 0
        # Once they have shown some, small excesses count too: the level that was learned may be a low draw.
        excess = min(extra / size, limits.share_of_instalment) if noise > EXACT and extra <= least else 0.0
        noise = max(NOISE_MEMORY * noise, -extra / size if is_noise else excess)

        if extra <= least:
            if opening - h.balance[i] - scheduled > least:
                out.verdict[i] = ARREARS if h.delinquent[i - 1] > 0 else LATE
            # Small differences are absorbed, or they would add up to a curtailment or hide one.
            small = is_noise or (on_time > 0 and not behind and extra > -0.5 * scheduled)
            if extra > 0 or small or on_time > SETTLED:
                due, deferred = h.balance[i], -extra if behind and extra < 0 else deferred
            if h.shortened[i]:
                anchored, modified = False, True
            continue
        if abs(extra - deferred) <= 1.0 + 0.03 * deferred or _pays_at_new_rate(h, i, start, known, least):
            out.verdict[i], due, deferred = LATE if deferred else NONE, h.balance[i], 0.0
            continue
        if _is_next_instalment(loan, due, known.level, extra):
            out.verdict[i] = EARLY if h.balance[i] < opening else NONE
            continue
        count = round(extra / scheduled) if scheduled > 0 else 0
        if 1 <= count <= MOST_AHEAD and abs(extra - count * scheduled) <= 1.0 + 0.03 * extra and not h.shortened[i]:
            out.awaited[i] = True
            if _is_timing(h, i, count, fresh):
                out.verdict[i], due = (LATE, h.balance[i]) if fresh else (EARLY, due)
                continue
        if extra >= limits.share_of_balance * (opening - max(scheduled, out.scheduled[i])):
            out.verdict[i] = NEARLY_ALL
        else:
            out.verdict[i], out.amount[i] = CURTAILMENT, extra
        due, known = h.balance[i], _after_curtailment(h, i, known)
