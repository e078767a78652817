"""From a history to the loan-months at risk, with covariates from the start of each month."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table, derive, totals
from mortgagelab.data.tables.common.months import before, first_rows, month_start
from mortgagelab.errors import assume, counted
from mortgagelab.kernels.refinancing import Offer, burnouts
from mortgagelab.portfolio.histories import check_silent_exits
from mortgagelab.portfolio.intervals import AtRisk
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.market_rates import MarketRates
from mortgagelab.portfolio.statistics import column, first_median
from mortgagelab.portfolio.terms import Terms, calendar_of, without_clashes
from mortgagelab.studies.prepayment.incentive import free_amount, penalties_and_incentives, rate_terms
from mortgagelab.studies.prepayment.settings import PrepaymentSettings
from mortgagelab.studies.prepayment.terms import DERIVED, OF_BORROWER, OUTCOMES, WORKED_OUT

LOAN_TO_INCOME = 3.5  # Appendix A


def _incomes(book: LoanBook) -> np.ndarray:
    """As reported, or else all the borrower's loans ÷ 3.5."""
    table = book.table
    borrowed = table["original_balance"]
    if "borrower_id" in table:
        owner = table["borrower_id"].fillna(table["loan_id"])
        borrowed = borrowed.groupby([owner, book.now]).transform("sum")
        if book.first is not None:  # Repaying one part does not lower the income.
            borrowed = borrowed.groupby(np.cumsum(book.first)).cummax()
    income = column(table, "income_y", np.nan)
    return np.where(np.isnan(income), borrowed / LOAN_TO_INCOME, income)


def tax_rates(book: LoanBook, settings: PrepaymentSettings) -> np.ndarray:
    """The loan's own, or else from the brackets of its country."""
    rate = column(book.table, "tax_rate", np.nan)
    for country, rows in book.countries.items():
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
            bracket = np.searchsorted(starts, _incomes(book)[missing], "right") - 1
            rate[missing] = rates[bracket.clip(0)]
    return rate


def plain_tax_rates(book: LoanBook, settings: PrepaymentSettings) -> np.ndarray:
    """The loan's own, or else the lowest bracket's, as for most of the paper's borrowers. So no currency comes in."""
    rate = column(book.table, "tax_rate", np.nan)
    for country, rows in book.countries.items():
        rate[rows & np.isnan(rate)] = min(settings.rule("tax_brackets", country))[1]
    return rate


def refinance_costs(book: LoanBook, settings: PrepaymentSettings) -> np.ndarray:
    costs = book.national("refinance_cost")
    if settings.refinance_cost is not None:
        costs[:] = settings.refinance_cost
    assume(f"Refinancing costs {costs.max(initial=0):,.0f} besides the penalty (setting refinance_cost).")
    return costs


def borrower_terms(table: pd.DataFrame, month: np.ndarray) -> dict[str, np.ndarray]:
    """The calendar, and what the table knows of the borrower."""
    terms = calendar_of(month)
    if "birth_year" in table:
        ages = Terms({name: DERIVED[name] for name in OF_BORROWER})
        born = pd.DataFrame({"year": terms["year"], "birth_year": column(table, "birth_year", np.nan)}, copy=False)
        if (unknown := born["birth_year"].isna()).any() and not unknown.all():
            assume(f"{unknown.mean():.1%} of the rows have no birth_year, and get the median age.")
            usual = first_median((born["year"] - born["birth_year"]).to_numpy(), month)
            born["birth_year"] = born["birth_year"].fillna(born["year"] - usual)
        terms |= {name: values.to_numpy() for name, values in ages.added_to(born)[list(ages.definitions)].items()}
    if "borrower_id" in table and "other_parts" not in table:
        parts = table["loan_id"].groupby([table["borrower_id"], month.astype(np.int32)]).transform("size")
        terms["other_parts"] = parts.fillna(1).to_numpy() - 1
    return terms


