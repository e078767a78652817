"""From fitted hazards to the kernel's."""

import numpy as np
import pandas as pd

from mortgagelab.errors import InputError, assume
from mortgagelab.kernels.loan_hazard import FACTOR, SEASONING, SHARED_STATE, STATE, Hazard
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.projection import index_of, static_covariates
from mortgagelab.portfolio.statistics import column
from mortgagelab.studies.cash_flows.behaviour import Prepayment
from mortgagelab.studies.prepayment.hazards import rows_by_hazard
from mortgagelab.studies.prepayment.panel import borrower_terms
from mortgagelab.studies.prepayment.terms import OF_BORROWER


def _birth_years(book: LoanBook, prepayment: Prepayment) -> np.ndarray:
    born, model = column(book.table, "birth_year", np.nan), prepayment._fallback or prepayment._improved
    if not np.isnan(born).all():
        if np.isnan(born).any():
            assume("A borrower with no birth_year gets the median one.")
        return np.where(np.isnan(born), np.nanmedian(born), born)
    if model is None or "borrower_age" not in model.usual:
        return born
    age = 10 * model.usual["borrower_age"]
    assume(f"The tape has no birth_year, so borrowers have the hazard's usual age of {age:.0f}.")
    return np.asarray(1970 + book.now // 12 - age)


def static_of(book: LoanBook, prepayment: Prepayment) -> pd.DataFrame:
    """The hazards' static covariates, and each loan's type. A performing loan stays out of arrears."""
    loans, read = book.table, prepayment._reads
    own_ages = [
        name for name in OF_BORROWER if name in loans and "birth_year" not in loans and not prepayment._fallback
    ]
    table = loans[[name for name in loans if name in read or name in own_ages]].assign(months_delinquent=0.0)
    if "birth_year" in read and not own_ages:
        table["birth_year"] = _birth_years(book, prepayment)
    if "house_value" in table:
        table["house_value"] = table["house_value"].where(table["house_value"] > 0)
    if "other_parts" in read - set(loans) and "borrower_id" in loans:
        table["other_parts"] = borrower_terms(loans[["loan_id", "borrower_id"]], book.now)["other_parts"]
    models = [prepayment._equations(fit, own_ages) for fit in prepayment.hazards.values()]
    return static_covariates(models, table, STATE).assign(type=loans["type"])


def hazard_of(prepayment: Prepayment, static: pd.DataFrame, fitted: bool, penalty_share: float) -> Hazard:
    equations = []
    for fit, rows in rows_by_hazard(prepayment.hazards, static) if fitted else ():
        if fit._designs["seasoning"].variables != ["age"]:
            raise InputError("Cash flows need a hazard whose seasoning is in `age`, the loan's age in months.")
        own = prepayment._equations(fit, static)
        equations += [(own, "seasoning", SEASONING, rows), (own, "factor", FACTOR, rows)]
    model = prepayment._improved
    return Hazard(
        terms=index_of(equations, static, STATE, SHARED_STATE, ("month", "age")),
        reads=np.isin(STATE, list(prepayment._reads)),
        by_age=np.minimum(prepayment._speed * prepayment._by_age, 1.0),
        scale=prepayment._speed * float(model.weight * model.level if model else prepayment._level),
        offset=prepayment._speed * float((1 - model.weight) * model.rival if model else 0),
        penalty_share=float(penalty_share),
    )
