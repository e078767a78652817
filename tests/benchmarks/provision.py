"""A million synthetic parts under three scenarios, with every behaviour modelled. The second book has 360 months to run."""

from measure import timed  # isort: skip

import pandas as pd

import books
import defaults
from mortgagelab.studies import cash_flows

small, tape = books.book(6000), books.tape(6000)
growth = {"upside": [0.05, 0.05, 0.05], "baseline": [0.02, 0.02, 0.02], "adverse": [-0.12, -0.1, -0.03]}
scenarios = {
    name: defaults.scenario(path, "2024", mortgage_rate=0.05 - sum(path) / 10) for name, path in growth.items()
}


def provide(loans):
    hazards = books.saved("prepayment") | {"leading": "improved"}
    book = books.cash_flow_book(loans, small.history, small.macro, hazards=hazards, own_credit=True)
    return cash_flows.Provision.of(book, loans, scenarios).by_stage()


provide(tape[:100])  # compile
copies = (tape.assign(loan_id=tape.loan_id + f"-{i}", borrower_id=tape.borrower_id + f"-{i}") for i in range(180))
loans = pd.concat(copies, ignore_index=True)[:1_000_000]
for _ in range(2):
    months = (loans.maturity - loans.as_of).mean().days / 30.44
    with timed(f"{len(loans):,} parts, {months:.0f} months on average, three scenarios"):
        table = provide(loans)
    loans["maturity"] = loans.as_of + pd.DateOffset(months=360)
print(table)
