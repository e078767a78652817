"""The [curtailment] settings."""

from typing import Annotated

from pydantic import Field

from mortgagelab.data.files.strict import Strict


class CurtailmentSettings(Strict):
    least_amount: Annotated[float, Field(ge=0)] = 45.0
    """An extra payment is a curtailment above this amount."""
    largest_share: Annotated[float, Field(gt=0, le=1)] = 0.99
    """And below this share of the balance left after scheduled principal."""
