"""Full prepayment as a proportional hazard, after Charlier and van Bussel (2001)."""

from mortgagelab.studies.prepayment.forecast import forecast, out_of_time, psa
from mortgagelab.studies.prepayment.hazards import burnout_test, cpr_by, fit_hazards, predict, published_hazard
from mortgagelab.studies.prepayment.incentive import burnout, refinancing_terms
from mortgagelab.studies.prepayment.panel import loan_months

__all__ = [
    "burnout",
    "burnout_test",
    "cpr_by",
    "fit_hazards",
    "forecast",
    "loan_months",
    "out_of_time",
    "predict",
    "psa",
    "published_hazard",
    "refinancing_terms",
]
