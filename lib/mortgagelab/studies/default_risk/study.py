import pandas as pd

from mortgagelab.data.synthetic.cycle import synthetic_cycle
from mortgagelab.data.synthetic.survey import synthetic_survey
from mortgagelab.portfolio.national import NATIONS
from mortgagelab.studies.declaration import Paths, Recipe, Study, Tables, labelled, shared_book
from mortgagelab.studies.default_risk.settings import DefaultRiskSettings

HANDFUL = ["DE", "IE", "NL", "PL", "US"]
BUSTS = {"Coast": 0.45, "Hills": 0.1, "Plain": 0.2, "Valley": 0.3}  # the fall of log house prices
SURVEY = ["households", "members"]
OWN_LOANS = ("17_default_hazard", "18_loss_given_default")


def surveys(recipe: Recipe) -> Tables:
    published, asked = recipe.published("default-risk"), recipe.settings.countries
    listed = list(published["households"].index) if asked == "all" else asked or HANDFUL
    rows = [published.row(country) for country in sorted({*listed, recipe.country})]
    shares = [recipe.settings.nations.of(str(row.name)).variable_share for row in rows]
    drawn = [synthetic_survey(row, share, recipe.seed) for row, share in zip(rows, shares, strict=True)]
    tables = {kind: pd.concat([pair[i] for pair in drawn], ignore_index=True) for i, kind in enumerate(SURVEY)}
    description = (
        "Synthetic survey, calibrated to Tables 2 and A5 of Gross et al. (2022). Incomes and assets have one shape in "
        "all countries, so comparisons between countries only illustrate."
    )
    edited = shares != [NATIONS.of(str(row.name)).variable_share for row in rows]
    return labelled(tables, description, "survey", recipe.seed, [row.to_dict() for row in rows], *shares * edited)


def surveys_with_history(recipe: Recipe) -> Tables:
    description = "Synthetic history. Its delinquency is made up, so the back-test only shows the method."
    regions = [
        synthetic_cycle(recipe.seed + i, bust).assign(region=name)
        for i, (name, bust) in enumerate(BUSTS.items(), start=1)
    ]
    tables = {"macro": synthetic_cycle(recipe.seed), "regions": pd.concat(regions, ignore_index=True)}
    return surveys(recipe) | labelled(tables, description, "cycle", recipe.seed)


STUDY = Study(
    number=1,
    title="Default risk",
    settings=DefaultRiskSettings,
    needs={
        "10_employment": [SURVEY],
        "10b_double_trigger": [SURVEY],
        "11_default_risk": [SURVEY],
        "12_bridge_equations": [SURVEY],
        "13_relief_policies": [SURVEY],
        "14_published_bridges": [SURVEY, ["scenario", "country"]],
        "15_backtest": [[*SURVEY, "delinquency", "unemployment"]],
        "16_regional_backtest": [[*SURVEY, "regions"]],
        "17_default_hazard": [["history"]],
        "18_loss_given_default": [["history"]],
    },
    synthetic=surveys,
    synthetic_by_notebook=dict.fromkeys(["15_backtest", "16_regional_backtest"], surveys_with_history)
    | dict.fromkeys(OWN_LOANS, shared_book),
    apart=OWN_LOANS,
    paths=(Paths("paths", "year", ("pd", "lgd"), "scenario"),),
)
