"""All 22 countries at the paper's size: surveys, employment models, every grid, the bridges and their errors."""

from measure import timed  # isort: skip

import households
from mortgagelab import default_risk

default_risk.Grids(households.model("MT", draws=1)).bridge()  # compile
with timed("22 countries, 5 implicates, 20 draws"):
    grids = [default_risk.Grids(households.model(country)) for country in households.PAPER["households"].index]
    for grid in grids:
        grid.errors(grid.bridge())
        grid.along("pd", "unemployment", default_risk.Relief(benefits=False))
        grid.surface("pd", "unemployment", "short_rate")
        grid.surface("lgd", "house_growth", "short_rate")
    default_risk.pooled_bridge(grids)
print(f"{sum(grid.model.survey.households.household_id.nunique() for grid in grids):,} households")
