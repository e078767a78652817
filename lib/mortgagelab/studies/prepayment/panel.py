"""From a history to the loan-months at risk, with covariates from the start of each month."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table, added, derive, each
from mortgagelab.data.tables.common.months import before, first_rows
from mortgagelab.errors import assume, counted
from mortgagelab.kernels.refinancing import Offer, burnouts
from mortgagelab.portfolio.loan_book import MONTH_NAMES, Contracts
from mortgagelab.portfolio.market_rates import MarketRates
from mortgagelab.portfolio.statistics import column, first_median
from mortgagelab.studies.prepayment.incentive import free_amount, penalties_and_incentives, rate_terms
from mortgagelab.studies.prepayment.settings import PrepaymentSettings

LOAN_TO_INCOME = 3.5  # Appendix A
EXITS_MISSED = 3  # A month that could show exits, and should have so many, has none one time in twenty.
OUTCOMES = ("exit", "scheduled_principal", "savings_balance", "next_reset", "rounded", "modified")


def _incomes(contracts: Contracts) -> np.ndarray:
    """As reported, or else all the borrower's loans ÷ 3.5."""
    table = contracts.table
    borrowed = table["original_balance"]
    if "borrower_id" in table:
        owner = table["borrower_id"].fillna(table["loan_id"])
        borrowed = borrowed.groupby([owner, contracts.now]).transform("sum")
        if contracts.first is not None:  # Repaying one part does not lower the income.
            borrowed = borrowed.groupby(np.cumsum(contracts.first)).cummax()
    income = column(table, "income_y", np.nan)
    return np.where(np.isnan(income), borrowed / LOAN_TO_INCOME, income)


def tax_rates(contracts: Contracts, settings: PrepaymentSettings) -> np.ndarray:
    """The loan's own, or else from the brackets of its country."""
    rate = column(contracts.table, "tax_rate", np.nan)
    for country, rows in contracts.countries.items():
        missing = rows & np.isnan(rate)
        starts, rates = np.array(sorted(settings.rule("tax_brackets", country))).T
        if country and not rates.any():
            assume(f"{country} borrowers get no tax relief in the refinance incentive (setting tax_brackets).")
            rate[missing] = 0.0
        elif missing.any():
            brackets = ", ".join(f"{r:.0%} from {s:,.0f}" for s, r in zip(starts, rates, strict=True))
            assume(
                f"A missing tax_rate is {brackets} of income (setting tax_brackets), and a missing income is the loan ÷ {LOAN_TO_INCOME}."
            )
            bracket = np.searchsorted(starts, _incomes(contracts)[missing], "right") - 1
            rate[missing] = rates[bracket.clip(0)]
    return rate


def plain_tax_rates(contracts: Contracts, settings: PrepaymentSettings) -> np.ndarray:
    """The loan's own, or else the lowest bracket's, as for most of the paper's borrowers. So no currency comes in."""
    rate = column(contracts.table, "tax_rate", np.nan)
    for country, rows in contracts.countries.items():
        rate[rows & np.isnan(rate)] = min(settings.rule("tax_brackets", country))[1]
    return rate


def months_at_coupon(contracts: Contracts, fixed: np.ndarray) -> np.ndarray:
    """Since origination, or since the last reset. `fixed` is infinite for a loan that is fixed for life."""
    age = np.maximum(contracts.now - contracts.origination, 0)
    return np.where(np.isinf(fixed), age, np.clip(contracts.reset_months - fixed, 0, age))


def refinance_costs(contracts: Contracts, settings: PrepaymentSettings) -> np.ndarray:
    costs = contracts.national("refinance_cost")
    if settings.refinance_cost is not None:
        costs[:] = settings.refinance_cost
    assume(f"Refinancing costs {costs.max(initial=0):,.0f} besides the penalty (setting refinance_cost).")
    return costs


def borrower_terms(table: pd.DataFrame, month: np.ndarray) -> dict[str, np.ndarray]:
    """The calendar, and what the table knows of the borrower."""
    whole = month.astype(np.int32)
    year, in_year = 1970 + whole // 12, whole % 12
    terms = {"year": year, "month_of_year": in_year + 1, **{name: in_year == i for i, name in enumerate(MONTH_NAMES)}}
    if "birth_year" in table:
        age = (year - column(table, "birth_year", np.nan)) / 10
        if np.isnan(age).any() and not np.isnan(age).all():
            assume(f"{np.isnan(age).mean():.1%} of the rows have no birth_year, and get the median age.")
            age = np.where(np.isnan(age), first_median(age, month), age)
        terms |= {"borrower_age": age, "borrower_age_2": age**2}
    if "borrower_id" in table and "other_parts" not in table:
        parts = table["loan_id"].groupby([table["borrower_id"], whole]).transform("size")
        terms["other_parts"] = parts.fillna(1).to_numpy() - 1
    return terms


