"""One book under prepayment, curtailment, default and rate shocks together."""

from mortgagelab.studies.cash_flows.behaviour import Behaviour, Curtailment, Default, Prepayment
from mortgagelab.studies.cash_flows.book import Book
from mortgagelab.studies.cash_flows.market import Market
from mortgagelab.studies.cash_flows.shocks import Shock, supervisory_shocks
from mortgagelab.studies.cash_flows.valuation import (
    Results,
    flows_by_loan,
    ladder,
    project,
    standard_errors,
    value_against_rates,
)

__all__ = [
    "Behaviour",
    "Book",
    "Curtailment",
    "Default",
    "Market",
    "Prepayment",
    "Results",
    "Shock",
    "flows_by_loan",
    "ladder",
    "project",
    "standard_errors",
    "supervisory_shocks",
    "value_against_rates",
]
