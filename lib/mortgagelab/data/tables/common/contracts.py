"""What loans and histories need beyond their columns: date rules, the join between them, and one from the other."""

import numpy as np
import pandas as pd

from mortgagelab.data.files.problems import FILE, ROW, Findings
from mortgagelab.data.partitions.table import Table, each, gather, where
from mortgagelab.data.tables.common.months import first_rows, month_number, month_start
from mortgagelab.data.tables.common.schema import CONTRACT_COLUMNS, TABLES
from mortgagelab.errors import InputError, counted, listing

CONTRACTS_ONLY = "The history gives each loan's dates and balances."
_MONTHLY = ["month", "balance", "exit", "months_delinquent", "scheduled_principal", "modified", "rounded"]


def check_dates(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    if "month" in table and "as_of" not in table:
        table["month"] = month_start(month_number(table["month"]))
    if "origination" in table:
        start, date = month_number(table["origination"]), "as_of" if "as_of" in table else "month"
        remedy = "Correct it, and check the order of day and month."
        findings.flag(
            table, month_number(table[date]) < start, date, "the date is before the loan's origination", remedy
        )
        if "maturity" in table:
            findings.flag(
                table,
                table["maturity"] <= table["origination"],
                "maturity",
                "the maturity is not after the origination",
                remedy,
            )
    return table


def joinable(contracts: pd.DataFrame, ids: pd.Series, known: set[str], findings: Findings) -> pd.DataFrame:
    """A column that only the surviving loans have would give the outcome away."""
    if not set(CONTRACT_COLUMNS) <= known or set(ids.unique()) <= set(contracts["loan_id"]):
        return contracts
    findings.note("The loans' file lacks some of the history's loans, so its other columns are not joined on.")
    return contracts[[name for name in contracts if name in {*known, "as_of"}]]


def join_contracts(history: pd.DataFrame, contracts: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """A loan's columns fill what its months lack. Of several tapes, the earliest is used: it cannot look ahead."""
    if not {"as_of", "balance"} <= set(contracts):
        findings.note(CONTRACTS_ONLY)
    elif moving := [
        n for n in ("rate", "next_reset", "savings_balance", "house_value") if n in contracts and n not in history
    ]:
        findings.note(f"The history has no {listing(moving)}, so the tape's value stands for every month.")
    contracts = contracts.sort_values("as_of", kind="stable") if "as_of" in contracts else contracts
    contracts = contracts.drop_duplicates("loan_id").drop(columns=["as_of", FILE, ROW, *_MONTHLY], errors="ignore")
    position = pd.Index(contracts["loan_id"]).get_indexer(history["loan_id"])
    # Today's tape lacks the loans that have ended, which does no harm if the history holds their contracts.
    lacking = (position < 0) & (not set(CONTRACT_COLUMNS) <= set(history))
    remedy = "Give the loans' file that belongs to this history, with ids spelt alike and the ended loans included."
    findings.flag(history, lacking, "loan_id", "the loan is not in the loans' file", remedy)
    if (position < 0).any():
        contracts = joinable(contracts, history["loan_id"], set(history), findings)
    if unseen := len(contracts) - len(np.unique(position[position >= 0])):
        findings.note(f"{counted(unseen, 'loan')} in the loans' file have no history, and are not in it.")
    joined = contracts.drop(columns="loan_id").reset_index(drop=True).reindex(position).set_axis(history.index)
    if {"next_reset", "reset_months"} <= set(joined):
        joined["next_reset"] = _rolled_back(joined, month_number(history["month"]))
    return history.assign(
        **{name: history[name].fillna(joined[name]) if name in history else joined[name] for name in joined}
    )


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
        findings.note(f"{counted(loans, 'loan')} fall to zero with no exit, and count as censored. Fill in `exit`.")
    return np.asarray(since > 1)


def finish_history(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Sorted, with nothing owed after an exit, and with a contract that carries on where a row leaves it blank."""
    table = table.sort_values(["loan_id", "month"], ignore_index=True)
    if "exit" not in table:
        findings.note("The history has no `exit` column, so a loan that leaves it counts as censored, not as prepaid.")
        table["exit"] = pd.Categorical([None] * len(table), list(TABLES["history"].columns["exit"].codes))
    first, ends = first_rows(table["loan_id"]), table["exit"].notna().to_numpy()
    loan = np.cumsum(first)
    ended = pd.Series(ends).groupby(loan).cumsum().to_numpy() - ends > 0
    empty = ended & ~(table["balance"] > 0).to_numpy()
    findings.flag(
        table,
        ended & ~empty,
        "exit",
        "the loan goes on after its exit",
        "Remove the exit, or give the later loan its own id.",
    )
    if (empty := empty | _after_the_last_balance(table, loan, findings)).any():
        findings.note(f"Dropped {counted(int(empty.sum()), 'row')} without a balance after a loan's end.")
    table["balance"] = table["balance"].mask(ends, 0.0)
    for name in [n for n in table if n in CONTRACT_COLUMNS and table[n].hasnans]:
        table[name] = table[name].groupby(loan).ffill()
    # A payoff row is often blank but for its code.
    for name in [n for n in table if n not in _MONTHLY and table.loc[ends, n].hasnans]:
        table[name] = table[name].mask(ends & ~first & table[name].isna(), table[name].shift())
    if gaps := int((~first[1:] & (np.diff(month_number(table["month"])) > 1)).sum()):
        findings.note(f"{counted(gaps, 'gap')} in loans' months. No flow is inferred across a gap.")
    return table[~empty]


def require_contracts(table: pd.DataFrame) -> None:
    if lacking := [name for name in CONTRACT_COLUMNS if name not in table]:
        raise InputError(
            f"The history lacks {listing(lacking)}. Add the columns, or give the loans' file with --loans."
        )
    for name in CONTRACT_COLUMNS:
        if table[name].hasnans:
            rows = table[table[name].isna()]
            raise InputError(
                f"{name} is missing in {counted(len(rows), 'row')}, first for loan '{rows['loan_id'].iloc[0]}'. Fill it in."
            )


def month_range(history: Table) -> tuple[pd.Timestamp, pd.Timestamp]:
    first, last = zip(
        *each(history, lambda piece: (piece["month"].min(), piece["month"].max()), ["month"]), strict=True
    )
    return min(first), max(last)


def live_at_the_end(history: Table, columns: list[str] | None = None) -> pd.DataFrame:
    last = month_range(history)[1]
    return gather(
        where(history, lambda piece: (piece["month"] == last) & piece["exit"].isna(), ["month", "exit"], columns)
    )


def has_tape(history: Table) -> bool:
    return set(CONTRACT_COLUMNS) <= set(history) and len(live_at_the_end(history, ["month"])) > 0


def tapes_of(history: Table, months_back: list[int] | None = None) -> pd.DataFrame:
    """The live loans at the history's last month end, and at each whole year before it; for partitions, one year."""
    last = month_number([month_range(history)[1]])[0]
    months_back = months_back or (None if isinstance(history, pd.DataFrame) else [0, 12])

    def wanted(piece: pd.DataFrame) -> np.ndarray:
        back = last - month_number(piece["month"])
        live = (back % 12 == 0 if months_back is None else np.isin(back, months_back)) & piece["exit"].isna().to_numpy()
        # A masked balance would pass for a repayment a year later.
        return np.asarray(live & ((back == 0) | piece["balance"].notna().to_numpy()))

    rows = gather(where(history, wanted, ["month", "exit", "balance"]))
    require_contracts(rows)
    notes = list(history.attrs.get("notes", []))
    if masked := int(rows["balance"].isna().sum()):
        notes.append(f"{counted(masked, 'masked balance')} in the tape are taken as the original balance.")
    tape = rows.assign(
        as_of=rows["month"] + pd.offsets.MonthEnd(0), balance=rows["balance"].fillna(rows["original_balance"])
    )
    tape = tape.drop(columns=[n for n in _MONTHLY if n != "balance"], errors="ignore").sort_values(
        ["as_of", "loan_id"], ignore_index=True
    )
    tape.attrs = history.attrs | {"notes": notes}
    return tape


def latest_tape(tapes: pd.DataFrame) -> pd.DataFrame:
    """A date on which some loan is reported again later is an earlier tape. Loans seen only there have left."""
    again = tapes["loan_id"].duplicated(keep="last")
    if not again.any():
        return tapes
    earlier = tapes["as_of"].isin(tapes.loc[again, "as_of"].unique())
    latest = tapes[~earlier].reset_index(drop=True)
    note = (
        f"Tapes of several dates are stacked. Dropped {counted(int(earlier.sum()), 'row')} of the earlier ones, "
        f"including {counted(int((earlier & ~again).sum()), 'loan')} that had left by the latest."
    )
    latest.attrs = tapes.attrs | {"notes": [*tapes.attrs.get("notes", []), note]}
    return latest
