from mortgagelab.data.tables.common.reporting import BY_MONTH
from mortgagelab.studies.curtailment.settings import CurtailmentSettings
from mortgagelab.studies.declaration import Paths, Study, shared_book

STUDY = Study(
    number=3,
    title="Curtailment",
    settings=CurtailmentSettings,
    needs={name: [["history", BY_MONTH]] for name in ("30_curtailment", "31_curtailment_backtest")},
    synthetic=shared_book,
    paths=(Paths("forecast", "month", ("expected",), only="origin == 'latest'"),),
)
