"""Whose payments rise: the shock, segment by segment."""

import numpy as np
import pandas as pd

from mortgagelab.data.draws import unit_keys
from mortgagelab.data.tables.common.borrowers import borrower_ids
from mortgagelab.evaluation.segments import by_segment, loan_traits
from mortgagelab.studies.rate_shock.book import Book
from mortgagelab.studies.rate_shock.shocks import Shock
from mortgagelab.studies.rate_shock.simulation import YEARS_QUOTED, simulate


def segments(book: Book, loans: pd.DataFrame, shock: Shock, by: list[str], base: Shock | None = None) -> pd.DataFrame:
    """By segment of the borrowers: the change in gross payments in years 1, 5 and 10 without repayments, and the `critical` share.

    `loans` is the book's tape, and a borrower goes where the largest part does. `borrowers`, `debt`, `critical_borrowers`, and the
    amounts `base_year_…` and `added_year_…` add up to the book's.

    >>> int(segments(bank, step.table("loans"), Shock(0.06), ["ltv"]).borrowers.sum())
    200
    """
    traits = loan_traits(loans).sort_values(["balance", "loan_id"], ascending=False).drop_duplicates("_owner")
    traits = traits.take(pd.Index(unit_keys(borrower_ids(traits))).get_indexer(book._units))
    shocks = {"base": base or Shock(), "shock": shock}

    def figures(among: np.ndarray) -> dict[str, float]:
        own = book._take(among)
        results = simulate(own, shocks, {}, seed=0, base=base)
        summary, paid = results.summary.iloc[1], results.payments.pivot_table("total_gross", "year", "scenario")
        found = {"borrowers": len(own.borrowers), "debt": own.borrowers["debt"].sum()}
        for year in paid.index.intersection(YEARS_QUOTED):
            found[f"effect_year_{year}"] = summary[f"effect_year_{year}"]
            found[f"base_year_{year}"], found[f"added_year_{year}"] = (
                paid["base"][year],
                paid["shock"][year] - paid["base"][year],
            )
        critical = np.nan_to_num(summary["critical"]) * own.borrowers["income_y"].count()
        return found | summary[["gross_effect", "critical"]].to_dict() | {"critical_borrowers": round(critical)}

    return by_segment(traits, by, figures)
