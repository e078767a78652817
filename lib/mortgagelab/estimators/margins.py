"""Average marginal effects, by moving one variable through the whole formula."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.estimators.design import Design
from mortgagelab.estimators.means import Mean

if TYPE_CHECKING:
    from mortgagelab.estimators.fit import Fit

STEP = 1e-4


def _mean_and_gradient(fit: "Fit", rows: pd.DataFrame, weight: np.ndarray, mean: Mean) -> np.ndarray:
    """The average prediction, followed by its derivative by each parameter."""
    eta, error = fit._indices(rows), fit._error
    out = [weight @ mean(eta, error, fit.options)]
    for name, design in fit._designs.items():
        up, down = (mean(eta | {name: eta[name] + h}, error, fit.options) for h in (STEP, -STEP))
        slope = weight * (up - down) / (2 * STEP)
        out += [slope @ column for column in design.columns(rows).values()]
    for name, value in error.items():
        up, down = (mean(eta, error | {name: value + h}, fit.options) for h in (STEP, -STEP))
        out.append(weight @ (up - down) / (2 * STEP))
    return np.array(out)


def _contrasts(fit: "Fit", rows: pd.DataFrame) -> Iterator[tuple[str, str, object, object, float | np.ndarray]]:
    """(label, variable, high value, low value, distance) for each effect."""
    factors = {factor: levels for design in fit._designs.values() for factor, levels in design.levels.items()}
    categorical = {name: f for f in factors for name in ([f] if f in rows else Design(f).variables)}
    for name in fit.variables:
        column = rows[name]
        if name in categorical or not pd.api.types.is_numeric_dtype(column):
            levels = sorted(column.unique())
            if name in categorical and set(levels) <= set(factors[categorical[name]]):
                levels = factors[categorical[name]]
            for level in levels[1:]:
                yield f"{name}[{level}]", name, level, levels[0], 1.0
        elif column.isin([0, 1]).all():
            yield name, name, 1, 0, 1.0
        else:
            # A step in proportion to each value keeps log(x) defined.
            size = np.abs(column.to_numpy(dtype=float))
            h = STEP * np.minimum(np.where(size > 0, size, np.inf), column.std() if column.nunique() > 1 else 1.0)
            yield name, name, column + h, column - h, 2 * h


def average_effects(fit: "Fit", rows: pd.DataFrame, mean: Mean) -> pd.DataFrame:
    weights = fit.options.get("weights")
    rows = rows[list(dict.fromkeys([*fit.variables, *([weights] if weights in rows else [])]))].dropna()
    weight = rows[weights].to_numpy(dtype=float) if weights in rows else np.ones(len(rows))
    effects = {}
    for label, name, high, low, distance in _contrasts(fit, rows):
        share = weight / weight.sum() / distance
        up, down = (_mean_and_gradient(fit, rows.assign(**{name: value}), share, mean) for value in (high, low))
        effect, gradient = (up - down)[0], (up - down)[1:]
        effects[label] = (effect, np.sqrt(gradient @ fit._covariance @ gradient))
    table = pd.DataFrame.from_dict(effects, orient="index", columns=["effect", "se"]).rename_axis("variable")
    reach = special.ndtri(0.975) * table["se"]
    return table.assign(lower=table["effect"] - reach, upper=table["effect"] + reach)