def panel_of(history: pd.DataFrame, market: MarketRates | None, settings: PrepaymentSettings) -> pd.DataFrame:
    book = LoanBook.of_history(history, settings)
    month, first = book.now + 1, first_rows(history["loan_id"])
    rate, balance = book.at_start(column(history, "rate")), before(column(history, "balance", np.nan), first)
    # A row's own balance would give its outcome away, so an unknown opening balance comes from the schedule.
    unknown = np.isnan(balance)
    balance[unknown] = book.on_schedule(unknown)
    panel = {
        "prepaid": (history["exit"] == "prepaid").to_numpy(),
        "age": month - book.origination,
        "balance": balance,
        "rate": rate,
    }
    if market is not None:
        fixed, seen = np.clip(book.fixed, 1, book.left), month - settings.rate_lag_months
        offered = market.at(seen, fixed)
        compared = offered if settings.penalty_period == "remaining" else market.at(seen, book.reset_months)
        saved = book.saved(balance, rate, before(column(history, "savings_balance", np.nan), first))
        free = free_amount(book.free_share, column(history, "original_balance"))
        tax, cost = tax_rates(book, settings), refinance_costs(book, settings)
        compared = compared + settings.penalty_spread
        offers = Offer(
            book.paying_as,
            balance,
            saved,
            free,
            rate,
            offered,
            compared,
            book.left,
            fixed,
            tax,
            cost,
            book.balloon_now,
        )
        incentive = penalties_and_incentives(offers)[1] / 1000
        # A late entrant's first incentive rests on the schedule alone, so its burnout starts from the second.
        restart = first | np.r_[False, first & (panel["age"] > 1)][:-1] & ~unknown
        panel |= {"market_rate": offered, "incentive": incentive, "burnout": burnouts(incentive, restart)}
        plain = offers._replace(tax=plain_tax_rates(book, settings))
        panel |= rate_terms(plain, market, seen, book.months_at_coupon, first)
    if "next_reset" in history:
        panel["next_reset"] = month_start(book.now + book.fixed)
    if "house_value" in history:
        house = book.at_start(column(history, "house_value", np.nan))
        panel["house_value"] = np.where(house > 0, house, np.nan)
    if "months_delinquent" in history:
        panel["months_delinquent"] = np.nan_to_num(before(column(history, "months_delinquent", np.nan), first))
    made = pd.DataFrame(panel | borrower_terms(history, month), index=history.index, copy=False)
    return pd.concat([history.drop(columns=[*OUTCOMES, *made.columns], errors="ignore"), made], axis=1)


def _months_of(
    history: pd.DataFrame,
    market: MarketRates | None,
    settings: PrepaymentSettings,
    at_risk: AtRisk,
) -> pd.DataFrame:
    history = without_clashes(history, WORKED_OUT - set(OF_BORROWER * ("birth_year" not in history)), "prepayment")
    history = at_risk.every_month(history, market, settings)
    panel = panel_of(history, market, settings)
    return panel[~first_rows(history["loan_id"])].reset_index(drop=True) if at_risk.seen_first else panel


def loan_months(history: Table, macro: pd.DataFrame | None, settings: PrepaymentSettings) -> Any:
    """A row for each month in which a loan was at risk, with `prepaid`, and terms known at the month's start.

    `age` is in months, `incentive` and `burnout` in thousands of the currency, and `borrower_age` in decades.
    `incentive_share` is a fraction of the balance, `rate_gap` is the coupon less the market rate in points, and
    `passed_up` adds up that gap, where above zero, over the years that the coupon has run. There is a 0/1 column for
    each calendar month. The history's extra columns are kept as they are. In stacked tapes, a loan's first month is left out.
    A history that reports less often than monthly gets a row for every month that its rows cover.

    >>> loan_months(history, macro, settings).prepaid.dtype
    dtype('bool')
    """
    market, at_risk = MarketRates.of(macro, settings), AtRisk.of(history)
    if market is None:
        assume("No mortgage_rate was given in --macro, so there is no refinance incentive or burnout.")
    check_silent_exits(history)
    build = partial(_months_of, market=market, settings=settings, at_risk=at_risk)
    panel = derive(history, build, "Working out the loan-months")
    if at_risk.intervals:
        exits = (
            ""
            if at_risk.reporting.dates_exits
            else " An exit's month within its interval is drawn, so the season within one is not known."
        )
        lost = totals(history, "exit")["rows"].get("prepaid", 0) - totals(panel, "prepaid")["rows"].get(True, 0)
        assume(
            f"The history reports {at_risk.reporting.usual}. Each row is at risk for the months since the loan's row before, in which "
            f"it paid its schedule.{exits} Left out are a first row whose start is not known, and an exit that comes before "
            f"the next report of the loans that stayed: {counted(int(lost), 'prepayment')}."
        )
    elif at_risk.stacked:
        assume(
            "The history's first month shows no exit, as in stacked tapes. So no loan is at risk in its first month, "
            f"which leaves out {counted(len(history) - len(panel), 'row')}."
        )
    return panel
