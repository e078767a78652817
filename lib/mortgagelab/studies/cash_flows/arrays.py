"""From a tape to the kernel's loans."""

import warnings

import numpy as np
import pandas as pd

from mortgagelab.data.draws import unit_keys
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.data.tables.common.schema import FIXATIONS, LOAN_TYPES
from mortgagelab.errors import InputError, assume, counted
from mortgagelab.kernels.contracts import SAVINGS, instalments
from mortgagelab.kernels.loan_hazard import BY_AGE, FITTED, OTS
from mortgagelab.kernels.loan_path import Loans
from mortgagelab.kernels.refinancing import gaps_passed_up
from mortgagelab.portfolio.histories import sampling_keys
from mortgagelab.portfolio.loan_book import Contracts, type_codes
from mortgagelab.portfolio.market_rates import TENORS
from mortgagelab.portfolio.statistics import column
from mortgagelab.studies.cash_flows.behaviour import Behaviour, Prepayment
from mortgagelab.studies.cash_flows.hazard import still_of, variables
from mortgagelab.studies.cash_flows.market import Market
from mortgagelab.studies.prepayment.fallbacks import describe
from mortgagelab.studies.prepayment.incentive import free_amount
from mortgagelab.studies.prepayment.panel import months_at_coupon, plain_tax_rates, refinance_costs, tax_rates

GROUPS = (*LOAN_TYPES, "non_performing")
PERIOD_EDGES = np.array(list(FIXATIONS.values())[:-1], float)
FLOATING_MONTHS = 12
DEFAULT_MONTHS, FRESH_MONTHS = 3, 3  # of arrears that make a default; for which a coupon still shows its margin


