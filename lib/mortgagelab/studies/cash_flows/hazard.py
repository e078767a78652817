"""From fitted hazards to the kernel's."""

import numpy as np
import pandas as pd

from mortgagelab.errors import InputError, assume, listing
from mortgagelab.kernels.loan_hazard import MOVING, WITH_TIME, Hazard
from mortgagelab.portfolio.loan_book import MONTH_NAMES, Contracts
from mortgagelab.portfolio.moving_terms import by_powers, still_terms
from mortgagelab.portfolio.statistics import column
from mortgagelab.studies.cash_flows.behaviour import Prepayment
from mortgagelab.studies.prepayment.hazards import rows_by_hazard
from mortgagelab.studies.prepayment.improved import DEEPEST_LOCK_IN
from mortgagelab.studies.prepayment.panel import borrower_terms

EVERY_MOVING = (*MOVING, *MONTH_NAMES)


def variables(prepayment: Prepayment) -> set[str]:
    return {name for fit in prepayment.hazards.values() for name in fit.variables}


def still_of(contracts: Contracts, prepayment: Prepayment) -> pd.DataFrame:
    """The terms that do not move. A performing loan stays out of arrears."""
    loans, names = contracts.table, variables(prepayment) - {*EVERY_MOVING, "year"}
    table = loans[[name for name in loans if name in names or name == "type"]].assign(in_arrears=0.0)
    if "other_parts" in names - set(loans) and "borrower_id" in loans:
        terms = borrower_terms(loans[["loan_id", "borrower_id"]], contracts.now)
        table = table.assign(other_parts=terms["other_parts"])
    if model := prepayment._stand_in or prepayment._improved:
        usual = dict.fromkeys(names if prepayment._stand_in else (), 0.0) | model.usual
        if lacking := sorted((names - set(table)) & set(usual)):
            assume(f"The tape has no {listing(lacking)}, so the hazard gets the usual values of the data behind it.")
        table = table.assign(**{name: column(table, name, usual[name]) for name in names & set(usual)})
    return still_terms(list(prepayment.hazards.values()), table, EVERY_MOVING).assign(type=loans["type"])


def hazard_of(prepayment: Prepayment, still: pd.DataFrame, fitted: bool, penalty_share: float) -> Hazard:
    n, count, hazards = len(still), len(MOVING), prepayment.hazards if fitted else {}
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
    timed = {key: values for key, values in moving.items() if not any(key[0][len(WITH_TIME) :])}
    moving = timed | moving
    factors = np.full((len(moving), max((sum(powers) for powers, _ in moving), default=1)), -1)
    for row, (powers, _) in zip(factors, moving, strict=True):
        row[: sum(powers)] = np.repeat(np.arange(count), powers)
    model = prepayment._improved
    return Hazard(
        seasoning=seasoning,
        season=season,
        coefficient=np.array(list(moving.values())).reshape(-1, n).T.copy(),
        factors=factors,
        term_month=np.array([month for _, month in moving], np.int64),
        timed=len(timed),
        uses=np.isin(np.arange(count), factors),
        by_age=np.minimum(prepayment._speed * prepayment._by_age, 1.0),
        scale=prepayment._speed * float(model.weight * model.level if model else prepayment._level),
        offset=prepayment._speed * float((1 - model.weight) * model.rival if model else 0),
        damping=float(model.damping if model else 0),
        deepest=float(model.deepest if model else DEEPEST_LOCK_IN),
        usual_ltv=float(model.usual.get("ltv", 0) if model else 0),
        penalty_share=float(penalty_share),
    )
