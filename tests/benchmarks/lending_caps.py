"""Calibration, and a frontier of 100 policies with every response, on the synthetic survey."""

from measure import timed  # isort: skip

from dataclasses import replace

import numpy as np
import pandas as pd

from households import german_model
from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.studies.lending_caps import NewLoans, Policy, calibrate, credit_risk, frontier, tape_caps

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
rng, n, date = np.random.default_rng(0), 1_000_000, pd.Timestamp("2023-12-31")
lent = rng.lognormal(12, 0.5, n)
tape = pd.DataFrame(
    {
        "loan_id": np.arange(n).astype(str),
        "as_of": date,
        "origination": date,
        "maturity": date + pd.DateOffset(years=30),
    }
)
tape = tape.assign(type=pd.Categorical(["annuity"] * n), original_balance=lent, balance=lent, rate=0.04)
tape = tape.assign(original_ltv=rng.uniform(0.3, 1.05, n), income_y=lent / rng.lognormal(1.1, 0.4, n))
tape_caps(NewLoans.of(tape[:100], model.settings), policies)  # compile
with timed("The same policies on a million synthetic loans"):
    tape_caps(NewLoans.of(tape, model.settings), policies)
del tape
with timed("Their PD and LGD"):
    credit_risk(baseline, policies, None, Drivers.flat(0.05, 0.02, 12))
