"""Yearly PD and LGD under a scenario: raw, anchored, and with their uncertainty."""

import numpy as np
import pandas as pd

from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.portfolio.statistics import Z_95
from mortgagelab.studies.default_risk.anchoring import anchored
from mortgagelab.studies.default_risk.model import Model
from mortgagelab.studies.default_risk.policy import Case, Relief
from mortgagelab.studies.default_risk.stated import state_rules
from mortgagelab.studies.default_risk.trigger import DoubleTrigger


def compare(model: Model | DoubleTrigger, cases: list[Case], uncertainty: bool = False) -> list[pd.DataFrame]:
    """A table by year for each case. They must share their start."""
    count, borne = len(cases), 1 - np.array([[case.relief.guarantee_share] for case in cases])
    run = model._outcomes(cases)
    raw_pd, raw_lgd = run.defaults.rate(), run.losses.rate()

    def lgd_of(raw: np.ndarray) -> np.ndarray:
        return borne * (anchored(raw[run.wanted], raw[0], run.lgd_anchor) if run.lgd_anchor else raw[run.wanted])

    columns = {
        "raw_pd": raw_pd[run.wanted],
        "pd": run.pd(raw_pd),
        "raw_lgd": raw_lgd[run.wanted] * borne,
        "lgd": lgd_of(raw_lgd),
        "calm_pd": np.tile(raw_pd[0], (count, 1)),
        "calm_lgd": np.tile(raw_lgd[0], (count, 1)),
        "pd_mc_error": np.sqrt(run.defaults.monte_carlo_variance(run.pd)),
    }
    columns["loss_rate"] = columns["pd"] * columns["lgd"]
    if uncertainty:
        drawn = [run.pd(variant.raw_pd(run.cases)) for variant in model._variants()]
        parameters = np.var(drawn, axis=0, ddof=1) if drawn else np.zeros_like(columns["pd"])
        columns["pd_parameter_error"] = np.sqrt(parameters)
        errors = {
            "pd": np.sqrt(run.defaults.survey_variance(run.pd) + parameters),
            "lgd": np.sqrt(run.losses.survey_variance(lgd_of)),
        }
        for name, error in errors.items():
            columns[f"{name}_lower"] = np.maximum(columns[name] - Z_95 * error, 0.0)
            columns[f"{name}_upper"] = np.minimum(columns[name] + Z_95 * error, 1.0)
    year = np.arange(1, raw_pd.shape[1] + 1)
    return [pd.DataFrame({"year": year} | {name: values[c] for name, values in columns.items()}) for c in range(count)]


def stack(tables: dict[str, pd.DataFrame], name: str) -> pd.DataFrame:
    return pd.concat(tables, names=[name]).reset_index(level=0).reset_index(drop=True)


def simulate(
    model: Model | DoubleTrigger, scenarios: dict[str, Drivers], relief: Relief | None = None, uncertainty: bool = True
) -> pd.DataFrame:
    """PD (a year) and LGD by scenario and year, as fractions of mortgage debt.

    The 95% bands cover the sampling of households, the implicates and the coefficients of employment (the paper's
    rule) or of trouble (the double trigger), but not the anchors or assumptions. `pd_mc_error` is the Monte Carlo standard error.

    >>> simulate(model, scenarios, uncertainty=False).groupby("scenario").pd.mean().idxmax()
    'adverse'
    """
    if uncertainty:
        state_rules(model)
    cases = {name: Case(drivers, relief or Relief()) for name, drivers in scenarios.items()}
    tables: dict[str, pd.DataFrame] = {}
    starts = {
        name: (d.quarters, d.unemployment[0], d.short_rate[0], d.past and d.start) for name, d in scenarios.items()
    }
    for start in dict.fromkeys(starts.values()):
        names = [name for name in scenarios if starts[name] == start]
        tables |= zip(names, compare(model, [cases[name] for name in names], uncertainty), strict=True)
    return stack({name: tables[name] for name in scenarios}, "scenario")


def cumulative_loss(paths: pd.DataFrame) -> float:
    """One scenario's loss over all its years, as a fraction of the starting book. Defaulted loans leave it.

    >>> round(cumulative_loss(pd.DataFrame({"pd": [0.1, 0.1], "lgd": [0.5, 0.5]})), 3)
    0.095
    """
    performing = np.r_[1.0, np.cumprod(1 - paths["pd"].to_numpy())[:-1]]
    return float((performing * paths["pd"] * paths["lgd"]).sum())
