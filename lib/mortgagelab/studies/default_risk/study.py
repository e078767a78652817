import pandas as pd

from mortgagelab.data.synthetic.cycle import synthetic_cycle
from mortgagelab.data.synthetic.survey import synthetic_survey
from mortgagelab.studies.declaration import Recipe, Study, Tables, labelled
from mortgagelab.studies.default_risk.settings import DefaultRiskSettings

HANDFUL = ["DE", "IE", "NL", "PL", "US"]
SURVEY = ["households", "members"]


def surveys(recipe: Recipe) -> Tables:
    published, asked = recipe.published("default-risk"), recipe.settings.countries
    listed = list(published["households"].index) if asked == "all" else asked or HANDFUL
    rows = [published.row(country) for country in sorted({*listed, recipe.country})]
    drawn = [
        synthetic_survey(row, recipe.settings.nations.of(str(row.name)).variable_share, recipe.seed) for row in rows
    ]
    tables = {kind: pd.concat([pair[i] for pair in drawn], ignore_index=True) for i, kind in enumerate(SURVEY)}
    description = (
        "Synthetic survey, calibrated to Tables 2 and A5 of Gross et al. (2022). Incomes and assets have one shape in "
        "all countries, so comparisons between countries only illustrate."
    )
    return labelled(tables, description, "survey", recipe.seed, [row.to_dict() for row in rows])


def surveys_with_history(recipe: Recipe) -> Tables:
    description = "Synthetic history. Its delinquency is made up, so the back-test only shows the method."
    return surveys(recipe) | labelled({"macro": synthetic_cycle(recipe.seed)}, description, "cycle", recipe.seed)


STUDY = Study(
    number=1,
    title="Default risk",
    settings=DefaultRiskSettings,
    needs={
        "10_employment": [SURVEY],
        "11_default_risk": [SURVEY],
        "12_bridge_equations": [SURVEY],
        "13_relief_policies": [SURVEY],
        "14_published_bridges": [SURVEY, ["scenario", "country"]],
        "15_backtest": [[*SURVEY, "delinquency", "unemployment"]],
    },
    synthetic=surveys,
    synthetic_by_notebook={"15_backtest": surveys_with_history},
)
