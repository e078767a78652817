"""The paper's whole experiment on the synthetic tape, with and without the readings that its figures imply; and a parallel shock by month."""

from measure import timed  # isort: skip

from dataclasses import replace

import books
from mortgagelab.studies import rate_shock
from mortgagelab.studies.rate_shock import Book, Shock
from mortgagelab.studies.rate_shock.settings import RateShockSettings
from support import published

paper, settings = published("rate_shock"), RateShockSettings()
tapes, rates = books.tapes(None), rate_shock.shocked_rates(paper, settings)
loans = tapes.query("as_of == as_of.max()")
shocks = {"S0": Shock(), "S1": Shock(rates), "S2": Shock(rates, after_years=5)}
shocks |= {f"S{3 + i}": replace(shock, repayments=True) for i, shock in enumerate(shocks.values())}
formula = "repayment ~ rate + age + I(age**2) + underwater + age:underwater + guaranteed + ltv"
groups = rate_shock.fit_groups(formula, formula, rate_shock.borrower_years(tapes, settings))


def effects(book, draws):
    summary = rate_shock.simulate(book, shocks, groups, 1, draws).summary
    return summary.set_index("scenario").gross_effect[["S1", "S2", "S4", "S5"]].round(3).to_dict()


effects(Book.of(loans[:500], paper, settings), 2)  # compile
with timed(f"Six scenarios, 30 years, 100 draws, {len(loans):,} parts"):
    print(effects(Book.of(loans, paper, settings).with_papers_readings(), 100))
print("Without the inferred readings:", effects(Book.of(loans, paper, settings), 10))
print("And repaid at maturity:", effects(Book.of(loans, paper, settings.changed(at_maturity="repay")), 10))

parallel = {"S0": Shock(0.03), "S1": Shock(0.05), "S2": Shock(0.05, after_years=5, until_then=0.03)}
parallel |= {f"S{3 + i}": replace(shock, repayments=True) for i, shock in enumerate(parallel.values())}
for name, book in {"as they are": loans, "all floating": loans.assign(reset_months=1, next_reset=loans.as_of)}.items():
    with timed(f"The same by month under a parallel shock, with the loans {name}"):
        rate_shock.simulate(Book.of(book, paper, settings), parallel, groups, 1, 100, base=parallel["S0"])
