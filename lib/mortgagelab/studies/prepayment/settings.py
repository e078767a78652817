"""The [prepayment] settings."""

from typing import Annotated, Literal

from pydantic import Field

from mortgagelab.data.files.strict import Share
from mortgagelab.portfolio.national import DEFAULT, Amount, StudySettings, TaxBrackets


class PrepaymentSettings(StudySettings):
    rate_lag_months: Annotated[int, Field(ge=1, le=24)] = 1
    """Borrowers act on the market rate of so many months before."""
    penalty_period: Literal["remaining", "whole"] = "remaining"
    """The penalty compares the coupon with the market rate for the remaining fixed period, or for the whole of it."""
    penalty_spread: Annotated[float, Field(ge=-0.1, le=0.1)] = 0.0
    """Added to that rate."""
    refinance_cost: Amount | None = None
    """The fixed cost of refinancing. Default: 227 (the paper's 500 guilders), or 2,500 for US loans."""
    tax_brackets: TaxBrackets = DEFAULT.tax_brackets
    """[income from, marginal rate], for loans with no tax_rate. US loans get no tax relief unless this is set."""
    use_burnout: bool = False
    """Whether the saved model, and so each forecast, includes burnout."""
    forecast_months: Annotated[int, Field(ge=12, le=360)] = 36
    """The horizon of the CPR forecast."""
    cpr_level: Annotated[float, Field(gt=0, lt=1)] | None = None
    """With no history: the book's CPR at today's rates. The published curve keeps its shape, and is scaled to this."""
    lock_in: Annotated[float, Field(ge=0, le=1)] = 0.1
    """With no history: Table 5's hazard falls by about this share for each point that a coupon is below the market."""
    pool_penalty_free_share: Share = 1.0
    """The share of a pool's balance that can be repaid without penalty, where the table gives none."""
