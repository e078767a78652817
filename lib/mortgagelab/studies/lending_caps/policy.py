"""A lending policy, as written in a file under params/scenarios/policies/."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mortgagelab.data.files.strict import Share, Strict

TOP_UP_YEARS = 7.0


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


Ratio = Annotated[float, Field(gt=0, le=10)]
Multiple = Annotated[float, Field(gt=0)]


class Limits(Strict):
    ltv: Ratio | None = None
    dti: Multiple | None = None
    dsti: Ratio | None = None


class Policy(Strict):
    """Caps on new loans, as fractions and multiples. DTI and DSTI count all debt, against net income.

    `amortisation` is the least share of a loan to be repaid in its first year. `exempt_share` of each year's new lending may
    break the caps. `responses` shares the other buyers whom a cap binds among refused, cheaper_home, save_first and top_up.
    `first_time_buyer` holds limits that take the others' place for first-time buyers, as {"ltv": 0.95}.

    >>> Policy(ltv=0.9, start_year=2020, responses={"refused": 0.5, "cheaper_home": 0.5}).exempt_share
    0.0
    """

    format: Literal[1] = 1
    ltv: Ratio | None = None
    dti: Multiple | None = None
    dsti: Ratio | None = None
    amortisation: Share | None = None
    start_year: int | None = None  # None: the scenario's first
    exempt_share: Share = 0.0
    responses: Responses = Responses(refused=1.0)
    saving_share: Share = 0.15  # of net income, for those who save first
    longest_wait_years: Annotated[int, Field(ge=1)] = 5
    top_up_limit: Share = 0.1  # of the price
    first_time_buyer: Limits = Limits()

    def in_words(self, spelt_out: bool = False) -> str:
        """As the subject of a sentence: "An LTV cap of 90%, with bound borrowers refused,". `spelt_out` has no abbreviation."""
        rules = {
            "ltv": "a cap on loans at {:g}% of the home's value" if spelt_out else "an LTV cap of {:g}%",
            "dti": "a cap on debt at {:g} times income" if spelt_out else "a DTI cap of {:g}",
            "dsti": "a cap on debt payments at {:g}% of income" if spelt_out else "a DSTI cap of {:g}%",
            "amortisation": "a rule to repay {:g}% a year",
        }
        values = {name: x * (1 if name == "dti" else 100) for name in rules if (x := getattr(self, name))}
        said = " and ".join(rules[name].format(x) for name, x in values.items()) or "a cap on first-time buyers"
        terms = ["other limits for first-time buyers"] * bool(values and self.first_time_buyer != Limits())
        terms += [f"{100 * self.exempt_share:g}% of lending exempt"] * bool(self.exempt_share)
        responses = {
            "refused": "refused",
            "cheaper_home": "borrowing less",
            "save_first": "saving first",
            "top_up": "topping up",
        }
        chosen = [words for name, words in responses.items() if getattr(self.responses, name)]
        terms.append(f"{'capped' if spelt_out else 'bound'} borrowers {' or '.join(chosen)}")
        return f"{said[0].upper()}{said[1:]}, with {' and '.join(terms)},"

    def _cap(self, name: str, first_time: np.ndarray) -> np.ndarray | float:
        """Infinite where there is none."""
        usual, own = getattr(self, name) or np.inf, getattr(self.first_time_buyer, name)
        return usual if own is None else np.where(first_time, own, usual)

    def _exempt(self, compliant: float, bound: float, adjusted: float) -> float:
        """The share of bound borrowers whose loans make up the exempt share of the year's lending, given these volumes."""
        if (share := self.exempt_share) == 0:
            return 0.0
        room = bound - share * (bound - adjusted)
        return min(share * (compliant + adjusted) / room, 1.0) if room > 0 else 1.0
