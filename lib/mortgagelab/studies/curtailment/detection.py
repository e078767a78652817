"""Curtailments in a history, told apart from payment timing."""

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.contracts import modifications
from mortgagelab.data.tables.common.months import first_rows, month_number
from mortgagelab.errors import assume
from mortgagelab.kernels import detection as kernels
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.statistics import column
from mortgagelab.studies.curtailment.settings import CurtailmentSettings


def _customs(history: pd.DataFrame) -> np.ndarray:
    given = history.get("after_curtailment", pd.Series(None, history.index, object))
    if given.hasnans:
        assume(
            "Where after_curtailment is missing, it is inferred from each loan's balances. Until they show it, the payment is taken to fall (recast)."
        )
    return np.select(
        [given.isin(["shorten"]), given.isin(["recast"])], [kernels.SHORTEN, kernels.RECAST], kernels.UNKNOWN
    )


def find(book: LoanBook, settings: CurtailmentSettings) -> tuple[kernels.Months, kernels.Found]:
    history, n = book.table, len(book)
    first, balance = first_rows(history["loan_id"]), column(history, "balance", np.nan)
    moved = (month_number(history["maturity"]) - book.now - book.left) * (book.left > 1)
    rose = np.r_[False, balance[1:] > balance[:-1] + 0.005][:n] & ~first  # Arrears were added to the loan.
    payments = column(history, "payments_per_year", 12)
    months = kernels.Months(
        first=first,
        month=book.now + 1,
        loan=book.terms(),
        balance=balance,
        exact=~np.isnan(balance) & (column(history, "rounded") == 0),
        ends=np.array(history["exit"].notna()),
        changed=modifications(history) | (moved > 0) | rose,
        shortened=moved < 0,
        delinquent=column(history, "months_delinquent"),
        reported=column(history, "scheduled_principal", np.nan),
        term=book.term,
        original=column(history, "original_balance"),
        payment_share=np.where(book.pays_thirteen, 13 / payments, 0.0),
        custom=_customs(history),
    )
    found = kernels.Found(
        np.empty(n), np.zeros(n, np.int8), np.zeros(n, np.int8), np.zeros(n), np.zeros(n, np.int8), np.zeros(n, bool)
    )
    limits = kernels.Limits(float(settings.least_amount), float(settings.least_share), float(settings.largest_share))
    kernels.detect(months, limits, np.zeros(len(kernels.DAY_COUNTS)), found)
    return months, found


def detect(history: pd.DataFrame, settings: CurtailmentSettings | None = None) -> pd.DataFrame:
    """For each row of a history: its `scheduled` principal, the curtailed `amount` in money, and a `verdict`.

    A month whose balance falls by more than the schedule gets the verdict "curtailment", or the reason why not.

    >>> detect(history).columns.tolist()
    ['loan_id', 'month', 'scheduled', 'amount', 'verdict']
    """
    settings = settings or CurtailmentSettings()
    _, found = find(LoanBook.of_history(history, settings), settings)
    verdict = pd.Categorical.from_codes(found.verdict, list(kernels.VERDICTS))
    return history[["loan_id", "month"]].assign(scheduled=found.scheduled, amount=found.amount, verdict=verdict)
