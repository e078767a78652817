"""100,000 synthetic parts with 360 months to run, under all seven scenarios and with every behaviour modelled."""

from measure import timed  # isort: skip

import pandas as pd

import books
from mortgagelab.studies import cash_flows
from support import published

small = books.book(6000)
tape = books.tape(6000).assign(maturity=lambda t: t.as_of + pd.DateOffset(months=360))
shocks = cash_flows.supervisory_shocks(published("cash_flows"), "EUR")
cash_flows.project(books.cash_flow_book(tape[:100], small.history, small.macro), shocks)  # compile
loans = pd.concat([tape, *(tape.assign(loan_id=tape.loan_id + f"-{i}") for i in range(20))], ignore_index=True)[
    :100_000
]
for leading in ("paper", "improved"):
    with timed(f"{len(loans):,} parts, 360 months, seven scenarios and the standard multipliers; {leading} hazard"):
        hazards = books.saved("prepayment") | {"leading": leading}
        results = cash_flows.project(books.cash_flow_book(loans, small.history, small.macro, hazards=hazards), shocks)
    print(results.summary[["scenario", "average_life", "value_change", "standard_value_change"]])
