"""Where the life, the loss and the rate risk lie, by segment, and how sensitive the rate risk is."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mortgagelab.evaluation import sensitivity as shared
from mortgagelab.evaluation.segments import by_segment, loan_traits
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.studies.cash_flows.book import Book, Run
from mortgagelab.studies.cash_flows.shocks import Shock
from mortgagelab.studies.cash_flows.valuation import BUMP, ERROR_LOANS, figures_of


def segments(book: Book, loans: pd.DataFrame, shock: Shock, by: list[str]) -> pd.DataFrame:
    """By segment of the parts: `average_life`, `duration`, and the shock's `value_change_share`.

    `loans` is the book's tape. `parts`, `balance`, `economic_value`, `value_change` and `expected_loss` add up to the book's.

    >>> int(segments(book, loans, shocks["parallel_up"], ["age"]).parts.sum())
    100
    """
    traits = loan_traits(loans)
    position = pd.Index(traits["loan_id"]).get_indexer(book._ids)
    runs = [Run(Shock(), "whole"), *(Run(other, "to reset") for other in (shock, Shock(-BUMP), Shock(BUMP)))]

    def figures(among: np.ndarray) -> dict[str, float]:
        own = book._take(np.flatnonzero(position >= 0)[among])
        found = figures_of(own, runs, own._flows(runs))
        value, shocked, down, up = found["economic_value"]
        return {
            "parts": len(own),
            "balance": own.balance,
            "average_life": found["average_life"][0],
            "duration": float(ratio(down - up, 2 * BUMP * value)),
            "value_change_share": float(ratio(shocked - value, value)),
            "economic_value": value,
            "value_change": shocked - value,
            "expected_loss": found["expected_loss"][0],
        }

    return by_segment(traits.take(position[position >= 0]), by, figures)


def sensitivity(book: Book, shock: Shock, value_change: float) -> dict[str, dict[str, float]]:
    """For `Step.hangs_on`: the shock's `value_change`, as a share of the value, at both ends of each main assumption.

    The moves are measured on about 2,000 parts, and added to the whole book's figure.

    >>> list(sensitivity(book, shocks["parallel_up"], -0.1)["The speed of prepayment"])
    ['half', 'double']
    """
    some, runs = book.head(ERROR_LOANS), [Run(Shock(), "to reset"), Run(shock, "to reset")]

    def change(other: Book) -> float:
        base, shocked = figures_of(other, runs, other._flows(runs))["economic_value"]
        return float(shocked / base - 1)

    def prepaying(speed: float) -> Book:
        return some._with(replace(some.behaviour.prepayment, _speed=speed))

    some._curtailment(runs)  # so that there are shares to scale

    def curtailing(speed: float) -> Book:
        return replace(some, _shares={shift: speed * shares for shift, shares in some._shares.items()})

    def penalised(share: float) -> Book:
        return replace(some, market=replace(some.market, settings=some.market.settings.changed(penalty_share=share)))

    cases = {
        "The speed of prepayment": {"half": prepaying(0.5), "double": prepaying(2.0)},
        "The speed of partial prepayment": {"half": curtailing(0.5), "double": curtailing(2.0)},
        "The share of prepayers who pay a penalty": {"none": penalised(0.0), "all": penalised(1.0)},
    }
    return shared.sensitivity(change, cases, (some, value_change))
