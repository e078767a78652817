from mortgagelab.data.synthetic.german_survey import german_survey
from mortgagelab.studies.declaration import ON_REQUEST, Recipe, Study, Tables, labelled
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


STUDY = Study(
    number=5,
    title="Lending caps",
    settings=LendingCapsSettings,
    needs={name: [["households", "members"], ON_REQUEST] for name in NOTEBOOKS},
    synthetic=survey,
    synthetic_country="DE",
    reads={"52_lending_caps": ["default-risk"]},
)
