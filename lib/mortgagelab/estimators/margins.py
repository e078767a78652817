"""Average marginal effects, by moving one variable through the whole formula."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.errors import InputError, caution, counted
from mortgagelab.estimators.columns import as_floats, plain
from mortgagelab.estimators.design import variables_of
from mortgagelab.estimators.means import Predictor
from mortgagelab.estimators.moves import STEP, Move, Setting, Variable
from mortgagelab.estimators.rubin import Estimates, combined

Matrices = dict[str, np.ndarray]  # (term, row), by equation


def _matrices(predictor: Predictor, setting: Setting) -> Matrices:
    """A spline goes on beyond its ends, where a nudge takes the first and the last row."""
    return {
        name: np.array(list(design.columns(setting.rows, held=setting.held, beyond="extend").values()))
        for name, design in predictor.designs.items()
    }


def _mean_and_gradient(predictor: Predictor, x: Matrices, weight: np.ndarray) -> np.ndarray:
    """The average prediction, followed by its derivative by each parameter."""
    eta = {name: predictor.coefficients[name] @ x[name] for name in x} | predictor.error

    def slope(name: str) -> np.ndarray:
        up, down = (predictor.mean(eta | {name: eta[name] + h}) for h in (STEP, -STEP))
        return weight * (up - down) / (2 * STEP)

    by_term = [x[name] @ slope(name) for name in x]
    return np.concatenate([[weight @ predictor.mean(eta)], *by_term, [slope(name).sum() for name in predictor.error]])


def _along_tangent(
    predictor: Predictor, high: Matrices, low: Matrices, distance: np.ndarray
) -> tuple[Matrices, Matrices, np.ndarray]:
    """The same slope over a distance that moves the index by about STEP. A tiny one would drown in rounding."""
    slopes = {name: (high[name] - low[name]) / distance for name in high}
    speed = np.sum([np.abs(predictor.coefficients[name]) @ np.abs(slopes[name]) for name in high], axis=0)
    reach = STEP / np.where(speed > 0, speed, 1.0)
    middle = {name: (high[name] + low[name]) / 2 for name in high}
    high, low = ({name: middle[name] + side * reach * slopes[name] for name in middle} for side in (1, -1))
    return high, low, 2 * reach


def _effect(predictors: list[Predictor], move: Move, weight: np.ndarray) -> np.ndarray:
    """For each predictor the effect, followed by its derivative by each parameter."""
    high, low = _matrices(predictors[0], move.high), _matrices(predictors[0], move.low)
    defined = np.all([np.isfinite(x).all(axis=0) for x in (*high.values(), *low.values())], axis=0)
    if not defined.all():
        left_out = counted(int((~defined).sum()), "row")
        caution(f"The effect of {move.label} leaves out {left_out} in which it is undefined.")
        high, low = ({name: x[:, defined] for name, x in side.items()} for side in (high, low))
    share = weight[defined] / weight[defined].sum()
    if move.distance is not None:
        high, low, distance = _along_tangent(predictors[0], high, low, move.distance[defined])
        share = share / distance
    found = np.array([_mean_and_gradient(p, high, share) - _mean_and_gradient(p, low, share) for p in predictors])
    return found if defined.any() else found * np.nan


def _predictable(predictor: Predictor, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with finite terms. Heckman's outcome knows only the levels and the range of the selected rows."""
    defined = np.ones(len(rows), bool)
    for name, design in predictor.designs.items() if len(rows) else ():
        for column in design.columns(rows, narrow=True, beyond="na" if name == "outcome" else "raise").values():
            defined &= np.isfinite(column)
    if not defined.any():
        raise InputError("No row has every term, so there is nothing to average over.")
    if not defined.all():
        caution(f"The effects leave out {counted(int((~defined).sum()), 'row')} in which a term is undefined.")
    return rows[defined]


def average_effects(predictors: list[Predictor], rows: pd.DataFrame, weights: str | None) -> dict[str, np.ndarray]:
    """Each effect and its derivatives by the parameters, with a row for each implicate's predictor."""
    predictor = predictors[0]
    listed, needed = variables_of(predictor.designs.values()), predictor.needed
    # An equation that the prediction does not read may have gaps, and must cost no rows.
    read = [name in needed for name, design in predictor.designs.items() for _ in design.names]
    kept = np.array([True, *read, *[True] * len(predictor.error)])
    predictors = [replace(one, designs=needed) for one in predictors]
    variables, weighted = variables_of(needed.values()), weights in rows
    columns = dict.fromkeys([*variables, weights] if weighted else variables)
    rows = pd.DataFrame({name: plain(rows[name], fitted=True) for name in columns}, index=rows.index).dropna()
    rows = _predictable(predictors[0], rows)
    weight = as_floats(rows[weights]) if weighted else np.ones(len(rows))
    effects: dict[str, np.ndarray] = {}
    for name in listed:
        if name not in variables:
            effects[name] = np.zeros((len(predictors), len(kept)))
            continue
        for move in Variable(name, list(needed.values()), rows).moves():
            effects[move.label] = np.zeros((len(predictors), len(kept)))
            effects[move.label][:, kept] = _effect(predictors, move, weight)
    return effects


def effects_table(effects: dict[str, np.ndarray], covariances: np.ndarray, terms_df: np.ndarray) -> pd.DataFrame:
    """With errors by the delta method, and 95% intervals."""
    table = pd.DataFrame(index=pd.Index(list(effects), name="variable"), columns=["effect", "se", "lower", "upper"])
    for label, found in effects.items():
        values, gradients = found[:, :1], found[:, None, 1:]
        variances = gradients @ covariances @ gradients.transpose(0, 2, 1)
        if len(found) > 1:
            effect, variance, df = (x.item() for x in combined(Estimates(values, variances)))
        else:  # A pooled fit may be stored with only its terms' degrees of freedom.
            effect, variance, df = values.item(), variances.item(), terms_df[gradients[0, 0] != 0].min(initial=np.inf)
        se = np.sqrt(variance)
        reach = special.stdtrit(df, 0.975) * se
        table.loc[label] = effect, se, effect - reach, effect + reach
    return table.astype(float)
