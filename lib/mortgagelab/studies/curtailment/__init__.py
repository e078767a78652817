"""Partial prepayment as a logit and a beta regression, after Driessens (2021).

>>> import mortgagelab as ml
>>> step = ml.Step("39_example", "Who curtails?")
>>> history, macro, settings = step.table("history"), step.table("macro"), step.settings.curtailment
>>> history = history[history.loan_id.isin(history.loan_id.unique()[::10])].reset_index(drop=True)
>>> panel = loan_months(history, macro, settings)
>>> training, held_out = holdout(panel)
>>> model = fit_model({"event": "curtailed ~ december", "rate": "curtailment_rate ~ amortised"}, training)
"""

from mortgagelab.studies.curtailment.backtest import backtest, backtest_forecast, calibration, holdout, scores
from mortgagelab.studies.curtailment.benchmarks import rival_forecasts
from mortgagelab.studies.curtailment.conventions import conventions
from mortgagelab.studies.curtailment.detection import detect
from mortgagelab.studies.curtailment.determinants import loan_months, next_month
from mortgagelab.studies.curtailment.forecast import forecast
from mortgagelab.studies.curtailment.model import Model, fit_model
from mortgagelab.studies.curtailment.rolling import rolling_forecasts, rolling_scores
from mortgagelab.studies.curtailment.screening import habit_check, screen, standardised

__all__ = [
    "Model",
    "backtest",
    "backtest_forecast",
    "calibration",
    "conventions",
    "detect",
    "fit_model",
    "forecast",
    "habit_check",
    "holdout",
    "loan_months",
    "next_month",
    "rival_forecasts",
    "rolling_forecasts",
    "rolling_scores",
    "scores",
    "screen",
    "standardised",
]  # fmt: skip
