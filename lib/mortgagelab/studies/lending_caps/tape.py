"""Caps on a tape of new loans, as they were made. Responses are fixed rules, and no behaviour is estimated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mortgagelab.data.draws import unit_keys
from mortgagelab.data.tables.common.borrowers import borrower_ids, highest
from mortgagelab.errors import InputError, assume, caution, counted
from mortgagelab.kernels import contracts
from mortgagelab.kernels.annuities import (
    ANNUITY,
    BULLET,
    INTEREST_ONLY,
    LINEAR,
    annuity_factors,
)
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.statistics import column, per
from mortgagelab.studies.lending_caps.policy import TOP_UP_YEARS, Limits, Policy
from mortgagelab.studies.lending_caps.settings import LendingCapsSettings

RATIOS = {"ltv": 0.001, "dti": 0.01, "dsti": 0.001}  # and the steps in which their distributions are kept
STEPS, SLACK = 2000, 1e-9  # A ratio that equals its cap but for rounding is not above it.
# Beyond these, a figure is a code for a missing one.
MOST_LOAN_TO_INCOME, MOST_LTV, MOST_DSTI = 100.0, 3.0, 5.0
OLDEST_YEARS, BLOCK = 3, 2**14


class Outcome(NamedTuple):
    """What becomes of this share of each bound loan."""

    share: Any
    loan: np.ndarray
    ltv: np.ndarray
    dti: np.ndarray
    dsti: np.ndarray


def _yearly_service(book: LoanBook) -> tuple[np.ndarray, np.ndarray]:
    """Each part's first instalment for a year, and what its first year repays or sets aside. A pot fills as an annuity repays.

    Debt service is judged on the instalment that follows an interest-only period.
    """
    lent, loans = column(book.table, "original_balance"), book.terms()
    loans["kind"] = np.where(np.isin(loans["kind"], [LINEAR, INTEREST_ONLY, BULLET]), loans["kind"], ANNUITY)
    loans["balance"], loans["left"] = lent, np.minimum(book.term, book.amortising)
    contracts.start(loans, lent)
    payment = loans["level"] / loans["interval"] + lent * loans["rate"] * (loans["kind"] != ANNUITY)
    loans["left"] = book.term - 12
    return 12 * payment, lent - contracts.scheduled_balances(loans, lent, book.term)


def _steps(values: np.ndarray, name: str) -> np.ndarray:
    """The last step holds the missing ones."""
    return np.fmin((values * (1 / RATIOS[name]) + 0.5).clip(0, STEPS - 1), STEPS).astype(np.intp)


@dataclass(frozen=True)
class NewLoans:
    """A tape's loans at origination. `borrowers` has a row for each borrower's parts together, with `ltv`, `dti` and `dsti`.

    A ratio is blank where the tape lacks its terms, or holds a code for a missing one.

    >>> NewLoans.of(tape, options).borrowers.ltv.notna().all().item()
    True
    """

    borrowers: pd.DataFrame
    settings: LendingCapsSettings

    @classmethod
    def of(cls, loans: pd.DataFrame, settings: LendingCapsSettings) -> NewLoans:
        if loans.empty:
            raise InputError("The tape has no loans.")
        owner = pd.factorize(borrower_ids(loans))[0] if "borrower_id" in loans else np.arange(len(loans))
        book = LoanBook.of_tape(loans, settings)
        book.name_unmodelled()

        def top(name: str) -> np.ndarray:
            return highest(column(loans, name, np.nan), owner)

        lent = column(loans, "original_balance")
        loan, interest, service, repaid = (
            np.bincount(owner, x) for x in (lent, lent * column(loans, "rate"), *_yearly_service(book))
        )
        ltv, house, income, stated = map(top, ("original_ltv", "house_value", "income_y", "original_dsti"))
        if (valued := np.isnan(ltv) & (house > 0)).any():
            assume("Where original_ltv is missing, it is the original loan over house_value.")
            ltv[valued] = loan[valued] / house[valued]
        codes = {
            "LTV": (ltv <= 0) | (ltv > MOST_LTV),
            "income": income * MOST_LOAN_TO_INCOME < loan,
            "DSTI": stated > MOST_DSTI,
        }
        for (name, coded), values in zip(codes.items(), (ltv, income, stated), strict=True):
            if coded.any():
                assume(
                    f"The {name} of {counted(int(coded.sum()), 'loan')} is a code for a missing figure, and counts as missing."
                )
                values[coded] = np.nan
        kept = 1 - (settings.income_tax or 0.0)
        debt, payments = (
            loan + np.nan_to_num(top("other_debt")),
            service + 12 * np.nan_to_num(top("other_debt_payment_m")),
        )
        columns = {
            "loan": loan, "income": income * kept, "ltv": ltv, "dti": debt / income / kept,
            "dsti": np.where(stated > 0, stated, payments / income) / kept, "rate": interest / loan,
            "service": service / loan, "redemption": repaid / loan, "first_time_buyer": top("first_time_buyer"),
        }  # fmt: skip
        columns["dsti"][columns["dsti"] > MOST_DSTI] = np.nan
        if np.isnan([ltv, columns["dti"], columns["dsti"]]).all():
            raise InputError(
                "Caps on a tape need original_ltv or income_y, and no loan has either. Add them, or map them with --map."
            )
        _state(loans, book, settings)
        largest_first = np.lexsort((unit_keys(loans["loan_id"]), -loans["original_balance"].to_numpy()))
        extras = loans.iloc[
            largest_first[np.unique(owner[largest_first], return_index=True)[1]], ~loans.columns.isin(list(columns))
        ]
        return cls(pd.concat([pd.DataFrame(columns, copy=False), extras.reset_index(drop=True)], axis=1), settings)

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        names = ("loan", "income", *RATIOS, "service", "redemption", "first_time_buyer")
        rate = self.borrowers["rate"].to_numpy() + self.settings.consumer_spread
        credit = 1 / annuity_factors(rate, np.full(len(rate), TOP_UP_YEARS))  # a top-up's yearly payment
        c = {name: self.borrowers[name].to_numpy() for name in names}
        implied = np.where(np.isnan(c["income"]), c["dsti"] / (c["loan"] * c["service"]), 1 / c["income"])
        return c | {"credit": credit, "per_income": np.nan_to_num(implied, posinf=0)}  # 0 where nothing tells

    @cached_property
    def _steps(self) -> dict[str, np.ndarray]:
        return {name: _steps(self._columns[name], name).astype(np.int16) for name in RATIOS}

    @cached_property
    def _counts(self) -> dict[str, np.ndarray]:
        return {name: np.bincount(steps, minlength=STEPS + 1) for name, steps in self._steps.items()}

    def _judged(self, policy: Policy) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The loans that each of the policy's rules binds; and those that lack a ratio which one needs, and are not judged."""
        c, bound, first_time = self._columns, {}, self._columns["first_time_buyer"] > 0
        lacking = np.zeros(len(first_time), bool)
        for name in (name for name in RATIOS if getattr(policy, name) or getattr(policy.first_time_buyer, name)):
            values, cap = c[name], policy._cap(name, first_time)
            if name == "dsti" and policy.amortisation:
                values = values + (policy.amortisation - c["redemption"]).clip(0) * c["loan"] * c["per_income"]
            bound[name] = values > cap + SLACK
            lacking |= np.isnan(values) & np.isfinite(cap)
        if policy.amortisation:
            bound["amortisation"] = c["redemption"] < policy.amortisation - SLACK
        bound["any"] = np.any([np.zeros(len(lacking), bool), *bound.values()], axis=0)
        if policy.first_time_buyer != Limits() and np.isnan(c["first_time_buyer"]).any():
            assume("A loan with no first_time_buyer takes the limits of other borrowers.")
        return {name: rows & ~lacking for name, rows in bound.items()}, lacking

    def _outcomes(self, rows: np.ndarray, policy: Policy) -> list[Outcome]:
        """Of bound loans that are not exempt. What is left of their shares is refused."""
        c, mix = {name: values[rows] for name, values in self._columns.items()}, policy.responses
        loan, income, price = c["loan"], c["income"], c["loan"] / c["ltv"]
        per_income = c["per_income"]
        faster = np.maximum((policy.amortisation or 0.0) - c["redemption"], 0)
        service, dsti = c["service"] + faster, c["dsti"] + faster * loan * per_income
        ltv_cap, dti_cap, dsti_cap = (policy._cap(name, c["first_time_buyer"] > 0) for name in RATIOS)
        with np.errstate(all="ignore"):
            by_dsti = (dsti - dsti_cap) / per_income / service
            by_income = np.fmax(np.fmax((c["dti"] - dti_cap) * income, by_dsti), 0)  # how much too large the loan is
            by_ltv = np.fmax(loan - ltv_cap * price, 0)
            cheaper = np.minimum(np.maximum(by_income, by_ltv / np.maximum(1 - ltv_cap, 1e-12)), loan)
        excess = np.minimum(np.maximum(by_income, by_ltv), loan)
        over = excess > SLACK * loan

        def less(share: Any, cut: np.ndarray, home: np.ndarray) -> Outcome:
            left = loan - cut
            return Outcome(
                share * (left > SLACK * loan),
                left,
                left / np.maximum(home, 1e-9),
                c["dti"] - cut / income,
                dsti - cut * service * per_income,
            )

        outcomes = [less(~over, 0 * loan, price)] if policy.amortisation else []
        if mix.cheaper_home:  # The down payment stays.
            outcomes.append(
                less(
                    over * mix.cheaper_home,
                    cheaper,
                    np.maximum(price - cheaper, price * (1 - cheaper / loan) * (price < loan)),
                )
            )
        if mix.save_first:
            if not per_income.all():
                assume("A bound borrower with no income cannot save first, and is refused.")
            can_save = (excess * per_income <= policy.saving_share * policy.longest_wait_years) & (per_income > 0)
            outcomes.append(less(over * mix.save_first * can_save, excess, price))
        if mix.top_up:  # It gets round an LTV cap only: the other caps count all debt.
            dearer = dsti + by_ltv * (c["credit"] - service) * per_income
            fits = (by_income <= SLACK * loan) & (by_ltv <= policy.top_up_limit * price) & ~(dearer > dsti_cap + SLACK)
            outcomes.append(less(over * mix.top_up * fits, by_ltv, price)._replace(dti=c["dti"], dsti=dearer))
        return outcomes

    def _change(self, rows: np.ndarray, outcomes: list[Outcome]) -> list[np.ndarray]:
        """In the counts of loans by the step of each ratio."""
        return [
            sum(np.bincount(_steps(getattr(o, name), name), o.share, STEPS + 1) for o in outcomes)
            - np.bincount(self._steps[name][rows], minlength=STEPS + 1)
            for name in RATIOS
        ]


