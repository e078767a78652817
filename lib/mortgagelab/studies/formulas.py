"""Fitting a wish list of terms to data that may not support them all."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table, each
from mortgagelab.errors import EstimationError, assume, caution, listing
from mortgagelab.estimators.design import has_gaps, parse_terms, split_formula, term_columns
from mortgagelab.estimators.fit import Fit

MOST_MISSING = 0.5


def supported(formula: str, data: Table) -> str:
    """The formula without the terms whose columns the data lacks, mostly lacks, or holds constant."""
    response, right = split_formula(formula)
    terms = parse_terms(right)
    names = dict.fromkeys(name for term in terms for name in term_columns(term))
    present = [name for name in names if name in data]
    found = each(data, lambda piece: {name: _spread(piece[name]) for name in present}, present) if present else []
    counts = {name: np.sum([piece[name][:2] for piece in found], axis=0) for name in present}
    absent = [name for name in names if name not in counts or counts[name][0] > MOST_MISSING * counts[name][1]]
    constant = [
        name for name in names if name not in absent and len({x for piece in found for x in piece[name][2]}) < 2
    ]
    for left_out, reason in ((absent, "the data lacks it"), (constant, "it does not vary in this data")):
        if left_out:
            assume(f"Left out of the model of {response}, because {reason}: {listing(left_out, most=40)}.")
    return join_terms(response, [str(t) for t in terms if not set(term_columns(t)) & {*absent, *constant}])


def _spread(column: pd.Series) -> tuple[int, int, list[object]]:
    """How many values are missing, how many there are, and two that differ if any do."""
    known = column.dropna() if has_gaps(column) else column
    others = (known != known.iloc[0]).to_numpy() if len(known) else np.zeros(0, bool)
    return len(column) - len(known), len(column), list(known.iloc[[0, others.argmax()]]) if len(known) else []


def join_terms(response: str, terms: list[str]) -> str:
    others = [term for term in terms if term != "1"]
    return f"{response} ~ {' + '.join(others if '1' in terms else ['0', *others]) or '1'}"


def fit_supported(estimator: Callable[[str], Fit], formula: str, data: Table) -> Fit:
    """Fit the terms that the data has and can identify. Each term left out is named in a warning.

    >>> fit_supported(lambda f: ml.logit(f, people), "employed ~ age + domestic", people)  # doctest: +SKIP
    """
    formula = supported(formula, data)
    while True:
        try:
            return estimator(formula)
        except EstimationError as error:
            response, right = split_formula(formula)
            terms = [str(term) for term in parse_terms(right)]
            blamed = [term for term in terms if term != "1" and any(column_of(name, term) for name in error.terms)]
            if not blamed:
                raise
            caution(f"Left out of the model of {response}: {blamed[-1]}. {error.problem}")
            formula = join_terms(response, [term for term in terms if term != blamed[-1]])


def column_of(name: str, term: str) -> bool:
    """Whether a design column such as C(month)[T.3]:x comes from this term."""
    factors, parts = term.split(":"), name.split(":")
    return len(factors) == len(parts) and all(
        p == f or p.startswith(f + "[") for f, p in zip(factors, parts, strict=True)
    )


def nearest_levels(fit: Fit, data: pd.DataFrame) -> pd.DataFrame:
    """Year dummies cannot forecast, so a year outside the fit takes the nearest one's effect."""
    for design in fit._designs.values():
        for factor, levels in design.levels.items():
            if factor.startswith("C(year") and "year" in data:
                known = np.sort(levels)
                data = data.assign(year=known[np.searchsorted((known[1:] + known[:-1]) / 2, data["year"])])
    return data


def mentioned(data: Table, *formulas: str) -> list[str]:
    """The columns that these texts name. Taking rows of these alone spares a wide table's copy."""
    text = " ".join(formulas)
    return [name for name in data if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)]
