"""What a shock's change in value hangs on."""

import warnings
from dataclasses import replace

from mortgagelab.studies.cash_flows.book import Book, Run
from mortgagelab.studies.cash_flows.shocks import Shock
from mortgagelab.studies.cash_flows.valuation import ERROR_LOANS, figures_of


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

    def curtailing(speed: float) -> Book:
        return replace(some, _shares={shift: speed * shares for shift, shares in some._shares.items()})

    def penalised(share: float) -> Book:
        return replace(some, market=replace(some.market, settings=some.market.settings.changed(penalty_share=share)))

    with warnings.catch_warnings(action="ignore"):  # They repeat the whole book's.
        level = value_change - change(some)
        variants = {
            "The speed of prepayment": {"half": prepaying(0.5), "double": prepaying(2.0)},
            "The speed of partial prepayment": {"half": curtailing(0.5), "double": curtailing(2.0)},
            "The share of prepayers who pay a penalty": {"none": penalised(0.0), "all": penalised(1.0)},
        }
        return {name: {end: level + change(other) for end, other in ends.items()} for name, ends in variants.items()}
