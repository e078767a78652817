"""The determinants of Driessens (2021, section 4.4), from what was known when each month began."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.partitions.table import Table, derive
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.common.contracts import month_range
from mortgagelab.data.tables.common.months import before, first_rows, month_number, month_start
from mortgagelab.data.tables.common.reporting import Reporting
from mortgagelab.data.tables.common.schema import LOAN_TYPES
from mortgagelab.errors import InputError, assume
from mortgagelab.kernels import contracts, curtailment as kernels
from mortgagelab.kernels.detection import DAY_COUNTS, SHORTEN, VERDICTS
from mortgagelab.portfolio.histories import check_last_month
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.market_rates import MarketRates
from mortgagelab.portfolio.statistics import column, first_median
from mortgagelab.portfolio.terms import MONTH_NAMES, without_clashes
from mortgagelab.studies.curtailment.detection import find
from mortgagelab.studies.curtailment.settings import CurtailmentSettings

Columns = dict[str, Any]
LONGEST_FIXED = 360
# These can stand in formulas, as extra columns can.
USABLE = (
    "borrower_id",
    "type",
    "currency",
    "margin",
    "deferred_balance",
    "coupon_cap",
    "coupon_floor",
    "payments_per_year",
    "income_y",
    "original_ltv",
    "tax_rate",
    "guaranteed",
    "credit_score",
)
# The panel's names for the fields of a loan that only some books need.
SCHEDULE = {"interval": "instalment_months", "compounding": "compounding_months", "amortising": "amortising_months"}


def activity_terms(s: Columns) -> Columns:
    """From the running STATE of each loan."""
    count, seen, original = s["curtailments"], s["months_seen"], s["original_balance"]
    per_event, franchise_used = 1 / np.maximum(count, 1), s["curtailed_this_year"] / np.maximum(s["franchise"], 1)
    # Shrunk towards one in a hundred months, so that a short clean record counts for less than a long one.
    frequency = np.log((count + 0.1) / (seen + 10)) - np.float32(np.log(0.01))
    return {
        "ever_curtailed": count > 0,
        "once": count == 1,
        "repeat": count > 1,
        "curtailed_last_quarter": s["months_since"] <= 3,
        "curtailed_last_year": s["months_since"] <= 12,
        "share_of_months": count / np.maximum(seen, 1),
        "share_this_year": s["curtailed_this_year"] / original,
        "share_of_principal": s["curtailed_total"] / original,
        "franchise_used": np.minimum(franchise_used, 1),
        "franchise_exceeded": franchise_used > 1 + 1e-6,
        "average_curtailment": s["curtailed_total"] * per_event / 1000,
        "log_frequency": frequency,
        "log_months_seen": np.log1p(seen),
        "years_seen": np.minimum(seen, 60) / 12,
        "large_amounts": s["log_amounts"] * per_event > np.log(1000),
        "log_usual_amount": (s["log_amounts"] * per_event - np.float32(np.log(1000))) * (count > 0),
        # These are free of the currency, and level off with the time for which a loan has been watched.
        "newly_seen": 1 / (1 + seen),
        "limit_used": np.minimum(franchise_used, 1) * (s["franchise"] < original),
        "curtailed_last_month": s["months_since"] <= 1,
        "recency": 1 / np.sqrt(s["months_since"]) * (count > 0),
        "log_odds_of_past": np.log((count + 0.5) / (seen - count + 1)) * (count > 0),
        "log_usual_share": (s["log_amounts"] * per_event - np.log(np.fmax(s["base"], 1e-9))) * (count > 0),
    }


def loans_in(s: Columns) -> np.ndarray:
    """The kernels' loans as the month begins, without a balance."""
    fields = {name: s[own] for name, own in (SCHEDULE | {"balloon": "balloon"}).items() if own in s}
    loans = contracts.new_loans(len(s["kind"]), kind=s["kind"], coupon=s["rate"], left=s["months_left"], **fields)
    contracts.set_rates(loans)
    return loans


