"""Loan histories, by month or less often.

A row a loan part and reporting month. The contracts stand in every row, or are joined on from the loans' file.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from mortgagelab.data.files.columns import Column
from mortgagelab.data.files.notes import Count
from mortgagelab.data.files.problems import FILE, ROW, Findings, Problem
from mortgagelab.data.tables.common.contracts import ASKS, MONTHLY, check_contracts
from mortgagelab.data.tables.common.months import first_rows, month_number, month_start
from mortgagelab.data.tables.common.reporting import months_covered, reporting_features
from mortgagelab.data.tables.common.schema import AMOUNT, CONTRACT, CONTRACT_COLUMNS, EXITS, FLAG, ID, NEEDED_AMOUNT
from mortgagelab.data.tables.common.table import Panel, Reading, Table
from mortgagelab.errors import listing

_MOVING = ["rate", "next_reset", "savings_balance", "house_value"]
FEWEST_FINAL = 3  # Fewer loans may well have been in default when the history began.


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


def lost_exits(rows: int) -> tuple[str | Count, ...]:
    """A note's words. Without it, dropping bad rows would turn defaults and prepayments into survivors unseen."""
    return (
        "An exit is lost with ",
        Count(rows, "bad row"),
        ", or put off to a row that repeats it. So prepayment and default rates come out too low. Correct such rows.",
    )


def _note_lost_exits(rows: pd.DataFrame, findings: Findings) -> None:
    if len(rows):
        findings.note(*lost_exits(len(rows.drop_duplicates([FILE, ROW]))), kind="caution")


def _in_clash(table: pd.DataFrame) -> np.ndarray:
    """The rows that share their loan and month with a row that differs. All of them will be flagged."""
    key = ["loan_id", "month"]
    shared = table.duplicated(key, keep=False).to_numpy()
    distinct = table[shared].drop(columns=[FILE, ROW]).drop_duplicates()
    clashes = table.index.isin(distinct.index[distinct.duplicated(key, keep=False)])
    # In a file with a column a month, the loan's other months go with its row.
    origins = pd.MultiIndex.from_frame(table.loc[clashes, [FILE, ROW]])
    return pd.MultiIndex.from_frame(table[[FILE, ROW]]).isin(origins) if clashes.any() else clashes


def check_history(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    table = check_contracts(table, reading)
    if "exit" in table:
        bad = reading.findings.flagged(table) | _in_clash(table)
        _note_lost_exits(table[bad & table["exit"].notna()], reading.findings)
    return table


def origin_key(name: str, month: pd.Timestamp) -> str:
    """Where `Findings.origins` holds the user's column for one month, if a file has a column a month."""
    return f"{name} {month:%Y-%m}"


def _flag_going_on(table: pd.DataFrame, going_on: np.ndarray, findings: Findings) -> None:
    text, remedy = "the loan goes on after its exit", "Remove the exit, or give the later loan its own id."
    rows = table[going_on].drop_duplicates([FILE, ROW])
    keys = [origin_key("balance", month) for month in rows["month"]]
    columns = [
        key if key in findings.origins.get(file, {}) else "exit" for file, key in zip(rows[FILE], keys, strict=True)
    ]
    for column, own in rows.groupby(np.array(columns)):
        findings.flag(own, np.ones(len(own), bool), str(column), text, remedy)


def _refuse_final_status(table: pd.DataFrame, repeated: np.ndarray, later_exits: bool, findings: Findings) -> None:
    """A status that says how each loan ended would, read as an exit, end every such loan in its first month."""
    owing = table[repeated & (table["balance"] > 0).to_numpy()]
    if not later_exits and owing["loan_id"].nunique() >= FEWEST_FINAL:
        file = str(owing[FILE].iloc[0])
        column = findings.origins.get(file, {}).get("exit", "exit")
        text = f"every loan with an exit has it from its first row on, as in row {owing[ROW].iloc[0]}"
        findings.problems.append(Problem(file, column, text, "Leave it blank before the month in which the loan ends."))


def _after_the_exit(table: pd.DataFrame, first: np.ndarray, findings: Findings) -> tuple[np.ndarray, np.ndarray]:
    """The rows that repeat a loan's exit, and those that owe nothing after it. Any other row after it is bad."""
    loan, ends = np.cumsum(first), table["exit"].notna().to_numpy()
    ended = pd.Series(ends).groupby(loan).cumsum().to_numpy() - ends > 0
    if not ended.any():
        return ended, ended
    exits = ends & ~ended
    codes = pd.Series(pd.factorize(table["exit"])[0])
    repeated = ended & (codes == codes.where(exits).groupby(loan).transform("first")).to_numpy()
    _refuse_final_status(table, repeated, bool((exits & ~first).any()), findings)
    going_on = ended & ~repeated & (table["balance"] > 0).to_numpy()
    if going_on.any():
        _flag_going_on(table, going_on, findings)
        _note_lost_exits(table[exits & findings.flagged(table)], findings)
    if rows := int(repeated.sum()):
        findings.note("Dropped ", Count(rows, "row"), " in which a loan's exit is repeated.", kind="dropped rows")
    return repeated, ended & ~repeated & ~going_on


def _with_later_losses(table: pd.DataFrame, loan: np.ndarray, dropped: np.ndarray) -> pd.DataFrame:
    """A loss that is reported or revised after the loan's end moves to its last row, and is not known before that report."""
    if "loss" not in table or not (dropped & table["loss"].notna().to_numpy()).any():
        return table
    loss, by_loan, ends = table["loss"], table.groupby(loan), table["exit"].notna()
    earlier = loss.groupby(loan).ffill().groupby(loan).shift()
    is_news = loss.notna() & (loss != earlier)
    reported = table["month"].where(is_news).groupby(loan).transform("last")
    resolved = by_loan["resolved"].transform("last") if "resolved" in table else reported
    is_revised = (is_news & dropped & earlier.notna()).groupby(loan).transform("any")
    resolved = resolved.mask(is_revised & (resolved < reported), reported)
    is_last = ~dropped & np.roll(dropped, -1) & reported.notna()
    return table.assign(
        loss=loss.mask(is_last, by_loan["loss"].transform("last")),
        resolved=table.get("resolved", table["month"].where(loss.notna() & ((loss != 0) | ends))).mask(
            is_last, resolved
        ),
    )


def finish_history(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Sorted, with nothing owed after an exit, and with a contract that carries on where a row leaves it blank."""
    table = table.sort_values(["loan_id", "month"], ignore_index=True)
    if "exit" not in table:
        findings.note("The history has no `exit` column, so a loan that leaves it counts as censored, not as prepaid.")
        table["exit"] = pd.Categorical([None] * len(table), list(EXITS))
    first, ends = first_rows(table["loan_id"]), table["exit"].notna().to_numpy()
    loan = np.cumsum(first)
    repeated, empty = _after_the_exit(table, first, findings)
    if (empty := empty | _after_the_last_balance(table, loan, findings)).any():
        rows = Count(int(empty.sum()), "row")
        findings.note("Dropped ", rows, " without a balance after a loan's end.", kind="dropped rows")
    table["balance"] = table["balance"].mask(ends, 0.0)
    table = _with_later_losses(table, loan, empty | repeated)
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
    return table[~(empty | repeated)]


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
        "loss": Column("money"),
        "resolved": Column("date"),
        **{name: replace(column, required=False) for name, column in CONTRACT.items()},
    },
    key=("loan_id", "month"),
    records=True,
    check=check_history,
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
