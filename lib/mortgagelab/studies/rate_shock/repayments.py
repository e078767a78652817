"""Voluntary repayments: finding them in tapes a year apart, and a hurdle for each interest-only group."""

from contextlib import suppress

import numpy as np
import pandas as pd

from mortgagelab.data.files.published import Published
from mortgagelab.data.synthetic.tables_c import completed, in_our_terms
from mortgagelab.data.tables.common.borrowers import GROUPS, borrower_ids
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.errors import EstimationError, assume, caution, counted, listing
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.given import given_fit
from mortgagelab.estimators.hurdle import hurdle
from mortgagelab.kernels import contracts
from mortgagelab.portfolio.formulas import fit_supported
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.statistics import column
from mortgagelab.portfolio.terms import OPTIONAL, Definitions, Terms
from mortgagelab.studies.rate_shock.book import Book, borrowers_of
from mortgagelab.studies.rate_shock.national import repayment_threshold
from mortgagelab.studies.rate_shock.settings import RateShockSettings

FEWEST_REPAYMENTS, FEWEST_IN_GROUP = 30, 100
MOST_EXTRA = 1.6  # instalments in a year of 27 fortnights, with the interest that they save
MONTHS = 10_000  # above any month's number, so that a position and a month fit in one key


def _due_in_a_year(book: LoanBook, later_rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The balance after twelve months, at the later tape's rate from a reset; and the extra that weekly and fortnightly plans may pay."""
    loans, none = book.loans(), np.zeros(len(book))
    loans["margin"] = np.nan
    contracts.reset_due(loans, later_rate, none)
    for _ in range(12):
        paid = contracts.step(loans, none, later_rate, none).sum(axis=0)
    return loans["balance"] + book.deferred * (loans["left"] > 0), MOST_EXTRA * paid * book.pays_thirteen


def _rewritten(tapes: pd.DataFrame, rows: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Of these rows, the parts that were modified or written down before their `later` one."""
    found = np.zeros(len(later), bool)
    for values in (column(tapes, "written_down"), column(tapes, "modified")):
        found |= values[later] > values[rows]
    if "modified_on" in tapes:
        found |= month_number(tapes["modified_on"])[later] > month_number(tapes["as_of"])[rows]
    if count := int((found & (later >= 0)).sum()):
        assume(
            f"Modified or written down between two tapes: {counted(count, 'part')}. Their fall is no voluntary repayment."
        )
    return found


def _new_parts(tapes: pd.DataFrame, new: np.ndarray, month: np.ndarray, ids: pd.Index, pairs: np.ndarray) -> np.ndarray:
    """For each borrower-year, the balance of the parts that only the later tape has."""
    person = ids.get_indexer(borrower_ids(tapes[new]))
    place = pd.Index(pairs).get_indexer(person * MONTHS + month[new] - 12)
    return np.bincount(place[place >= 0], column(tapes, "balance")[new][place >= 0], len(pairs))


def borrower_years(tapes: pd.DataFrame, settings: RateShockSettings) -> pd.DataFrame:
    """A row a borrower and year: the terms at its start, and the `repayment` in money. Empty for a single tape.

    A repayment is the fall in the balance beyond the schedule, over the parts that are in both tapes and less any new part, if it reaches
    the threshold. A part that leaves, is modified or is written down is no repayment, and a borrower who leaves is left out.

    >>> years = borrower_years(step.table("tapes"), options)
    >>> bool(years.repayment[years.repayment > 0].min() >= options.repayment_threshold)
    True
    """
    if tapes["as_of"].nunique() < 2:
        return pd.DataFrame({"repayment": []})
    month, loan = month_number(tapes["as_of"]).astype(np.int64), pd.factorize(tapes["loan_id"])[0]
    live = column(tapes, "balance") > 0
    key = pd.Index(np.where(live, loan * MONTHS + month, -1 - np.arange(len(loan))))
    later = key.get_indexer(key + 12) if key.is_unique else np.full(len(key), -1)
    # Years are counted back from the latest date that has a tape a year before it.
    months = np.unique(month[live & (later >= 0)])
    in_step = (months.max(initial=0) - month) % 12 == 0
    own_latest = pd.Series(np.where(live & (later >= 0), month, -1)).groupby(loan).transform("max").to_numpy()
    staggered = (np.bincount(loan, in_step)[loan] == 0) & (own_latest >= 0)  # Such a loan counts from its own dates.
    rows = live & np.where(staggered, (own_latest - month) % 12 == 0, in_step) & np.isin(month, months)
    if not rows.any():
        if np.ptp(month) >= 3 and len(np.unique(loan)) < len(loan):
            caution("No two tapes are twelve months apart, so no voluntary repayment can be measured.")
        elif np.ptp(month) >= 12:
            caution(
                "No loan of an earlier tape matches a later one, so no voluntary repayment can be measured. Check loan_id."
            )
        return pd.DataFrame({"repayment": []})
    new = np.ones(len(key), bool)
    new[later[later >= 0]] = False
    book, later = LoanBook.of_tape(tapes[rows], settings), later[rows]
    person, ids = pd.factorize(borrower_ids(book.table), sort=True)
    pairs, owner = np.unique(person * MONTHS + month[rows], return_inverse=True)
    rate = column(tapes, "rate")
    # Of a coupon that is reset more than once between two tapes, the path is not known. The lower end repays the most.
    resets_again = book.fixed + book.reset_months < 12
    due, extra_instalment = _due_in_a_year(
        book, np.where(resets_again, np.minimum(rate[rows], rate[later]), rate[later])
    )
    falls = np.where((later >= 0) & ~_rewritten(tapes, rows, later), due - column(tapes, "balance")[later], 0.0)
    fall = np.bincount(owner, falls - np.clip(falls, 0, extra_instalment))
    gone = np.bincount(owner, np.where(later < 0, due, 0.0))
    # Debt that only moves to a new part is not repaid.
    extra = (fall - np.maximum(_new_parts(tapes, new, month, ids, pairs) - gone, 0)).round(2)
    table = borrowers_of(book, owner).assign(
        borrower_id=ids.take(pairs // MONTHS),
        year=1970 + (pairs % MONTHS + 12) // 12,
        repayment=np.where(extra >= max(repayment_threshold(tapes, settings), 1.0), extra, 0.0),
    )
    if not (stays := np.bincount(owner, later >= 0) > 0).all():
        assume(
            f"{counted(int((~stays).sum()), 'borrower')} left between two tapes. That is no voluntary repayment, and their year is left out."
        )
    return table[stays].reset_index(drop=True)


def fit_groups(pooled: str, by_group: str, years: pd.DataFrame, terms: Definitions | None = None) -> dict[str, Fit]:
    """A hurdle for all ("pooled") and one for each interest-only group. A thin group gets the pooled fit, with a note.

    Empty if there are too few repayments to fit any. `terms` defines names for the formulas, as in {"old": "age > 60"}.

    >>> fits = fit_groups("repayment ~ io_share + rate", "repayment ~ rate", borrower_years(step.table("tapes"), options))
    >>> fits["io_100"].variables
    ['rate']
    """
    if (count := int((years["repayment"] > 0).sum())) < FEWEST_REPAYMENTS:
        if len(years):
            caution(f"The tapes show {counted(count, 'voluntary repayment')}, and a model takes {FEWEST_REPAYMENTS}.")
        return {}
    cluster = "borrower_id" if years["borrower_id"].duplicated().any() else None
    own = Terms(terms or {}).used_in(pooled, by_group)
    own.check(years, withheld=OPTIONAL)
    years = own.added_to(years)

    def fitted(formula: str, rows: pd.DataFrame) -> Fit:
        return own.kept_with(fit_supported(lambda kept: hurdle(kept, rows, cluster=cluster), formula, rows), rows)

    fits = dict.fromkeys(["pooled", *GROUPS], fitted(pooled, years))
    for group in GROUPS:
        rows = years[years["group"] == group]
        if (rows["repayment"] > 0).sum() >= FEWEST_IN_GROUP:
            with suppress(EstimationError):
                fits[group] = fitted(by_group, rows)
    if thin := [group for group in GROUPS if fits[group] is fits["pooled"]]:
        assume(
            f"These interest-only groups have under {FEWEST_IN_GROUP} repayments or cannot be fitted, and use the pooled fit: {listing(thin)}."
        )
    return fits


def published_groups(published: Published, book: Book) -> dict[str, Fit]:
    """Table 3 as printed, and Tables C.1 and C.2 with each probit's intercept calibrated to this book. Empty without ages.

    Amounts are scaled to a book that is not in euros.

    >>> published_groups(published, bank)["io_0"].params["error"]["sigma"].item()
    1.082
    """
    if book.borrowers["age"].isna().all():
        return {}
    pooled = {part: in_our_terms(published[f"pooled_{part}"]) for part in ("participation", "amount")}
    groups = {"pooled": pooled | {"error": {"sigma": 1.0}}} | completed(published, book.head(200_000).borrowers)
    for equations in groups.values():
        equations["amount"]["Intercept"] += np.log(book._euro)
    return {
        name: given_fit("hurdle", "repayment", equations, published.source(f"{name}_participation"))
        for name, equations in groups.items()
    }
