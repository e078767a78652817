from mortgagelab.studies.curtailment.settings import CurtailmentSettings
from mortgagelab.studies.declaration import Paths, Study
from mortgagelab.studies.synthetic_book import book

STUDY = Study(
    number=3,
    title="Curtailment",
    settings=CurtailmentSettings,
    needs={"30_curtailment": [["history"]], "31_curtailment_backtest": [["history"]]},
    synthetic=book,
    paths=(Paths("forecast", "month", ("expected",), only="origin == 'latest'"),),
)
