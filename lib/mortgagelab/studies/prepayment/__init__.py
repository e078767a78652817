"""Full prepayment as a proportional hazard, after Charlier and van Bussel (2001).

>>> import mortgagelab as ml
>>> step = ml.Step("29_example", "Who prepays?")
>>> history, macro, settings = step.table("history"), step.table("macro"), step.settings.prepayment
>>> history = history[history.loan_id.isin(history.loan_id.unique()[::10])].reset_index(drop=True)
>>> panel = loan_months(history, macro, settings)
>>> hazards = fit_hazards("prepaid ~ incentive + december", panel)
>>> pool_step = ml.Step("22_prepayment_pools", "How fast do pools prepay?")
>>> pools, pool_rates = pool_step.table("pools"), pool_step.table("macro")
>>> pool_formulas = {"paper": "prepaid ~ incentive_share", "improved": "prepaid ~ refinance + lock_in"}
"""

from mortgagelab.studies.prepayment.fallbacks import ots, share_hazard, stand_in
from mortgagelab.studies.prepayment.forecast import forecast, psa, sensitivity, tape_months
from mortgagelab.studies.prepayment.hazards import burnout_test, cpr_by, fit_hazards, predict, published_hazard
from mortgagelab.studies.prepayment.improved import Improved, fit_improved
from mortgagelab.studies.prepayment.incentive import burnout, refinancing_terms
from mortgagelab.studies.prepayment.panel import loan_months
from mortgagelab.studies.prepayment.pools import fit_pools, forecast_pools, pool_months, rolling_pools
from mortgagelab.studies.prepayment.validation import leading, out_of_time, rolling, rolling_errors

__all__ = [
    "Improved", "burnout", "burnout_test", "cpr_by", "fit_hazards", "fit_improved", "fit_pools", "forecast",
    "forecast_pools", "leading", "loan_months", "ots", "out_of_time", "pool_months", "predict", "psa",
    "published_hazard", "refinancing_terms", "rolling", "rolling_errors", "rolling_pools", "sensitivity", "share_hazard", "stand_in",
    "tape_months",
]  # fmt: skip
