"""Average marginal effects, by moving one variable through the whole formula."""

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.estimators.design import Design, variables_of
from mortgagelab.estimators.means import Predictor

STEP = 1e-4


def _mean_and_gradient(predictor: Predictor, rows: pd.DataFrame, weight: np.ndarray) -> np.ndarray:
    """The average prediction, followed by its derivative by each parameter."""
    eta = predictor.indices(rows) | predictor.error

    def rise(name: str) -> np.ndarray:
        up, down = (predictor.mean(eta | {name: eta[name] + h}) for h in (STEP, -STEP))
        return up - down

    out = [weight @ predictor.mean(eta)]
    for name, design in predictor.designs.items():
        slope = weight * rise(name) / (2 * STEP)
        out += [slope @ column for column in design.columns(rows).values()]
    out += [weight @ rise(name) / (2 * STEP) for name in predictor.error]
    return np.array(out)


def average_effects(
    predictor: Predictor, covariance: np.ndarray, rows: pd.DataFrame, weights: str | None
) -> pd.DataFrame:
    designs = predictor.designs.values()
    variables, weighted = variables_of(designs), weights in rows
    rows = rows[list(dict.fromkeys([*variables, weights])) if weighted else variables].dropna()
    weight = rows[weights].to_numpy(dtype=float) if weighted else np.ones(len(rows))

    def effect(name: str, high: object, low: object, distance: float | np.ndarray = 1.0) -> tuple[float, float]:
        share = weight / weight.sum() / distance
        up, down = (_mean_and_gradient(predictor, rows.assign(**{name: x}), share) for x in (high, low))
        gradient = up[1:] - down[1:]
        return up[0] - down[0], np.sqrt(gradient @ covariance @ gradient)

    fitted_levels: dict[str, list] = {}
    effects: dict[str, tuple[float, float]] = {}
    for factor, levels in (item for design in designs for item in design.levels.items()):
        fitted_levels |= dict.fromkeys([factor] if factor in rows else Design(factor).variables, levels)
    for name in variables:
        column = rows[name]
        if name in fitted_levels or not pd.api.types.is_numeric_dtype(column):
            levels = sorted(column.unique())
            if name in fitted_levels and set(levels) <= set(fitted_levels[name]):
                levels = fitted_levels[name]
            effects |= {f"{name}[{level}]": effect(name, level, levels[0]) for level in levels[1:]}
        elif column.isin([0, 1]).all():
            effects[name] = effect(name, 1, 0)
        else:
            # A step in proportion to each value keeps log(x) defined.
            size = np.abs(column.to_numpy(dtype=float))
            h = STEP * np.minimum(np.where(size > 0, size, np.inf), column.std() if column.nunique() > 1 else 1.0)
            effects[name] = effect(name, column + h, column - h, 2 * h)
    table = pd.DataFrame.from_dict(effects, orient="index", columns=["effect", "se"]).rename_axis("variable")
    reach = special.ndtri(0.975) * table["se"]
    return table.assign(lower=table["effect"] - reach, upper=table["effect"] + reach)
