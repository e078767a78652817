"""The one reading of a tape or a history: its contracts, with every default that fills a gap stated."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.tables.common.contracts import require_contracts, unmodelled_features
from mortgagelab.data.tables.common.months import at_start, first_rows, month_number, month_start
from mortgagelab.data.tables.common.schema import LOAN_TYPES
from mortgagelab.errors import InputError, assume, counted, passed_over
from mortgagelab.kernels import contracts
from mortgagelab.kernels.annuities import (
    ANNUITY,
    BULLET,
    INTEREST_ONLY,
    INVESTMENT,
    LIFE,
    LINEAR,
    SAVINGS,
    scheduled_shares,
)
from mortgagelab.portfolio.histories import at_random
from mortgagelab.portfolio.market_rates import FLOATING_MONTHS, MarketRates
from mortgagelab.portfolio.national import Nations, StudySettings
from mortgagelab.portfolio.statistics import column

DEFAULT_RESET_MONTHS = 120
INTERVALS = {1: 12, 2: 6, 3: 4, 4: 3, 6: 2, 12: 1}  # months between instalments, by their number a year
FEWEST_SAVERS = 10  # from which a tape shows whether its savings parts are net
ALL = slice(None)


def type_codes(types: Any) -> np.ndarray:
    types = np.atleast_1d(types) if np.ndim(types) == 0 else types
    codes = pd.Categorical(types).set_categories(list(LOAN_TYPES)).codes
    if (codes < 0).any():
        raise InputError(f"A loan's type must be one of {', '.join(LOAN_TYPES)}.")
    return np.array(codes, np.int64)


@dataclass(frozen=True)
class LoanBook:
    """Dates are month numbers. `now` is the month at whose end each row's contract is described."""

    table: pd.DataFrame
    now: np.ndarray
    settings: StudySettings = field(default_factory=StudySettings)
    first: np.ndarray | None = None  # in a history, where each loan starts: the maturity is then the month before's

    def __post_init__(self) -> None:
        require_contracts(self.table)

    @classmethod
    def of_tape(cls, loans: pd.DataFrame, settings: StudySettings) -> LoanBook:
        return cls(loans, month_number(loans["as_of"]), settings)

    @classmethod
    def of_rows(cls, rows: pd.DataFrame, settings: StudySettings) -> LoanBook:
        """Rows of a history, each as a tape at its month's end."""
        return cls(rows, month_number(rows["month"]), settings)

    @classmethod
    def of_history(cls, history: pd.DataFrame, settings: StudySettings) -> LoanBook:
        """As they stood when each month began."""
        return cls(history, month_number(history["month"]) - 1, settings, first_rows(history["loan_id"]))

    def __len__(self) -> int:
        return len(self.table)

    def take(self, rows: np.ndarray) -> LoanBook:
        """Of a tape, by position or by mask."""
        return replace(self, table=self.table.iloc[rows], now=self.now[rows])

    def sample(self, parts: int) -> LoanBook:
        """Whole borrowers at random, with about so many parts."""
        if len(self) <= parts:
            return self
        return self.take(self.table["loan_id"].isin(at_random(self.table, parts)).to_numpy())

    @property
    def nations(self) -> Nations:
        return self.settings.nations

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
        """In months: `original_term`, which the agency readers give, or else from origination to maturity."""
        stated, dated = (
            column(self.table, "original_term", np.nan),
            np.maximum(self.left + self.now - self.origination, 1.0),
        )
        if (in_years := 6 * stated < dated).any():
            assume("original_term is far shorter than the dates say, so it is not in months, and is not used.")
        return np.where(np.isnan(stated) | in_years, dated, stated)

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

    def _share(self, rows: np.ndarray) -> float:
        balance = column(self.table, "balance")
        return float(balance[rows].sum() / max(balance.sum(), 1e-300))

    @cached_property
    def _for_life(self) -> np.ndarray:
        if "next_reset" in self.table or self.settings.shared("default_reset_months"):
            return np.zeros(len(self), bool)
        return self.national("fixed_for_life") & np.isnan(column(self.table, "reset_months", np.nan))

    @cached_property
    def reset_months(self) -> np.ndarray:
        given = column(self.table, "reset_months", np.nan)
        usual = self.settings.shared("default_reset_months", DEFAULT_RESET_MONTHS)
        if self._for_life.any():
            assume("The loans have no next_reset, so they are fixed for life, as is usual in their country.")
        if "next_reset" not in self.table and (np.isnan(given) & ~self._for_life).any():
            assume(f"The loans have no next_reset, so rates are fixed for periods of {usual} months from origination.")
        elif "next_reset" in self.table and (np.isnan(given) & self.table["next_reset"].notna()).any():
            assume(f"Where reset_months is missing, a rate is fixed for {usual} months after each reset.")
        return np.where(np.isnan(given), usual, np.maximum(given, 1))  # 0 is a floating rate.

    @cached_property
    def fixed(self) -> np.ndarray:
        """Months to go at the present coupon; infinite if it is fixed for life."""
        period = self.reset_months
        from_origination = period - (self.now - self.origination).clip(0) % period
        if "next_reset" not in self.table:
            return np.where(self._for_life, np.inf, from_origination)
        ahead = self.at_start(month_number(self.table["next_reset"])) - self.now
        if (overdue := ahead < 0).any():
            ahead[overdue] %= period[overdue]
            assume(
                "A next_reset before the loan's date has taken place: the rate is the one that it set, and the next reset is "
                "a whole fixed period later."
            )
        undated, stated = np.isnan(ahead), column(self.table, "reset_months", np.nan)
        if (floating := undated & (stated < 12)).any():
            assume("A loan with a blank next_reset floats if its reset_months is under 12, counted from origination.")
            ahead[floating] = from_origination[floating]
        if (undated & (stated >= 12) & (stated < self.left)).any():
            assume("A loan with a blank next_reset is fixed for life, even if it has a reset_months of 12 or more.")
        return np.where(np.isnan(ahead), np.inf, ahead)

    @property
    def months_at_coupon(self) -> np.ndarray:
        """Since the last reset. A loan that is fixed for longer than its reset_months is still in its first period."""
        age = np.maximum(self.now - self.origination, 0)
        return np.where(self.fixed > self.reset_months, age, np.minimum(self.reset_months - self.fixed, age))

    @cached_property
    def interval(self) -> np.ndarray:
        """Months between instalments. Weekly and fortnightly ones count as monthly."""
        interval, given = np.ones(len(self), np.int8), column(self.table, "payments_per_year", 12)
        for count, months in INTERVALS.items() if "payments_per_year" in self.table else ():
            interval[given == count] = months
        if (interval > 1).any():
            assume(
                "With fewer than twelve payments a year, principal falls due on dates counted back from maturity, and interest counts as it accrues."
            )
        return interval

    @cached_property
    def _after_interest_only(self) -> np.ndarray:
        """The months from the end of an interest-only period to maturity; NaN without one."""
        if "interest_only_until" not in self.table:
            return np.full(1, np.nan)
        return self.now + self.left - month_number(self.table["interest_only_until"])

    @cached_property
    def amortising(self) -> np.ndarray:
        """Only the last so many months repay principal."""
        months = self._after_interest_only
        return np.where(np.isin(self.paying_as, [ANNUITY, LINEAR]) & (months > 0), months, np.inf)

    @property
    def balloon_now(self) -> np.ndarray:
        """For the refinance incentive: in its interest-only period, a loan keeps all of its balance."""
        return np.where(self.left > self.amortising, np.inf, self.balloon)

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

    def terms(self, rows: np.ndarray | slice = ALL) -> np.ndarray:
        """These rows as the kernels' loans, without a balance or a reset."""
        fields = {
            "kind": self.paying_as,
            "interval": self.interval,
            "compounding": self.national("compounding_months"),
            "amortising": self.amortising,
            "left": self.left,
            "coupon": self.at_start(column(self.table, "rate")),
            "balloon": self.balloon,
        }
        loans = contracts.new_loans(len(self.left[rows]), **{name: values[rows] for name, values in fields.items()})
        if (loans["compounding"] > 1).any():
            months = loans["compounding"].max()
            assume(f"Where a country's rule says so, coupons compound every {months} months (compounding_months).")
        contracts.set_rates(loans)
        return loans

    def on_schedule(self, rows: np.ndarray | slice = ALL) -> np.ndarray:
        """What these rows would owe, had they paid the schedule and no more."""
        original = column(self.table, "original_balance")[rows]
        return np.asarray(contracts.scheduled_balances(self.terms(rows), original, self.term[rows]))

    def _unsaved(self, rate: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The share of a savings loan that its pot does not yet cover, by the schedule."""
        annuities = np.full(int(rows.sum()), ANNUITY)
        return np.asarray(scheduled_shares(annuities, rate[rows] / 12, self.left[rows], self.term[rows]))

    def saved(
        self,
        balance: np.ndarray,
        rate: np.ndarray,
        reported: np.ndarray | None = None,
        kinds: tuple[int, ...] = (SAVINGS,),
    ) -> np.ndarray:
        """A savings loan's pot: as reported, or else rebuilt from the schedule."""
        saved = column(self.table, "savings_balance", np.nan) if reported is None else reported.copy()
        missing = np.isnan(saved) & np.isin(self.paying_as, kinds)
        if missing.any() and (reported is None or "savings_balance" not in self.table):
            assume("A missing savings_balance is rebuilt from the schedule, at the loan's present rate.")
        saved[missing] = balance[missing] * (1 - self._unsaved(rate, missing))
        return np.minimum(np.where(np.isnan(saved), 0.0, saved), balance)

    @cached_property
    def savings_are_net(self) -> np.ndarray:
        """The savings and life parts of a tape that reports them net of the pot, as ECB and ESMA tapes may.

        Without savings_balance this shows in their balances: most older parts then owe what an annuity would.
        """
        saving, table = np.isin(self.kind, [SAVINGS, LIFE]), self.table
        older = saving & (self.term - self.left >= 24)
        if "savings_balance" in table or older.sum() < FEWEST_SAVERS:
            return np.zeros(len(table), bool)
        share = (column(table, "balance") / column(table, "original_balance"))[older]
        net = np.mean(np.abs(share - self._unsaved(column(table, "rate"), older)) < np.abs(share - 1)) > 0.5
        if net:
            assume(
                "Most savings and life parts fall as annuities do, so their balances are taken as net of the savings. Give savings_balance if they are gross."
            )
        return saving & net

    @cached_property
    def paying_as(self) -> np.ndarray:
        """The type whose schedule the reported balance follows."""
        kind = np.where(self.savings_are_net, ANNUITY, self.kind) if self.savings_are_net.any() else self.kind
        if "interest_only_until" not in self.table:
            return kind
        months = self._after_interest_only
        if (later := (kind == INTEREST_ONLY) & (months > self.interval)).any():
            assume("An interest-only loan whose interest_only_until is before its maturity is an annuity from then on.")
        never = np.isin(self.kind, [ANNUITY, LINEAR]) & (months <= self.interval)
        return np.select([later, never], [ANNUITY, BULLET], kind)

    @property
    def type(self) -> np.ndarray:
        """As stated; but an interest-only loan that is to amortise is an annuity, as if it had been stated so."""
        return np.where((self.kind == INTEREST_ONLY) & (self.paying_as == ANNUITY), ANNUITY, self.kind)

    @property
    def pays_thirteen(self) -> np.ndarray:
        """Weekly and fortnightly plans may pay thirteen instalments a year."""
        payments = column(self.table, "payments_per_year", 12)
        return np.asarray((payments > 12) & (payments % 12 > 0))

    @cached_property
    def deferred(self) -> np.ndarray:
        return np.minimum(column(self.table, "deferred_balance"), column(self.table, "balance"))

    @property
    def _keeps_first_instalment(self) -> np.ndarray:
        """A loan that curtailments shorten does, unless its contract was rewritten, or an index has moved its coupon."""
        rewritten = (
            self.deferred + self.balloon + column(self.table, "written_down") + column(self.table, "modified")
        ) > 0
        was_reset = (self.months_at_coupon < self.now - self.origination) & (self.paying_as == ANNUITY)
        keeps = self.shorten & ~rewritten & ~(was_reset & ~np.isnan(column(self.table, "margin", np.nan)))
        return np.asarray(keeps)

    def loans(self) -> np.ndarray:
        """A tape's rows as the kernels' loans, ready for the monthly step. A masked balance is the schedule's."""
        table, loans = self.table, self.terms()
        balance, scheduled = column(table, "balance", np.nan) - self.deferred, self.on_schedule()
        loans["balance"] = balance = np.where(np.isnan(balance), scheduled, balance)
        loans["saved"] = np.where(self.paying_as == SAVINGS, self.saved(balance, loans["coupon"]), 0.0)
        loans["shorten"], loans["fixed"], loans["reset_months"] = self.shorten, self.fixed, self.reset_months
        loans["cap"], loans["floor"] = column(table, "coupon_cap", np.inf), column(table, "coupon_floor", -np.inf)
        if ((loans["coupon"] > loans["cap"] + 1e-9) | (loans["coupon"] < loans["floor"] - 1e-9)).any():
            assume(
                "Some coupons lie beyond their coupon_cap or coupon_floor. These limit the rate itself, from the next reset."
            )
        loans["margin"] = column(table, "margin", np.nan)
        contracts.start(loans, np.where(self._keeps_first_instalment, np.maximum(scheduled, balance), balance))
        return loans

    def roll_forward(
        self, months: int | np.ndarray, market: MarketRates | None, keep_distance: bool = False
    ) -> pd.DataFrame:
        """The history that a tape's loans would write in so many months, if they paid their schedule. It is sorted as the tape is.

        A reset takes the market's rate of its month; without a market, coupons stay. With `keep_distance`, a floating
        coupon that has no margin stays as far from that rate as it is. The index is the loan's position in the tape.
        """
        loans, rows, wanted = self.loans(), np.arange(len(self)), np.broadcast_to(months, len(self))
        if market is not None and not np.isnan(loans["margin"]).all():
            lineage.count(market.index_origins)
        distance = np.zeros(len(self))
        if keep_distance and market is not None:
            floats = (self.fixed <= self.reset_months) & (self.reset_months <= FLOATING_MONTHS)
            distance = floats * (
                loans["coupon"] - market.for_resets(self.now - self.months_at_coupon, self.reset_months)[0]
            )

        def offers(ahead: int) -> tuple[np.ndarray, np.ndarray]:
            if market is None:
                return (np.full(len(rows), np.nan),) * 2
            offered, index = market.for_resets(self.now[rows] + ahead, loans["reset_months"])
            return offered + distance[rows], index

        contracts.reset_due(loans, *offers(0))
        steps = []
        for ahead in range(1, max(int(wanted.max(initial=0)), 1) + 1):
            running = wanted[rows] >= ahead
            loans, rows = loans[running], rows[running]
            contracts.step(loans, np.zeros(len(rows)), *offers(ahead))
            moved = {
                "row": rows,
                "month": month_start(self.now[rows] + ahead),
                "balance": loans["balance"] + self.deferred[rows] * (loans["left"] > 0),
                "rate": loans["coupon"],
                "next_reset": month_start(self.now[rows] + ahead + loans["fixed"]),
                "savings_balance": np.minimum(loans["saved"], loans["balance"]),
            }
            steps.append(pd.DataFrame(moved))
        future = pd.concat(steps).sort_values("row", kind="stable", ignore_index=True)
        rows = future.pop("row").to_numpy()
        moved = {name: future[name].to_numpy() for name in future if name in ("month", *self.table)}
        return self.table.take(rows).set_axis(rows).assign(**moved)

    def name_unmodelled(self) -> None:
        """Caution of each feature that the tape states and the monthly step does not know."""
        features, has_pot = unmodelled_features(self.table), np.isin(self.paying_as, [SAVINGS, LIFE, INVESTMENT])
        if (odd := has_pot & ((self.left > self._after_interest_only) | (self.interval > 1))).any():
            features["deposits that start later, or come less often than monthly"] = odd
        for feature, rows in features.items():
            with lineage.deferred():
                share = self._share(rows)
            passed_over(
                f"Not modelled: {feature}, on {counted(int(rows.sum()), 'part')} with {share:.1%} of the balance."
            )
