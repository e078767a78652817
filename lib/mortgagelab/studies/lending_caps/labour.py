"""The labour market: transition matrices that hit the scenario's unemployment, and the incomes that follow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.files.published import Published
from mortgagelab.errors import assume
from mortgagelab.kernels import labour as kernels
from mortgagelab.kernels.labour import EMPLOYED, INACTIVE, LONG_TERM, RETIRED, SHORT_TERM, People
from mortgagelab.kernels.stream import stream_key, uniforms
from mortgagelab.portfolio.statistics import column, ratio, weighted_mean, weighted_quantile
from mortgagelab.studies.lending_caps.estimates import EARLIEST_RETIREMENT, WORKING_UNTIL
from mortgagelab.studies.lending_caps.settings import LendingCapsSettings
from mortgagelab.studies.lending_caps.traits import OLDEST, YOUNGEST

INCOME_BANDS = (0.835, 1.25)  # of the mean wage: half-way between earners at 67%, 100% and 150% of it
STATES = {"employed": EMPLOYED, "unemployed": SHORT_TERM, "retired": RETIRED, "inactive": INACTIVE}
PRIOR_PEOPLE = 20  # A group's unemployment rate is shrunk to the whole's, as if by so many more people.


def transition_matrix(counts: np.ndarray, targets: np.ndarray, stay_short: float, stay_long: float) -> np.ndarray:
    """From employed, short-term and long-term counts to the two targets for unemployment (eqs. 36, 37 and 40).

    Counts that equal their targets give the steady state. What long-term unemployment cannot take goes to short-term.
    """
    (employed, short, long), total = counts, sum(targets)
    kept = min(1.0, float(ratio(total, stay_short * short + stay_long * long)))  # below 1 only in a sharp recovery
    stay_short, stay_long = kept * stay_short, kept * stay_long
    room = total - stay_short * short - stay_long * long
    to_long = float(np.clip(ratio(min(targets[1] - stay_long * long, room), short), 0, 1 - stay_short))
    loses_job = float(np.clip(ratio(room - to_long * short, employed), 0, 1))
    from_short = [1 - stay_short - to_long, stay_short, to_long]
    return np.array([[1 - loses_job, loses_job, 0], from_short, [1 - stay_long, 0, stay_long]])


def _wages(members: pd.DataFrame, estimates: dict[str, Any]) -> np.ndarray:
    unemployed = (members["status"] == "unemployed").to_numpy()
    wage = np.where(unemployed, column(members, "last_wage_y", np.nan), members["income_y"].clip(lower=0))
    if (unknown := np.isnan(wage)).any() and estimates["wages"]:
        assume("An unemployed member with no last_wage_y returns to work at the shadow wage of the Heckman model.")
        wage[unknown] = np.exp(estimates["wages"].predict(members[unknown]))
    if (unknown := np.isnan(wage)).any():
        assume("An unemployed member with no last or shadow wage returns to work at the median wage.")
        wage[unknown] = weighted_quantile(members["income_y"], members["weight"] * members["works"], 0.5)
    return wage


def people_from(
    members: pd.DataFrame, units: np.ndarray, owner: np.ndarray, estimates: dict[str, Any], published: Published
) -> People:
    """One copy of the survey's members. All the unemployed are short-term, until `simulate` draws the long spells."""
    status = members["status"].map(STATES)
    wage, mean = _wages(members, estimates), weighted_mean(members["income_y"], members["weight"] * members["works"])
    cell = 3 * np.searchsorted(INCOME_BANDS, wage / mean) + np.minimum(members["children"], 2).to_numpy(int)
    married = column(members, "married") > 0
    single = np.column_stack([published["short_term_single"], published["long_term_single"]])
    couple = np.column_stack([published["short_term_married"], published["long_term_married"]])
    return People(
        home=np.array(members["home"], np.int64),
        member=np.arange(len(members)),
        unit=units,
        education=(column(members, "vocational", 1.0) + 2 * column(members, "tertiary")).astype(np.int64),
        owner=owner[members["home"]],
        replacement=np.where(married[:, None], couple[cell], single[cell]),
        age=np.array(members["age"], np.int64),
        status=np.array(status, np.int64),
        wage=wage,
        income=np.maximum(column(members, "income_y"), 0),
        surveyed_spell=np.array(status == SHORT_TERM),
    )


def _life_cycle(estimates: dict[str, Any], settings: LendingCapsSettings) -> tuple[np.ndarray, np.ndarray]:
    """By education and age: wage growth, and the chance of retiring that gives the cross-section's share of retired."""
    ages, education = np.arange(OLDEST + 1), np.repeat(np.arange(3), OLDEST + 1)
    grid = pd.DataFrame({"vocational": 1.0 * (education == 1), "tertiary": 1.0 * (education == 2)})
    grid["age"] = np.tile(ages.clip(YOUNGEST, WORKING_UNTIL), 3)
    level, retired = (
        fit.predict(grid).to_numpy().reshape(3, -1) if fit and settings.life_cycle else np.zeros((3, OLDEST + 1))
        for fit in (estimates["profile"], estimates["retirement"])
    )
    hazard = ratio(np.diff(retired, prepend=0).clip(0), 1 - np.roll(retired, 1, axis=1))
    return np.exp(np.diff(level, prepend=level[:, :1])), hazard * (ages > EARLIEST_RETIREMENT)


