"""The [rate_shock] settings."""

from typing import Annotated

from pydantic import Field

from mortgagelab.data.files import limits
from mortgagelab.data.files.strict import Share
from mortgagelab.studies.national import DEFAULT, PensionAges, ReliefYears, StudySettings

Rate = Annotated[float, Field(ge=-0.05, le=1)]
Growth = Annotated[float, Field(ge=-0.5, le=1)]
Row = Annotated[list[Rate], Field(min_length=5, max_length=5)]


class RateShockSettings(StudySettings):
    horizon_years: Annotated[int, Field(ge=1, le=limits.HORIZON_YEARS)] = 30
    """The years that are simulated."""
    shock_rate: Rate | None = None
    """One shocked rate for all loans. Default: Table 2."""
    shock_table: Annotated[list[Row], Field(min_length=3, max_length=3)] | None = None
    """Or your own Table 2: rows by fixed period, and columns for guaranteed loans and then by original LTV."""
    shock_path: Annotated[list[Rate], Field(min_length=1)] | None = None
    """Or the rate at a reset in each year; the last one holds."""
    low_rate_years: Annotated[int, Field(ge=0, le=limits.HORIZON_YEARS)] = 5
    """In S2 and S5 the shock comes after so many years."""
    low_rate_share: Share = 0.4
    """Until then a reset gets this share of the shocked rate."""
    repayment_threshold: Annotated[float, Field(ge=0)] = 2000.0
    """A year's fall in a borrower's balance beyond the schedule is a voluntary repayment from this amount."""
    tax_relief: Share = DEFAULT.tax_relief
    """The share of interest that the tax office returns."""
    relief_years: ReliefYears = DEFAULT.relief_years
    """It lasts so many years from origination."""
    investment_return: Rate = 0.08
    """The return that an investment loan's deposit counts on."""
    investment_fee: Share = 0.0175
    """The fee taken from that return."""
    linear_as_annuity: bool = False
    """The paper's shortcut: linear loans pay as annuities."""
    income_growth: Growth = 0.02
    """A year, until pension age."""
    pension_share: Share = DEFAULT.pension_share
    """The pension as a share of the last income. It then stays flat."""
    pension_ages: PensionAges = DEFAULT.pension_ages
    """[born from, pension age]."""
    house_price_growth: Growth = 0.0
    """A year."""
    payment_limit: Share = 0.35
    """Gross payments at or above this share of income are critical."""
    default_reset_months: Annotated[int, Field(ge=1, le=1200)] = 120
    """The fixed period, where the tape gives none."""
    default_ltv: Annotated[float, Field(gt=0, le=5)] = 0.75
    """The original LTV of a borrower with neither original_ltv nor house_value."""
