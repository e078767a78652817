"""National rules: national.toml, with the user's [national.XX] tables laid over it."""

import tomllib
from collections.abc import Sequence
from importlib import resources
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, PrivateAttr

from mortgagelab.data.files.strict import Share, Strict, Watched
from mortgagelab.errors import InputError

SHIPPED = tomllib.loads(resources.files(__package__).joinpath("national.toml").read_text(encoding="utf-8"))
SPELLINGS = {"EL": "GR", "UK": "GB"}  # the EU's, and the ISO codes

# A study's own setting of the same name has the same type.
Amount = Annotated[float, Field(ge=0)]
Currency = Annotated[str, Field(pattern="^[A-Z]{3}$")]
PensionAges = Annotated[list[tuple[int, int]], Field(min_length=1)]
ReliefYears = Annotated[int, Field(ge=0, le=200)]
ReplacementRates = Annotated[list[Share], Field(min_length=1)]
RetirementAge = Annotated[int, Field(ge=50, le=90)]
Rule = Literal["paper", "double_trigger"]
SpellQuarters = Annotated[float, Field(gt=1, le=40)]
TaxBrackets = Annotated[list[tuple[float, Share]], Field(min_length=1)]
FixedPeriods = Annotated[list[tuple[Annotated[int, Field(ge=1)], Annotated[float, Field(gt=0)]]], Field(min_length=1)]
TransactionCost = Annotated[float, Field(gt=0, le=1)]


def iso_code(country: object) -> str:
    code = str(country).strip().upper()
    return SPELLINGS.get(code, code)


class NationalRules(Strict):
    """One country's rules. Most are described by the study's setting of the same name."""

    tax_rate: Share | None = None
    replacement_rates: ReplacementRates | None = None
    benefit_ceiling_m: Amount | None = None
    spell_quarters: SpellQuarters
    variable_share: Share
    strategic_default: Share
    default_rule: Rule | None = None
    equity_floor: Share
    renewal_share: Annotated[float, Field(ge=0, lt=1)]
    hazard_level: Annotated[float, Field(gt=0)] | None = None
    """The double trigger's level, at this floor. Without one, the level is that which gives the PD anchor."""
    tax_brackets: TaxBrackets
    refinance_cost: Amount
    penalty_free_share: Share
    """The share of the original loan that can be repaid free each year, where the data gives none."""
    fixed_for_life: bool
    """Whether a loan is, if the data has neither next_reset nor reset_months. If not, it resets every ten years."""
    compounding_months: Literal[1, 3, 6, 12]
    """A quoted coupon compounds over so many months."""
    published_hazard: bool
    """Whether the published Dutch hazard may stand in for a fitted one."""
    tax_relief: Share
    relief_years: ReliefYears
    interest_only_relief_until: int | None = None
    """The last year of origination in which an interest-only loan got relief."""
    pension_share: Share
    pension_ages: PensionAges
    transaction_cost: TransactionCost
    fixed_periods: FixedPeriods
    redemption_rates: tuple[Share, Share]
    retirement_age: RetirementAge
    pension_rate: Share
    currency: Currency
    rate_floor: bool


class Nations:
    """Every country's rules. `given` holds the user's tables, by two-letter code or as "default".

    `home` is the country of rows that name none. `sections` are the studies' settings, of which some hold for every study.
    """

    def __init__(
        self, given: dict[str, dict[str, Any]], home: str | None = None, sections: Sequence[Watched] = ()
    ) -> None:
        self.home, self.sections = home and iso_code(home), sections
        self.given: dict[str, dict[str, Any]] = {}
        for name, table in given.items():
            self.given.setdefault(_code(name), {}).update(table)
        self.default = NationalRules.checked(SHIPPED["default"] | self.given.get("default", {}), "national.default")
        self.countries = {}
        for code in sorted({*SHIPPED, *self.given} - {"default"}):
            table = self.default.model_dump() | SHIPPED.get(code, {}) | self.given.get(code, {})
            self.countries[code] = NationalRules.checked(table, f"national.{code}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Nations) and (self.given, self.home) == (other.given, other.home)

    def of(self, country: str | None) -> NationalRules:
        return self.countries.get(iso_code(country or ""), self.default)

    def set_by_user(self, country: str, name: str) -> bool:
        by_default = name in self.given.get("default", {}) and name not in SHIPPED.get(country, {})
        return by_default or name in self.given.get(country, {})

    def countries_in(self, table: pd.DataFrame) -> tuple[np.ndarray, list[str | None]]:
        """Each row's position in a list of codes. The last code is that of rows which name none."""
        places, names = pd.factorize(table["country"]) if "country" in table else (np.full(len(table), -1), [])
        return places, [*map(iso_code, names), self.home]

    def rows(self, table: pd.DataFrame) -> dict[str | None, np.ndarray]:
        """The rows of each country that has rules of its own; and under None, the others."""
        places, codes = self.countries_in(table)
        own = np.array([code if code in self.countries else "" for code in codes])
        found = {str(code) or None: (own == code)[places] for code in np.unique(own)}
        return {code: rows for code, rows in found.items() if rows.any()}


def _code(name: str) -> str:
    if name != "default" and not (len(name) == 2 and name.isalpha()):
        raise InputError(f"[national.{name}] needs a two-letter code such as NL or US, or else 'default'.")
    return name if name == "default" else iso_code(name)


NATIONS = Nations({})
DEFAULT = NATIONS.default


class StudySettings(Watched):
    """A study's section of the settings, which carries the national rules with it."""

    _nations: Nations = PrivateAttr(default_factory=lambda: NATIONS)
    _country: str | None = None

    @property
    def nations(self) -> Nations:
        return self._nations

    def under(self, nations: Nations, country: str | None) -> Self:
        """A copy in which the country's rules are the defaults. A default of None is left to each row's country."""
        copy = self.model_copy()
        copy._nations, copy._country = nations, country
        fields = type(self).model_fields
        for name, value in nations.of(country):
            if name in fields and fields[name].default is not None and name not in self.__pydantic_fields_set__:
                vars(copy)[name] = value  # It still counts as not set.
        return copy

    def changed(self, **changes: Any) -> Self:
        return super().changed(**changes).under(self._nations, self._country)

    def shared(self, name: str, default: Any = None) -> Any:
        """A setting that describes the loans or the market, and so holds whichever study's section it stands in."""
        for section in (self, *self._nations.sections):
            if name in type(section).model_fields and section.is_set(name) and getattr(section, name) is not None:
                return getattr(section, name)
        return default

    def rule(self, name: str, country: str | None) -> Any:
        """The study's own setting if it is set, and else the country's rule."""
        if self.is_set(name) and getattr(self, name) is not None:
            return getattr(self, name)
        return getattr(self._nations.of(country), name)
