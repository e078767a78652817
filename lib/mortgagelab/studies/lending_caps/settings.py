"""The [lending_caps] settings. Amounts are in the paper's euros, and are scaled to the survey's money by its mean wage."""

from typing import Annotated

from pydantic import Field

from mortgagelab.data.files.strict import Share
from mortgagelab.portfolio.national import DEFAULT, Amount, FixedPeriods, RetirementAge, StudySettings, TransactionCost

Positive = Annotated[float, Field(gt=0)]


class LendingCapsSettings(StudySettings):
    headline_policy: str | None = None
    """The policy, by its file's name, that the headline, the summary and the segments quote. Default: ltv90_refused, or else the first."""
    owners_borrow: bool | None = None
    """Whether owners also move, refinance and draw equity; false is the paper's model. Default: true, but not on synthetic data."""
    mean_new_ltv: Annotated[float, Field(gt=0, le=1)] = 0.8
    """The target for first-time buyers' mean LTV. Default: from a tape of new loans or the survey, and else 0.8."""
    mean_new_loan: Positive | None = None
    """Their mean loan in the survey's year, in its money. Default: likewise, and else 200,000 of the paper's euros."""
    debt_growth: Annotated[float, Field(gt=-1, le=1)] | None = None
    """The target for mortgage debt's growth a year. Default: the scenario's debt_growth, or else it grows as wages do, plus what the history's mortgage_debt gained on them."""
    money_scale: Positive | None = None
    """The survey's money for one of the paper's euros; it scales the amounts below. Default: by the mean wage."""
    price_year: int | None = None
    """The year whose prices all waves are in, for the validation. Default: 2019 for the SCF, and else each wave's own."""
    income_tax: Annotated[float, Field(ge=0, lt=1)] | None = None
    """Budgets, DTI and DSTI use income after this tax; 0 makes them gross. Default: that of default risk, and 0 on a tape."""
    recent_years: Annotated[int, Field(ge=1, le=60)] = 10
    """Owners who bought within so many years count as buyers in the estimates."""
    past_inflation: Annotated[float, Field(gt=-1, le=1)] = 0.015
    """A year, to date purchases back where --macro has no cpi."""
    education_dummy: float = 1.58
    """Added to the ownership index of vocationally trained heads (section 5.1). Default: calibrated to their share of buyers."""
    price_spread: Amount | None = None
    """The standard deviation of the price's residual. Default: as estimated, or else 90,000."""
    lowest_price: Positive = 60_000.0
    """Of a home."""
    highest_price: Positive = 1_200_000.0
    """Of a home."""
    cheapest_home: Amount = 0.0
    """The least that a buyer who turns to a cheaper home pays. At 0 all of them still buy, as in the paper."""
    transaction_cost: TransactionCost = DEFAULT.transaction_cost
    """A share of the price, paid from liquid assets."""
    highest_loan_to_income: Positive = 7.0
    """Lenders' own screen on a new loan."""
    highest_service_to_income: Positive = 0.5
    """And on its payment."""
    screen_band: Annotated[float, Field(gt=0, le=1)] = 0.05
    """Eligibility fades over this share of each screen."""
    fixed_periods: FixedPeriods = DEFAULT.fixed_periods
    """[years, share of contracts]."""
    redemption_rates: tuple[Share, Share] = DEFAULT.redemption_rates
    """A new loan's first-year redemption is uniform between these."""
    ltv_premium: Share = 0.0083
    """The rate's rise for a whole unit of LTV (eq. 16)."""
    income_shock: Share = 0.08
    """The standard deviation of a year's permanent shock to a wage."""
    stay_short_term: Share = 0.2
    """The chance of staying in short-term unemployment."""
    stay_long_term: Share = 0.6
    """And in long-term unemployment."""
    long_term_share: Share = 0.375
    """The long-term unemployed, as a share of all."""
    retirement_age: RetirementAge = DEFAULT.retirement_age
    """No owner works from this age."""
    pension_rate: Share = DEFAULT.pension_rate
    """The pension as a share of the last wage."""
    least_consumption_m: Amount = 400.0
    """For a single adult."""
    deposit_rate: Annotated[float, Field(ge=-0.05, le=1)] = 0.005
    """The return on deposits and bonds."""
    consumer_spread: Share = 0.04
    """Consumer credit costs this much more than a mortgage."""
    bound_share: Annotated[float, Field(gt=0, lt=1)] = 0.1
    """On a tape of new loans, find the caps that bind this share of them."""
    random_buyers: bool = False
    """Rank renters at random (variant V4)."""
    uniform_ages: bool = False
    """Give every age the same share of buyers (V5)."""
    life_cycle: bool = True
    """Wages follow their profile by age, and people retire early. V6 switches both off."""
