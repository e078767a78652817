"""Each default of a history with what it has lost, as far as that was known at the history's end."""

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.partitions.table import Table, each
from mortgagelab.data.tables.common.contracts import month_range
from mortgagelab.data.tables.common.months import before, first_rows, month_number
from mortgagelab.errors import assume, caution, counted
from mortgagelab.portfolio.collateral import owners
from mortgagelab.portfolio.economy import Economy
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.statistics import column
from mortgagelab.studies.default_risk.own_loans.events import WEIGHT, first_defaults, marks, sample_of
from mortgagelab.studies.default_risk.own_loans.panel import (
    net_debts,
    opening_balances,
    opening_ltvs,
    without_later_values,
)
from mortgagelab.studies.default_risk.settings import DefaultRiskSettings

MOST_ROWS = 2_000_000  # of the borrowers who default
COLUMNS = [
    "loan_id",
    "borrower",
    "month",
    "exposure",
    "loss",
    "months",
    "open",
    "cured",
    "ltv",
    "sale_ltv",
    "rate",
    "guaranteed",
    WEIGHT,
]


def _stray_losses(piece: pd.DataFrame) -> int:
    loan = np.cumsum(first_rows(piece["loan_id"]))
    has_loss, fails = (np.bincount(loan, rows) > 0 for rows in (column(piece, "loss") != 0, first_defaults(piece)[0]))
    return int((has_loss & ~fails).sum())


def _ends(rows: pd.DataFrame, dated: bool) -> pd.DataFrame:
    """By loan, from its rows since its default: the `loss`, the month in which it was `resolved`, and that of a `cure`."""
    month, loan = month_number(rows["month"]), np.cumsum(first_rows(rows["loan_id"]))
    loss, repaid = column(rows, "loss", np.nan), rows["exit"].isin(["prepaid", "matured"]).to_numpy()
    paid_up = repaid | ((column(rows, "months_delinquent", np.nan) < 1) & rows["exit"].isna().to_numpy())
    paid_up &= ~first_rows(rows["loan_id"]) & (repaid | (column(rows, "defaulted") == 0))
    if dated:
        resolved = month_number(rows["resolved"])
    else:  # A zero on a loan that goes on says only that nothing is lost yet.
        loss[(loss == 0) & rows["exit"].isna().to_numpy()] = np.nan
        resolved = np.where(np.isnan(loss) | (loss == before(loss, first_rows(rows["loan_id"]))), np.nan, month)
    last_late = pd.Series(np.where(paid_up, np.nan, month)).groupby(loan).transform("max").to_numpy()
    groups = pd.DataFrame(
        {"loss": loss, "resolved": resolved, "cure": np.where(month > last_late, month, np.nan)}
    ).groupby(loan)
    return groups.agg({"loss": "last", "resolved": "last", "cure": "first"})


def workouts(history: Table, macro: pd.DataFrame | None, settings: DefaultRiskSettings) -> pd.DataFrame:
    """A row for each loan's first default, with its `exposure` and `loss` in money, its `ltv`, and the `months` that it has taken.

    A workout is `open` if its loss was not `resolved` by the history's end. A loan that is paid up or repaid has `cured`, and
    has lost nothing unless the history says so. `sale_ltv` is the LTV at the prices of the sale.

    >>> loans = ml.Step("18_loss_given_default", "What does a default lose?")
    >>> cases = workouts(loans.table("history"), None, loans.settings.default_risk)
    >>> bool(cases.loss[cases.open].isna().all())
    True
    """
    history = without_later_values(history)
    if "loss" in history:
        with lineage.deferred():
            stray = sum(each(history, _stray_losses, ["loan_id", "loss", *marks(history)]))
        if stray:
            caution(
                f"{counted(stray, 'loan')} with a loss never defaulted, and count in no LGD. Mark the default in exit."
            )
    rows, end = sample_of(history, MOST_ROWS, 0), month_number([month_range(history)[1]])[0]
    if rows.empty:
        return pd.DataFrame(columns=COLUMNS).astype(dict.fromkeys(["open", "cured", "guaranteed"], bool))
    if "loss" in history and "resolved" not in history:
        assume("The history has no `resolved`, so each loss counts as known in the month of its row.")
    book, economy = LoanBook.of_history(rows, settings), Economy(macro, end)
    is_first, after = first_defaults(rows)
    ends, month = _ends(rows[is_first | after], "resolved" in rows), book.now[is_first] + 1
    is_known = (ends["loss"].notna() & (ends["resolved"] <= end)).to_numpy()
    cured = ends["cure"].notna().to_numpy() & ~(is_known & (column(ends, "loss") != 0))
    if undated := int((ends["loss"].notna() & ends["resolved"].isna() & ~cured).sum()):
        caution(f"The losses of {counted(undated, 'default')} have no date in `resolved`, and count as still open.")
    closed = np.select([is_known, cured], [ends["resolved"], ends["cure"]], end).clip(month)
    exposure = net_debts(book, opening_balances(book))
    with lineage.deferred() as behind_ltv:
        ltv = opening_ltvs(book, exposure, economy)[is_first]
        prices = economy.price_ratio(month - 1, np.minimum(closed, month - 1 + 3 * settings.sale_quarters))
    with lineage.deferred() as behind_guarantee:
        guaranteed = column(rows, "guaranteed")[is_first] > 0
    table = rows.loc[is_first, ["loan_id", "month", WEIGHT]].assign(
        borrower=owners(rows)[is_first],
        exposure=exposure[is_first],
        loss=np.select([is_known, cured], [ends["loss"], 0.0], np.nan),
        months=closed - month,
        open=~(is_known | cured),
        cured=cured,
        ltv=ltv,
        sale_ltv=ltv / prices,
        rate=book.at_start(column(rows, "rate"))[is_first],
        guaranteed=guaranteed,
    )
    if empty := int((table["exposure"] <= 0).sum()):
        caution(f"{counted(empty, 'default')} owed nothing, and count in no LGD.")
    table = table.loc[table["exposure"] > 0, COLUMNS].reset_index(drop=True)
    return lineage.tagged(table, {"ltv": behind_ltv, "sale_ltv": behind_ltv, "guaranteed": behind_guarantee})
