"""The paper's whole experiment on the synthetic tape; then what its gap to Table 5 depends on."""

from measure import timed  # isort: skip

from dataclasses import replace

import pandas as pd

import books
from mortgagelab.studies import rate_shock
from mortgagelab.studies.rate_shock import Book, Shock
from mortgagelab.studies.rate_shock.settings import RateShockSettings
from support import published

paper, settings = published("rate_shock"), RateShockSettings()
loans, rates = books.tapes(None).query("as_of == as_of.max()"), rate_shock.shocked_rates(paper, settings)
shocks = {"S0": Shock(), "S1": Shock(rates), "S2": Shock(rates, after_years=5)}
shocks |= {f"S{3 + i}": replace(shock, repayments=True) for i, shock in enumerate(shocks.values())}


def effects(loans, draws):
    book = Book.of(loans, paper, settings)
    summary = rate_shock.simulate(book, shocks, rate_shock.published_groups(paper, book), 1, draws).summary
    return summary.set_index("scenario").gross_effect[["S1", "S2", "S4", "S5"]].round(3).to_dict()


effects(loans[:500], 2)  # compile
with timed(f"Six scenarios, 30 years, 100 draws, {len(loans):,} parts"):
    print(effects(loans, 100))
perpetual = loans.assign(maturity=loans.maturity.mask(loans.type == "interest_only", pd.Timestamp("2050-01-01")))
print("Interest-only parts outlast the horizon:", effects(perpetual, 10))
print("And ten-year periods take the last row:", effects(perpetual.replace({"reset_months": {120: 121}}), 10))
print(
    "And the book's rates are 0.3 points lower:",
    effects(perpetual.replace({"reset_months": {120: 121}}).eval("rate = rate - 0.003"), 10),
)
