from mortgagelab.studies.cash_flows.settings import CashFlowsSettings
from mortgagelab.studies.declaration import NO_RECORDS, ON_REQUEST, Paths, Study, shared_book

TAPE = [["loans"], ON_REQUEST, [NO_RECORDS, "curve"]]
STUDY = Study(
    number=6,
    title="Cash flows",
    settings=CashFlowsSettings,
    needs={"60_cash_flows": TAPE, "61_provision": TAPE, "62_credit_backtest": [["history"], *TAPE[1:]]},
    synthetic=shared_book,
    after=("17_default_hazard", "18_loss_given_default", "prepayment", "curtailment"),
    reads={"60_cash_flows": ["default-risk"], "61_provision": ["default-risk"]},
    apart=("61_provision", "62_credit_backtest"),
    paths=(Paths("cash_flows", "month", ("closing", "cpr"), only="scenario == 'base'"),),
)
