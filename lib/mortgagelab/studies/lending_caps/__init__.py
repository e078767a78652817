"""Borrower-based caps before they are used, after Barasińska, Ludwig and Vogel (2021)."""

from mortgagelab.studies.lending_caps.calibration import Baseline, calibrate
from mortgagelab.studies.lending_caps.credit import credit_risk
from mortgagelab.studies.lending_caps.economy import yearly_scenario
from mortgagelab.studies.lending_caps.estimates import estimate
from mortgagelab.studies.lending_caps.indicators import frontier, indicators, shut_out
from mortgagelab.studies.lending_caps.model import Model
from mortgagelab.studies.lending_caps.policy import Policy
from mortgagelab.studies.lending_caps.uncertainty import standard_errors
from mortgagelab.studies.lending_caps.validation import validate

__all__ = [
    "Baseline",
    "Model",
    "Policy",
    "calibrate",
    "credit_risk",
    "estimate",
    "frontier",
    "indicators",
    "shut_out",
    "standard_errors",
    "validate",
    "yearly_scenario",
]
