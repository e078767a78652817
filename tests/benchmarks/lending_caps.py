"""Calibration, and a frontier of 100 policies with every response, on the synthetic survey."""

from measure import timed  # isort: skip

from dataclasses import replace

import numpy as np

from households import german_model
from mortgagelab.studies.default_risk.drivers import Drivers
from mortgagelab.studies.lending_caps import Policy, calibrate, credit_risk, frontier

calibrate(model := german_model())  # compile
with timed("Calibration of κ and of eight years"):
    baseline = calibrate(replace(model))
print(baseline.parameters[["year", "gamma", "delta", "phi", "met"]], model.kappa)
mix = dict.fromkeys(["refused", "cheaper_home", "save_first", "top_up"], 0.25)
grid = [(ltv, dti) for ltv in np.linspace(0.7, 1, 10) for dti in np.linspace(3, 7, 10)]
policies = {
    str(i): Policy(ltv=ltv, dti=dti, start_year=2020, exempt_share=0.1, responses=mix)
    for i, (ltv, dti) in enumerate(grid)
}
with timed("A frontier of 100 policies"):
    frontier(baseline, policies)
with timed("Their PD and LGD"):
    credit_risk(baseline, policies, None, Drivers.flat(0.05, 0.02, 12))
