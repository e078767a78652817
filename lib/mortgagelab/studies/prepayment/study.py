from mortgagelab.data.synthetic.pools import synthetic_pools
from mortgagelab.studies.declaration import Paths, Recipe, Study, Tables, labelled, shared_book
from mortgagelab.studies.prepayment.settings import PrepaymentSettings


def pools(recipe: Recipe) -> Tables:
    description = "Synthetic pools and mortgage rates. Their prepayment is made up, so the test only shows the method."
    return labelled(synthetic_pools(recipe.seed), description, "pools", recipe.seed)


STUDY = Study(
    number=2,
    title="Prepayment",
    settings=PrepaymentSettings,
    needs={
        "20_prepayment_hazard": [["history"]],
        "21_prepayment_forecast": [["history"]],
        "22_prepayment_pools": [["pools"]],
    },
    synthetic=shared_book,
    synthetic_by_notebook={"22_prepayment_pools": pools},
    paths=(Paths("forecast", "month", ("cpr",), "path"), Paths("pool_forecast", "month", ("cpr",), "path")),
)
