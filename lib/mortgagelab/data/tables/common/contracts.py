"""What loans and histories need beyond their columns: date rules, and tapes from a history."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from mortgagelab.data.files.notes import Count, Note, with_notes
from mortgagelab.data.partitions.table import Table, each, gather, where
from mortgagelab.data.tables.common.months import at_start, first_rows, month_number, month_start
from mortgagelab.data.tables.common.plausibility import OF_LOANS, check_ratios
from mortgagelab.data.tables.common.schema import CONTRACT_COLUMNS
from mortgagelab.data.tables.common.table import Reading
from mortgagelab.errors import InputError, counted, listing

MONTHLY = [
    "month",
    "balance",
    "exit",
    "months_delinquent",
    "scheduled_principal",
    "modified",
    "rounded",
    "loss",
    "resolved",
]
UNMODELLED = "unmodelled"  # a reader's column that names a loan's features for which we have none, with "; " between
STAGGERED = 0.4  # If so many of the loans were last reported before the last month, each has dates of its own.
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
    if "coupon_cap" in table:
        flag(table, table["coupon_cap"] <= 0, "coupon_cap", "the cap is not above zero", "Leave it blank for no cap.")
        if "coupon_floor" in table:
            crossed = table["coupon_floor"] > table["coupon_cap"]
            flag(table, crossed, "coupon_floor", "the floor is above coupon_cap", "Correct one, and check their units.")
    check_ratios(table, OF_LOANS, reading.findings)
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


def _not_yet_due(piece: pd.DataFrame, last: float) -> pd.DataFrame:
    """The last rows of the loans that have not left, with the `shortest` and `longest` wait for each one's next."""
    month, first = month_number(piece["month"]), first_rows(piece["loan_id"])
    steps, starts = np.where(first, np.nan, np.diff(month, prepend=0)), np.flatnonzero(first)
    ends = np.r_[starts[1:], len(piece)][: len(starts)] - 1
    waits = {"shortest": np.fmin.reduceat(steps, starts), "longest": np.fmax.reduceat(steps, starts)}
    rows = piece.iloc[ends].assign(waited=last - month[ends], **waits)
    return rows[rows["exit"].isna()]


def _awaited(history: Table) -> pd.DataFrame:
    """The last reports of live loans that report less often than monthly, and were not due to in the last month."""
    last = month_number([month_range(history)[1]])[0]
    loans = pd.concat(each(history, partial(_not_yet_due, last=last), ["loan_id", "month", "exit"]))
    current, earlier = (loans["waited"] == 0).sum(), loans[loans["waited"] > 0]
    if (could_be := earlier["waited"] < earlier["longest"]).sum() < STAGGERED * (could_be.sum() + current):
        return earlier[earlier["waited"] < earlier["shortest"]]
    return earlier[earlier["waited"] < earlier["longest"].fillna(loans["longest"].median())]


def _is_live(piece: pd.DataFrame, last: pd.Timestamp, awaited: pd.Series) -> np.ndarray:
    live = (piece["month"] == last) & piece["exit"].isna()
    return np.asarray(live | (piece["loan_id"].map(awaited) == piece["month"]) if len(awaited) else live)


def _live_rule(history: Table) -> Callable[[pd.DataFrame], np.ndarray]:
    return partial(_is_live, last=month_range(history)[1], awaited=_awaited(history).set_index("loan_id")["month"])


def live_at_the_end(history: Table, columns: list[str] | None = None) -> pd.DataFrame:
    """Each live loan's latest row."""
    return gather(where(history, _live_rule(history), ["loan_id", "month", "exit"], columns))


def modifications(history: pd.DataFrame) -> np.ndarray:
    """The rows in which a loan is newly flagged as modified, or has more written down."""
    first = first_rows(history["loan_id"])

    def now_and_before(name: str) -> tuple[np.ndarray, np.ndarray]:
        values = history[name].to_numpy(dtype=float, na_value=0.0) if name in history else np.zeros(len(history))
        return values, at_start(values, first)

    found = np.greater(*now_and_before("written_down"))
    if "modified" not in history:
        return found
    # Some lenders flag any new maturity. An earlier one at the same rate, on a loan that is paid up, is no forbearance.
    maturity = month_number(history["maturity"])
    redated = (maturity < at_start(maturity, first)) & np.equal(*now_and_before("rate"))
    redated &= now_and_before("months_delinquent")[1] == 0
    return np.asarray(found | (np.greater(*now_and_before("modified")) & ~redated))


def unmodelled_features(loans: pd.DataFrame) -> dict[str, np.ndarray]:
    """The rows of each feature that a tape states and that no study follows."""
    found: dict[str, np.ndarray] = {}
    for text in loans[UNMODELLED].dropna().unique() if UNMODELLED in loans else ():
        for feature in str(text).split("; "):
            found[feature] = found.get(feature, False) | (loans[UNMODELLED] == text).to_numpy(bool, na_value=False)
    for count in loans["payments_per_year"].dropna().unique() if "payments_per_year" in loans else ():
        if 12 % count:
            rows = (loans["payments_per_year"] == count).to_numpy(bool, na_value=False)
            found[f"{count:g} payments a year (taken as monthly)"] = rows
    return found