def _state(loans: pd.DataFrame, book: LoanBook, settings: LendingCapsSettings) -> None:
    income = f"after a tax of {settings.income_tax:.0%}" if settings.income_tax else "as given"
    others = [name for name in ("other_debt", "other_debt_payment_m") if name not in loans]
    stated = " DSTI is original_dsti where that is given." * ("original_dsti" in loans)
    lacking = f" The tape has no {' or '.join(others)}." * bool(others)
    assume(f"On the tape, DTI and DSTI are against income_y {income} (setting income_tax).{lacking}{stated}")
    if (span := np.ptp(book.origination) / 12) > OLDEST_YEARS:
        caution(
            f"The tape's loans were made over {span:.0f} years. Those since repaid are missing, and a rate or income may not be that at origination."
        )


def outcome_of(loans: NewLoans, policy: Policy) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """A policy's row of `tape_caps`, and the counts of loans after it by the step of each ratio."""
    (bound, lacking), loan = loans._judged(policy), loans._columns["loan"]
    rows, count, volume = np.flatnonzero(bound["any"]), len(loan) - lacking.sum(), loan.sum() - loan[lacking].sum()
    at_stake, adjusted, change = loan[rows].sum(), 0.0, np.zeros((len(RATIOS), STEPS + 1))
    for some in np.split(rows, range(BLOCK, len(rows), BLOCK)):  # A block stays in the cache.
        outcomes = loans._outcomes(some, policy)
        adjusted += sum(float((outcome.share * outcome.loan).sum()) for outcome in outcomes)
        change += loans._change(some, outcomes)
    exempt = policy._exempt(volume - at_stake, at_stake, adjusted)
    shares = {
        "loans_bound": (len(rows), count),
        "volume_bound": (at_stake, volume),
        "volume_lost": ((1 - exempt) * (at_stake - adjusted), volume),
    }
    row = {name: float(per(*pair)) for name, pair in shares.items()} | {
        "loans": len(loan),
        "loans_lacking": int(lacking.sum()),
    }
    row |= {f"bound_by_{name}": float(per(bound[name].sum(), count)) for name in bound if name != "any"}
    return row, {
        name: (loans._counts[name] + (1 - exempt) * moved).clip(0) for name, moved in zip(RATIOS, change, strict=True)
    }
