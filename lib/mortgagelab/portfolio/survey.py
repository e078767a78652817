"""A survey's households and members together, and the choice of one wave and country."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mortgagelab.data.draws import unit_keys
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.common.checks import household_key
from mortgagelab.errors import InputError, assume, listing, suggest
from mortgagelab.portfolio.statistics import column, weighted_mean, weighted_quantile

UNKNOWN_COUNTRY = "the surveyed country"


@dataclass(frozen=True)
class Survey:
    """Households and their members. Both tables get `country`, `survey_year` and `implicate` if they lack them.

    >>> import mortgagelab as ml
    >>> step = ml.Step("19_example", "Who has a mortgage?")
    >>> Survey.of(step.table("households"), step.table("members")).select("US").countries
    ['US']
    """

    households: pd.DataFrame
    members: pd.DataFrame  # `home` is the position of the member's row in `households`

    @classmethod
    def of(cls, households: pd.DataFrame, members: pd.DataFrame, country: str | None = None) -> Survey:
        defaults = {"country": country or UNKNOWN_COUNTRY, "survey_year": 0, "implicate": 1}
        key = household_key(households, members)
        households = households.assign(**{name: value for name, value in defaults.items() if name not in households})
        households = households.sort_values([*defaults, "household_id"], ignore_index=True)
        homes = households[[*defaults, "household_id", "weight"]].assign(home=np.arange(len(households)))
        own = members.drop(columns=[name for name in homes if name not in key], errors="ignore")
        if "member_id" not in own:
            raise InputError("The members need a member_id. Read them with read_members, which adds one.")
        return cls(households, own.merge(homes, on=key).sort_values(["home", "member_id"], ignore_index=True))

    @property
    def countries(self) -> list[str]:
        return sorted(self.households["country"].unique())

    @property
    def years(self) -> list[int]:
        return sorted(int(year) for year in self.households["survey_year"].unique())

    @property
    def country(self) -> str:
        if len(self.countries) > 1:
            raise InputError(f"The survey covers {listing(self.countries)}. Choose one with survey.select(country).")
        return self.countries[0]

    def where(self, keep: pd.Series | np.ndarray) -> Survey:
        """These households, with their members."""
        keep = np.asarray(keep, bool)
        members = self.members[keep[self.members["home"]]].reset_index(drop=True)
        members["home"] = (np.cumsum(keep) - 1)[members["home"]]
        return Survey(self.households[keep].reset_index(drop=True), members)

    def rescaled(self, factor: float) -> Survey:
        """With every amount of money multiplied by `factor`."""

        def scaled(table: pd.DataFrame, kind: str) -> pd.DataFrame:
            money = [name for name, spec in TABLES[kind].columns.items() if spec.kind == "money" and name in table]
            amounts = [name for name in money if not name.startswith(("purchase", "original"))]
            return table.assign(**{name: table[name] * factor for name in amounts})

        return Survey(scaled(self.households, "households"), scaled(self.members, "members"))

    def select(self, country: str | None = None, year: int | None = None) -> Survey:
        """One country's wave: by default the country with the most rows, and its latest wave."""
        if country is None:
            country = str(self.households["country"].value_counts().idxmax())
            if len(self.countries) > 1:
                assume(
                    f"The survey covers {len(self.countries)} countries. {country} has the most rows and is shown; set `country` for another."
                )
        if country not in self.countries:
            raise InputError(f"The survey has no households in '{country}'. {suggest(country, self.countries)}")
        here, years = self.households["country"] == country, self.households["survey_year"]
        waves = sorted(years[here].unique())
        if year is not None and year not in waves:
            raise InputError(f"The survey has no {year} wave for {country}. {suggest(year, waves)}")
        return self.where(here & (years == (waves[-1] if year is None else year)))

    @cached_property
    def household_units(self) -> np.ndarray:
        return unit_keys(self.households["country"] + "/" + self.households["household_id"])

    @cached_property
    def member_units(self) -> np.ndarray:
        return self.household_units[self.members["home"]] ^ unit_keys(self.members["member_id"])

    def by_household(self, values: pd.Series | np.ndarray) -> np.ndarray:
        """The sum over each household's members."""
        return np.bincount(self.members["home"], np.asarray(values, float), len(self.households))

    @cached_property
    def income_y(self) -> np.ndarray:
        """Each household's gross income."""
        personal = column(self.members, "income_y") + column(self.members, "pension_y")
        return np.asarray(self.by_household(personal) + column(self.households, "other_income_y"))

    def describe(self) -> pd.Series:
        """Sample size, population, and the weighted shares and medians that describe household debt."""
        homes = self.households
        weight, mortgage = homes["weight"], homes["mortgage_balance"]
        debt, income = mortgage + column(homes, "other_debt"), np.where(self.income_y > 0, self.income_y, np.nan)
        service = 12 * (homes["mortgage_payment_m"] + column(homes, "other_debt_payment_m"))
        figures = {
            "households": homes["household_id"].nunique(),
            "implicates": homes["implicate"].nunique(),
            "population": weight.sum(),
            "owners": weighted_mean(homes["house_value"] > 0, weight),
            "mortgagors": weighted_mean(mortgage > 0, weight),
            "mortgage_debt": (weight * mortgage).sum(),
            "median_ltv": weighted_quantile(mortgage / homes["house_value"], weight * (mortgage > 0), 0.5),
            "median_dsti": weighted_quantile(service / income, weight * (debt > 0), 0.5),
            "median_dti": weighted_quantile(debt / income, weight * (debt > 0), 0.5),
        }
        return pd.Series(figures)
