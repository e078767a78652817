from mortgagelab.studies.cash_flows.settings import CashFlowsSettings
from mortgagelab.studies.declaration import NO_RECORDS, ON_REQUEST, Paths, Study, shared_book

STUDY = Study(
    number=6,
    title="Cash flows",
    settings=CashFlowsSettings,
    needs={"60_cash_flows": [["loans"], ON_REQUEST, [NO_RECORDS, "curve"]]},
    synthetic=shared_book,
    after=("prepayment", "curtailment"),
    reads={"60_cash_flows": ["default-risk"]},
    paths=(Paths("cash_flows", "month", ("closing", "cpr"), only="scenario == 'base'"),),
)
