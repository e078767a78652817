"""One book under prepayment, curtailment, default and rate shocks together.

>>> import mortgagelab as ml
>>> step = ml.Step("69_example", "What will the book pay?", {"cpr": 0.08, "cdr": 0.005, "lgd": 0.2})
>>> loans, settings, published = step.table("loans").head(100), step.settings, step.published("cash-flows")
>>> rules = ml.default_risk.country_rules("NL", step.published("default-risk"), settings.default_risk)
>>> market = Market.of(loans, None, step.table("macro"), None, published, settings)
>>> behaviour = Behaviour(
...     Prepayment.of(None, step.published("prepayment"), settings),
...     Curtailment.of(None, loans, None, None, settings),
...     Default.of(None, step.published("default-risk"), rules, settings),
... )
>>> book, shocks = Book.of(loans, market, behaviour), supervisory_shocks(published, market.currency)
"""

from mortgagelab.studies.cash_flows.attribution import segments, sensitivity
from mortgagelab.studies.cash_flows.behaviour import Behaviour, Curtailment, Prepayment
from mortgagelab.studies.cash_flows.book import Book
from mortgagelab.studies.cash_flows.credit_backtest import backtest_losses, loss_scores
from mortgagelab.studies.cash_flows.default import Default
from mortgagelab.studies.cash_flows.market import Market
from mortgagelab.studies.cash_flows.provision import Provision
from mortgagelab.studies.cash_flows.shocks import Shock, supervisory_shocks
from mortgagelab.studies.cash_flows.valuation import (
    Results,
    flows_by_loan,
    ladder,
    outlier_test,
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
    "Provision",
    "Results",
    "Shock",
    "backtest_losses",
    "flows_by_loan",
    "ladder",
    "loss_scores",
    "outlier_test",
    "project",
    "segments",
    "sensitivity",
    "standard_errors",
    "supervisory_shocks",
    "value_against_rates",
]
