"""A table of loans or loan-months as arrays, with the defaults that the loan-level studies share."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.contracts import require_contracts
from mortgagelab.data.tables.common.months import at_start, first_rows, month_number
from mortgagelab.data.tables.common.schema import LOAN_TYPES
from mortgagelab.errors import InputError, assume
from mortgagelab.kernels.contracts import ANNUITY, LIFE, SAVINGS, scheduled_shares
from mortgagelab.portfolio.national import NATIONS, Nations
from mortgagelab.portfolio.statistics import column

DEFAULT_RESET_MONTHS = 120
MONTH_NAMES = [pd.Timestamp(2000, month, 1).month_name().lower() for month in range(1, 13)]


def type_codes(types: Any) -> np.ndarray:
    types = np.atleast_1d(types) if np.ndim(types) == 0 else types
    codes = pd.Categorical(types).set_categories(list(LOAN_TYPES)).codes
    if (codes < 0).any():
        raise InputError(f"A loan's type must be one of {', '.join(LOAN_TYPES)}.")
    return np.array(codes, np.int64)


@dataclass(frozen=True)
class Contracts:
    """Dates are month numbers. `now` is the month at whose end each row's contract is described."""

    table: pd.DataFrame
    now: np.ndarray
    default_reset_months: int = DEFAULT_RESET_MONTHS
    first: np.ndarray | None = None  # in a history, where each loan starts: the maturity is then the month before's
    nations: Nations = field(default_factory=lambda: NATIONS)
    customary: bool = True  # whether a country's rule fixed_for_life counts

    def __post_init__(self) -> None:
        require_contracts(self.table)

    @classmethod
    def of_tape(cls, loans: pd.DataFrame, default_reset_months: int = DEFAULT_RESET_MONTHS) -> "Contracts":
        return cls(loans, month_number(loans["as_of"]), default_reset_months, customary=False)

    @classmethod
    def of_history(cls, history: pd.DataFrame, nations: Nations) -> "Contracts":
        """As they stood when each month began."""
        return cls(history, month_number(history["month"]) - 1, first=first_rows(history["loan_id"]), nations=nations)

    def at_start(self, values: np.ndarray) -> np.ndarray:
        """A history's values as they stood when each month began; a tape's as they are."""
        return values if self.first is None else at_start(values, self.first)

    @cached_property
    def kind(self) -> np.ndarray:
        return type_codes(self.table["type"])

    @cached_property
    def origination(self) -> np.ndarray:
        return month_number(self.table["origination"])

    @cached_property
    def left(self) -> np.ndarray:
        """Monthly payments to go. A loan past its maturity is due at once."""
        return np.maximum(self.at_start(month_number(self.table["maturity"])) - self.now, 1.0)

    @cached_property
    def term(self) -> np.ndarray:
        stated = column(self.table, "original_term", np.nan)
        return np.where(np.isnan(stated), np.maximum(self.left + self.now - self.origination, 1.0), stated)

    @cached_property
    def balloon(self) -> np.ndarray:
        return np.minimum(column(self.table, "balloon"), column(self.table, "original_balance"))

    @cached_property
    def countries(self) -> dict[str | None, np.ndarray]:
        return self.nations.rows(self.table)

    def national(self, name: str) -> np.ndarray:
        """A national rule, by each row's country."""
        values = np.full(len(self.table), getattr(self.nations.default, name))
        for country, rows in self.countries.items():
            values[rows] = getattr(self.nations.of(country), name)
        return values

    @cached_property
    def _for_life(self) -> np.ndarray:
        if "next_reset" in self.table or not self.customary:
            return np.zeros(len(self.table), bool)
        return self.national("fixed_for_life") & np.isnan(column(self.table, "reset_months", np.nan))

    @cached_property
    def reset_months(self) -> np.ndarray:
        given = column(self.table, "reset_months", np.nan)
        if self._for_life.any():
            assume("The loans have no next_reset, so they are fixed for life, as is usual in their country.")
        if "next_reset" not in self.table and (np.isnan(given) & ~self._for_life).any():
            assume(
                f"The loans have no next_reset, so rates are fixed for periods of {self.default_reset_months} months from origination."
            )
        elif "next_reset" in self.table and (np.isnan(given) & self.table["next_reset"].notna()).any():
            assume(
                f"Where reset_months is missing, a rate is fixed for {self.default_reset_months} months after each reset."
            )
        return np.where(np.isnan(given), self.default_reset_months, np.maximum(given, 1))  # 0 is a floating rate.

    def fixed(self) -> np.ndarray:
        """Payments to go at the present rate; infinite if it is fixed for life. A reset in the past recurs."""
        period = self.reset_months
        if "next_reset" not in self.table:
            return np.where(self._for_life, np.inf, period - (self.now - self.origination).clip(0) % period)
        ahead = self.at_start(month_number(self.table["next_reset"])) - self.now
        overdue = ahead < 0
        ahead[overdue] %= period[overdue]
        undated, stated = np.isnan(ahead), column(self.table, "reset_months", np.nan)
        if (floating := undated & (stated < 12)).any():
            assume("A loan with a blank next_reset floats if its reset_months is under 12, counted from origination.")
            ahead[floating] = (period - (self.now - self.origination).clip(0) % period)[floating]
        if (undated & (stated >= 12) & (stated < self.left)).any():
            assume("A loan with a blank next_reset is fixed for life, even if it has a reset_months of 12 or more.")
        return np.where(np.isnan(ahead), np.inf, ahead)

    @cached_property
    def free_share(self) -> np.ndarray:
        share = column(self.table, "penalty_free_share", np.nan)
        for country, rows in self.countries.items():
            if (missing := rows & np.isnan(share)).any():
                share[missing] = usual = self.nations.of(country).penalty_free_share
                assume(
                    f"Where penalty_free_share is missing, {usual:.0%} of the original loan can be repaid free each year."
                )
        return share

    @cached_property
    def shorten(self) -> np.ndarray:
        if "after_curtailment" not in self.table or self.table["after_curtailment"].hasnans:
            assume("Where after_curtailment is missing, a curtailment lowers the payment and leaves the term (recast).")
        if "after_curtailment" not in self.table:
            return np.zeros(len(self.table), bool)
        return np.array(self.table["after_curtailment"] == "shorten")

    def on_schedule(self, rate: np.ndarray, rows: np.ndarray, kind: int | None = None) -> np.ndarray:
        """The share of the original loan that these rows would still owe, had only the schedule been paid."""
        kinds = self.kind[rows] if kind is None else np.full(int(rows.sum()), kind)
        share = scheduled_shares(kinds, rate[rows] / 12, self.left[rows], self.term[rows])
        if kind is None and "balloon" in self.table:
            share += (1 - share) * self.balloon[rows] / column(self.table, "original_balance")[rows]
        return np.asarray(share)

    def saved(self, balance: np.ndarray, rate: np.ndarray, reported: np.ndarray | None = None) -> np.ndarray:
        """A savings loan's pot: as reported, or else rebuilt from the schedule."""
        saved = column(self.table, "savings_balance", np.nan) if reported is None else reported.copy()
        missing = np.isnan(saved) & (self.kind == SAVINGS)
        if missing.any() and (reported is None or "savings_balance" not in self.table):
            assume("A missing savings_balance is rebuilt from the schedule, at the loan's present rate.")
        saved[missing] = balance[missing] * (1 - self.on_schedule(rate, missing, ANNUITY))
        return np.minimum(np.where(np.isnan(saved), 0.0, saved), balance)

    @cached_property
    def savings_are_net(self) -> np.ndarray:
        """The savings and life parts of a tape that reports them net of the pot, as ECB and ESMA tapes may.

        Without savings_balance this shows in their balances: most older parts then owe what an annuity would.
        """
        saving, table = np.isin(self.kind, [SAVINGS, LIFE]), self.table
        older = saving & (self.term - self.left >= 24)
        if "savings_balance" in table or older.sum() < 10:
            return np.zeros(len(table), bool)
        share = (column(table, "balance") / column(table, "original_balance"))[older]
        net = np.mean(np.abs(share - self.on_schedule(column(table, "rate"), older, ANNUITY)) < np.abs(share - 1)) > 0.5
        if net:
            assume(
                "Most savings and life parts fall as annuities do, so their balances are taken as net of the savings. Give savings_balance if they are gross."
            )
        return saving & net

    @property
    def paying_as(self) -> np.ndarray:
        """The type whose schedule the reported balance follows."""
        return np.where(self.savings_are_net, ANNUITY, self.kind) if self.savings_are_net.any() else self.kind
