"""The [cash_flows] settings."""

from typing import Annotated, Literal

from pydantic import Field

from mortgagelab.data.files.strict import Share
from mortgagelab.studies.national import Currency, StudySettings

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
    fallback_psa_speed: Speed = 1.5
    """For loans without a prepayment penalty, when no hazard has been fitted."""
    fallback_curtailment_rate: Share = 0.01
    """When no curtailment model has been fitted."""
    activity_months: Annotated[int, Field(ge=12, le=360)] = 36
    """Curtailment activity is simulated for so many months. The last twelve then repeat."""
    shock_sizes: Literal[2016, 2024] = 2024
    """The year of Basel's calibration."""
    currency: Currency | None = None
    """Whose shocks apply. Default: USD for US loans, and else EUR."""
    rate_floor: bool | None = None
    """Whether the EU's floor holds for shocked rates. Default: for EUR."""
    compounding: Literal["continuous", "monthly", "annual"] = "continuous"
    """Of the curve's zero rates."""
    discount_spread: Spread = 0.0
    """Added to the curve for discounting."""
    mortgage_spread: Spread = 0.015
    """Mortgage rates over the curve, where only one of the two is given."""
    by_loan: bool = False
    """Also write each loan's monthly flows in the base scenario."""
