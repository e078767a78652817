"""Yearly PD and LGD under a scenario: raw, anchored, and with their uncertainty."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mortgagelab.estimators.uncertainty import drawn_fits
from mortgagelab.studies.default_risk.drivers import Drivers
from mortgagelab.studies.default_risk.model import Model
from mortgagelab.studies.default_risk.policy import Case, Relief
from mortgagelab.studies.default_risk.settings import state_rules
from mortgagelab.studies.statistics import Z_95, jackknife_variance, ratio

PARAMETER_DRAWS = 12


def anchored(raw: np.ndarray, calm: np.ndarray, anchor: float | np.ndarray) -> np.ndarray:
    """Above the calm case the gap is added, as in the paper. Below it the anchor shrinks, so it stays positive."""
    return np.minimum(np.where(raw >= calm, anchor + (raw - calm), anchor * ratio(raw, calm)), 1.0)


def _anchored_lgd(anchor: float, count: int, sums: np.ndarray) -> np.ndarray:
    """From ([numerator, denominator], case, year), whose first case is the calm one and whose last `count` are wanted."""
    raw = ratio(*sums)
    return anchored(raw[-count:], raw[0], anchor)


def _anchored_pd(anchor: float, unrelieved: list[int], sums: np.ndarray) -> np.ndarray:
    """Likewise; `unrelieved` says where each wanted case stands without its relief.

    Relief puts defaults off. Anchored year by year, those saved would count in part and those put off in full, so
    relief could look harmful. Its effect is therefore anchored on cumulative PD, against the scenario without it.
    """
    raw = ratio(*sums)
    plain = anchored(raw[unrelieved], raw[0], anchor)
    relieved, without, level = (
        1 - np.cumprod(1 - x, axis=1) for x in (raw[-len(unrelieved) :], raw[unrelieved], plain)
    )
    surviving = 1 - np.maximum.accumulate(anchored(relieved, without, level), axis=1)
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


def _survey_variance(statistic: Callable[[np.ndarray], np.ndarray], sums: np.ndarray) -> np.ndarray:
    """Sampling of households, by the jackknife over random groups, plus Rubin's variance between implicates."""
    m = len(sums)
    between = (1 + 1 / m) * np.var([statistic(one) for one in sums.sum(axis=1)], axis=0, ddof=1) if m > 1 else 0.0
    return np.asarray(jackknife_variance(statistic, sums.sum(axis=0)) + between)


def _parameter_variance(
    model: Model, cases: list[Case], pd_of: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray | float:
    """Of PD, over draws of the employment coefficients. All use the same employment draws."""
    fit = model.employment
    if fit is None or len(fit.params) == 1:
        return 0.0
    fits = drawn_fits(fit, PARAMETER_DRAWS, model.seed, "employment")
    tallies = [replace(model, employment=f, draws=max(1, model.draws // 5)).defaults(cases) for f in fits]
    return np.asarray(np.var([pd_of(tally.sum(axis=(0, 1, 2))) for tally in tallies], axis=0, ddof=1))


def compare(model: Model, cases: list[Case], uncertainty: bool = False) -> list[pd.DataFrame]:
    """A table by year for each case. They must share their start."""
    borne = 1 - np.array([[case.relief.guarantee_share] for case in cases])
    cases, unrelieved = _with_references(cases)
    defaults, losses = model.defaults(cases), model.losses(cases)
    pd_of, lgd_of = (
        partial(_anchored_pd, model.rules.pd_anchor, unrelieved),
        partial(_anchored_lgd, model.rules.lgd_anchor, len(borne)),
    )
    defaulted, lost = defaults.sum(axis=(0, 1, 2)), losses.sum(axis=(0, 1))
    raw_pd, raw_lgd = ratio(*defaulted), ratio(*lost)
    columns = {
        "raw_pd": raw_pd[-len(borne) :],
        "pd": pd_of(defaulted),
        "raw_lgd": raw_lgd[-len(borne) :] * borne,
        "lgd": lgd_of(lost) * borne,
        "calm_pd": np.tile(raw_pd[0], (len(borne), 1)),
        "calm_lgd": np.tile(raw_lgd[0], (len(borne), 1)),
        "pd_mc_error": np.sqrt(jackknife_variance(pd_of, defaults.sum(axis=(0, 1)))),
    }
    columns["loss_rate"] = columns["pd"] * columns["lgd"]
    if uncertainty:
        parameters = _parameter_variance(model, cases, pd_of) + np.zeros_like(columns["pd"])
        columns["pd_parameter_error"] = np.sqrt(parameters)
        errors = {
            "pd": np.sqrt(_survey_variance(pd_of, defaults.sum(axis=2)) + parameters),
            "lgd": np.sqrt(_survey_variance(lgd_of, losses)) * borne,
        }
        for name, error in errors.items():
            columns[f"{name}_lower"] = np.maximum(columns[name] - Z_95 * error, 0.0)
            columns[f"{name}_upper"] = np.minimum(columns[name] + Z_95 * error, 1.0)
    year = np.arange(1, raw_pd.shape[1] + 1)
    return [
        pd.DataFrame({"year": year} | {name: values[c] for name, values in columns.items()}) for c in range(len(borne))
    ]


def stack(tables: dict[str, pd.DataFrame], name: str) -> pd.DataFrame:
    return pd.concat(tables, names=[name]).reset_index(level=0).reset_index(drop=True)


def simulate(
    model: Model, scenarios: dict[str, Drivers], relief: Relief | None = None, uncertainty: bool = True
) -> pd.DataFrame:
    """PD (a year) and LGD by scenario and year, as fractions of mortgage debt.

    The 95% bands cover the sampling of households, the implicates and the employment coefficients, but not
    the anchors or assumptions. `pd_mc_error` is the Monte Carlo standard error.

    >>> simulate(model, drivers)[["scenario", "year", "pd", "lgd"]]  # doctest: +SKIP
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
