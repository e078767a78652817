"""A tape as borrowers and their parts, with every gap that a default fills stated."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mortgagelab.data.draws import unit_keys
from mortgagelab.data.files.published import Published
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.common.borrowers import borrower_ids, by_borrower, highest
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.data.tables.common.schema import LOAN_TYPES
from mortgagelab.errors import InputError, assume, caution, counted
from mortgagelab.kernels import contracts
from mortgagelab.kernels.annuities import (
    ANNUITY,
    INTEREST_ONLY,
    INVESTMENT,
    LIFE,
    SAVINGS,
    annuity_factors,
    scheduled_shares,
)
from mortgagelab.kernels.payment_plans import PART
from mortgagelab.kernels.rate_shock import Borrowers
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.market import MarketToday
from mortgagelab.portfolio.market_rates import PERIOD_EDGES, USUAL_SPREAD
from mortgagelab.portfolio.statistics import column
from mortgagelab.portfolio.terms import without_clashes
from mortgagelab.studies.rate_shock.national import euro, tax_relief
from mortgagelab.studies.rate_shock.settings import RateShockSettings

SHORTEST_PERIOD = 12  # Table 2's first row is split here, for market rates that have one of their own.
OF_A_YEAR = ("year", "repayment")  # which `borrower_years` adds
# By type code: interest-only and bullet parts are repaid first, and annuities last (footnote 11).
REPAYMENT_ORDER = np.array([5, 4, 3, 2, 1, 0, 0], np.int8)


def borrowers_of(book: LoanBook, owner: np.ndarray) -> pd.DataFrame:
    """The hurdle's terms. An extra column of the tape is taken from the borrower's first part."""
    loans, first = book.table, np.unique(owner, return_index=True)[1]
    if book.savings_are_net.any() or book.deferred.any():
        loans = loans.assign(balance=_gross_and_saved(book)[0])
    if "interest_only_until" in loans:
        loans = loans.assign(type=pd.Categorical.from_codes(book.type, list(LOAN_TYPES)))
    table = by_borrower(loans, owner)
    table["years_to_maturity"] = -highest(-book.left, owner) / 12
    table["years_to_reset"] = -highest(-np.minimum(book.fixed, book.left), owner) / 12
    extras = loans[[name for name in loans if name not in TABLES["loans"].columns or name == "credit_score"]].take(
        first
    )
    return table.join(without_clashes(extras, {*table, *OF_A_YEAR}, "the rate shock").reset_index(drop=True))


def _fill_gaps(borrowers: pd.DataFrame, settings: RateShockSettings) -> None:
    def gaps(name: str, text: str) -> np.ndarray:
        missing = borrowers[name].isna().to_numpy()
        if missing.any():
            assume(f"{missing.mean():.1%} of borrowers have no {text}")
        return missing

    ltv = settings.default_ltv
    rows = gaps(
        "house_value", f"house_value or original_ltv, and get an original LTV of {ltv:.0%} (setting default_ltv)."
    )
    borrowers["original_ltv"] = borrowers["original_ltv"].fillna(ltv)
    borrowers["house_value"] = borrowers["house_value"].mask(rows, borrowers["original_debt"] / ltv)
    borrowers["ltv"] = borrowers["debt"] / borrowers["house_value"]
    borrowers["underwater"] = (borrowers["debt"] > borrowers["house_value"]) * 1.0
    borrowers.loc[gaps("guaranteed", "value for guaranteed, and count as not guaranteed."), "guaranteed"] = 0.0
    if borrowers["age"].notna().any():
        rows = gaps("age", "birth_year, and get the median age.")
        borrowers.loc[rows, ["age", "birth_year"]] = borrowers[["age", "birth_year"]].median().to_numpy()
    elif borrowers["income_y"].notna().any():
        assume("The tape has no birth_year, so incomes grow throughout and no one retires.")
    gaps("income_y", "income_y, and are left out of the results on payments against income.")


def _years_left_and_term(book: LoanBook) -> tuple[np.ndarray, np.ndarray]:
    left = np.ceil(book.left / 12)
    return left, np.maximum(np.round(book.term / 12), left)


def _gross_and_saved(book: LoanBook) -> tuple[np.ndarray, np.ndarray]:
    """The balance that bears interest, and the pot, by the yearly schedule where the tape lacks it."""
    years_left, term = _years_left_and_term(book)
    loans, saves, net = book.table, np.isin(book.kind, [SAVINGS, LIFE]), book.savings_are_net
    balance, saved = column(loans, "balance") - book.deferred, column(loans, "savings_balance", np.nan)
    if (missing := saves & np.isnan(saved)).any():
        annuities = np.full(missing.sum(), ANNUITY, np.int64)
        unsaved = scheduled_shares(annuities, column(loans, "rate")[missing], years_left[missing], term[missing])
        reported, original = balance[missing], column(loans, "original_balance")[missing]
        gross = np.clip(reported / unsaved, reported, np.maximum(original, reported))
        balance[missing] = np.where(net[missing], gross, reported)
        saved[missing] = np.where(net[missing], balance[missing] - reported, reported * (1 - unsaved))
    return balance, np.where(saves, saved, 0.0)


def _with_pots(book: LoanBook, balance: np.ndarray, saved_by_year: np.ndarray) -> np.ndarray:
    """The kernels' loans. Tax relief is on the gross debt, so a savings or life part has its pot beside it."""
    loans, saves = book.loans(), np.isin(book.kind, [SAVINGS, LIFE])
    saved = np.where(book.savings_are_net, saved_by_year, book.saved(balance, loans["coupon"], kinds=(SAVINGS, LIFE)))
    pots = loans[saves]
    pots["kind"], pots["balance"], pots["saved"] = book.kind[saves], balance[saves], saved[saves]
    contracts.start(pots, balance[saves])
    loans[saves] = pots
    return loans


