"""From the groups' hurdles to what the kernel evaluates each year: coefficients on powers of the terms that move."""

import re

import numpy as np
import pandas as pd
from formulaic.parser.types import Term

from mortgagelab.data.borrowers import GROUPS
from mortgagelab.errors import InputError, assume, listing
from mortgagelab.estimators.design import Design, require_columns
from mortgagelab.estimators.expressions import columns_in
from mortgagelab.estimators.fit import Fit
from mortgagelab.kernels.rate_shock import MOVING, Behaviour
from mortgagelab.kernels.stream import stream_key
from mortgagelab.studies.formulas import column_of, nearest_levels

EQUATIONS = ("participation", "amount")


def _powers(term: Term) -> tuple[int, ...]:
    powers = dict.fromkeys(MOVING, 0)
    for factor in term.factors:
        name, power = (
            found.groups() if (found := re.fullmatch(r"I\((\w+) ?\*\* ?(\d)\)", factor.expr)) else (factor.expr, 1)
        )
        if name in powers:
            powers[name] += int(power)
        elif factor.eval_method.name == "PYTHON" and set(columns_in(factor.expr)) & set(MOVING):
            raise InputError(
                f"The simulation cannot follow the term {factor.expr}. Write {listing(MOVING)} as they are, as powers such as I(age**2), or in products."
            )
    return tuple(powers.values())


def _by_powers(design: Design, coefficients: pd.Series, still: pd.DataFrame) -> dict[tuple[int, ...], np.ndarray]:
    """With every moving term at 1, a column of the design is the part of it that does not move."""
    columns, sums = design.columns(still), dict[tuple[int, ...], np.ndarray]()
    for term in design.terms:
        for name in (name for name in columns if column_of(name, str(term)) or (name, str(term)) == ("Intercept", "1")):
            sums[_powers(term)] = sums.get(_powers(term), 0.0) + coefficients[name] * columns[name]
    return sums


def still_terms(groups: dict[str, Fit], borrowers: pd.DataFrame) -> pd.DataFrame:
    """The columns that the fits read and that do not move, without gaps."""
    names = list(dict.fromkeys(name for group in GROUPS for name in groups[group].variables))
    if "year" in names:
        borrowers = borrowers.assign(year=9999)
    require_columns(borrowers, names)
    if empty := [name for name in names if borrowers[name].isna().all()]:
        raise InputError(
            f"The repayment model needs {listing(empty)}, which this tape lacks. Fit it again on this tape."
        )
    still = borrowers[[name for name in names if name not in MOVING]]
    if gaps := [name for name in still if still[name].hasnans]:
        assume(f"A borrower who lacks {listing(gaps)} gets the most common value.")
        still = still.fillna({name: still[name].mode()[0] for name in gaps})
    for design in (design for group in GROUPS for design in groups[group]._designs.values()):
        for factor, levels in design.levels.items():
            name = factor if factor in still else factor.removeprefix("C(").removesuffix(")")
            if name in still and name != "year" and (unseen := ~still[name].isin(levels)).any():
                assume(f"A borrower whose {name} the repayment model has not seen gets its base level.")
                still = still.assign(**{name: still[name].mask(unseen, levels[0])})
    return still


def behaviour_of(groups: dict[str, Fit], still: pd.DataFrame, seed: int) -> Behaviour:
    """Without groups, no one repays."""
    fits, still = [groups[name] for name in GROUPS] if groups else [], still.assign(**dict.fromkeys(MOVING, 1.0))
    sums = {
        (e, g): _by_powers(fit._designs[equation], fit.params[equation], nearest_levels(fit, still))
        for g, fit in enumerate(fits)
        for e, equation in enumerate(EQUATIONS)
    }
    powers = sorted({key for found in sums.values() for key in found})
    coefficient = np.zeros((len(still), 2, len(fits), len(powers)))
    for (e, g), found in sums.items():
        for key, values in found.items():
            coefficient[:, e, g, powers.index(key)] = values
    sigma = np.array([fit.params["error"]["sigma"] for fit in fits], float)
    keys = stream_key(seed, "voluntary repayment"), stream_key(seed, "repayment amount")
    return Behaviour(coefficient, np.array(powers, np.int64).reshape(-1, len(MOVING)), sigma, *keys)
