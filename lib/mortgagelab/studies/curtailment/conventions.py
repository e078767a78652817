"""What detection learned of the lender's schedules."""

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table, added, each
from mortgagelab.errors import caution, counted

FEWEST_MONTHS, MOST_MONTHS, STEADY = 6, 0.75, 0.15


def _by_loan(piece: pd.DataFrame) -> pd.DataFrame:
    loans = piece.assign(size=piece["amount"].where(piece["curtailed"])).groupby("loan_id", sort=False, observed=True)
    table = loans.agg(
        day_count=("day_count", "last"),
        shorten=("shorten", "last"),
        months=("at_risk", "sum"),
        events=("curtailed", "sum"),
    )
    steady = (table["months"] >= FEWEST_MONTHS) & (table["events"] > MOST_MONTHS * table["months"])
    steady &= loans["size"].std() < STEADY * loans["size"].mean()
    table = table.assign(after_curtailment=np.where(table["shorten"], "shorten", "recast"), loans=1, steady=steady)
    return table.groupby(["day_count", "after_curtailment"], observed=True)[["loans", "steady"]].sum()


def conventions(panel: Table) -> pd.DataFrame:
    """The number of `loans` by their last known `day_count` and `after_curtailment`, and how many curtail by a `steady` amount.

    >>> conventions(panel).loans.sum().item() == panel.loan_id.nunique()
    True
    """
    table = added(each(panel, _by_loan, ["loan_id", "day_count", "shorten", "at_risk", "curtailed", "amount"]))
    if steady := int(table["steady"].sum()):
        caution(
            f"{counted(steady, 'loan')} ({steady / table['loans'].sum():.1%}) seem to curtail in most months by a steady amount. They may have a "
            "standing order, or a higher instalment than their contract implies. If so, give scheduled_principal."
        )
    return table.sort_values("loans", ascending=False).reset_index()
