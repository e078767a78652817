"""How much of a rate rise reaches borrowers' payments, after Mastrogiacomo (2018).

>>> import mortgagelab as ml
>>> step = ml.Step("49_example", "What would a rate rise do?")
>>> published, options = step.published("rate-shock"), step.settings.rate_shock
>>> bank, groups = Book.of(step.table("loans"), published, options).head(200), step.load("voluntary_repayments")
"""

from mortgagelab.studies.rate_shock.attribution import segments
from mortgagelab.studies.rate_shock.book import Book
from mortgagelab.studies.rate_shock.maturities import owing_at_maturity
from mortgagelab.studies.rate_shock.national import repayment_threshold
from mortgagelab.studies.rate_shock.repayments import borrower_years, fit_groups, published_groups
from mortgagelab.studies.rate_shock.replication import beside_the_paper
from mortgagelab.studies.rate_shock.shocks import Shock, market_rates, scenario_shocks, shocked_rates, yearly_rates
from mortgagelab.studies.rate_shock.simulation import Results, damping, parameter_error, simulate
from mortgagelab.studies.rate_shock.validation import backtest

__all__ = [
    "Book", "Results", "Shock", "backtest", "beside_the_paper", "borrower_years", "damping", "fit_groups", "market_rates",
    "owing_at_maturity", "parameter_error", "published_groups", "repayment_threshold", "scenario_shocks", "segments", "shocked_rates", "simulate",
    "yearly_rates",
]  # fmt: skip
