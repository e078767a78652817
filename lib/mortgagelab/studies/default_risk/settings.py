"""The [default_risk] settings, and the rules of one country once the paper's tables have filled them in."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from mortgagelab.data.files.published import Published
from mortgagelab.data.files.strict import Share
from mortgagelab.errors import assume
from mortgagelab.portfolio.national import Amount, ReplacementRates, Rule, SpellQuarters, StudySettings, iso_code

Anchor = Annotated[float, Field(gt=0, lt=1)]
DRIFT_YEARS = 5  # On a tape, a house drifts from the index for so long.
EBA = "European Banking Authority's risk dashboard of 2023Q4"
# In the package, because a workspace keeps the params/published/ that it was made with.
SHIPPED = Published(Path(__file__).with_name("shipped.toml"))


class DefaultRiskSettings(StudySettings):
    countries: list[str] | Literal["all"] | None = None
    """Countries to fit bridge equations for. Default: those in the survey, or DE, IE, NL, PL and US if synthetic."""
    default_rule: Rule | None = None
    """The rule that leads. Default: "double_trigger" in the US and where a delinquency history fits its floor, else "paper"."""
    by_household: bool = False
    """Also write each household's PD and LGD. That file is as confidential as the survey."""
    pd_anchor: Anchor | None = None
    """The yearly PD in calm times. Default: Table 4, or else the EBA's."""
    lgd_anchor: Anchor | None = None
    """The LGD in calm times. Default: Table 4, or else the EBA's; the double trigger's is anchored only if this is set."""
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
    """In the paper's rule, the chance that a household defaults once in negative equity. Default: 0.5 in the US, 0 elsewhere."""
    equity_floor: Share | None = None
    """The hazard with equity over that without. Default: 0.02 in the US; elsewhere as fitted, or 0.3."""
    house_error: Annotated[float, Field(gt=0, le=1)] = 0.1
    """The standard deviation of a house's log value around its survey value."""
    house_drift: Annotated[float, Field(ge=0, le=1)] = 0.1
    """And of its drift from the index in a year."""
    forced_sale_discount: Annotated[float, Field(ge=0, lt=1)] = 0.2
    """In the double trigger's LGD."""
    renewal_share: Annotated[float, Field(ge=0, lt=1)] | None = None
    """The share of the debt that new loans replace in a year. Default: 0.2 in the US, 0.1 elsewhere."""
    new_ltv: Annotated[float, Field(gt=0, le=2)] = 0.76
    """The mean LTV of those loans."""
    new_ltv_spread: Share = 0.15
    """Its standard deviation."""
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
    """The last year whose delinquency and arrears the back-tests are fitted on."""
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
    published_cure_rate: float
    equity_floor: float
    renewal_share: float
    rule: Rule = "paper"  # the one that these anchors belong to

    def _house_spread(self, years: np.ndarray | float = DRIFT_YEARS) -> np.ndarray:
        """The standard deviation of a house's log value around its indexed one, after so many years."""
        drift = self.settings.house_drift**2 * np.minimum(years, DRIFT_YEARS)
        return np.asarray(np.sqrt(self.settings.house_error**2 + drift))


def country_rules(country: str, published: Published, settings: DefaultRiskSettings) -> Rules:
    """The settings, with gaps filled from the national rules and from Tables 3 and 4 of Gross et al. (2022).

    >>> country_rules("NL", step.published("default-risk"), step.settings.default_risk).pd_anchor
    0.007
    """
    code = iso_code(country)
    covered = code in published["pd_anchor"]

    def paper(name: str) -> float:
        return float(published[name][code] if covered else published[name].median())

    defaults = {
        **{name: paper(name) for name in ("pd_anchor", "lgd_anchor", "tax_rate", "mortgage_rate", "cure_rate")},
        "replacement_rates": [paper(f"replacement_year_{year}") for year in (1, 2, 3)],
        "benefit_ceiling_m": paper("benefit_ceiling_m") if covered else np.inf,
    }
    from_eba = not covered and code in SHIPPED["eba_pd"]
    if from_eba:
        defaults |= {"pd_anchor": float(SHIPPED["eba_pd"][code]), "lgd_anchor": float(SHIPPED["eba_lgd"][code])}
    national = settings.nations.of(country).model_dump(
        include={field.name for field in fields(Rules)}, exclude_none=True
    )
    defaults |= national
    given = {name: value for name in defaults if (value := getattr(settings, name)) not in (None, "fit")}
    if not covered:
        anchors = f"Its anchors come from the {EBA}. " if from_eba else ""
        assume(
            f"The paper has no figures for {country}. {anchors}The medians of the paper's 22 countries, with no benefit ceiling, "
            f"stand in for every {'' if from_eba else 'anchor, '}tax and benefit that is not set. Set `country`, or set each of them."
        )
    values: dict = defaults | given
    values["replacement_rates"] = tuple(values["replacement_rates"])
    return Rules(country, covered, settings, published_cure_rate=paper("cure_rate"), **values)
