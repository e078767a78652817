"""How much a policy's effect owes to the draws and to the estimates."""

import warnings
from dataclasses import replace

import pandas as pd

from mortgagelab.estimators.uncertainty import drawn_fits
from mortgagelab.studies.lending_caps.calibration import Baseline, calibrate
from mortgagelab.studies.lending_caps.indicators import frontier
from mortgagelab.studies.lending_caps.policy import Policy


def standard_errors(baseline: Baseline, policies: dict[str, Policy], runs: int = 5) -> pd.DataFrame:
    """Of `frontier`'s figures, by policy: their spread over runs with new draws and drawn coefficients, each calibrated anew.

    So they hold the Monte Carlo error and that of the ownership and price equations.

    >>> standard_errors(baseline, step.policies()).lending_lost  # doctest: +SKIP
    """
    model = baseline.model
    drawn = {name: drawn_fits(model.estimates[name], runs, model.seed, name) for name in ("ownership", "price")}
    tables = []
    for run in range(runs):
        estimates = model.estimates | {name: fits[run] for name, fits in drawn.items()} | {"kappa": model.kappa}
        with warnings.catch_warnings(action="ignore"):  # They repeat the baseline's.
            tables.append(
                frontier(calibrate(replace(model, estimates=estimates, seed=1000 * model.seed + run + 1)), policies)
            )
    return pd.concat(tables).groupby("policy", sort=False).std()