def panel_of(history: pd.DataFrame, market: MarketRates | None, settings: PrepaymentSettings) -> pd.DataFrame:
    contracts = Contracts.of_history(history, settings.nations)
    month, first = contracts.now + 1, first_rows(history["loan_id"])
    rate, balance = contracts.at_start(column(history, "rate")), before(column(history, "balance", np.nan), first)
    # A row's own balance would give its outcome away, so an unknown opening balance comes from the schedule.
    unknown = np.isnan(balance)
    balance[unknown] = column(history, "original_balance")[unknown] * contracts.on_schedule(rate, unknown)
    panel = {
        "prepaid": (history["exit"] == "prepaid").to_numpy(),
        "age": month - contracts.origination,
        "balance": balance,
        "rate": rate,
    }
    if market is not None:
        to_reset = contracts.fixed()
        fixed, seen = np.clip(to_reset, 1, contracts.left), month - settings.rate_lag_months
        offered = market.at(seen, fixed)
        compared = offered if settings.penalty_period == "remaining" else market.at(seen, contracts.reset_months)
        saved = contracts.saved(balance, rate, before(column(history, "savings_balance", np.nan), first))
        free = free_amount(contracts.free_share, column(history, "original_balance"))
        tax, cost = tax_rates(contracts, settings), refinance_costs(contracts, settings)
        compared = compared + settings.penalty_spread
        offers = Offer(
            contracts.kind,
            balance,
            saved,
            free,
            rate,
            offered,
            compared,
            contracts.left,
            fixed,
            tax,
            cost,
            contracts.balloon,
        )
        incentive = penalties_and_incentives(offers)[1] / 1000
        # A late entrant's first incentive rests on the schedule alone, so its burnout starts from the second.
        restart = first | np.r_[False, first & (panel["age"] > 1)][:-1] & ~unknown
        panel |= {"market_rate": offered, "incentive": incentive, "burnout": burnouts(incentive, restart)}
        plain = offers._replace(tax=plain_tax_rates(contracts, settings))
        panel |= rate_terms(plain, market, seen, months_at_coupon(contracts, to_reset), first)
    if "house_value" in history:
        panel["house_value"] = contracts.at_start(column(history, "house_value", np.nan))
    if "months_delinquent" in history:
        panel["months_delinquent"] = np.nan_to_num(before(column(history, "months_delinquent", np.nan), first))
    made = pd.DataFrame(panel | borrower_terms(history, month), index=history.index, copy=False)
    return pd.concat([history.drop(columns=[*OUTCOMES, *made.columns], errors="ignore"), made], axis=1)


def _starts_with_a_tape(history: Table) -> bool:
    """Stacked tapes list the loans that are alive, so their first month shows no exit however many the next ones do."""

    def counts(piece: pd.DataFrame) -> pd.DataFrame:
        return piece.groupby("month")["exit"].agg(["size", "count"])

    months = added(each(history, counts, ["month", "exit"])).sort_index()
    if len(months) < 2 or months["count"].iloc[0] > 0:
        return False
    following = months.iloc[1:4].sum()
    return bool(months["size"].iloc[0] * following["count"] / following["size"] >= EXITS_MISSED)


def _at_risk(history: pd.DataFrame, market: MarketRates | None, settings: PrepaymentSettings) -> pd.DataFrame:
    return panel_of(history, market, settings)[~first_rows(history["loan_id"])].reset_index(drop=True)


def loan_months(history: Table, macro: pd.DataFrame | None, settings: PrepaymentSettings) -> Any:
    """A row for each month in which a loan was seen, with `prepaid`, and terms known at the month's start.

    `age` is in months, `incentive` and `burnout` in thousands of the currency, and `borrower_age` in decades.
    `incentive_share` is a fraction of the balance, `rate_gap` is the coupon less the market rate in points, and
    `passed_up` adds up that gap, where above zero, over the years that the coupon has run. There is a 0/1 column for
    each calendar month. The history's extra columns are kept as they are. In stacked tapes, a loan's first month is left out.

    >>> loan_months(history, macro, settings).prepaid.dtype
    dtype('bool')
    """
    market = MarketRates.of(macro)
    if market is None:
        assume("No mortgage_rate was given in --macro, so there is no refinance incentive or burnout.")
    build = _at_risk if _starts_with_a_tape(history) else panel_of
    panel = derive(history, partial(build, market=market, settings=settings), "Working out the loan-months")
    if build is _at_risk:
        assume(
            "The history's first month shows no exit, as in stacked tapes. So no loan is at risk in its first month, "
            f"which leaves out {counted(len(history) - len(panel), 'row')}."
        )
    return panel
