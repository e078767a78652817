"""The [default_risk] settings, and the rules of one country once the paper's tables have filled them in."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from mortgagelab.data.files.published import Published
from mortgagelab.data.files.strict import Share
from mortgagelab.errors import assume
from mortgagelab.studies.national import Amount, ReplacementRates, SpellQuarters, StudySettings

Anchor = Annotated[float, Field(gt=0, lt=1)]


class DefaultRiskSettings(StudySettings):
    countries: list[str] | Literal["all"] | None = None
    """Countries to fit bridge equations for. Default: those in the survey, or DE, IE, NL, PL and US if synthetic."""
    pd_anchor: Anchor | None = None
    """The yearly PD in calm times. Default: Table 4."""
    lgd_anchor: Anchor | None = None
    """The LGD in calm times. Default: Table 4."""
    tax_rate: Share | None = None
    """Tax on wages. Default: Table 3."""
    replacement_rates: ReplacementRates | None = None
    """Benefit ÷ last gross wage, by year of the spell. Default: Table 3."""
    benefit_ceiling_m: Amount | None = None
    """The highest benefit a month, in the data's currency. Default: Table 3."""
    spell_quarters: SpellQuarters | None = None
    """The mean unemployment spell. Default: 2 in the US, 4 elsewhere."""
    spending_mode: Literal[1, 2, 3] = 3
    """Living costs are the household's own share of income (1), the population's (2), or fixed (3)."""
    living_cost_share: Share | None = None
    """The share of gross income in mode 2. Default: the survey's, or 0.45 if it has no living costs."""
    mortgage_rate: Annotated[float, Field(ge=0, le=1)] | None = None
    """The rate of loans that report none. Default: Table 4."""
    variable_share: Share | None = None
    """The variable-rate share of loans that report no rate type. Default: 0.1 in the US, 0.3 elsewhere."""
    strategic_default: Share | None = None
    """The chance that a household defaults once in negative equity. Default: 0.5 in the US, 0 elsewhere."""
    deposit_pass_through: Share = 0.5
    """The deposit rate as a share of the short rate."""
    bond_duration: Annotated[float, Field(ge=0, le=30)] = 2.0
    """In years (eq. 3)."""
    lgd_mode: Literal["accounting", "economic"] = "accounting"
    """Discount recoveries at each loan's rate, or at the expected return (eq. 13)."""
    sale_cost: Share = 0.05
    """Legal and administrative costs, as a share of the debt."""
    sale_quarters: Annotated[int, Field(ge=0, le=40)] = 8
    """From default to the sale of the house."""
    cure_rate: Share | Literal["fit"] | None = None
    """The share of defaults that cure; "fit" picks it from the 5-40% grid. Default: Table 4."""
    target_pd: Anchor | None = None
    """The yearly PD that a cash grant should hold. Default: twice the anchor."""
    loss_limit: Anchor = 0.02
    """For the reverse stress test: total losses as a share of the book."""
    capital_ratio: Share = 0.16
    """The bank's capital over its risk-weighted assets."""
    mortgages_to_rwa: Annotated[float, Field(gt=0, le=20)] = 0.8
    """Its mortgage exposure over all its risk-weighted assets."""
    irb_share: Share = 0.8
    """The share of those mortgages whose risk weights come from internal ratings."""
    irb_pass_through: Share = 1.0
    """How much of a change in PD and LGD reaches the ratings; 0 is through the cycle."""
    backtest_fit_until: int = 2009
    """The last year on which the back-test fits its two settings."""
    backtest_last_year: int = 2019
    """The last year of the back-test."""


@dataclass(frozen=True)
class Rules:
    """One country's taxes, benefits, anchors and defaults. See `country_rules`."""

    country: str
    in_paper: bool
    settings: DefaultRiskSettings
    pd_anchor: float
    lgd_anchor: float
    tax_rate: float
    replacement_rates: tuple[float, ...]
    benefit_ceiling_m: float
    spell_quarters: float
    mortgage_rate: float
    variable_share: float
    strategic_default: float
    cure_rate: float


def country_rules(country: str, published: Published, settings: DefaultRiskSettings) -> Rules:
    """The settings, with gaps filled from the national rules and from Tables 3 and 4 of Gross et al. (2022).

    >>> country_rules("NL", step.published("default-risk"), step.settings.default_risk).pd_anchor
    0.007
    """
    covered = country in published["pd_anchor"]

    def paper(name: str) -> float:
        return float(published[name][country] if covered else published[name].median())

    defaults = {
        **{name: paper(name) for name in ("pd_anchor", "lgd_anchor", "tax_rate", "mortgage_rate", "cure_rate")},
        "replacement_rates": [paper(f"replacement_year_{year}") for year in (1, 2, 3)],
        "benefit_ceiling_m": paper("benefit_ceiling_m") if covered else np.inf,
    }
    national = settings.nations.of(country).model_dump(include=set(DefaultRiskSettings.model_fields), exclude_none=True)
    defaults |= national
    given = {name: value for name in defaults if (value := getattr(settings, name)) not in (None, "fit")}
    if not covered:
        assume(
            f"The paper has no figures for {country}. The medians of its 22 countries, with no benefit "
            "ceiling, stand in for every anchor, tax and benefit that is not set. Set `country`, or set each of them."
        )
    values: dict = defaults | given
    values["replacement_rates"] = tuple(values["replacement_rates"])
    return Rules(country, covered, settings, **values)


def state_rules(rules: Rules) -> None:
    """Put the rules on the report's list of assumptions."""

    def origin(name: str, otherwise: str) -> str:
        own = getattr(rules.settings, name) is not None or rules.settings.nations.set_by_user(rules.country, name)
        return "set by you" if own else otherwise

    paper = "Gross et al., 2022" if rules.in_paper else "the median country of Gross et al., 2022"
    table_3, table_4, ours = f"{paper}, Table 3", f"{paper}, Table 4", "our assumption"
    ceiling = f"up to {rules.benefit_ceiling_m:,.0f} a month ({origin('benefit_ceiling_m', table_3)})"
    s, rates = rules.settings, ", ".join(f"{rate:.0%}" for rate in rules.replacement_rates)
    for text in (
        f"In calm times PD is {rules.pd_anchor:.2%} a year ({origin('pd_anchor', table_4)}) and LGD is "
        f"{rules.lgd_anchor:.0%} ({origin('lgd_anchor', table_4)}). The model gives the change from these anchors.",
        f"Wages are taxed at {rules.tax_rate:.0%} ({origin('tax_rate', table_3)}). Benefits replace {rates} of the last "
        f"wage by year of the spell ({origin('replacement_rates', table_3)}), "
        f"{ceiling if np.isfinite(rules.benefit_ceiling_m) else 'with no ceiling'}.",
        f"An unemployment spell lasts {rules.spell_quarters:g} quarters on average ({origin('spell_quarters', ours)}).",
        f"A household in negative equity defaults with a chance of {rules.strategic_default:.0%} "
        f"({origin('strategic_default', 'Gross et al., 2022, section IV')}).",
        f"Deposits earn {s.deposit_pass_through:.0%} of the short rate (setting deposit_pass_through). Pensions, other "
        "income and rents stay as in the survey, and households are not aged to the scenario's date.",
        f"LGD is in {s.lgd_mode} mode, with costs of {s.sale_cost:.0%}, a sale after {s.sale_quarters} quarters, and a "
        f"cure rate of {rules.cure_rate:.0%} ({'fitted to the anchor' if s.cure_rate == 'fit' else origin('cure_rate', table_4)}). "
        "House prices stay flat after the scenario ends.",
    ):
        assume(text)