def note_unmodelled(loans: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    for feature, rows in unmodelled_features(loans).items():
        share = loans["balance"][rows].sum() / max(loans["balance"].sum(), 1e-300)
        reading.findings.note(f"Not modelled: {feature}, with {share:.1%} of the balance.")
    return loans


def has_tape(history: Table) -> bool:
    return set(CONTRACT_COLUMNS) <= set(history) and len(live_at_the_end(history, ["month"])) > 0


def _with_modifications(piece: pd.DataFrame) -> pd.DataFrame:
    """A tape's row must show what the months before it did: `modified` so far, and last on `modified_on`."""
    if "modified" not in piece:
        return piece
    last = piece["month"].where(modifications(piece)).groupby(piece["loan_id"]).ffill()
    return piece.assign(modified=last.notna() | piece["modified"].fillna(False).astype(bool), modified_on=last)


def tapes_of(history: Table, months_back: list[int] | None = None) -> pd.DataFrame:
    """The live loans at the history's last month end, and at each whole year before it; for partitions, one year."""
    last, is_live = month_number([month_range(history)[1]])[0], _live_rule(history)
    months_back = months_back or (None if isinstance(history, pd.DataFrame) else [0, 12])
    require_contracts(pd.DataFrame(columns=list(history.columns)))

    def wanted(piece: pd.DataFrame) -> np.ndarray:
        live, month = is_live(piece), month_number(piece["month"])
        # A loan that was last reported before the last month counts its years from then.
        own = pd.Series(np.where(live, month, np.nan)).groupby(first_rows(piece["loan_id"]).cumsum()).transform("max")
        back = own.fillna(last).to_numpy() - month
        earlier = (back > 0) & (back % 12 == 0 if months_back is None else np.isin(back, months_back))
        # A masked balance would pass for a repayment a year later.
        return np.asarray(live | (earlier & piece["exit"].isna() & piece["balance"].notna()))

    if "modified" in history:
        rows = pd.concat(each(history, lambda piece: _with_modifications(piece)[wanted(piece)]), ignore_index=True)
    else:
        rows = gather(where(history, wanted, ["loan_id", "month", "exit", "balance"]))
    require_contracts(rows)
    masked = int(rows["balance"].isna().sum())
    note = Note((Count(masked, "masked balance"), " in the tape are taken as the original balance."))
    tape = rows.drop(
        columns=[name for name in MONTHLY if name not in ("balance", "months_delinquent", "modified")], errors="ignore"
    )
    tape["as_of"] = rows["month"] + pd.offsets.MonthEnd(0)
    tape["balance"] = rows["balance"].fillna(rows["original_balance"])
    tape = tape.sort_values(["as_of", "loan_id"], ignore_index=True)
    tape.attrs = with_notes(history.attrs, [note] if masked else [])
    return tape


def _renumbered(tapes: pd.DataFrame) -> pd.Series:
    """Where no id repeats: the rows of a date that lies a year before the next, or whose contracts mostly stand on a later one."""
    dates = np.sort(tapes["as_of"].unique())
    if len(dates) < 2:
        return pd.Series(False, tapes.index)
    contract = tapes.groupby(["origination", "maturity", "original_balance"]).ngroup()
    repeats = tapes["as_of"] < tapes["as_of"].groupby(contract).transform("max")
    by_date = pd.DataFrame({"contract": contract, "repeats": repeats}).groupby(tapes["as_of"])
    # Round amounts and dates repeat by chance too, but then within a date as well.
    distinct = by_date["contract"].nunique()
    copied = (by_date["repeats"].mean() > 0.5) & (distinct > np.maximum(0.9 * by_date.size(), 4))
    earlier = by_date.size().cumsum().to_numpy()[:-1]
    is_a_tape = len(tapes) - earlier >= 0.2 * by_date.size().to_numpy()[:-1]  # and not a few stray dates
    long_before = np.flatnonzero((np.diff(month_number(dates)) >= 11) & is_a_tape).max(initial=-1)
    return tapes["as_of"].isin([*copied.index[copied], *dates[: long_before + 1]])


def latest_tape(tapes: pd.DataFrame) -> pd.DataFrame:
    """A date on which some loan is reported again later is an earlier tape. Loans seen only there have left."""
    again = tapes["loan_id"].duplicated(keep="last")
    earlier = tapes["as_of"].isin(tapes.loc[again, "as_of"].unique()) if again.any() else _renumbered(tapes)
    if not earlier.any():
        return tapes
    latest, rows = tapes[~earlier].reset_index(drop=True), Count(int(earlier.sum()), "row")
    parts = ("Tapes of several dates are stacked. Dropped ", rows, " of the earlier ones")
    if again.any():
        left = Count(int((earlier & ~again).sum()), "loan")
        note = Note((*parts, ", including ", left, " that had left by the latest."), "dropped rows")
    else:
        remedy = "Give a loan the same loan_id on each date; or, if they are one book, give them one as_of."
        note = Note((*parts, f". None of their loans match the latest tape's by id. {remedy}"), "caution")
    latest.attrs = with_notes(tapes.attrs, [note])
    return latest