def _deposit_shares(book: LoanBook, investing: np.ndarray, settings: RateShockSettings) -> np.ndarray:
    """Eq. B.22."""
    growth, term = settings.investment_return - settings.investment_fee, _years_left_and_term(book)[1][investing]
    return np.asarray((1 + growth) ** -(term + 1) / annuity_factors(np.full(len(term), growth), term))


def _loans_and_parts(book: LoanBook, settings: RateShockSettings) -> tuple[np.ndarray, np.ndarray]:
    parts = np.zeros(len(book), PART)
    balance, parts["saved_by_year"] = _gross_and_saved(book)
    loans, parts["type"] = _with_pots(book, balance, parts["saved_by_year"]), book.type
    parts["rolls_over"] = rolls = (book.paying_as == INTEREST_ONLY) & (settings.at_maturity == "roll_over")
    if (overdue := month_number(book.table["maturity"]) <= book.now).any():
        caution(
            f"{counted(int(overdue.sum()), 'part')} are past maturity with a balance. They are due in year 1, after its interest."
        )
        loans["kind"][overdue] = parts["type"][overdue] = INTEREST_ONLY
        loans["level"][overdue] = 0.0
    if rolls.any():
        assume(
            "An interest-only part rolls over at maturity, at the rate that a reset then brings (setting at_maturity)."
        )
    if not (book.fixed < book.left).any():
        until = " until it rolls over" * bool(rolls.any())
        caution(
            f"No loan's rate resets before it matures, so no shock can reach it{until}. Check next_reset: a blank means fixed for life.",
            True,
        )
    parts["relief"], relief_years = tax_relief(book, settings)
    parts["relief_months"] = book.origination + 12 * relief_years - book.now
    parts["years_to_maturity"] = _years_left_and_term(book)[0]
    parts["years_left"] = np.maximum(parts["years_to_maturity"], np.where(rolls, settings.horizon_years, 1))
    investing = loans["kind"] == INVESTMENT
    parts["deposit_share"][investing] = _deposit_shares(book, investing, settings)
    return loans, parts


