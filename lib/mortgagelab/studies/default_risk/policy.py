"""A relief policy, and a case: one scenario under one policy."""

from typing import Annotated, NamedTuple

from pydantic import Field

from mortgagelab.data.files.strict import Share, Strict
from mortgagelab.portfolio.scenarios import Drivers


class Relief(Strict):
    """What the state does for mortgagors. The default is nothing beyond the usual benefits.

    >>> Relief(moratorium_months=6, state_interest_share=0.5).benefits
    True
    """

    benefits: bool = True
    """False: no benefit for those who lose their job during the scenario."""
    moratorium_months: Annotated[int, Field(ge=0, le=120)] = 0
    """No debt service from the scenario's start. Interest accrues and the term extends."""
    state_interest_share: Share = 0.0
    """The part of that interest which the state pays."""
    savings_limit: Annotated[float, Field(ge=0)] | None = None
    """Households with deposits above it get no moratorium."""
    guarantee_share: Share = 0.0
    """The part of each loss that the state covers."""
    grant: Annotated[float, Field(ge=0)] = 0.0
    """Cash for each mortgagor, once, at the start."""


class Case(NamedTuple):
    drivers: Drivers
    relief: Relief = Relief()
    strategic_default: float | None = None  # None: the country's
