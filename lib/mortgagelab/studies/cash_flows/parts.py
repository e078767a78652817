"""From a tape to the kernel's loans and parts."""

import warnings

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.draws import unit_keys
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.data.tables.common.schema import LOAN_TYPES
from mortgagelab.errors import assume, counted
from mortgagelab.kernels.loan_hazard import BY_AGE, FITTED, OTS
from mortgagelab.kernels.loan_path import PART
from mortgagelab.kernels.refinancing import gaps_passed_up
from mortgagelab.portfolio.histories import sampling_keys
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.market import FRESH_MONTHS
from mortgagelab.portfolio.market_rates import PERIOD_EDGES, TENORS
from mortgagelab.portfolio.statistics import column
from mortgagelab.studies.cash_flows import credit
from mortgagelab.studies.cash_flows.behaviour import Behaviour, Prepayment
from mortgagelab.studies.cash_flows.hazard import static_of
from mortgagelab.studies.cash_flows.market import Market
from mortgagelab.studies.default_risk.own_loans.events import DEFAULT_MONTHS
from mortgagelab.studies.prepayment.fallbacks import describe
from mortgagelab.studies.prepayment.incentive import free_amount
from mortgagelab.studies.prepayment.panel import plain_tax_rates, refinance_costs, tax_rates

GROUPS = (*LOAN_TYPES, "non_performing")
VARIABLE_MONTHS = 12  # A coupon that is fixed for at most so long shows its margin when it is set.


def _models(loans: pd.DataFrame, prepayment: Prepayment, market: Market) -> np.ndarray:
    if prepayment._fallback is None:
        return np.full(len(loans), FITTED if prepayment.hazards else BY_AGE)
    free, on_psa = prepayment._fallback.on_ots(loans), market.settings.is_set("fallback_psa_speed")
    if not (on_psa and free.all()):
        describe(free & (not on_psa), prepayment._settings)
    return np.where(free, BY_AGE if on_psa else OTS, FITTED)


def _spreads(book: LoanBook, market: Market) -> np.ndarray:
    """For loans with no margin: the setting; else what a fresh floating coupon shows; else that of new loans."""
    period, needed = book.reset_months, np.isnan(column(book.table, "margin", np.nan)) & (book.fixed < book.left)
    usual = np.full(len(book), market._spread, float)
    if market._spread is None:
        usual = (market._today.rates[:, 0] - market._par_today(TENORS))[np.searchsorted(PERIOD_EDGES, period)]
        fresh = (period <= VARIABLE_MONTHS) & (book.months_at_coupon < FRESH_MONTHS)
        own = column(book.table, "rate") - market._par_today(np.minimum(period, book.left))
        if (needed & fresh).any():
            assume(
                "A floating loan with no margin, whose coupon was just set, keeps its present distance from the curve."
            )
        usual, needed = np.where(fresh, own, usual), needed & ~fresh
    if needed.any():
        origin = "as new loans are today" if market._spread is None else "setting mortgage_spread"
        assume(
            f"A loan with no margin resets to the forward rate plus {usual[needed].mean():.2%} on average ({origin})."
        )
    return usual


def _over_the_curve(loans: np.ndarray, market: Market) -> np.ndarray:
    """Each stated margin. Without a curve of the user's, the index may lie apart from the one that we derive."""
    today = market._today
    today.name_index(loans)
    basis = np.zeros(len(TENORS)) if today.curve else today.index - market._par_today(TENORS)
    return np.asarray(loans["margin"] + basis[np.searchsorted(PERIOD_EDGES, loans["reset_months"])])


def _passed_up(book: LoanBook, market: Market, prepayment: Prepayment) -> np.ndarray:
    if (past := market._today.history) is None or "passed_up" not in prepayment._reads:
        return np.zeros(len(book))
    seen = (book.now + 1 - prepayment._settings.rate_lag_months - past.first_month).astype(np.int64)
    elapsed, period = book.months_at_coupon.astype(np.int64), np.clip(book.fixed, 1, book.left)
    coupon, rates = np.array(column(book.table, "rate")), np.ascontiguousarray(past.rates, float)
    return np.asarray(gaps_passed_up(np.ones(len(book), bool), seen, elapsed, period, coupon, rates, PERIOD_EDGES))


def _failed(loans: pd.DataFrame, now: np.ndarray) -> np.ndarray:
    late = column(loans, "months_delinquent") >= DEFAULT_MONTHS
    failed = late | (column(loans, "defaulted") > 0) | (month_number(loans["maturity"]) < now)
    if (owing := failed & (column(loans, "balance") > 0)).any():
        assume(
            f"In default, {DEFAULT_MONTHS} months in arrears or past maturity: {counted(int(owing.sum()), 'part')}, "
            "valued at their recovery and shown apart."
        )
    return np.asarray(failed)


def parts_of(
    tape: pd.DataFrame, market: Market, behaviour: Behaviour
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The kernel's loans and parts, the static covariates of prepayment and of default, and the order of all four.

    That is by borrower's key, so that any first rows are a random sample.
    """
    prepayment, rules, settings = behaviour.prepayment, behaviour.prepayment._settings, market.settings
    tape = credit.with_the_record(tape, behaviour.default)
    book, order = LoanBook.of_tape(tape, rules), np.lexsort((unit_keys(tape["loan_id"]), sampling_keys(tape)))
    book.name_unmodelled()
    loans, parts = book.loans(), np.zeros(len(tape), PART)
    loans["margin"], parts["spread"] = _over_the_curve(loans, market), _spreads(book, market)
    parts["model"], parts["failed"] = _models(tape, prepayment, market), _failed(tape, book.now)
    if not (parts["model"] == FITTED).any():
        prepayment = Prepayment(prepayment.source, {}, prepayment._by_age, rules)
    parts["group"], parts["deferred"] = np.where(parts["failed"], len(LOAN_TYPES), book.kind), book.deferred
    parts["age"], parts["month"] = book.now - book.origination, book.now
    parts["free"] = free_amount(book.free_share, column(tape, "original_balance"))
    parts["plain_tax"], parts["passed_up"] = plain_tax_rates(book, rules), _passed_up(book, market, prepayment)
    parts["highest"] = (
        np.nan if prepayment._highest is None else np.array(tape["loan_id"].map(prepayment._highest), float)
    )
    in_money = prepayment._reads & {"incentive", "burnout"}
    with warnings.catch_warnings(action=None if in_money else "ignore"), lineage.only_if(in_money):
        parts["tax"], parts["cost"] = tax_rates(book, rules), refinance_costs(book, rules)
    net_debt = loans["balance"] + book.deferred - loans["saved"]
    default, reads = behaviour.default, getattr(behaviour.default._equations, "sources", ())
    with lineage.only_if(default._follows_equity or default._forced_sale or "ltv" in reads):
        parts["ltv"], parts["first_ltv"] = credit.ltvs_of(book, net_debt, order, market, default)
        if default._indexes_houses:  # The country's terms take each part's own run-off for its borrower's.
            credit.other_debts(book, loans, order, parts["other_debt"])
    with lineage.only_if(settings.cdr != 0):
        parts["uncovered"] = credit.uncovered_shares(tape, parts["failed"], default)
    with lineage.deferred():  # It can only move a stage.
        parts["modified"] = column(tape, "modified") > 0
    parts["behind"], owing = credit.months_behind(tape, ~parts["failed"], default), column(tape, "balance")
    default._check_arrears(int((owing[parts["failed"]] > 0).sum()), np.average(parts["failed"], weights=owing))
    static = static_of(book, prepayment).take(order), credit.static_of(book, market, default).take(order)
    return loans[order], parts[order], *static, order