@dataclass(frozen=True)
class Book:
    """A tape ready to simulate. `borrowers` has a row a borrower, with the terms of the repayment model.

    >>> len(Book.of(step.table("loans"), published, options).head(100).borrowers)
    100
    """

    borrowers: pd.DataFrame
    settings: RateShockSettings
    _loans: np.ndarray
    _parts: np.ndarray
    _first: np.ndarray
    _units: np.ndarray
    _period_edges: np.ndarray
    _year: int  # in which the first year ends
    _market: MarketToday | None = None
    _euro: float = 1.0
    _first_part_only: bool = False

    @classmethod
    def of(
        cls, loans: pd.DataFrame, published: Published, settings: RateShockSettings, market: MarketToday | None = None
    ) -> Book:
        """`market`, from `Step.market`, gives the index that a margin is added to."""
        if (deferred := column(loans, "deferred_balance")).any():
            assume(f"Deferred principal of {deferred.sum():,.0f} bears no interest, and is left out.")
        if (repaid := loans["balance"] <= deferred).any():
            assume(f"{counted(int(repaid.sum()), 'part')} with no balance are left out.")
            loans = loans[~repaid]
        if loans.empty:
            raise InputError("No loan in the tape has a balance above zero.")
        if "borrower_id" not in loans:
            assume("The tape has no borrower_id, so each part is a borrower of its own.")
        # In the order of their keys, so that neither the rows' order nor the partitions change a result.
        units, owner = np.unique(unit_keys(borrower_ids(loans)), return_inverse=True)
        book = LoanBook.of_tape(loans, settings)
        book.name_unmodelled()
        borrowers, (records, parts) = borrowers_of(book, owner), _loans_and_parts(book, settings)
        _fill_gaps(borrowers, settings)
        if (
            market is not None
        ):  # A shock has an index for each band of periods, and the loan's own may lie apart from it.
            periods = np.minimum(book.reset_months, book.left)
            records["margin"] += (
                market.index_for(periods) - market.index[np.searchsorted(PERIOD_EDGES, book.reset_months)]
            )
        by_ltv = 1 + np.searchsorted(published["ltv_edges"], borrowers["original_ltv"].round(9))
        parts["column"] = np.where(borrowers["guaranteed"] > 0, 0, by_ltv)[owner]
        order = np.lexsort((unit_keys(loans["loan_id"]), REPAYMENT_ORDER[parts["type"]], owner))
        first, year = np.r_[0, np.cumsum(np.bincount(owner))], loans["as_of"].max().year + 1
        edges = np.array([SHORTEST_PERIOD, *published["period_edges"]], float)
        return cls(
            borrowers, settings, records[order], parts[order], first, units, edges, year, market, euro(loans, settings)
        )

    @property
    def _over_index(self) -> np.ndarray:
        """How far the rate on offer lies above the index, by fixed period."""
        if self._market is None:
            return np.full(len(self._period_edges) + 1, self.settings.shared("mortgage_spread", USUAL_SPREAD))
        return np.asarray(self._market.rates[:, 0] - self._market.index)

    def _name_reading(self, by_month: bool) -> None:
        """Say what the monthly step takes a margin to mean, or what the yearly arithmetic passes over."""
        loans = self._loans
        has_margin = ~np.isnan(loans["margin"]) & (loans["fixed"] < loans["left"])
        if by_month and self._market is not None:
            self._market.name_index(loans)
            self._market.name_floaters(loans)
        elif by_month and has_margin.any():
            assume(
                f"A loan with a margin resets to that plus the market rate less {self._over_index[0]:.2%} (setting mortgage_spread)."
            )
        features = {
            "margins": has_margin,
            "payments a year": loans["interval"] > 1,
            "compounding": loans["compounding"] > 1,
        }
        for name, rows in features.items():
            if rows.any() and not by_month:
                share = np.average(rows, weights=loans["balance"])
                caution(
                    f'The paper\'s yearly arithmetic passes over {name}, on {share:.1%} of the debt. Take shock = "parallel".'
                )

    def with_papers_readings(self) -> Book:
        """Three readings that the paper's figures imply against its text, for a replication only.

        Ten-year periods take Table 2's last row; a repayment goes to the first unmatured part alone; and income
        does not drop at pension age, unless pension_share is set.
        """
        settings = self.settings
        settings = settings if settings.is_set("pension_share") else settings.changed(pension_share=1.0)
        return replace(self, settings=settings, _period_edges=self._period_edges - [0, 0, 1], _first_part_only=True)

    @property
    def fixed_for_life(self) -> float:
        """The share of the debt whose rate does not reset before maturity."""
        loans = self._loans
        return float(np.average(loans["fixed"] >= loans["left"], weights=loans["balance"]))

    def __len__(self) -> int:
        """The number of parts."""
        return int(self._first[-1])

    def head(self, borrowers: int) -> Book:
        """A random so many of the borrowers."""
        return self._slice(0, borrowers)

    def _slice(self, low: int, high: int) -> Book:
        first = self._first[low : high + 1]
        return self._with(slice(low, high), slice(first[0], first[-1]), first - first[0])

    def _take(self, among: np.ndarray) -> Book:
        sizes = np.diff(self._first)
        return self._with(among, np.repeat(among, sizes), np.r_[0, np.cumsum(sizes[among])])

    def _with(self, borrowers: slice | np.ndarray, parts: slice | np.ndarray, first: np.ndarray) -> Book:
        book = replace(self, borrowers=self.borrowers.iloc[borrowers], _units=self._units[borrowers])
        return replace(book, _loans=self._loans[parts], _parts=self._parts[parts], _first=first)

    def _arrays(self) -> Borrowers:
        born_from, ages = np.array(sorted(self.settings.pension_ages), float).T
        cohort = np.searchsorted(born_from, column(self.borrowers, "birth_year", np.inf), "right") - 1
        pension_age = ages[cohort.clip(0)]
        house, age, income = (column(self.borrowers, name, np.nan) for name in ("house_value", "age", "income_y"))
        arrays = (
            np.require(values, requirements=("C", "W"))
            for values in (self._loans, self._parts, self._first, self._units)
        )
        return Borrowers._make([*arrays, house, age, income, pension_age])
