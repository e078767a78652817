"""What detection learned of the lender's schedules, and the patterns that may only look like curtailment."""

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table, added, each
from mortgagelab.errors import caution, counted

FEWEST_MONTHS, MOST_MONTHS, STEADY = 6, 0.75, 0.15
# A third fortnight falls in every fifth to seventh month. It repays half an instalment, less any interest of its own.
THIRD_FORTNIGHT, MONTHS_APART = (0.2, 0.6), (5, 7)
OFF_SCHEDULE, OFTEN = 0.05, 1 / 3  # of an instalment; and of the months
HEADLINE_SHARE = 0.1  # of the curtailed cash
READ = [
    "loan_id",
    "day_count",
    "shorten",
    "at_risk",
    "curtailed",
    "amount",
    "opening",
    "scheduled",
    "rate",
    "behind",
    "month_number",
]
PATTERNS = {
    "steady": "curtail in most months by a steady amount. They may have a standing order, or a higher instalment than "
    "their contract implies. If so, give scheduled_principal.",
    "fortnightly": "curtail up to half an instalment every six months or so, as those do who pay every fortnight. If they do, give "
    "payments_per_year as 26.",
    "indexed": "have a balance that often falls by less than the schedule, or rises, with no arrears, as one that is indexed "
    "to prices or a currency does. Their curtailments may be falls in that index. If so, give the balance without it.",
}


def _marked(piece: pd.DataFrame) -> pd.DataFrame:
    """With `half` where up to half an instalment is curtailed, and `short` where a payment leaves more than is due."""
    instalment, following = piece["scheduled"] + piece["opening"] * piece["rate"] / 12, piece.shift(-1)
    fall = (piece["opening"] - following["opening"]).where(following["loan_id"] == piece["loan_id"])
    paid_up = ~piece["behind"] & ~following["behind"].fillna(False).astype(bool)
    half = (piece["amount"] / instalment).between(*THIRD_FORTNIGHT)
    apart = piece["month_number"][half].groupby(piece["loan_id"][half], observed=True).diff().reindex(piece.index)
    return piece.assign(
        size=piece["amount"].where(piece["curtailed"]),
        half=half,
        out_of_step=apart.notna() & ~apart.between(*MONTHS_APART),
        short=(fall < piece["scheduled"] - OFF_SCHEDULE * instalment) & (fall.abs() > 0.5) & paid_up,
    )


def _by_loan(piece: pd.DataFrame) -> pd.DataFrame:
    loans = _marked(piece).groupby("loan_id", sort=False, observed=True)
    table = (
        loans[["at_risk", "curtailed", "half", "out_of_step", "short", "amount"]]
        .sum()
        .join(loans[["day_count", "shorten"]].last())
    )
    months, events = table["at_risk"], table["curtailed"]
    found = {
        "steady": (events > MOST_MONTHS * months) & (loans["size"].std() < STEADY * loans["size"].mean()),
        "fortnightly": (table["half"] >= np.maximum(months // MONTHS_APART[1], 2)) & (table["out_of_step"] == 0),
        "indexed": (table["short"] > OFTEN * months) & (events > 0),
    }
    found = {name: rows & (months >= FEWEST_MONTHS) for name, rows in found.items()}
    sums = pd.DataFrame(found | {f"{name}_cash": rows * table["amount"] for name, rows in found.items()})
    keys = [table["day_count"], table["shorten"].map({True: "shorten", False: "recast"}).rename("after_curtailment")]
    return sums.assign(loans=1, cash=table["amount"]).groupby(keys, observed=True).sum()


def conventions(panel: Table) -> pd.DataFrame:
    """The number of `loans` by their last known `day_count` and `after_curtailment`, and how many curtail by a `steady` amount.

    It warns of that pattern, and of those that fortnightly payments and an indexed balance leave.

    >>> conventions(panel).loans.sum().item() == panel.loan_id.nunique()
    True
    """
    table = added(each(panel, _by_loan, READ))
    total = table.sum()
    for name, pattern in PATTERNS.items():
        if count := int(total[name]):
            share = total[f"{name}_cash"] / total["cash"]
            caution(
                f"{counted(count, 'loan')} ({count / total['loans']:.1%}), with {share:.1%} of the curtailed cash, seem to {pattern}",
                beside_headline=name != "steady" and share >= HEADLINE_SHARE,
            )
    return table[["loans", "steady"]].sort_values("loans", ascending=False).reset_index()
