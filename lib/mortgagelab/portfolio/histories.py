"""Parts of a history or panel, whether it is a DataFrame or Partitions: some of its loans, or some of its months."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mortgagelab.data.draws import unit_keys
from mortgagelab.data.partitions.table import Table, each, gather, totals, where
from mortgagelab.data.tables.common.contracts import live_at_the_end
from mortgagelab.data.tables.common.months import first_rows, month_number
from mortgagelab.errors import caution, counted

MOST_UNREPORTED = 0.1  # of the balance; more than any month's exits that were not marked


def id_columns(table: Table) -> list[str]:
    """What `picked` and `at_random` read."""
    return [name for name in ("loan_id", "borrower_id") if name in table]


def sampling_keys(loans: pd.DataFrame) -> np.ndarray:
    """A random key that a borrower's parts share, because terms such as `other_parts` need them all."""
    if "borrower_id" not in loans:
        return unit_keys(loans["loan_id"])
    return unit_keys(loans["borrower_id"].astype("str").fillna(loans["loan_id"].astype("str")))


def picked(rows: pd.DataFrame, share: float) -> np.ndarray:
    if share >= 1:
        return np.ones(len(rows), bool)
    first = first_rows(rows["loan_id"])
    keys = sampling_keys(rows.loc[first, id_columns(rows)])
    return np.asarray((keys / 2.0**64 <= share)[np.cumsum(first) - 1])


def some_loans(panel: Table, rows: int, columns: list[str] | None = None) -> pd.DataFrame:
    """These columns of whole borrowers (or loans, without a borrower_id), picked at random by their ids, with about so many rows in all.

    >>> some_loans(pd.DataFrame({"loan_id": ["a", "a", "b"]}), 100).loan_id.tolist()
    ['a', 'a', 'b']
    """
    share = rows / max(len(panel), 1)
    if share < 1:
        panel = where(panel, lambda piece: picked(piece, share), id_columns(panel), columns)
    return gather(panel, columns)


def among(ids: pd.Series, others: pd.Series) -> np.ndarray:
    """As `isin`, which would turn each of the others into a Python object and hash it, in every partition."""
    first = first_rows(ids)
    own, theirs = (pa.table({"id": x.astype("str")})["id"].cast(pa.large_string()) for x in (ids[first], others))
    found = pc.is_in(own, theirs.filter(pc.is_in(theirs, own)))
    return np.asarray(found.to_numpy()[np.cumsum(first) - 1], bool)


def histories_of(history: Table, ids: pd.Series) -> pd.DataFrame:
    chosen = where(history, lambda piece: among(piece["loan_id"], ids), ["loan_id"])
    return gather(chosen).sort_values(["loan_id", "month"], ignore_index=True)


def at_random(loans: pd.DataFrame, count: int) -> pd.Series:
    """The ids of so many of these loans, a row each, and of the last borrower's other parts."""
    keys = sampling_keys(loans)
    return loans["loan_id"][keys <= np.sort(keys)[:count].max(initial=0)]


def check_last_month(history: Table, unit: str = "loan") -> None:
    """A forecast starts from the last month, so a `unit` that has not reported it yet would be left out."""
    name, dates = f"{unit}_id", totals(history, "month").index.sort_values()
    last, previous = dates[-1], dates[-2:][0]
    rows = gather(between(history, previous, last + pd.DateOffset(months=1), [name, "month", "balance"]))
    before = rows[(rows["month"] < last) & (rows["balance"] > 0)]
    live = rows[rows["month"] == last]
    if unit == "loan":
        live = pd.concat([live, live_at_the_end(history, [name])])
    absent = before["balance"][~among(before[name], live[name])]
    if absent.sum() > MOST_UNREPORTED * before["balance"].sum():
        caution(
            f"The last month, {last:%Y-%m}, lacks {counted(len(absent), unit)} with {absent.sum() / before['balance'].sum():.0%} of "
            "the balance at the report before. The forecast leaves them out. Complete that month, or remove it.",
            beside_headline=True,
        )


def _ends(piece: pd.DataFrame) -> pd.DataFrame:
    last = piece[np.roll(first_rows(piece["loan_id"]), -1)]
    due = month_number(last["maturity"]) - month_number(last["month"]) <= 12 if "maturity" in last else False
    return last[["loan_id"]].assign(
        left=last["exit"].notna(), owing=last["exit"].isna() & (last["balance"] != 0) & np.logical_not(due)
    )


def check_silent_exits(history: Table) -> None:
    """A loan that stops while it still owes, well before maturity and with no exit, is censored. Many such hide prepayments."""
    loans = pd.concat(
        each(history, _ends, [name for name in ("loan_id", "month", "exit", "balance", "maturity") if name in history])
    )
    silent = int((loans["owing"] & ~among(loans["loan_id"], live_at_the_end(history, ["loan_id"])["loan_id"])).sum())
    if silent:
        caution(
            f"{counted(silent, 'loan')} stop before the history's end with a balance and no exit, beside {int(loans['left'].sum()):,} that have one. "
            "They count as no prepayment. If they were repaid, the CPR is too low: give each a last row with its exit.",
            beside_headline=silent > MOST_UNREPORTED * loans["left"].sum(),
        )


def between(panel: Table, start: pd.Timestamp | None, end: pd.Timestamp, columns: list[str] | None = None) -> Table:
    return where(
        panel, lambda piece: (piece["month"] < end) & (start is None or piece["month"] >= start), ["month"], columns
    )
