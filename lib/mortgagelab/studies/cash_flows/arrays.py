"""From a tape and fitted hazards to the kernel's arrays."""

import warnings

import numpy as np
import pandas as pd

from mortgagelab.data.draws import unit_keys
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.errors import InputError, assume, listing
from mortgagelab.kernels.cash_flows import MOVING, Hazard, Loans, instalments
from mortgagelab.studies.cash_flows.behaviour import Prepayment
from mortgagelab.studies.histories import sampling_keys
from mortgagelab.studies.loan_book import MONTH_NAMES, Contracts, type_codes
from mortgagelab.studies.moving_terms import by_powers, still_terms
from mortgagelab.studies.prepayment.hazards import rows_by_hazard
from mortgagelab.studies.prepayment.incentive import free_amount
from mortgagelab.studies.prepayment.panel import borrower_terms, refinance_costs, tax_rates
from mortgagelab.studies.statistics import column

EVERY_MOVING = (*MOVING, *MONTH_NAMES)


def _birth_years(loans: pd.DataFrame, now: np.ndarray, prepayment: Prepayment) -> np.ndarray:
    born = column(loans, "birth_year", np.nan)
    needed = any("borrower_age" in name for fit in prepayment.hazards.values() for name in fit.variables)
    if not (needed and np.isnan(born).any()):
        return born
    if not np.isnan(born).all():
        assume("A borrower with no birth_year gets the median one.")
        return np.where(np.isnan(born), np.nanmedian(born), born)
    if prepayment._means is None:
        raise InputError("The fitted hazard needs birth_year, which this tape lacks. Add it, or set cpr.")
    assume(
        f"The tape has no birth_year, so borrowers have the published hazard's mean age of {10 * prepayment._means['borrower_age']:.0f}."
    )
    return np.asarray(1970 + now // 12 - 10 * prepayment._means["borrower_age"])


def _still(contracts: Contracts, prepayment: Prepayment) -> pd.DataFrame:
    loans, fits = contracts.table, list(prepayment.hazards.values())
    names = {name for fit in fits for name in fit.variables} - {*EVERY_MOVING, "year"}
    table = loans[[name for name in loans if name in names or name == "type"]]
    if "other_parts" in names - set(loans) and "borrower_id" in loans:
        terms = borrower_terms(loans[["loan_id", "borrower_id"]], contracts.now)
        table = table.assign(other_parts=terms["other_parts"])
    if prepayment._means and (lacking := sorted(names - set(table))):
        assume(f"The tape has no {listing(lacking)}, so the published hazard gets the paper's means.")
        table = table.assign(**{name: prepayment._means.get(name, 0.0) for name in lacking})
    return still_terms(fits, table, EVERY_MOVING).assign(type=loans["type"])


def loans_of(loans: pd.DataFrame, prepayment: Prepayment) -> tuple[Loans, pd.DataFrame, np.ndarray]:
    """The kernel's loans, the hazard's terms that do not move, and the order of both: by borrower's key, so that any first rows are a random sample."""
    n = len(loans)
    contracts = Contracts(loans, month_number(loans["as_of"]), nations=prepayment._settings.nations)
    kind, balance, rate = contracts.paying_as, column(loans, "balance"), column(loans, "rate")
    modelled = np.full(n, bool(prepayment.hazards))
    if prepayment._means:  # Table 5 knows no loan without a penalty.
        modelled = contracts.national("published_hazard") & (contracts.free_share < 1)
    if not modelled.any():
        prepayment = Prepayment(prepayment.source, {}, prepayment._by_age, prepayment._settings)
    original = column(loans, "original_balance") * contracts.on_schedule(rate, np.ones(n, bool))
    basis = np.where(contracts.shorten, np.maximum(original, balance), balance)
    highest, settings = prepayment._highest, prepayment._settings
    arrays = {
        "kind": kind,
        "group": type_codes(loans["type"]),
        "balance": balance,
        "rate": rate,
        "level": instalments(kind, basis, rate / 12, contracts.left),
        "left": contracts.left,
        "fixed": contracts.fixed(),
        "reset_months": contracts.reset_months.astype(float),
        "shorten": contracts.shorten,
        "age": contracts.now - contracts.origination,
        "month": contracts.now.astype(np.int64),
        "birth_year": _birth_years(loans, contracts.now, prepayment),
        "highest": np.full(n, np.nan) if highest is None else np.array(loans["loan_id"].map(highest), float),
        "modelled": modelled,
    }
    with warnings.catch_warnings(action=None if prepayment.hazards else "ignore"):  # Only a hazard uses these.
        arrays["saved"] = contracts.saved(balance, rate)
        arrays["free"] = free_amount(contracts.free_share, column(loans, "original_balance"))
        arrays["tax"], arrays["cost"] = tax_rates(contracts, settings), refinance_costs(contracts, settings)
    order = np.lexsort((unit_keys(loans["loan_id"]), sampling_keys(loans)))
    ordered = Loans(**{name: arrays.pop(name)[order] for name in list(arrays)})
    return ordered, _still(contracts, prepayment).take(order), order


def hazard_of(prepayment: Prepayment, still: pd.DataFrame, modelled: bool) -> Hazard:
    n, count, hazards = len(still), len(MOVING), prepayment.hazards if modelled else {}
    seasoning, season, moving = np.zeros((n, 2)), np.zeros((n, 12)), dict[tuple[tuple[int, ...], int], np.ndarray]()
    for fit, rows in rows_by_hazard(hazards, still) if hazards else ():
        if fit._designs["seasoning"].variables != ["age"]:
            raise InputError("Cash flows need a hazard whose seasoning is in `age`, the loan's age in months.")
        seasoning[rows] = fit.params["seasoning"].to_numpy()
        for powers, values in by_powers(fit, "factor", still[rows], EVERY_MOVING).items():
            months = np.flatnonzero(powers[count:])
            if len(months) > 1:
                continue  # No month is two months.
            if any(powers[:count]):
                moving.setdefault((powers[:count], int(next(iter(months), -1))), np.zeros(n))[rows] = values
            else:
                season[np.ix_(rows, months if len(months) else np.arange(12))] += values[:, None]
    factors = np.full((len(moving), max((sum(powers) for powers, _ in moving), default=1)), -1)
    for row, (powers, _) in zip(factors, moving, strict=True):
        row[: sum(powers)] = np.repeat(np.arange(count), powers)
    s, used = prepayment._settings, {MOVING[place] for place in factors[factors >= 0]}
    return Hazard(
        seasoning=seasoning,
        season=season,
        coefficient=np.array(list(moving.values())).reshape(-1, n).T.copy(),
        factors=factors,
        term_month=np.array([month for _, month in moving], np.int64),
        by_age=prepayment._by_age,
        has_incentive=bool(used & {"incentive", "burnout"}),
        shared=not used & {"burnout", "balance", "rate", "market_rate"},
        lag=s.rate_lag_months,
        whole_period=s.penalty_period == "whole",
        penalty_spread=float(s.penalty_spread),
    )