def contract_terms(s: Columns) -> Columns:
    """From the calendar and each loan's opening position."""
    in_year, original = s["month_number"] % 12, s["original_balance"]
    terms = {name: in_year == i for i, name in enumerate(MONTH_NAMES) if not 3 <= i <= 8} | {
        "second_quarter": (in_year >= 3) & (in_year <= 5),
        "third_quarter": (in_year >= 6) & (in_year <= 8),
        "log_age": np.log1p(np.maximum(s["age"], 0)),
        "log_balance": np.log(np.maximum(s["base"], 1) / np.float32(1e5)),
        "amortised": np.exp(np.clip(1 - s["opening"] / original, -1, 1)),
        "costs_to_principal": (s["opening"] * s["rate"] + 12 * s["scheduled"] * (s["base"] > 0)) / original,
    }
    term = s["months_left"].astype(float) + np.maximum(s["age"] - 1, 0)
    on_schedule = contracts.scheduled_balances(loans_in(s), original.astype(float), term)
    terms["log_share_of_schedule"] = _narrow(np.log(np.clip(s["opening"] / on_schedule, 0.02, 1.2)))
    terms["log_months_left"] = np.log(s["months_left"])
    if "income_to_principal" in s:
        terms["log_income_cover"] = np.log(
            np.clip(s["income_to_principal"] / np.maximum(terms["costs_to_principal"], 1e-4), 1, 50)
        )
    if "birth_year" in s:
        age = 1970 + s["month_number"] // 12 - s["birth_year"]
        terms |= {"young": age < 35, "old": age > 65}
    if "house_value" in s:
        terms["high_ltv"] = s["opening"] > 0.9 * s["house_value"]
    if "market_rate" in s:
        terms["rate_incentive"] = np.clip(np.ceil(100 * (s["rate"] - s["market_rate"]) - 1e-4), 0, 6)
    return terms


def _narrow(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)


