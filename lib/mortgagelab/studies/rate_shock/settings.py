"""The [rate_shock] settings."""

from typing import Annotated, Literal, Self

from pydantic import Field

from mortgagelab.data.files import limits
from mortgagelab.data.files.strict import Share
from mortgagelab.errors import InputError
from mortgagelab.portfolio.national import DEFAULT, NATIONS, Nations, PensionAges, ReliefYears, StudySettings

PAPERS_COUNTRY = "NL"  # whose rules hold where no country is named
Rate = Annotated[float, Field(ge=-0.05, le=1)]
Growth = Annotated[float, Field(ge=-0.5, le=1)]
Row = Annotated[list[Rate], Field(min_length=5, max_length=5)]


class RateShockSettings(StudySettings):
    horizon_years: Annotated[int, Field(ge=1, le=limits.HORIZON_YEARS)] = 30
    """The years that are simulated."""
    shock: Literal["parallel", "paper"] | None = None
    """The kind: "parallel" adds shock_bp to today's market rate, by month, and "paper" takes Table 2, by year. Default: "paper" on synthetic data alone."""
    market_rate: Rate | None = None
    """Today's rate on new loans, for the cash flows too. Default: that of --macro, or else of --curve, or else of the tape's newest loans."""
    shock_bp: Annotated[float, Field(ge=-2000, le=5000)] = 200.0
    """The parallel shock, in basis points."""
    at_maturity: Literal["roll_over", "repay"] = "roll_over"
    """What becomes of an interest-only part."""
    shock_rate: Rate | None = None
    """One shocked rate for all loans, in Table 2's place. It implies shock = "paper", as do the next two."""
    shock_table: Annotated[list[Row], Field(min_length=3, max_length=3)] | None = None
    """Or your own Table 2: rows by fixed period, and columns for guaranteed loans and then by original LTV."""
    shock_path: Annotated[list[Rate], Field(min_length=1)] | None = None
    """Or the rate at a reset in each year; the last one holds."""
    low_rate_years: Annotated[int, Field(ge=0, le=limits.HORIZON_YEARS)] = 5
    """The later shock comes after so many years."""
    low_rate_share: Share = 0.4
    """Until then, under shock = "paper", a reset gets this share of the shocked rate."""
    repayment_threshold: Annotated[float, Field(ge=0)] = 2000.0
    """A year's fall in a borrower's balance beyond the schedule is a voluntary repayment from this amount. The default is in euros, and is scaled to a book in other money."""
    tax_relief: Share = NATIONS.of(PAPERS_COUNTRY).tax_relief
    """The share of interest that the tax office returns, for loans with no tax_rate. Default: 0.42 in NL or with no country, and else 0."""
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
    """The fixed period, where the tape gives none. If set, it holds in every study, and in the US too."""
    default_ltv: Annotated[float, Field(gt=0, le=5)] = 0.75
    """The original LTV of a borrower with neither original_ltv nor house_value."""

    def under(self, nations: Nations, country: str | None) -> Self:
        return super().under(nations, country or PAPERS_COUNTRY)

    @property
    def as_first_released(self) -> bool:
        """These two settings together also keep the paper's flat tax relief, amounts in euros and critical group."""
        return self.shock == "paper" and self.at_maturity == "repay"

    @property
    def _of_the_paper(self) -> list[str]:
        """The settings that ask for the paper's shock, and so for its yearly arithmetic."""
        levels = [name for name in ("shock_rate", "shock_table", "shock_path") if getattr(self, name) is not None]
        return ['shock = "paper"'] * (self.shock == "paper") + levels

    def is_parallel(self, synthetic: bool = False) -> bool:
        moves = [name for name in ("market_rate", "shock_bp") if self.is_set(name) and getattr(self, name) is not None]
        paper = self._of_the_paper
        parallel = ['shock = "parallel"'] * (self.shock == "parallel") + moves
        if paper and parallel:
            raise InputError(f"The settings {paper[0]} and {parallel[0]} describe different shocks. Remove one.")
        return bool(parallel) or not (paper or synthetic)
