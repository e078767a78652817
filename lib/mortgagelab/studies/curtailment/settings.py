"""The [curtailment] settings."""

from typing import Annotated

from pydantic import Field

from mortgagelab.studies.national import Amount, StudySettings


class CurtailmentSettings(StudySettings):
    least_amount: Amount = 45.0
    """An extra payment is a curtailment above this amount."""
    largest_share: Annotated[float, Field(gt=0, le=1)] = 0.99
    """And below this share of the balance left after scheduled principal."""
