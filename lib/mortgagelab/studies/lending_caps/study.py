from mortgagelab.data.synthetic.german_survey import german_survey
from mortgagelab.data.synthetic.tapes import synthetic_tapes
from mortgagelab.studies.declaration import ON_REQUEST, Paths, Recipe, Study, Tables, labelled
from mortgagelab.studies.lending_caps.settings import LendingCapsSettings

NOTEBOOKS = ["50_wages_and_buyers", "51_calibration", "52_lending_caps"]


def survey(recipe: Recipe) -> Tables:
    paper = recipe.published("lending-caps")
    tax = recipe.published("default-risk")["tax_rate"][recipe.country]
    households, members = german_survey(paper, tax, recipe.seed)
    description = (
        "Synthetic German survey. Ownership, prices and wages are drawn from the equations of Barasińska, Ludwig and Vogel (2021), and "
        "mortgagors' LTV, DTI and DSTI are calibrated to its Tables 6 and 7. Renters' savings, which decide whom a cap binds, are our assumption."
    )
    tables = {"households": households, "members": members}
    return labelled(tables, description, "germany", recipe.seed, paper.quantities, tax)


def new_loans(recipe: Recipe) -> Tables:
    paper = recipe.published("rate-shock")
    tapes = synthetic_tapes(paper, recipe.seed, borrowers=12_000)
    loans = tapes[(tapes["as_of"] == tapes["as_of"].min()) & (tapes["origination"] >= "2013")].reset_index(drop=True)
    description = "The loans of two years from a synthetic Dutch tape, calibrated to Table 1 of Mastrogiacomo (2018). Incomes are our assumption."
    return labelled({"loans": loans}, description, "new loans", recipe.seed, paper.quantities)


STUDY = Study(
    number=5,
    title="Lending caps",
    settings=LendingCapsSettings,
    needs={name: [["households", "members"], ON_REQUEST] for name in NOTEBOOKS}
    | {"53_tape_caps": [["loans.original_ltv"], ["loans.income_y"], ON_REQUEST]},
    synthetic=survey,
    synthetic_country="DE",
    synthetic_by_notebook={"53_tape_caps": new_loans},
    reads={"52_lending_caps": ["default-risk"]},
    paths=tuple(
        Paths(file, "year", ("debt_growth", "stock_ltv"), "policy") for file in ("headline_policy", "indicators")
    ),
)
