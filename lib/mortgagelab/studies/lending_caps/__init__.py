"""Borrower-based caps before they are used, after Barasińska, Ludwig and Vogel (2021).

>>> import mortgagelab as ml
>>> step = ml.Step("59_example", "What would a cap do?")
>>> survey, published, options = step.survey().select(), step.published("lending-caps"), step.settings.lending_caps
>>> rules = ml.default_risk.country_rules("DE", step.published("default-risk"), step.settings.default_risk)
>>> scenario = yearly_scenario(published, options, 2017)[:2]
>>> germany = Model(survey, step.load("buyers"), scenario, published, rules, options, seed=1)
>>> baseline, policies = calibrate(germany), {"ltv80": Policy(ltv=0.8)}
>>> tape = ml.Step("53_tape_caps", "Whom would a cap bind?").table("loans")
"""

from mortgagelab.studies.lending_caps.attribution import segments, sensitivity
from mortgagelab.studies.lending_caps.calibration import Baseline, calibrate
from mortgagelab.studies.lending_caps.credit import credit_risk
from mortgagelab.studies.lending_caps.economy import yearly_scenario
from mortgagelab.studies.lending_caps.estimates import estimate
from mortgagelab.studies.lending_caps.indicators import frontier, indicators, shut_out, standard_errors
from mortgagelab.studies.lending_caps.model import Model
from mortgagelab.studies.lending_caps.policy import Policy
from mortgagelab.studies.lending_caps.scale import own_scale
from mortgagelab.studies.lending_caps.tape import NewLoans
from mortgagelab.studies.lending_caps.tape_tables import cap_overlap, caps_that_bind, tape_caps, who_is_bound
from mortgagelab.studies.lending_caps.validation import validate

__all__ = [
    "Baseline", "Model", "NewLoans", "Policy", "calibrate", "cap_overlap", "caps_that_bind", "credit_risk", "estimate",
    "frontier", "indicators", "own_scale", "segments", "sensitivity", "shut_out", "standard_errors", "tape_caps", "validate", "who_is_bound",
    "yearly_scenario",
]  # fmt: skip
