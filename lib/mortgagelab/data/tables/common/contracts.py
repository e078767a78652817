"""What loans and histories need beyond their columns: date rules, and tapes from a history."""

import numpy as np
import pandas as pd

from mortgagelab.data.files.notes import Count, Note, with_notes
from mortgagelab.data.partitions.table import Table, each, gather, where
from mortgagelab.data.tables.common.months import month_number, month_start
from mortgagelab.data.tables.common.schema import CONTRACT_COLUMNS
from mortgagelab.data.tables.common.table import Reading
from mortgagelab.errors import InputError, counted, listing

MONTHLY = ["month", "balance", "exit", "months_delinquent", "scheduled_principal", "modified", "rounded"]
ASKS = {
    "country": "Which country are these loans in? It chooses their rules, rate shocks and default rates. "
    "Add a column country, or refresh with --set country=NL or the like."
}


def check_contracts(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    flag, remedy = reading.findings.flag, "Correct it, and check the order of day and month."
    date = "as_of" if "as_of" in table else "month"
    if date == "month":
        table["month"] = month_start(month_number(table["month"]))
    if "origination" in table:
        early = month_number(table[date]) < month_number(table["origination"])
        flag(table, early, date, "the date is before the loan's origination", remedy)
    if "origination" in table and "maturity" in table:
        early = table["maturity"] <= table["origination"]
        flag(table, early, "maturity", "the maturity is not after the origination", remedy)
    if "deferred_balance" in table:
        beyond = (table["deferred_balance"] > table["balance"]) & (table["balance"] > 0)
        flag(table, beyond, "deferred_balance", "it exceeds the balance", "Give a balance that includes it.")
    if "currency" in table:
        table["currency"] = table["currency"].str.upper()
        if len(found := table["currency"].value_counts().index) > 1:
            other = table["currency"].notna() & (table["currency"] != found[0])
            remedy = f"Amounts cannot be added up. Pick one with `where = {{ currency = '{found[0]}' }}` in a mapping."
            flag(table, other, "currency", f"the loan is not in {found[0]}, as most are", remedy)
    return table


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
    ranges = each(history, lambda piece: (piece["month"].min(), piece["month"].max()), ["month"])
    return min(first for first, _ in ranges), max(last for _, last in ranges)


def live_at_the_end(history: Table, columns: list[str] | None = None) -> pd.DataFrame:
    last = month_range(history)[1]
    live = where(history, lambda piece: (piece["month"] == last) & piece["exit"].isna(), ["month", "exit"], columns)
    return gather(live)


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
    masked = int(rows["balance"].isna().sum())
    note = Note((Count(masked, "masked balance"), " in the tape are taken as the original balance."))
    tape = rows.drop(
        columns=[name for name in MONTHLY if name not in ("balance", "months_delinquent")], errors="ignore"
    )
    tape["as_of"] = rows["month"] + pd.offsets.MonthEnd(0)
    tape["balance"] = rows["balance"].fillna(rows["original_balance"])
    tape = tape.sort_values(["as_of", "loan_id"], ignore_index=True)
    tape.attrs = with_notes(history.attrs, [note] if masked else [])
    return tape


def latest_tape(tapes: pd.DataFrame) -> pd.DataFrame:
    """A date on which some loan is reported again later is an earlier tape. Loans seen only there have left."""
    again = tapes["loan_id"].duplicated(keep="last")
    if not again.any():
        return tapes
    earlier = tapes["as_of"].isin(tapes.loc[again, "as_of"].unique())
    latest = tapes[~earlier].reset_index(drop=True)
    rows, left = Count(int(earlier.sum()), "row"), Count(int((earlier & ~again).sum()), "loan")
    parts = ("Tapes of several dates are stacked. Dropped ", rows, " of the earlier ones, including ", left)
    latest.attrs = with_notes(tapes.attrs, [Note((*parts, " that had left by the latest."), "dropped rows")])
    return latest
