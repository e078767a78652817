"""A fitted equation in the form that a kernel can follow: coefficients, by row, on powers of the terms that it moves."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from formulaic.parser.types import Term

from mortgagelab.errors import InputError, assume, listing
from mortgagelab.estimators.expressions import columns_in
from mortgagelab.estimators.fit import Fit
from mortgagelab.portfolio.formulas import column_of, nearest_levels

Powers = tuple[int, ...]


def _powers(term: Term, moving: Sequence[str]) -> Powers:
    powers = dict.fromkeys(moving, 0)
    for factor in term.factors:
        found = re.fullmatch(r"I\((\w+) ?\*\* ?(\d)\)", factor.expr)
        name, power = found.groups() if found else (factor.expr, 1)
        if name in powers:
            powers[name] += int(power)
        elif factor.eval_method.name == "PYTHON" and (inside := [n for n in columns_in(factor.expr) if n in moving]):
            raise InputError(
                f"The simulation cannot follow the term {factor.expr}, because it moves {listing(inside)}. Write that as it is, "
                f"as a power such as I({inside[0]}**2), or in a product."
            )
    return tuple(powers.values())


def by_powers(fit: Fit, equation: str, still: pd.DataFrame, moving: Sequence[str]) -> dict[Powers, np.ndarray]:
    """With every moving term at 1, a column of the design is the part of it that does not move."""
    design, sums = fit._designs[equation], dict[Powers, np.ndarray]()
    columns = design.columns(nearest_levels(fit, still.assign(**dict.fromkeys(moving, 1.0))))
    coefficients = fit.params[equation]
    for term in design.terms:
        key = _powers(term, moving)
        for name in (name for name in columns if column_of(name, str(term)) or (name, str(term)) == ("Intercept", "1")):
            sums[key] = sums.get(key, 0.0) + coefficients[name] * columns[name]
    return sums


def still_terms(fits: Sequence[Fit], table: pd.DataFrame, moving: Sequence[str]) -> pd.DataFrame:
    """The columns that the fits read and that do not move, without gaps or unknown levels. A year effect is the last one fitted."""
    names = list(dict.fromkeys(name for fit in fits for name in fit.variables if name not in moving))
    table = table.assign(year=9999) if "year" in names else table
    if empty := [name for name in names if name not in table or table[name].isna().all()]:
        raise InputError(
            f"The model of {fits[0].response} needs {listing(empty)}, which this tape lacks. Add that, or fit the model without it."
        )
    still = table[names]
    if gaps := [name for name in still if still[name].hasnans]:
        assume(f"Where the tape lacks {listing(gaps)}, the model of {fits[0].response} gets the most common value.")
        still = still.fillna({name: still[name].mode()[0] for name in gaps})
    for factor, levels in (item for fit in fits for design in fit._designs.values() for item in design.levels.items()):
        name = factor if factor in still else factor.removeprefix("C(").removesuffix(")")
        if name in still and name != "year" and (unseen := ~still[name].isin(levels)).any():
            assume(f"A {name} that the model of {fits[0].response} has not seen gets its base level.")
            still = still.assign(**{name: still[name].mask(unseen, levels[0])})
    return still
