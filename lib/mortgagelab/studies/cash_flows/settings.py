"""The [cash_flows] settings."""

from typing import Annotated, Literal

from pydantic import Field

from mortgagelab.data.files.strict import Share
from mortgagelab.portfolio.national import Currency, StudySettings

Speed = Annotated[float, Field(ge=0, le=16)]
Spread = Annotated[float, Field(ge=-0.1, le=1)]


class CashFlowsSettings(StudySettings):
    cpr: Share | None = None
    """A constant prepayment rate a year, in place of the model; 0 for none."""
    psa_speed: Speed | None = None
    """Or a multiple of the PSA curve: 1.5 for 150%."""
    curtailment_rate: Share | None = None
    """A constant share of the balance curtailed a year, in place of the model; 0 for none."""
    cdr: Share | None = None
    """A constant default rate a year, in place of the bridge equations; 0 for none."""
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
    """Also write each loan's monthly flows in the base scenario."""
