"""Loan histories, by month or less often.

A row a loan part and reporting month. The contracts stand in every row, or are joined on from the loans' file.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from mortgagelab.data.files.columns import Column
from mortgagelab.data.files.notes import Count
from mortgagelab.data.files.problems import FILE, ROW, Findings
from mortgagelab.data.tables.common.contracts import ASKS, MONTHLY, check_contracts
from mortgagelab.data.tables.common.months import first_rows, month_number, month_start
from mortgagelab.data.tables.common.reporting import months_covered, reporting_features
from mortgagelab.data.tables.common.schema import AMOUNT, CONTRACT, CONTRACT_COLUMNS, EXITS, FLAG, ID, NEEDED_AMOUNT
from mortgagelab.data.tables.common.table import Panel, Table
from mortgagelab.errors import listing

_MOVING = ["rate", "next_reset", "savings_balance", "house_value"]


def note_contracts_only(findings: Findings) -> None:
    findings.note("The history gives each loan's dates and balances.", kind="contracts only")


def note_unseen(loans: int, findings: Findings) -> None:
    if loans:
        findings.note(Count(loans, "loan"), " in the loans' file have no history, and are not in it.")


def joinable(contracts: pd.DataFrame, ids: pd.Series, known: set[str], findings: Findings) -> pd.DataFrame:
    """A column that only the surviving loans have would give the outcome away."""
    if not set(CONTRACT_COLUMNS) <= known or set(ids.unique()) <= set(contracts["loan_id"]):
        return contracts
    findings.note("The loans' file lacks some of the history's loans, so its other columns are not joined on.")
    return contracts[[name for name in contracts if name in {*known, "as_of"}]]


def join_contracts(history: pd.DataFrame, contracts: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """A loan's columns fill what its months lack. Of several tapes, the earliest is used: it cannot look ahead."""
    moving = [name for name in _MOVING if name in contracts and name not in history]
    if not {"as_of", "balance"} <= set(contracts):
        note_contracts_only(findings)
    elif moving:
        findings.note(f"The history has no {listing(moving)}, so the tape's value stands for every month.")
    contracts = contracts.sort_values("as_of", kind="stable") if "as_of" in contracts else contracts
    contracts = contracts.drop_duplicates("loan_id").drop(
        columns=["as_of", FILE, ROW, "defaulted", *MONTHLY], errors="ignore"
    )
    position = pd.Index(contracts["loan_id"]).get_indexer(history["loan_id"])
    # Today's tape lacks the loans that have ended, which does no harm if the history holds their contracts.
    lacking = (position < 0) & (not set(CONTRACT_COLUMNS) <= set(history))
    remedy = "Give the loans' file that belongs to this history, with ids spelt alike and the ended loans included."
    findings.flag(history, lacking, "loan_id", "the loan is not in the loans' file", remedy)
    if (position < 0).any():
        contracts = joinable(contracts, history["loan_id"], set(history), findings)
    note_unseen(len(contracts) - len(np.unique(position[position >= 0])), findings)
    joined = contracts.drop(columns="loan_id").reset_index(drop=True).reindex(position).set_axis(history.index)
    if {"next_reset", "reset_months"} <= set(joined):
        joined["next_reset"] = _rolled_back(joined, month_number(history["month"]))
    filled = {name: history[name].fillna(joined[name]) if name in history else joined[name] for name in joined}
    return history.assign(**filled)


def _rolled_back(contracts: pd.DataFrame, month: np.ndarray) -> np.ndarray:
    """A later tape's next_reset, less the whole fixed periods that lay between."""
    reset, period = month_number(contracts["next_reset"]), contracts["reset_months"].where(lambda m: m > 0).to_numpy()
    return month_start(reset - np.nan_to_num(np.maximum((reset - month - 1) // period, 0) * period))


def _after_the_last_balance(table: pd.DataFrame, loan: np.ndarray, findings: Findings) -> np.ndarray:
    """The rows that follow a loan's fall to zero for good, where no exit says why."""
    alive = ((table["balance"] != 0) | table["exit"].notna()).to_numpy()
    if alive.all():
        return ~alive
    row = np.arange(len(table))
    since = row - pd.Series(np.where(alive, row, np.nan)).groupby(loan).transform("max").to_numpy()
    if loans := int(((since == 1) & np.r_[True, table["exit"].isna()][:-1]).sum()):
        findings.note(Count(loans, "loan"), " fall to zero with no exit, and count as censored. Fill in `exit`.")
    return np.asarray(since > 1)


def finish_history(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Sorted, with nothing owed after an exit, and with a contract that carries on where a row leaves it blank."""
    table = table.sort_values(["loan_id", "month"], ignore_index=True)
    if "exit" not in table:
        findings.note("The history has no `exit` column, so a loan that leaves it counts as censored, not as prepaid.")
        table["exit"] = pd.Categorical([None] * len(table), list(EXITS))
    first, ends = first_rows(table["loan_id"]), table["exit"].notna().to_numpy()
    loan = np.cumsum(first)
    ended = pd.Series(ends).groupby(loan).cumsum().to_numpy() - ends > 0
    empty = ended & ~(table["balance"] > 0).to_numpy()
    remedy = "Remove the exit, or give the later loan its own id."
    findings.flag(table, ended & ~empty, "exit", "the loan goes on after its exit", remedy)
    if (empty := empty | _after_the_last_balance(table, loan, findings)).any():
        rows = Count(int(empty.sum()), "row")
        findings.note("Dropped ", rows, " without a balance after a loan's end.", kind="dropped rows")
    table["balance"] = table["balance"].mask(ends, 0.0)
    for name in [n for n in table if n in (*CONTRACT_COLUMNS, "written_down") and table[n].hasnans]:
        table[name] = table[name].groupby(loan).ffill()
    # A payoff row is often blank but for its code.
    for name in [n for n in table if n not in MONTHLY and table.loc[ends, n].hasnans]:
        table[name] = table[name].mask(ends & ~first & table[name].isna(), table[name].shift())
    if gaps := int((months_covered(table) > 1).sum()):
        findings.note(
            Count(gaps, "gap"),
            " in loans' months. Across one, a loan is taken to pay its schedule, and no curtailment is measured.",
        )
    return table[~empty]


TABLE = Table(
    {
        "loan_id": ID,
        "month": Column("date", required=True),
        "balance": replace(NEEDED_AMOUNT, blank_allowed=True),
        "exit": Column("code", codes=EXITS),
        "months_delinquent": Column("number", low=0),
        "scheduled_principal": AMOUNT,
        "modified": FLAG,
        "rounded": FLAG,
        **{name: replace(column, required=False) for name, column in CONTRACT.items()},
    },
    key=("loan_id", "month"),
    records=True,
    check=check_contracts,
    features=reporting_features,
    asks=ASKS,
    finish=lambda rows, reading: finish_history(rows, reading.findings),
    panel=Panel(
        unit="loan_id",
        period="month",
        exit="exit",
        owner="borrower_id",
        contracts="loans",
        stacked_period="as_of",
        join=join_contracts,
        joinable=joinable,
    ),
)
