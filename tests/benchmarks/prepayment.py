"""The incentive for 10 million loan-months, and a hazard with 24 parameters on 2 million, all starts included."""

from measure import timed  # isort: skip

import numpy as np

import books
import mortgagelab as ml
from mortgagelab.portfolio.terms import MONTH_NAMES
from mortgagelab.studies.prepayment.settings import PrepaymentSettings

book = books.book(50_000)
panel = ml.prepayment.loan_months(book.history, book.macro, PrepaymentSettings())
many = panel[["type", "balance", "rate", "market_rate", "age", "original_balance"]].take(np.arange(10**7) % len(panel))
with timed("Incentive, 10 million loan-months"):
    terms = {"original_balance": many.original_balance, "tax_rate": 0.38, "fixed_cost": 227}
    ml.prepayment.refinancing_terms(many.type, many.balance, many.rate, many.market_rate, 360 - many.age, 60, **terms)

months = " + ".join(name for name in MONTH_NAMES if name != "august")
formula = f"prepaid ~ incentive + {months} + C(year) + flat + borrower_age + borrower_age_2 + other_parts + subsidy"
ml.prepayment_hazard(formula, panel[:200_000])  # compile
with timed("Hazard, 2 million loan-months"):
    ml.prepayment_hazard(formula, panel[: 2 * 10**6])
