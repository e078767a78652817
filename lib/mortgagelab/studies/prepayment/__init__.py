"""Full prepayment as a proportional hazard, after Charlier and van Bussel (2001).

>>> import mortgagelab as ml
>>> step = ml.Step("29_example", "Who prepays?")
>>> history, macro, settings = step.table("history"), step.table("macro"), step.settings.prepayment
>>> history = history[history.loan_id.isin(history.loan_id.unique()[::10])].reset_index(drop=True)
>>> panel = loan_months(history, macro, settings)
>>> hazards = fit_hazards("prepaid ~ incentive + december", panel)
"""

from mortgagelab.studies.prepayment.forecast import forecast, out_of_time, psa
from mortgagelab.studies.prepayment.hazards import burnout_test, cpr_by, fit_hazards, predict, published_hazard
from mortgagelab.studies.prepayment.incentive import burnout, refinancing_terms
from mortgagelab.studies.prepayment.panel import loan_months

__all__ = [
    "burnout", "burnout_test", "cpr_by", "fit_hazards", "forecast", "loan_months", "out_of_time", "predict", "psa",
    "published_hazard", "refinancing_terms",
]  # fmt: skip
