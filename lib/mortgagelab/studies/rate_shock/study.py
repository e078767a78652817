from mortgagelab.data.synthetic.tapes import synthetic_tapes
from mortgagelab.studies.declaration import ON_REQUEST, Paths, Recipe, Study, Tables, labelled
from mortgagelab.studies.rate_shock.settings import RateShockSettings


def tapes(recipe: Recipe) -> Tables:
    paper = recipe.published("rate-shock")
    stacked = synthetic_tapes(paper, recipe.seed)
    latest = stacked[stacked["as_of"] == stacked["as_of"].max()].reset_index(drop=True)
    description = (
        "Synthetic Dutch tapes, calibrated to Table 1 of Mastrogiacomo (2018), with repayments drawn from its Tables C.1 and C.2. "
        "Reset dates and the spread of rates are calibrated to its sections 5.2.2 and 6. Terms, loan ages, guarantees and incomes are our assumptions."
    )
    return labelled({"tapes": stacked, "loans": latest}, description, "tapes", recipe.seed, paper.quantities)


STUDY = Study(
    number=4,
    title="Rate shock",
    settings=RateShockSettings,
    needs={name: [["loans"], ON_REQUEST] for name in ("40_voluntary_repayments", "41_rate_shock")},
    synthetic=tapes,
    paths=(Paths("payments", "year", ("shock_effect", "mean_gross"), only="scenario == 'S1'"),),
)
