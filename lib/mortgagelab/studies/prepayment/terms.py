"""What a prepayment formula can read: a loan's state in a month, and what is defined on it."""

from collections.abc import Iterable

from mortgagelab.kernels.loan_hazard import STATE
from mortgagelab.portfolio.terms import CALENDAR, Definitions, Terms

DERIVED = CALENDAR | {
    "borrower_age": "(year - birth_year) / 10",
    "borrower_age_2": "borrower_age ** 2",
    "rate_gap": "100 * (rate - market_rate)",
}
OF_BORROWER = ("borrower_age", "borrower_age_2")  # Without birth_year, these may be the user's own columns.
OUTCOMES = (
    "exit",
    "scheduled_principal",
    "savings_balance",
    "rounded",
    "modified",
    "written_down",
    "loss",
    "resolved",
)  # of a month, so no covariates
WORKED_OUT = {*STATE, *DERIVED, "prepaid"}

DEEPEST_LOCK_IN = -3.0  # points; by then only those who must move still repay
UNFITTED = {"damping": 0.0, "deepest": DEEPEST_LOCK_IN}  # the two constants that the improved hazard fits

# The notebooks define the terms. These serve the published curves, and calls and stored fits that bring none.
OF_POOLS = {
    "refinance": "log1p(incentive_share * exp(-damping * passed_up) / 0.2)",
    "lock_in": "clip(rate_gap, deepest, 0)",
    "log_age": "log1p(maximum(age, 0) / 12)",
}
OF_LOANS = OF_POOLS | {
    "share_left": "clip(balance / original_balance, 0.01, 1.5)",
    "log_balance": "log(share_left * original_balance)",
    "ltv": "clip(where(original_ltv >= 0, original_ltv * share_left, balance / house_value), 0, 2)",
    "in_arrears": "months_delinquent > 0",
}


def papers_terms(formula: str, given: Definitions | None, columns: Iterable[str]) -> Terms:
    """Those that a formula of the paper's hazard needs, checked. It fits neither constant."""
    constants = {name: repr(value) for name, value in UNFITTED.items() if given}
    terms = Terms({**constants, **Terms(given or {}).definitions}).used_in(formula)
    terms.check(columns, WORKED_OUT, OUTCOMES)
    return terms
