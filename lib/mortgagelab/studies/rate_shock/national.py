"""What a tape's country and currency change: the tax relief, and the size of amounts that the paper gives in euros."""

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.borrowers import borrower_ids
from mortgagelab.data.tables.common.schema import EURO_AREA
from mortgagelab.errors import assume
from mortgagelab.kernels.annuities import BULLET, INTEREST_ONLY
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.statistics import column
from mortgagelab.studies.rate_shock.settings import PAPERS_COUNTRY, RateShockSettings

PAPERS_DEBT = 186_200  # euros a borrower (Table 1)
LIKE_EUROS = 5  # Money that nothing names counts as euros if the mean debt is within so many times the paper's.


def tax_relief(book: LoanBook, settings: RateShockSettings) -> tuple[np.ndarray, np.ndarray]:
    """Each part's share of interest that is returned, and the years from origination that this lasts."""
    loans, said = book.table, []
    share, years = np.full(len(loans), settings.tax_relief), np.full(len(loans), settings.relief_years)
    if settings.as_first_released:
        assume(
            f"Tax relief is {settings.tax_relief:.0%} of interest for {settings.relief_years} years from origination."
        )
        return share, years
    own, (places, codes) = column(loans, "tax_rate", np.nan), settings.nations.countries_in(loans)
    for place in np.unique(places):
        rows, code = places == place, codes[place]
        usual, lasts = (settings.rule(name, code or PAPERS_COUNTRY) for name in ("tax_relief", "relief_years"))
        share[rows], years[rows] = np.where(np.isnan(own[rows]), usual, own[rows]), lasts
        if np.isnan(own[rows]).any():
            said.append(f"{usual:.0%} " + (f"in {code}" if code else "where no country is named"))
        if until := settings.nations.of(code).interest_only_relief_until:
            late = rows & np.isin(book.kind, [INTEREST_ONLY, BULLET]) & (1970 + book.origination // 12 > until)
            share[late] = 0.0
            said += [f"none for {code} interest-only loans from {until + 1}"] * bool(late.any())
    given = ["the loan's tax_rate"] * bool((~np.isnan(own)).any())
    assume(
        f"Tax relief on interest is {'; '.join(dict.fromkeys(given + said))} (setting tax_relief). It ends {years.max()} years from origination."
    )
    return share, years


def euro(loans: pd.DataFrame, settings: RateShockSettings) -> float:
    """What stands for one of the paper's euros: 1 in a euro book, and else the ratio of the mean debts."""
    if settings.as_first_released:
        return 1.0
    live = loans[(loans["as_of"] == loans["as_of"].max()) & (loans["balance"] > 0)]
    scale = float(live["balance"].sum() / max(borrower_ids(live).nunique(), 1) / PAPERS_DEBT) or 1.0
    places, codes = settings.nations.countries_in(live)
    countries = {codes[place] for place in np.unique(places)} - {None}
    in_euros = countries <= EURO_AREA if countries else 1 / LIKE_EUROS <= scale <= LIKE_EUROS
    if "currency" in live and live["currency"].notna().any():
        in_euros = str(live["currency"].dropna().iloc[0]).strip().upper() == "EUR"
    if not in_euros:
        assume(
            f"The book is not in euros, so the paper's amounts are multiplied by {scale:,.3g}, the ratio of the mean debts."
        )
    return 1.0 if in_euros else scale


def repayment_threshold(tapes: pd.DataFrame, settings: RateShockSettings) -> float:
    """The least fall in a year that counts as a voluntary repayment, in the tape's money.

    >>> repayment_threshold(step.table("tapes"), options)
    2000.0
    """
    stated = settings.is_set("repayment_threshold")
    return settings.repayment_threshold * (1.0 if stated else euro(tapes, settings))
