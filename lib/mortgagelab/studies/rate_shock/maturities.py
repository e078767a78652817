"""Who will owe principal after pension age."""

import numpy as np
import pandas as pd

from mortgagelab.evaluation.disclosure import can_show
from mortgagelab.kernels.annuities import BULLET, INTEREST_ONLY
from mortgagelab.studies.rate_shock.book import Book


def owing_at_maturity(book: Book) -> pd.DataFrame:
    """Borrowers with interest-only principal or a balloon, by whether any of it falls due after their pension age.

    It is by contract, without voluntary repayments, and at any horizon. `ltv_at_maturity` is that principal over today's house
    value. Empty if the tape has no birth_year; a group of under ten borrowers is left blank.

    >>> owing_at_maturity(bank).group.tolist()
    ['before pension age', 'after pension age']
    """
    loans, who = book._loans, book._arrays()
    owner, whole = (
        np.repeat(np.arange(len(who.unit)), np.diff(who.first)),
        np.isin(loans["kind"], [INTEREST_ONLY, BULLET]),
    )
    due = np.where(whole, loans["balance"], np.minimum(loans["balloon"], loans["balance"]))
    late = who.age[owner] + loans["left"] / 12 >= who.pension_age[owner]
    table = book.borrowers.assign(principal=np.bincount(owner, due), after=np.bincount(owner, due * late))
    table = table[(table["principal"] > 0) & table["age"].notna()].eval("ltv_at_maturity = principal / house_value")
    groups = table.groupby(
        (table["after"] > 0).map({False: "before pension age", True: "after pension age"}).rename("group")
    )
    sums = groups.agg(principal_due=("principal", "sum"), due_after_pension_age=("after", "sum"))
    figures = sums.join(groups[["age", "income_y", "principal", "ltv_at_maturity"]].mean())
    figures.insert(0, "borrowers", groups.size())
    return figures.where(can_show(groups.size()), axis=0)[::-1].reset_index()
