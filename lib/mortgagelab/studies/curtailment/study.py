from mortgagelab.studies.curtailment.settings import CurtailmentSettings
from mortgagelab.studies.declaration import Paths, Study, shared_book

STUDY = Study(
    number=3,
    title="Curtailment",
    settings=CurtailmentSettings,
    needs={"30_curtailment": [["history"]], "31_curtailment_backtest": [["history"]]},
    synthetic=shared_book,
    paths=(Paths("forecast", "month", ("expected",), only="origin == 'latest'"),),
)
