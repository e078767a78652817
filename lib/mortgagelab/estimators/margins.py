"""Average marginal effects, by moving one variable through the whole formula."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.errors import InputError
from mortgagelab.estimators.columns import as_floats, as_levels, plain
from mortgagelab.estimators.design import Design, variables_of
from mortgagelab.estimators.expressions import is_stepwise
from mortgagelab.estimators.means import Predictor

STEP = 1e-4


class Move(NamedTuple):
    """A variable goes from `low` to `high`."""

    label: str
    high: Any
    low: Any
    distance: float | np.ndarray = 1.0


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


def _across_steps(name: str, factors: list[str], rows: pd.DataFrame) -> list[Move]:
    """A variable that enters only by comparisons moves from its lowest band to each other one."""
    values = rows[name].drop_duplicates()
    if values.dtype.kind != "M" and not any("floor(" in factor for factor in factors):
        # The formula's own thresholds give the bands that these rows lack.
        edges = np.array(re.findall(r"[<>=]\s*(-?\d*\.?\d+)", " ".join(factors)), float)
        values = pd.Series(np.r_[values, edges, np.nextafter(edges, np.inf), np.nextafter(edges, -np.inf)])
    values = values.sort_values().to_frame(name)
    bands = pd.DataFrame(Design("0 + " + " + ".join(factors)).columns(values), index=values[name])
    base, *others = bands.drop_duplicates().index
    labels = [f"{name}[from {value:{'%Y-%m-%d' if isinstance(value, pd.Timestamp) else 'g'}}]" for value in others]
    if len(others) < 2:
        return [Move(name, [base, *others][-1], base)]
    return [Move(label + "'" * labels[:i].count(label), others[i], base) for i, label in enumerate(labels)]


def _slope(name: str, factors: list[str], predictor: Predictor, rows: pd.DataFrame) -> Move:
    x = as_floats(rows[name])
    # A step in proportion to each value keeps log(x) defined.
    h = STEP * np.minimum(np.where(x != 0, np.abs(x), np.inf), x.std(ddof=1) if np.ptp(x) else 1.0)
    high, low = x + h, x - h
    if any("bs(" in f or "C(" in f for f in factors) and np.ptp(x):  # Splines and levels end where the data does.
        high, low = np.minimum(high, x.max()), np.maximum(low, x.min())
    if any(map(is_stepwise, factors)):
        up, here, down = (np.array([*predictor.indices(rows.assign(**{name: v})).values()]) for v in (high, x, low))
        above, below = np.abs(up - here).sum(axis=0), np.abs(here - down).sum(axis=0)
        # A row at a jump takes the slope of its own side.
        at_top, at_foot = (above > 10 * below) & (low < x), (below > 10 * above) & (high > x)
        high, low = np.where(at_top, x, high), np.where(at_foot, x, low)
    return Move(name, high, low, high - low)


def _moves(name: str, predictor: Predictor, rows: pd.DataFrame) -> Iterator[Move]:
    designs, column = predictor.designs.values(), rows[name]
    factors = {factor: names for design in designs for factor, names in design.factors.items() if name in names}
    coded = [found for d in designs for f, found in d.levels.items() if f in factors and not is_stepwise(f)]
    numeric = pd.api.types.is_numeric_dtype(column)
    banded = all(is_stepwise(f) and names == [name] for f, names in factors.items())
    if numeric and not coded and column.isin([0, 1]).all():
        yield Move(name, *((True, False) if pd.api.types.is_bool_dtype(column) else (1, 0)))
    elif banded and (column.dtype.kind == "M" or (numeric and _only_jumps(name, list(factors), rows))):
        yield from _across_steps(name, list(factors), rows)
    elif coded or not numeric:
        levels = list(as_levels(column).categories)
        levels = coded[-1] if coded and set(levels) <= set(coded[-1]) else levels
        yield from (Move(f"{name}[{level}]", level, levels[0]) for level in levels[1:])
    else:
        yield _slope(name, list(factors), predictor, rows)


def _only_jumps(name: str, factors: list[str], rows: pd.DataFrame) -> bool:
    """Not so in I(x * (x > 0)), which has a slope."""
    design, x = Design("0 + " + " + ".join(factors)), as_floats(rows[name])
    here, nudged = (pd.DataFrame(design.columns(pd.DataFrame({name: v}))) for v in (x, x * (1 + 1e-9)))
    moved = (here - nudged).abs().to_numpy()
    return not ((moved > 0) & (moved <= 1e-6 * here.abs().to_numpy())).any()


def average_effects(
    predictor: Predictor, covariance: np.ndarray, rows: pd.DataFrame, weights: str | None
) -> pd.DataFrame:
    listed, needed = variables_of(predictor.designs.values()), predictor.needed
    # An equation that the prediction does not read may have gaps, and must cost no rows.
    kept = [name in needed for name, design in predictor.designs.items() for _ in design.names]
    kept += [True] * len(predictor.error)
    predictor, covariance = replace(predictor, designs=needed), covariance[np.ix_(kept, kept)]
    variables, weighted = variables_of(needed.values()), weights in rows
    columns = dict.fromkeys([*variables, weights] if weighted else variables)
    rows = pd.DataFrame({name: plain(rows[name], fitted=True) for name in columns}, index=rows.index).dropna()
    if len(rows) == 0:
        raise InputError("No row has every term, so there is nothing to average over.")
    weight = as_floats(rows[weights]) if weighted else np.ones(len(rows))
    effects: dict[str, tuple[float, float]] = {}
    for name in listed:
        if name not in variables:
            effects[name] = (0.0, 0.0)
            continue
        for move in _moves(name, predictor, rows):
            share = weight / weight.sum() / move.distance
            up, down = (_mean_and_gradient(predictor, rows.assign(**{name: x}), share) for x in (move.high, move.low))
            gradient = up[1:] - down[1:]
            effects[move.label] = up[0] - down[0], np.sqrt(gradient @ covariance @ gradient)
    table = pd.DataFrame.from_dict(effects, orient="index", columns=["effect", "se"]).rename_axis("variable")
    reach = special.ndtri(0.975) * table["se"]
    return table.assign(lower=table["effect"] - reach, upper=table["effect"] + reach)
