"""The synthetic book that prepayment, curtailment and cash flows share."""

from mortgagelab.data.synthetic.book import synthetic_book
from mortgagelab.data.tables.common.contracts import latest_tape, tapes_of
from mortgagelab.studies.declaration import Recipe, Tables, labelled

LIVE = 12_000  # loan parts, which give the held-out year over 2,000 curtailments and 700 prepayments


def book(recipe: Recipe) -> Tables:
    paper = recipe.published("prepayment")
    drawn = synthetic_book(paper, recipe.seed, LIVE)
    loans = latest_tape(tapes_of(drawn.history, months_back=[0]))
    tables = {"history": drawn.history, "macro": drawn.macro, "planted": drawn.planted, "loans": loans}
    description = (
        "Synthetic Dutch book and mortgage rates. Prepayment is drawn from Table 5 of Charlier and van Bussel (2001), "
        "without burnout or year effects; curtailment from hidden borrower types. Its loans differ in day count, "
        "and in what a curtailment does to the payment and the maturity, which some do not state."
    )
    return labelled(tables, description, "untidy book", LIVE, recipe.seed, paper.quantities)
