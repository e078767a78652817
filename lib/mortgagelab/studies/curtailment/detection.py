"""Curtailments in a history, told apart from payment timing."""

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.months import at_start, first_rows, month_number
from mortgagelab.kernels import curtailment as kernels
from mortgagelab.studies.curtailment.settings import CurtailmentSettings
from mortgagelab.studies.loan_book import Contracts
from mortgagelab.studies.statistics import column


def opening_contracts(history: pd.DataFrame, settings: CurtailmentSettings) -> tuple[Contracts, np.ndarray]:
    """The contracts as they stood when each month began, and where each loan starts."""
    first = first_rows(history["loan_id"])
    return Contracts(history, month_number(history["month"]) - 1, first=first, nations=settings.nations), first


def find(
    contracts: Contracts, first: np.ndarray, settings: CurtailmentSettings
) -> tuple[kernels.Months, kernels.Found]:
    history, n = contracts.table, len(first)
    balance, flag = column(history, "balance", np.nan), column(history, "modified")
    maturity = month_number(history["maturity"])
    rose = np.r_[False, balance[1:] > balance[:-1] + 0.005][:n] & ~first  # Arrears were added to the loan.
    months = kernels.Months(
        first=first,
        month=contracts.now + 1,
        kind=contracts.paying_as,
        balance=balance,
        exact=~np.isnan(balance) & (column(history, "rounded") == 0),
        ends=np.array(history["exit"].notna()),
        changed=(flag > at_start(flag, first))
        | (maturity != contracts.now + contracts.left) & (contracts.left > 1)
        | rose,
        delinquent=column(history, "months_delinquent"),
        reported=column(history, "scheduled_principal", np.nan),
        rate=at_start(column(history, "rate"), first) / 12,
        left=contracts.left,
        term=contracts.term,
        original=column(history, "original_balance"),
        shorten=contracts.shorten,
    )
    found = kernels.Found(np.empty(n), np.zeros(n), np.zeros(n, np.int8), np.zeros(n, bool))
    kernels.detect(months, settings.least_amount, settings.largest_share, found)
    return months, found


def detect(history: pd.DataFrame, settings: CurtailmentSettings | None = None) -> pd.DataFrame:
    """For each row of a history: its `scheduled` principal, the curtailed `amount` in money, and a `verdict`.

    A month whose balance falls by more than the schedule gets the verdict "curtailment", or the reason why not.

    >>> detect(ml.read_history("history.csv"))["verdict"].value_counts()  # doctest: +SKIP
    """
    settings = settings or CurtailmentSettings()
    _, found = find(*opening_contracts(history, settings), settings)
    verdict = pd.Categorical.from_codes(found.verdict, list(kernels.VERDICTS))
    return history[["loan_id", "month"]].assign(scheduled=found.scheduled, amount=found.amount, verdict=verdict)