def _birth_years(loans: pd.DataFrame, now: np.ndarray, prepayment: Prepayment) -> np.ndarray:
    born = column(loans, "birth_year", np.nan)
    if not (variables(prepayment) & {"borrower_age", "borrower_age_2"} and np.isnan(born).any()):
        return born
    if not np.isnan(born).all():
        assume("A borrower with no birth_year gets the median one.")
        return np.where(np.isnan(born), np.nanmedian(born), born)
    model = prepayment._stand_in or prepayment._improved
    if model is None or "borrower_age" not in model.usual:
        raise InputError("The fitted hazard needs birth_year, which this tape lacks. Add it, or set cpr.")
    age = 10 * model.usual["borrower_age"]
    assume(f"The tape has no birth_year, so borrowers have the hazard's usual age of {age:.0f}.")
    return np.asarray(1970 + now // 12 - age)


def _models(loans: pd.DataFrame, prepayment: Prepayment, market: Market) -> np.ndarray:
    if prepayment._stand_in is None:
        return np.full(len(loans), FITTED if prepayment.hazards else BY_AGE)
    free, on_psa = prepayment._stand_in.on_ots(loans), market.settings.is_set("fallback_psa_speed")
    if not (on_psa and free.all()):
        describe(free & (not on_psa), prepayment._settings)
    return np.where(free, BY_AGE if on_psa else OTS, FITTED)


def _margins(contracts: Contracts, fixed: np.ndarray, market: Market) -> np.ndarray:
    """The loan's own; else the setting; else what a fresh floating coupon shows; else that of new loans."""
    stated, period = column(contracts.table, "margin", np.nan), contracts.reset_months
    needed, usual = np.isnan(stated) & (fixed < contracts.left), np.full(len(stated), market._spread, float)
    if market._spread is None:
        usual = (market._today - market._par_today(TENORS))[np.searchsorted(PERIOD_EDGES, period)]
        fresh = (period <= FLOATING_MONTHS) & (months_at_coupon(contracts, fixed) < FRESH_MONTHS)
        own = column(contracts.table, "rate") - market._par_today(np.minimum(period, contracts.left))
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
    return np.where(np.isnan(stated), usual, stated)


def _passed_up(contracts: Contracts, fixed: np.ndarray, market: Market, prepayment: Prepayment) -> np.ndarray:
    if market._past is None or not variables(prepayment) & {"refinance", "passed_up"}:
        return np.zeros(len(fixed))
    seen = (contracts.now + 1 - prepayment._settings.rate_lag_months - market._past.first_month).astype(np.int64)
    elapsed, period = months_at_coupon(contracts, fixed).astype(np.int64), np.clip(fixed, 1, contracts.left)
    coupon, rates = np.array(column(contracts.table, "rate")), np.ascontiguousarray(market._past.rates, float)
    return np.asarray(gaps_passed_up(np.ones(len(fixed), bool), seen, elapsed, period, coupon, rates, PERIOD_EDGES))


def _ltvs(loans: pd.DataFrame, net_debt: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Of the borrower. The house stands on each part in full, so the highest counts. Sums go in this order."""
    owner = loans["borrower_id"].fillna(loans["loan_id"]) if "borrower_id" in loans else loans["loan_id"]
    parts = {name: column(loans, name, np.nan) for name in ("house_value", "original_ltv", "original_balance")}
    groups = pd.DataFrame(parts | {"debt": net_debt}).take(order).groupby(pd.factorize(owner)[0][order])
    highest, sums = groups[["house_value", "original_ltv"]].transform("max"), groups.transform("sum")
    highest = highest.where(highest > 0)
    house = highest["house_value"].fillna(sums["original_balance"] / highest["original_ltv"])
    return np.asarray((sums["debt"] / house).sort_index())


def _failed(loans: pd.DataFrame, now: np.ndarray) -> np.ndarray:
    late = column(loans, "months_delinquent") >= DEFAULT_MONTHS
    failed = late | (column(loans, "defaulted") > 0) | (month_number(loans["maturity"]) < now)
    if (owing := failed & (column(loans, "balance") > 0)).any():
        assume(
            f"In default, {DEFAULT_MONTHS} months in arrears or past maturity: {counted(int(owing.sum()), 'part')}, "
            "valued at their recovery and shown apart."
        )
    return np.asarray(failed)


def loans_of(loans: pd.DataFrame, market: Market, behaviour: Behaviour) -> tuple[Loans, pd.DataFrame, np.ndarray]:
    """The kernel's loans, the hazard's terms that do not move, and the order of both: by borrower's key, so that any first rows are a random sample."""
    n, prepayment, s = len(loans), behaviour.prepayment, market.settings
    contracts = Contracts(loans, month_number(loans["as_of"]), nations=prepayment._settings.nations)
    kind, rate, lent = contracts.paying_as, column(loans, "rate"), column(loans, "original_balance")
    deferred = np.minimum(column(loans, "deferred_balance"), column(loans, "balance"))
    balance, fixed, failed = column(loans, "balance") - deferred, contracts.fixed(), _failed(loans, contracts.now)
    model, order = _models(loans, prepayment, market), np.lexsort((unit_keys(loans["loan_id"]), sampling_keys(loans)))
    if not (model == FITTED).any():
        prepayment = Prepayment(prepayment.source, {}, prepayment._by_age, prepayment._settings)
    original = lent * contracts.on_schedule(rate, np.ones(n, bool))
    basis = np.where(contracts.shorten & (deferred + contracts.balloon == 0), np.maximum(original, balance), balance)
    saved, house = np.where(kind == SAVINGS, contracts.saved(balance, rate), 0.0), column(loans, "house_value")
    highest, settings, original_ltv = prepayment._highest, prepayment._settings, column(loans, "original_ltv", np.nan)
    arrays = {
        "kind": kind,
        "group": np.where(failed, len(LOAN_TYPES), type_codes(loans["type"])),
        "balance": balance,
        "deferred": deferred,
        "balloon": contracts.balloon,
        "saved": saved,
        "lent": lent,
        "rate": rate,
        "margin": _margins(contracts, fixed, market),
        "level": instalments(kind, basis, rate / 12, contracts.left, contracts.balloon),
        "left": contracts.left,
        "fixed": fixed,
        "reset_months": contracts.reset_months.astype(float),
        "shorten": contracts.shorten,
        "age": contracts.now - contracts.origination,
        "month": contracts.now.astype(np.int64),
        "birth_year": _birth_years(loans, contracts.now, prepayment),
        "free": free_amount(contracts.free_share, lent),
        "plain_tax": plain_tax_rates(contracts, settings),
        "highest": np.full(n, np.nan) if highest is None else np.array(loans["loan_id"].map(highest), float),
        "passed_up": _passed_up(contracts, fixed, market, prepayment),
        "model": model,
        "lent_ltv": np.where(np.isnan(original_ltv), lent / np.where(house > 0, house, np.nan), original_ltv),
        "ltv": _ltvs(loans, balance + deferred - saved, order),
        "uncovered": 1 - s.guarantee_share * (column(loans, "guaranteed") > 0) * (s.lgd is None),
        "failed": failed,
    }
    if (s.cdr is None or s.lgd is None) and s.cdr != 0:
        lacking = np.isnan(arrays["ltv"])
        if not lacking.all():
            assume(
                f"PD and LGD follow each borrower's LTV, around those at {s.reference_ltv:.0%} (setting reference_ltv)."
            )
        if lacking.any():
            assume(
                f"With no house_value or original_ltv, {counted(int(lacking.sum()), 'part')} take the country's PD and LGD."
            )
    in_money = variables(prepayment) & {"incentive", "burnout"}
    with warnings.catch_warnings(action=None if in_money else "ignore"):  # Only the paper's hazard uses these.
        arrays["tax"], arrays["cost"] = tax_rates(contracts, settings), refinance_costs(contracts, settings)
    ordered = Loans(**{name: arrays.pop(name)[order] for name in list(arrays)})
    return ordered, still_of(contracts, prepayment).take(order), order
