"""The [cash_flows] settings."""

import re
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from mortgagelab.data.files.strict import Share
from mortgagelab.portfolio.national import Currency, StudySettings

Speed = Annotated[float, Field(ge=0, le=16)]
Multiple = Annotated[float, Field(ge=1, le=1000)]
Spread = Annotated[float, Field(ge=-0.1, le=1)]


class CashFlowsSettings(StudySettings):
    cpr: Share | None = None
    """A constant prepayment rate a year, in place of the model; 0 for none."""
    psa_speed: Speed | None = None
    """Or a multiple of the PSA curve: 1.5 for 150%."""
    curtailment_rate: Share | None = None
    """A constant share of the balance curtailed a year, in place of the model; 0 for none."""
    cdr: Share | None = None
    """A constant default rate a year, in place of the model; 0 for none."""
    lgd: Share | None = None
    """A constant LGD, likewise."""
    shocks_move_default: bool = True
    """Whether a rate shock also moves PD and LGD, through the short rate in the bridge equations."""
    reference_ltv: Annotated[float, Field(gt=0, le=2)] = 0.63
    """The median LTV, by debt, of the loans that the country's PD and LGD stand for. The default is the 2019 SCF's."""
    guarantee_share: Share = 0.9
    """The share of a guaranteed loan's loss that the guarantor bears."""
    penalty_share: Share = 0.5
    """The share of prepayers who pay the penalty. Movers pay none."""
    fallback_psa_speed: Speed = 1.5
    """If set, it takes the OTS curve's place for loans without a penalty, when no hazard has been fitted."""
    fallback_curtailment_rate: Share = 0.01
    """When no curtailment model has been fitted."""
    activity_months: Annotated[int, Field(ge=12, le=360)] = 36
    """Curtailment activity is simulated for so many months. The last twelve then repeat."""
    shock_sizes: Literal[2016, 2024, "auto"] = "auto"
    """The year of Basel's calibration. "auto" is 2016 for the EU's currencies, and else 2024."""
    tier1_capital: Annotated[float, Field(gt=0)] | None = None
    """In the tape's money, for the supervisory outlier test."""
    currency: Currency | None = None
    """Whose shocks apply. Default: the tape's, or else its country's."""
    rate_floor: bool | None = None
    """Whether the EU's floor holds for shocked rates. Default: for the EU's currencies."""
    compounding: Literal["continuous", "monthly", "annual"] = "continuous"
    """Of the curve's zero rates."""
    discount_spread: Spread = 0.0
    """Added to the curve for discounting."""
    mortgage_spread: Spread = 0.015
    """Mortgage rates over the curve, where only one of the two is given. If set, also the margin of loans that state none."""
    by_loan: bool = False
    """Also write each loan's provision, and its monthly flows in the base scenario."""
    scenario_weights: dict[str, Share] | None = None
    """Of the scenarios in the provision, by name. They add up to 1. Default: equal."""
    arrears_multiples: tuple[Multiple, Multiple] = (10.0, 30.0)
    """Of the first year's PD, for a loan that is one and two months behind. Default: as the history shows, or else these."""
    stage_2_multiple: Multiple = 3.0
    """A loan is in stage 2 if its lifetime PD is over so many times that expected at origination."""
    reversion_years: Annotated[float, Field(ge=0, le=30)] | None = None
    """After a scenario, its drivers go back to their long-run values over so long. Default: 3 for your own models, 0 for the country's."""
    long_run_growth: Annotated[float, Field(ge=-0.1, le=0.5)] = 0.02
    """Of house prices, a year, in your own models."""
    trace_loan: str | None = None
    """A loan_id whose provision is written out month by month."""

    @field_validator("scenario_weights", mode="before")
    @classmethod
    def _from_text(cls, given: Any) -> Any:
        """As --set gives it: baseline=0.6,adverse=0.4."""
        if not isinstance(given, str):
            return given
        pairs = [re.fullmatch(r"\s*(.+?)\s*[=:]\s*([^=:]+)", pair) for pair in given.strip("{} ").split(",")]
        if not all(pairs):
            raise ValueError("name each scenario, as in scenario_weights=baseline=0.6,adverse=0.4.")
        return {pair[1].strip("'\""): pair[2].strip() for pair in pairs if pair}

    @field_validator("scenario_weights")
    @classmethod
    def _add_up(cls, weights: dict[str, float] | None) -> dict[str, float] | None:
        if weights is not None and abs(sum(weights.values()) - 1) > 1e-6:
            raise ValueError(f"they add up to {sum(weights.values()):.7g}. Make them add up to 1.")
        return weights
