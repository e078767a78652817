"""A tape as borrowers and their parts, with every gap that a default fills stated."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mortgagelab.data.draws import unit_keys
from mortgagelab.data.files.published import Published
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.common.borrowers import borrower_ids, by_borrower, highest
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.errors import InputError, assume, caution, counted
from mortgagelab.kernels import contracts as arithmetic
from mortgagelab.kernels.rate_shock import Borrowers, Parts
from mortgagelab.portfolio.loan_book import Contracts
from mortgagelab.portfolio.statistics import column
from mortgagelab.studies.rate_shock.national import euro, tax_relief
from mortgagelab.studies.rate_shock.settings import RateShockSettings

FLOATING_MONTHS = 12  # Table 2's first row is split here, for market rates that have one of their own.
# By type code: interest-only and bullet parts are repaid first, and annuities last (footnote 11).
REPAYMENT_ORDER = np.array([5, 4, 3, 2, 1, 0, 0], np.int8)


def months_fixed(contracts: Contracts) -> np.ndarray:
    """To the next reset; infinite if the rate is fixed for life. A reset that is overdue falls in year 1."""
    if "next_reset" not in contracts.table:
        return contracts.fixed()
    ahead = np.maximum(month_number(contracts.table["next_reset"]) - contracts.now, 0)
    return np.where(np.isnan(ahead), contracts.fixed(), ahead)


def borrowers_of(contracts: Contracts, owner: np.ndarray) -> pd.DataFrame:
    """The hurdle's terms. An extra column of the tape is taken from the borrower's first part."""
    loans, first = contracts.table, np.unique(owner, return_index=True)[1]
    if contracts.savings_are_net.any():
        loans = loans.assign(balance=_gross_and_saved(contracts)[0])
    table = by_borrower(loans, owner)
    table["years_to_maturity"] = -highest(-contracts.left, owner) / 12
    table["years_to_reset"] = -highest(-np.minimum(months_fixed(contracts), contracts.left), owner) / 12
    extras = [name for name in loans if name not in TABLES["loans"].columns and name not in table]
    return table.join(loans[extras].take(first).reset_index(drop=True))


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


def _years_left_and_term(contracts: Contracts) -> tuple[np.ndarray, np.ndarray]:
    left = np.ceil(contracts.left / 12)
    return left, np.maximum(np.round(contracts.term / 12), left)


def _gross_and_saved(contracts: Contracts) -> tuple[np.ndarray, np.ndarray]:
    years_left, term = _years_left_and_term(contracts)
    loans, saves = contracts.table, np.isin(contracts.kind, [arithmetic.SAVINGS, arithmetic.LIFE])
    balance, saved, net = column(loans, "balance"), column(loans, "savings_balance", np.nan), contracts.savings_are_net
    if (missing := saves & np.isnan(saved)).any():
        assume("A missing savings_balance is rebuilt from the yearly schedule, at the loan's present rate.")
        annuities = np.full(missing.sum(), arithmetic.ANNUITY, np.int64)
        rate = column(loans, "rate")[missing]
        unsaved = arithmetic.scheduled_shares(annuities, rate, years_left[missing], term[missing])
        reported, original = balance[missing], column(loans, "original_balance")[missing]
        gross = np.clip(reported / unsaved, reported, np.maximum(original, reported))
        balance[missing] = np.where(net[missing], gross, reported)
        saved[missing] = np.where(net[missing], balance[missing] - reported, reported * (1 - unsaved))
    return balance, np.where(saves, saved, 0.0)


def _parts(contracts: Contracts, settings: RateShockSettings) -> dict[str, np.ndarray]:
    loans, kind, fixed = contracts.table, contracts.kind, months_fixed(contracts)
    if (overdue := month_number(loans["maturity"]) <= contracts.now).any():
        caution(
            f"{counted(int(overdue.sum()), 'part')} are past maturity with a balance. They are due in year 1, after its interest."
        )
        kind = np.where(overdue, arithmetic.INTEREST_ONLY, kind)
    rolls = (contracts.kind == arithmetic.INTEREST_ONLY) & (settings.at_maturity == "roll_over")
    if rolls.any():
        assume(
            "An interest-only part rolls over at maturity, at the rate that a reset then brings (setting at_maturity)."
        )
    if not (fixed < contracts.left).any():
        until = " until it rolls over" * bool(rolls.any())
        caution(
            f"No loan's rate resets before it matures, so no shock can reach it{until}. Check next_reset: a blank means fixed for life.",
            True,
        )
    relief, relief_years = tax_relief(contracts, settings)
    balance, saved = _gross_and_saved(contracts)
    years_left, term = _years_left_and_term(contracts)
    growth, investing = settings.investment_return - settings.investment_fee, kind == arithmetic.INVESTMENT
    deposit_share = np.zeros(len(kind))
    annuity = arithmetic.annuity_factors(np.full(investing.sum(), growth), term[investing])
    deposit_share[investing] = (1 + growth) ** -(term[investing] + 1) / annuity  # eq. B.22
    return {
        "kind": kind,
        "balance": balance,
        "saved": saved,
        "balloon": contracts.balloon,
        "rate": column(loans, "rate"),
        "months_left": contracts.left,
        "years_left": np.maximum(years_left, np.where(rolls, settings.horizon_years, 1)).astype(np.int32),
        "years_to_maturity": years_left.astype(np.int32),
        "months_fixed": fixed,
        "reset_months": contracts.reset_months.astype(float),
        "relief": relief,
        "relief_years": np.ceil((contracts.origination + 12 * relief_years - contracts.now) / 12),
        "deposit_share": deposit_share,
    }


@dataclass(frozen=True)
class Book:
    """A tape ready to simulate. `borrowers` has a row a borrower, with the terms of the repayment model.

    >>> len(Book.of(step.table("loans"), published, options).head(100).borrowers)
    100
    """

    borrowers: pd.DataFrame
    settings: RateShockSettings
    _parts: Parts
    _first: np.ndarray
    _units: np.ndarray
    _period_edges: np.ndarray
    _euro: float = 1.0
    _first_part_only: bool = False

    @classmethod
    def of(cls, loans: pd.DataFrame, published: Published, settings: RateShockSettings) -> "Book":
        if (deferred := column(loans, "deferred_balance")).any():
            assume(f"Deferred principal of {deferred.sum():,.0f} bears no interest, and is left out.")
            loans = loans.assign(balance=loans["balance"] - deferred)
        if (repaid := loans["balance"] <= 0).any():
            assume(f"{counted(int(repaid.sum()), 'part')} with no balance are left out.")
            loans = loans[~repaid]
        if loans.empty:
            raise InputError("No loan in the tape has a balance above zero.")
        if "borrower_id" not in loans:
            assume("The tape has no borrower_id, so each part is a borrower of its own.")
        # In the order of their keys, so that neither the rows' order nor the partitions change a result.
        units, owner = np.unique(unit_keys(borrower_ids(loans)), return_inverse=True)
        contracts = Contracts.of_tape(loans, settings.default_reset_months)
        borrowers, parts = borrowers_of(contracts, owner), _parts(contracts, settings)
        _fill_gaps(borrowers, settings)
        by_ltv = 1 + np.searchsorted(published["ltv_edges"], borrowers["original_ltv"].round(9))
        parts["column"] = np.where(borrowers["guaranteed"] > 0, 0, by_ltv)[owner]
        order = np.lexsort((unit_keys(loans["loan_id"]), REPAYMENT_ORDER[parts["kind"]], owner))
        first = np.r_[0, np.cumsum(np.bincount(owner))]
        ordered = Parts(**{name: parts.pop(name)[order] for name in list(parts)})
        edges = np.array([FLOATING_MONTHS, *published["period_edges"]], float)
        return cls(borrowers, settings, ordered, first, units, edges, euro(loans, settings))

    def with_papers_readings(self) -> "Book":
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
        parts = self._parts
        return float(np.average(parts.months_fixed >= parts.months_left, weights=parts.balance))

    def __len__(self) -> int:
        """The number of parts."""
        return int(self._first[-1])

    def head(self, borrowers: int) -> "Book":
        """A random so many of the borrowers."""
        return self._slice(0, borrowers)

    def _slice(self, low: int, high: int) -> "Book":
        first = self._first[low : high + 1]
        parts = Parts(*(values[first[0] : first[-1]] for values in self._parts))
        borrowers, units = self.borrowers.iloc[low:high], self._units[low:high]
        return replace(self, borrowers=borrowers, _parts=parts, _first=first - first[0], _units=units)

    def _take(self, among: np.ndarray) -> "Book":
        sizes = np.diff(self._first)
        rows, first = np.repeat(among, sizes), np.r_[0, np.cumsum(sizes[among])]
        parts = Parts(*(values[rows] for values in self._parts))
        return replace(self, borrowers=self.borrowers[among], _parts=parts, _first=first, _units=self._units[among])

    def _arrays(self) -> Borrowers:
        born_from, ages = np.array(sorted(self.settings.pension_ages), float).T
        cohort = np.searchsorted(born_from, column(self.borrowers, "birth_year", np.inf), "right") - 1
        pension_age = ages[cohort.clip(0)]
        house, age, income = (column(self.borrowers, name, np.nan) for name in ("house_value", "age", "income_y"))
        return Borrowers(np.array(self._first), np.array(self._units), house, age, income, pension_age)
