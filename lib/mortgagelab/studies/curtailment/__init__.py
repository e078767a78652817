"""Partial prepayment as a logit and a beta regression, after Driessens (2021)."""

from mortgagelab.studies.curtailment.backtest import backtest, backtest_forecast, calibration, holdout, scores
from mortgagelab.studies.curtailment.detection import detect
from mortgagelab.studies.curtailment.determinants import loan_months, next_month
from mortgagelab.studies.curtailment.forecast import forecast
from mortgagelab.studies.curtailment.model import Model, fit_model
from mortgagelab.studies.curtailment.screening import habit_check, screen, standardised

__all__ = [
    "Model",
    "backtest",
    "backtest_forecast",
    "calibration",
    "detect",
    "fit_model",
    "forecast",
    "habit_check",
    "holdout",
    "loan_months",
    "next_month",
    "scores",
    "screen",
    "standardised",
]