def static_terms(book: LoanBook, loans: np.ndarray) -> Columns:
    """What does not move in a forecast, or moves only with the calendar."""
    table, fixed = book.table, book.fixed
    original = column(table, "original_balance")
    terms: Columns = {name: book.kind == i for i, name in enumerate(LOAN_TYPES)} | {
        "kind": book.paying_as.astype(np.int8),
        "original_balance": _narrow(original),
        "franchise": _narrow(book.free_share * original),
        "age": _narrow(book.now + 1 - book.origination),
        "months_left": _narrow(book.left),
        "months_to_reset": _narrow(np.minimum(np.minimum(fixed, book.left), LONGEST_FIXED)),
        "fixed_rate": (book.reset_months > 12) | np.isinf(fixed),
    }
    plain = contracts.new_loans(1)
    terms |= {own: _narrow(loans[name]) for name, own in SCHEDULE.items() if (loans[name] != plain[name]).any()}
    if "balloon" in table:
        terms["balloon"] = _narrow(book.balloon)
    if "birth_year" in table:
        terms["birth_year"] = _narrow(column(table, "birth_year", np.nan))
    if "house_value" in table or "original_ltv" in table:
        house = column(table, "house_value", np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            # A part's share of the house is its share of the borrower's original loan.
            from_ltv = original / column(table, "original_ltv", np.nan)
        use_ltv = ~np.isnan(from_ltv) if "borrower_id" in table else np.isnan(house)
        terms["house_value"] = _narrow(np.where(use_ltv, from_ltv, house))
    if "income_y" in table and table["income_y"].notna().any():
        ratio = column(table, "income_y", np.nan) / original
        if np.isnan(ratio).any():
            assume("A missing income_y gets the median ratio of income to principal.")
            ratio[np.isnan(ratio)] = first_median(ratio, book.now)
        terms["income_to_principal"] = _narrow(ratio)
    return terms


def with_terms(table: pd.DataFrame, state: Columns) -> pd.DataFrame:
    ours = state | activity_terms(state) | contract_terms(state)
    own = table[[name for name in table if name in USABLE or name not in (*TABLES["history"].columns, "as_of")]]
    own = without_clashes(own, {*ours, *SCHEDULE.values()}, "curtailment")
    extras = {name: values.array for name, values in own.items()}
    columns = {"loan_id": table["loan_id"].array, "month": month_start(state["month_number"]), **extras, **ours}
    return lineage.tagged(pd.DataFrame(columns, index=table.index, copy=False), lineage.origins_of(own))


def _all_months(history: pd.DataFrame, market: MarketRates | None, settings: CurtailmentSettings) -> pd.DataFrame:
    book = LoanBook.of_history(history, settings)
    months, found = find(book, settings)
    first = months.first
    running = np.empty((len(kernels.STATE), len(first)), np.float32)
    kernels.activity(first, months.month, found, running)
    opening, behind = before(months.balance, first), np.nan_to_num(before(months.delinquent, first))
    base = np.maximum(opening - found.scheduled, 0)
    amounts = {"opening": opening, "scheduled": found.scheduled, "base": base, "rate": months.loan["coupon"]}
    state = static_terms(book, months.loan) | dict(zip(kernels.STATE, running, strict=True))
    state["month_number"] = months.month.astype(np.int32)
    state |= {name: _narrow(values) for name, values in amounts.items()}
    state |= {"in_default": behind >= 3, "behind": behind > 0, "shorten": found.custom == SHORTEN}
    state["day_count"] = pd.Categorical.from_codes(found.day_count, list(DAY_COUNTS))
    if market is not None:
        state["market_rate"] = _narrow(market.at(months.month - 1, book.fixed))
    outcomes = {
        "at_risk": base > 0,
        "verdict": pd.Categorical.from_codes(found.verdict, list(VERDICTS)),
        "ends": months.ends,
        "awaited": found.awaited,
        "curtailed": found.amount > 0,
        "amount": found.amount,
        "curtailment_rate": np.divide(found.amount, base, out=np.full(len(base), np.nan), where=found.amount > 0),
    }
    return with_terms(history, state | outcomes)


def loan_months(history: Table, macro: pd.DataFrame | None, settings: CurtailmentSettings) -> Any:
    """A row for each row of the history, with the outcome and the determinants.

    The outcome is `curtailed`, its `amount` in money, and its `curtailment_rate` as a fraction of `base`: the opening
    balance less scheduled principal. Only rows `at_risk` can be measured, and the models use no others.

    >>> len(loan_months(history, macro, settings)) == len(history)
    True
    """
    if not (reporting := Reporting.of(history)).is_mostly_monthly:
        raise InputError(f"Curtailment needs a history by month, and this one reports {reporting.usual}.")
    work = partial(_all_months, market=MarketRates.of(macro, settings), settings=settings)
    return derive(history, work, "Finding curtailments")


def next_month(history: Table, macro: pd.DataFrame | None, settings: CurtailmentSettings) -> Any:
    """The live loans as the month after the history begins: the origin of a forecast.

    >>> next_month(history, macro, settings).month.nunique()
    1
    """
    check_last_month(history)
    work = partial(_month_after, month=month_range(history)[1], macro=macro, settings=settings)
    return derive(history, work, "Finding the live loans")


def _month_after(
    history: pd.DataFrame, month: pd.Timestamp, macro: pd.DataFrame | None, settings: CurtailmentSettings
) -> pd.DataFrame:
    last = np.flatnonzero((history["month"] == month) & history["exit"].isna())
    loan = np.cumsum(first_rows(history["loan_id"]))
    rows = np.flatnonzero(np.isin(loan, loan[last]))
    order = np.sort(np.r_[rows, last])
    added = np.r_[False, order[1:] == order[:-1]][: len(order)]
    longer = history.take(order).reset_index(drop=True)
    longer["month"] = month_start(month_number(longer["month"]) + added)
    longer["balance"] = longer["balance"].mask(added)
    return _all_months(longer, MarketRates.of(macro, settings), settings)[added].query("at_risk")
