"""Where the life, the loss and the rate risk lie: the projection, segment by segment."""

import warnings

import numpy as np
import pandas as pd

from mortgagelab.evaluation.segments import by_segment, loan_traits
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.studies.cash_flows.book import Book, Run
from mortgagelab.studies.cash_flows.shocks import Shock
from mortgagelab.studies.cash_flows.valuation import BUMP, figures_of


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
        with warnings.catch_warnings(action="ignore"):  # They repeat the whole book's.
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
