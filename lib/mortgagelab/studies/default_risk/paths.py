"""Yearly PD and LGD under a scenario: raw, anchored, and with their uncertainty."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mortgagelab.estimators.uncertainty import drawn_fits
from mortgagelab.studies.default_risk.drivers import Drivers
from mortgagelab.studies.default_risk.model import Model
from mortgagelab.studies.default_risk.policy import Case, Relief
from mortgagelab.studies.default_risk.settings import state_rules
from mortgagelab.studies.default_risk.tally import Statistic
from mortgagelab.studies.statistics import Z_95, ratio

PARAMETER_DRAWS = 12


def anchored(raw: np.ndarray, calm: np.ndarray, anchor: float | np.ndarray) -> np.ndarray:
    """Above the calm case the gap is added, as in the paper. Below it the anchor shrinks, so it stays positive."""
    return np.minimum(np.where(raw >= calm, anchor + (raw - calm), anchor * ratio(raw, calm)), 1.0)


def _anchored_lgd(anchor: float, count: int, raw: np.ndarray) -> np.ndarray:
    """From raw rates by (case, year), whose first case is the calm one and whose last `count` are wanted."""
    return anchored(raw[-count:], raw[0], anchor)


def _cumulative(rates: np.ndarray) -> np.ndarray:
    return 1 - np.cumprod(1 - rates, axis=1)


def _anchored_pd(anchor: float, unrelieved: list[int], raw: np.ndarray) -> np.ndarray:
    """Likewise; `unrelieved` says where each wanted case stands without its relief.

    Relief puts defaults off. Anchored year by year, those saved would count in part and those put off in full, so
    relief could look harmful. Its effect is therefore anchored on cumulative PD, against the scenario without it.
    """
    plain = anchored(raw[unrelieved], raw[0], anchor)
    relieved, without = _cumulative(raw[-len(unrelieved) :]), _cumulative(raw[unrelieved])
    surviving = 1 - np.maximum.accumulate(anchored(relieved, without, _cumulative(plain)), axis=1)
    before = np.c_[np.ones(len(plain)), surviving[:, :-1]]
    return np.where((relieved == without).all(axis=1, keepdims=True), plain, ratio(before - surviving, before))


def _with_references(cases: list[Case]) -> tuple[list[Case], list[int]]:
    """The calm case, each scenario that has relief without it, and the cases; and where each stands unrelieved."""
    plain = {id(case.drivers): Case(case.drivers) for case in cases if case.relief != Relief()}
    places = [
        1 + list(plain).index(id(c.drivers)) if c.relief != Relief() else 1 + len(plain) + i
        for i, c in enumerate(cases)
    ]
    return [Case(cases[0].drivers.calm()), *plain.values(), *cases], places


def _parameter_variance(model: Model, cases: list[Case], pd_of: Statistic) -> np.ndarray | float:
    """Of PD, over draws of the employment coefficients. All use the same employment draws."""
    if model.employment is None or len(model.employment.params) == 1:
        return 0.0
    fits = drawn_fits(model.employment, PARAMETER_DRAWS, model.seed, "employment")
    variants = [replace(model, employment=fit, draws=max(1, model.draws // 5)) for fit in fits]
    return np.asarray(np.var([pd_of(variant.raw_pd(cases)) for variant in variants], axis=0, ddof=1))


def compare(model: Model, cases: list[Case], uncertainty: bool = False) -> list[pd.DataFrame]:
    """A table by year for each case. They must share their start."""
    count, borne = len(cases), 1 - np.array([[case.relief.guarantee_share] for case in cases])
    cases, unrelieved = _with_references(cases)
    defaults, losses = model._defaults(cases), model._losses(cases, model.cure_rate)
    pd_of = partial(_anchored_pd, model.rules.pd_anchor, unrelieved)
    lgd_of = partial(_anchored_lgd, model.rules.lgd_anchor, count)
    raw_pd, raw_lgd = defaults.rate(), losses.rate()
    columns = {
        "raw_pd": raw_pd[-count:],
        "pd": pd_of(raw_pd),
        "raw_lgd": raw_lgd[-count:] * borne,
        "lgd": lgd_of(raw_lgd) * borne,
        "calm_pd": np.tile(raw_pd[0], (count, 1)),
        "calm_lgd": np.tile(raw_lgd[0], (count, 1)),
        "pd_mc_error": np.sqrt(defaults.monte_carlo_variance(pd_of)),
    }
    columns["loss_rate"] = columns["pd"] * columns["lgd"]
    if uncertainty:
        parameters = _parameter_variance(model, cases, pd_of) + np.zeros_like(columns["pd"])
        columns["pd_parameter_error"] = np.sqrt(parameters)
        errors = {
            "pd": np.sqrt(defaults.survey_variance(pd_of) + parameters),
            "lgd": np.sqrt(losses.survey_variance(lgd_of)) * borne,
        }
        for name, error in errors.items():
            columns[f"{name}_lower"] = np.maximum(columns[name] - Z_95 * error, 0.0)
            columns[f"{name}_upper"] = np.minimum(columns[name] + Z_95 * error, 1.0)
    year = np.arange(1, raw_pd.shape[1] + 1)
    return [pd.DataFrame({"year": year} | {name: values[c] for name, values in columns.items()}) for c in range(count)]


def stack(tables: dict[str, pd.DataFrame], name: str) -> pd.DataFrame:
    return pd.concat(tables, names=[name]).reset_index(level=0).reset_index(drop=True)


def simulate(
    model: Model, scenarios: dict[str, Drivers], relief: Relief | None = None, uncertainty: bool = True
) -> pd.DataFrame:
    """PD (a year) and LGD by scenario and year, as fractions of mortgage debt.

    The 95% bands cover the sampling of households, the implicates and the employment coefficients, but not
    the anchors or assumptions. `pd_mc_error` is the Monte Carlo standard error.

    >>> simulate(model, scenarios, uncertainty=False).groupby("scenario").pd.mean().idxmax()
    'adverse'
    """
    if uncertainty:
        state_rules(replace(model.rules, cure_rate=model.cure_rate))
    cases = {name: Case(drivers, relief or Relief()) for name, drivers in scenarios.items()}
    tables: dict[str, pd.DataFrame] = {}
    starts = {name: (d.quarters, d.unemployment[0], d.short_rate[0]) for name, d in scenarios.items()}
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
