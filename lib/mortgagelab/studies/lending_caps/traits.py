"""The terms of the study's equations, for a survey's members and households."""

import numpy as np
import pandas as pd

from mortgagelab.errors import assume, counted
from mortgagelab.portfolio.statistics import column
from mortgagelab.portfolio.survey import Survey

ADULT, YOUNGEST, OLDEST = 18, 20, 90
LEAST_FUNDS = 0.1  # thousands; eq. 1 takes their logarithm


def _children(survey: Survey, years_ago: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """And adults. A survey without records of children may count them in the households' `children`."""
    age = column(survey.members, "age") - np.broadcast_to(years_ago, len(survey.households))[survey.members["home"]]
    listed = survey.by_household((age >= 0) & (age < ADULT))
    return np.maximum(listed, column(survey.households, "children")), np.maximum(survey.by_household(age >= ADULT), 1)


def _education(people: pd.DataFrame) -> dict[str, np.ndarray]:
    """Where it is missing, in estimates and in the simulation alike, it is the middle level."""
    given = people["education"] if "education" in people else pd.Series(index=people.index, dtype=object)
    if (given.isna() & (column(people, "age") >= ADULT)).any():
        assume("An adult with no education counts as vocationally trained, the middle level.")
    return {
        "vocational": np.array((given == "vocational") | given.isna(), float),
        "tertiary": np.array(given == "tertiary", float),
    }


def people_of(survey: Survey) -> pd.DataFrame:
    """The members, with `works`, `has_children`, `vocational` and `tertiary`."""
    people = survey.members
    children = _children(survey)[0][people["home"]]
    works = (people["status"] == "employed") & (people["income_y"] > 0)
    people = people.assign(works=works, children=children, has_children=children > 0)
    return people.assign(**_education(people)) if "education" in people else people


def heads_of(survey: Survey, years_ago: np.ndarray | float = 0.0) -> pd.DataFrame:
    """A row a household: its first adult member, as of so many years ago, and its extra columns."""
    people, homes = survey.members, survey.households
    adults_first = people.assign(child=people["age"] < ADULT).sort_values(["home", "child"], kind="stable")
    heads = adults_first.drop_duplicates("home").set_index("home").reindex(homes.index)
    if (empty := heads["age"].isna()).any():
        assume(f"{counted(int(empty.sum()), 'household row')} have no member record, and get a head of the median age.")
    age, (children, adults) = heads["age"].fillna(heads["age"].median()), _children(survey, years_ago)
    worked = column(heads, "years_worked", np.nan)
    if np.isnan(worked).any():
        assume(f"A head with no years_worked has worked since the age of {YOUNGEST}, for at most 45 years.")
    terms = {
        "age": age - years_ago,
        "experience": np.maximum(np.where(np.isnan(worked), np.minimum(age - YOUNGEST, 45), worked) - years_ago, 0),
        "adults": adults,
        "children": children,
        "two_adults": 1.0 * (adults == 2),
        "one_child": 1.0 * (children == 1),
        **_education(heads),
        "liquid": column(homes, "deposits") + column(homes, "bonds") + column(homes, "stocks"),
    }
    return homes.assign(**terms)


def own_funds(amount: np.ndarray, money_scale: float) -> np.ndarray:
    """In thousands of the paper's euros."""
    return np.asarray(np.maximum(amount / money_scale / 1000, LEAST_FUNDS))