def _counts(people: People, weight: np.ndarray) -> np.ndarray:
    """(education, owner, state) of the labour force."""
    cell = (2 * people.education + people.owner) * 5 + people.status
    return np.bincount(cell, weight[people.home], 30).reshape(3, 2, 5)[..., :RETIRED]


def _matrices(counts: np.ndarray, relative: np.ndarray, unemployment: float, s: LendingCapsSettings) -> np.ndarray:
    """Each group's transitions. Its target keeps its `relative` rate, scaled to the scenario's (section A.7)."""
    force = counts.sum(axis=2)
    unemployed = relative * force * ratio(unemployment * force.sum(), (relative * force).sum())
    targets = np.multiply.outer(unemployed, [1 - s.long_term_share, s.long_term_share])
    matrices = np.empty((*force.shape, 3, 3))
    for group in np.ndindex(force.shape):
        matrices[group] = transition_matrix(counts[group], targets[group], s.stay_short_term, s.stay_long_term)
    return matrices


def copied(people: People, rows: np.ndarray | slice = slice(None)) -> People:
    return People(*(np.array(values[rows]) for values in people))


def joined(groups: list[People]) -> People:
    return People(*map(np.concatenate, zip(*groups, strict=True)))


@dataclass(frozen=True)
class LabourMarket:
    """The survey's people through the scenario. Incomes are gross sums by (year, household), from the survey's year."""

    years: list[kernels.Year]
    people: list[People]
    income: np.ndarray
    expected: np.ndarray
    unemployment: np.ndarray

    def members_of(self, homes: np.ndarray, year: int) -> People:
        """With `home` as the position among these."""
        position = np.full(self.income.shape[1], -1)
        position[homes] = np.arange(len(homes))
        people = copied(self.people[year], position[self.people[year].home] >= 0)
        return people._replace(home=position[people.home])

    @property
    def normal(self) -> np.ndarray:
        """The survey's incomes, with the unemployed at their last or shadow wage."""
        people = self.people[0]
        return np.bincount(
            people.home, np.where(people.surveyed_spell, people.wage, people.income), self.income.shape[1]
        )

    def as_owners(self, homes: np.ndarray, start: int) -> tuple[np.ndarray, np.ndarray, People]:
        """These renters' incomes and expected incomes if they buy in that year, and their people in the last year."""
        people = self.members_of(homes, start)
        people = people._replace(owner=np.ones(len(people.home), bool))
        income, expected, ahead = self.income[:, homes], self.expected[:, homes], np.empty(len(people.home))
        for year in self.years[start:]:
            kernels.advance(people, year._replace(cohort=start), ahead)
            income[year.period] = np.bincount(people.home, people.income, len(homes))
            expected[year.period] = np.bincount(people.home, ahead, len(homes))
        return income, expected, people


def simulate(
    people: People,
    weight: np.ndarray,
    scenario: pd.DataFrame,
    estimates: dict[str, Any],
    s: LendingCapsSettings,
    seed: int,
) -> LabourMarket:
    long = uniforms(stream_key(seed, "long-term"), people.unit, 0, 0) < s.long_term_share
    people = people._replace(status=np.where(long & (people.status == SHORT_TERM), LONG_TERM, people.status))
    counts, (profile, early) = _counts(people, weight), _life_cycle(estimates, s)
    prior = PRIOR_PEOPLE * counts.sum() / max(len(np.unique(people.member[people.status < RETIRED])), 1) + 1e-12
    overall = max(float(ratio(counts[..., 1:].sum(), counts.sum())), 1e-3)
    relative = (counts[..., 1:].sum(axis=2) + prior * overall) / (counts.sum(axis=2) + prior)
    years, states, expected = [], [people], [people.income]
    key = stream_key(seed, "labour")
    for period, row in enumerate(scenario.itertuples(), start=1):
        matrices = _matrices(_counts(states[-1], weight), relative, row.unemployment, s)
        figures = float(row.wage_growth), float(s.income_shock), float(s.pension_rate), s.retirement_age
        years.append(kernels.Year(matrices, profile, early, *figures, key, cohort=0, period=period))
        states.append(copied(states[-1]))
        expected.append(np.empty(len(people.home)))
        kernels.advance(states[-1], years[-1], expected[-1])
    income = np.array([np.bincount(people.home, state.income, len(weight)) for state in states])
    ahead = np.array([np.bincount(people.home, own, len(weight)) for own in expected])
    totals = np.array([_counts(state, weight).sum(axis=(0, 1)) for state in states])
    return LabourMarket(years, states, income, ahead, ratio(totals[:, 1:].sum(axis=1), totals.sum(axis=1)))
