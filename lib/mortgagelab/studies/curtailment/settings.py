"""The [curtailment] settings."""

from typing import Annotated

from pydantic import Field

from mortgagelab.data.files.strict import Share
from mortgagelab.portfolio.national import Amount, StudySettings


class CurtailmentSettings(StudySettings):
    least_amount: Amount = 45.0
    """An extra payment is a curtailment above this amount."""
    least_share: Share = 0.03
    """And above this share of an instalment, and above the noise in the loan's own balances."""
    largest_share: Annotated[float, Field(gt=0, le=1)] = 0.99
    """And below this share of the balance left after scheduled principal."""
