"""A year in each person's working life (Barasińska, Ludwig and Vogel, 2021, section 6.1 and Table 2). Incomes are gross."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.jit import inner, kernel, prange
from mortgagelab.kernels.stream import normal, uniform

EMPLOYED, SHORT_TERM, LONG_TERM, RETIRED, INACTIVE = range(5)


class People(NamedTuple):
    home: np.ndarray
    member: np.ndarray  # the row in the survey
    unit: np.ndarray
    education: np.ndarray
    owner: np.ndarray  # Renters stand for each year's pool of buyers, so they do not age.
    replacement: np.ndarray  # (person, [short-term, long-term])
    age: np.ndarray
    status: np.ndarray
    wage: np.ndarray  # the last one, or the shadow wage, moved with all wages
    income: np.ndarray
    surveyed_spell: np.ndarray  # still in the spell, and on the benefit, that the survey found


class Year(NamedTuple):
    matrices: np.ndarray  # (education, owner, from, to)
    profile: np.ndarray  # (education, age): this year's wage over last year's
    early_retirement: np.ndarray  # (education, age)
    wage_growth: float
    shock: float
    pension_share: float
    retirement_age: int
    key: np.uint64
    cohort: int
    period: int


@inner()
def _next_status(chances: np.ndarray, u: float) -> int:
    if u < chances[0]:
        return EMPLOYED
    return SHORT_TERM if u < chances[0] + chances[1] else LONG_TERM


@inner()
def _advance(p: People, i: int, y: Year) -> None:
    status, education, growth = p.status[i], p.education[i], 1 + y.wage_growth
    p.age[i] += p.owner[i]
    age = min(p.age[i], y.profile.shape[1] - 1)
    if status >= RETIRED:
        p.income[i] *= growth
        return
    unit, draw, early = p.unit[i], 3 * y.period, y.early_retirement[education, age]
    if p.owner[i] and (age >= y.retirement_age or uniform(y.key, unit, y.cohort, draw) < early):
        p.status[i], p.income[i] = RETIRED, y.pension_share * p.wage[i]
        return
    chances = y.matrices[education, int(p.owner[i]), status]
    p.status[i] = new = _next_status(chances, uniform(y.key, unit, y.cohort, draw + 1))
    last_wage = p.wage[i]
    p.wage[i] *= growth
    if new == EMPLOYED:
        if status == EMPLOYED and p.owner[i]:  # eq. 17, with a shock whose mean is 1
            shock = math.exp(y.shock * normal(y.key, unit, y.cohort, draw + 2) - y.shock**2 / 2)
            p.wage[i] *= y.profile[education, age] * shock
        p.income[i], p.surveyed_spell[i] = p.wage[i], False
    elif p.surveyed_spell[i] or new == status:
        p.income[i] *= growth
    else:
        p.income[i] = (last_wage if status == EMPLOYED else p.wage[i]) * p.replacement[i, new - 1]


@inner()
def _expected(p: People, i: int, y: Year) -> float:
    """Next year's income at this year's chances and wage level."""
    status = p.status[i]
    if status >= RETIRED:
        return p.income[i]
    if p.owner[i] and p.age[i] + 1 >= y.retirement_age:
        return y.pension_share * p.wage[i]
    chances = y.matrices[p.education[i], int(p.owner[i]), status]
    if p.surveyed_spell[i]:
        return chances[0] * p.wage[i] + (1 - chances[0]) * p.income[i]
    return p.wage[i] * (chances[0] + chances[1] * p.replacement[i, 0] + chances[2] * p.replacement[i, 1])


@kernel(parallel=True)
def advance(p: People, y: Year, expected: np.ndarray) -> None:
    """Move everyone on by a year, in place."""
    for i in prange(len(expected)):
        _advance(p, np.int64(i), y)
        expected[i] = _expected(p, np.int64(i), y)
