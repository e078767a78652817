"""A lending policy, as written in a file under params/scenarios/policies/."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mortgagelab.data.files.strict import Share, Strict


class Responses(Strict):
    refused: Share = 0.0
    cheaper_home: Share = 0.0
    save_first: Share = 0.0
    top_up: Share = 0.0

    @model_validator(mode="after")
    def _add_up(self) -> Self:
        if abs((total := self.refused + self.cheaper_home + self.save_first + self.top_up) - 1) > 1e-6:
            raise ValueError(f"the shares add up to {total:g}, and must add up to 1.")
        return self


class Policy(Strict):
    """Caps on new loans, as fractions and multiples. DTI and DSTI count all debt, against net income.

    `amortisation` is the least share of a loan to be repaid in its first year. `exempt_share` of each year's new lending may
    break the caps. `responses` shares the other buyers whom a cap binds among refused, cheaper_home, save_first and top_up.

    >>> Policy(ltv=0.9, start_year=2020, responses={"refused": 0.5, "cheaper_home": 0.5}).exempt_share
    0.0
    """

    format: Literal[1] = 1
    ltv: Annotated[float, Field(gt=0, le=10)] | None = None
    dti: Annotated[float, Field(gt=0)] | None = None
    dsti: Annotated[float, Field(gt=0, le=10)] | None = None
    amortisation: Share | None = None
    start_year: int | None = None  # None: the scenario's first
    exempt_share: Share = 0.0
    responses: Responses = Responses(refused=1.0)
    saving_share: Share = 0.15  # of net income, for those who save first
    longest_wait_years: Annotated[int, Field(ge=1)] = 5
    top_up_limit: Share = 0.1  # of the price
