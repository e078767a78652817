"""Scalings, polynomials and splines, which learn a state from the fit's rows and keep it as JSON."""

import ast
import copy
import inspect
import keyword
from typing import Any, Literal

import numpy as np
from formulaic.transforms import TRANSFORMS

from mortgagelab.errors import InputError
from mortgagelab.estimators.expressions import column_of

# What a value outside a spline's range gets, unless the formula says. All but "raise" give an unseen level NaN.
Beyond = Literal["raise", "na", "extend"]


def state_key(call: ast.expr) -> str:
    """The call with its quoted names made plain, as stored fits have it."""
    call = copy.deepcopy(call)
    for node in ast.walk(call):
        if isinstance(node, ast.Name):
            word = "".join(sign if f"_{sign}".isidentifier() else "_" for sign in column_of(node))
            node.id = word if word.isidentifier() and not keyword.iskeyword(word) else f"_{word}"
    return ast.unparse(call)


def to_json(state: Any) -> Any:
    if isinstance(state, dict):
        return {str(key): to_json(value) for key, value in state.items()}
    if isinstance(state, list | tuple):
        return [to_json(value) for value in state]
    return state.tolist() if isinstance(state, np.generic | np.ndarray) else state


def from_json(state: Any) -> Any:
    """poly() keys its state by degree, which JSON turned into text. cr() needs its constraints as a matrix."""
    if not isinstance(state, dict):
        return state
    found = {int(key) if key.isdigit() else key: from_json(value) for key, value in state.items()}
    if isinstance(found.get("constraints"), list):
        found["constraints"] = np.array(found["constraints"])
    return found


def _b_spline(state: dict[str, Any], beyond: Beyond, *arguments: Any, **keywords: Any) -> Any:
    """formulaic takes knots as they come, and gives a wrong basis if they are out of order or out of range."""
    given = inspect.signature(TRANSFORMS["bs"]).bind(*arguments, **keywords).arguments
    x, learning = given.pop("x"), not state
    if given.get("knots") is not None:
        given["knots"] = sorted(given["knots"])
        implied = len(given["knots"]) + given.get("degree", 3) + given.get("include_intercept", False)
        if given.get("df") == implied:
            del given["df"]
    if given.get("extrapolation", "raise") == "raise":
        low = state.get("lower_bound", given.get("lower_bound"))
        high = state.get("upper_bound", given.get("upper_bound"))
        if beyond == "raise" and ((low is not None and (x < low).any()) or (high is not None and (x > high).any())):
            raise InputError(
                f"Values from {np.nanmin(x):g} to {np.nanmax(x):g} leave the spline's range. Fit it with a wider "
                "lower_bound and upper_bound, or with extrapolation='clip' or 'extend'."
            )
        given["extrapolation"] = beyond
    basis = TRANSFORMS["bs"](x, **given, _state=state)
    if learning and (np.diff(state["knots"]) < 0).any():
        raise InputError(f"Put the knots between {state['lower_bound']:g} and {state['upper_bound']:g}.")
    for column in basis.values():  # A spline of degree 0 would turn a missing value into zeros.
        column[np.isnan(x)] = np.nan
    return basis


def transformed(name: str, state: dict[str, Any], beyond: Beyond, x: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """An empty `state` is filled."""
    x = x if isinstance(x, dict) else np.asarray(x, float)
    if not state and not isinstance(x, dict) and (bad := ~np.isfinite(x)).any():
        raise InputError(f"What {name}() is given is infinite or undefined in {bad.sum():,} of the rows. Remove them.")
    if name == "bs":
        return _b_spline(state, beyond, x, *arguments, **keywords)
    if name == "scale" and "rescale" in keywords:  # patsy's word
        keywords["scale"] = keywords.pop("rescale")
    value = TRANSFORMS[name](x, *arguments, **keywords, _state=state)
    if name == "poly" and not state:  # Raw powers shift by nothing. A projection reads their degree from this.
        state["alpha"] = dict.fromkeys(range(value.shape[1]), 0.0)
    return value
