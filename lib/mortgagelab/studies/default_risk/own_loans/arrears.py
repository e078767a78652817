"""What arrears say of default, and how loans move between their states."""

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table, added, each
from mortgagelab.data.tables.common.months import first_rows
from mortgagelab.data.tables.common.reporting import Reporting, months_covered
from mortgagelab.errors import assume, counted
from mortgagelab.evaluation.disclosure import can_show
from mortgagelab.portfolio.collateral import owners
from mortgagelab.portfolio.histories import id_columns
from mortgagelab.portfolio.statistics import column, ratio
from mortgagelab.studies.default_risk.own_loans.events import DEFAULT_MONTHS, WEIGHT, in_default, marks, so_far
from mortgagelab.studies.default_risk.own_loans.panel import ARREARS

SPANS = (1, 2, 3, 6, 12, 24)  # the last month of each, after a report
FEWEST_LATE = 30  # reports of a state, from which its effect is estimated
STATES = ["current", "30 days", "60 days", "90 days", "cured", "prepaid", "written off", "matured or sold"]
CURRENT, NINETY_DAYS, CURED, PREPAID, WRITTEN_OFF, OTHER_EXIT = 0, 3, 4, 5, 6, 7


def arrears_effects(panel: pd.DataFrame, hazard: np.ndarray) -> pd.DataFrame:
    """By months behind at a report and by months since, actual defaults against those of a hazard that knows no arrears.

    A projection cannot know later arrears, and with today's held it would never let a paid-up loan reach 90 days. So a
    paid-up loan's hazard takes a `multiple`, and a late one has an `excess` beside it.
    """
    behind = np.floor(column(panel, ARREARS, np.nan))
    loan, weight, defaulted = np.cumsum(first_rows(panel["loan_id"])), column(panel, WEIGHT), column(panel, "defaulted")
    rows = []
    for state in range(DEFAULT_MONTHS):
        reports = np.flatnonzero(behind == state)
        if len(reports) < FEWEST_LATE:
            continue
        for first, last in zip((0, *SPANS), SPANS, strict=False):
            sums = np.zeros(3)
            for ahead in range(first, last):
                later = reports[reports + ahead < len(panel)] + ahead
                later = later[loan[later] == loan[later - ahead]]
                sums += weight[later].sum(), weight[later] @ defaulted[later], weight[later] @ hazard[later]
            at_risk, actual, expected = sums
            multiple = min((actual + 1) / (expected + 1), 1.0) if state == CURRENT else 1.0
            excess = 0.0 if state == CURRENT else float(ratio(max(actual - expected, 0), at_risk - expected))
            rows.append((state, first + 1, last, multiple, excess))
    return pd.DataFrame(rows, columns=["months_behind", "first_month", "last_month", "multiple", "excess"])


def _states(piece: pd.DataFrame) -> np.ndarray:
    behind, failed = column(piece, "months_delinquent", np.nan), in_default(piece)
    has_failed = so_far(failed, first_rows(piece["loan_id"])) > 0
    exits = [(piece["exit"] == name).to_numpy() for name in ("prepaid", "defaulted")]
    cases = [*exits, piece["exit"].notna(), failed, (behind < 1) & has_failed]
    return np.select(cases, [PREPAID, WRITTEN_OFF, OTHER_EXIT, NINETY_DAYS, CURED], np.floor(behind))


def _moves(piece: pd.DataFrame, months: int) -> pd.DataFrame:
    state, since_last = _states(piece), months_covered(piece)
    start = np.flatnonzero(np.roll(since_last, -1) > 0)
    covered = since_last[start + 1]
    usual = (covered == months) | ((covered < months) & (state[start + 1] >= PREPAID))
    balance = column(piece, "balance", np.nan)[start]
    moves = pd.DataFrame(
        {
            "from": np.where(usual, state[start], np.nan),
            "to": state[start + 1],
            "owner": owners(piece)[start],
            "balance": balance,
        }
    ).fillna({"from": -1, "to": -1})
    moves.loc[moves["to"] < 0, "from"] = -1
    table = moves.groupby(["from", "to"])["balance"].agg(moves="size", balance="sum")
    # A state's borrowers stand once, in its first cell.
    borrowers = moves.groupby("from")["owner"].nunique().reindex(table.index, level="from")
    return table.assign(borrowers=borrowers.where(~table.index.get_level_values("from").duplicated(), 0))


def roll_rates(history: Table) -> pd.DataFrame:
    """The share of each state that is in each other at the next report: `from, to, months, by_count, by_balance`.

    A loan is `cured` if it is paid up after 90 days' arrears. Empty without months_delinquent.

    >>> rates = roll_rates(ml.Step("17_default_hazard", "Who defaults?").table("history"))
    >>> rates.groupby("from").by_count.sum().round(9).unique().tolist()
    [1.0]
    """
    columns = ["from", "to", "months", "by_count", "by_balance"]
    if "months_delinquent" not in history or not len((reporting := Reporting.of(history)).months):
        return pd.DataFrame(columns=columns)
    months = reporting.usual_months
    needs = [*id_columns(history), "month", "balance", *marks(history)]
    table = added(each(history, lambda piece: _moves(piece, months), needs)).reset_index()
    if left_out := int(table["moves"][table["from"] < 0].sum()):
        assume(
            f"The roll rates leave out {counted(left_out, 'move')} with unknown arrears, or over another interval than {counted(months, 'month')}."
        )
    table = table[table["from"] >= 0]
    sums = table.groupby("from")[["moves", "balance", "borrowers"]].transform("sum")
    if not can_show(sums["borrowers"]).all():
        assume("A state that under ten borrowers were ever in has no roll rates.")
    table = table.assign(
        **{name: [STATES[int(state)] for state in table[name]] for name in ("from", "to")},
        months=months,
        by_count=table["moves"] / sums["moves"],
        by_balance=ratio(table["balance"], sums["balance"]),
    )
    return table.loc[can_show(sums["borrowers"]), columns].reset_index(drop=True)
