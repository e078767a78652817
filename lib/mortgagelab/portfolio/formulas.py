"""Fitting a wish list of terms to data that may not support them all."""

import re
from collections.abc import Callable
from typing import NamedTuple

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
    absent, constant = [], []
    for name in names:
        spreads = [piece[name] for piece in found if name in piece]
        if name not in present or sum(s.missing for s in spreads) > MOST_MISSING * sum(s.rows for s in spreads):
            absent.append(name)
        elif len({value for s in spreads for value in s.values}) < 2:
            constant.append(name)
    for left_out, reason in ((absent, "the data lacks it"), (constant, "it does not vary in this data")):
        if left_out:
            assume(f"Left out of the model of {response}, because {reason}: {listing(left_out, most=40)}.")
    return join_terms(response, [str(t) for t in terms if not set(term_columns(t)) & {*absent, *constant}])


class _Spread(NamedTuple):
    missing: int
    rows: int
    values: list[object]  # two that differ, if any do


def _spread(column: pd.Series) -> _Spread:
    known = column.dropna() if has_gaps(column) else column
    positions = [0, (known != known.iloc[0]).to_numpy().argmax()] if len(known) else []
    return _Spread(len(column) - len(known), len(column), list(known.iloc[positions]))


def join_terms(response: str, terms: list[str]) -> str:
    others = [term for term in terms if term != "1"]
    right = " + ".join(others if "1" in terms else ["0", *others])
    return f"{response} ~ {right or '1'}"


def fit_supported(estimator: Callable[[str], Fit], formula: str, data: Table) -> Fit:
    """Fit the terms that the data has and can identify. Each term left out is named in a warning.

    >>> import mortgagelab as ml
    >>> people = pd.DataFrame({"employed": [0, 0, 1, 0, 1, 0, 1, 1], "age": range(21, 29), "domestic": True})
    >>> fit_supported(lambda formula: ml.logit(formula, people), "employed ~ age + domestic", people).formula
    'employed ~ age'
    """
    formula = supported(formula, data)
    while True:
        try:
            return estimator(formula)
        except EstimationError as error:
            response, right = split_formula(formula)
            terms = [str(term) for term in parse_terms(right)]
            blamed = [term for term in terms if term != "1" and any(_column_of(name, term) for name in error.terms)]
            if not blamed:
                raise
            caution(f"Left out of the model of {response}: {blamed[-1]}. {error.problem}")
            formula = join_terms(response, [term for term in terms if term != blamed[-1]])


def _column_of(name: str, term: str) -> bool:
    """Whether a design column such as C(month)[T.3]:x comes from this term."""
    factors, parts = [factor.strip("`") for factor in term.split(":")], name.split(":")
    same = (part == factor or part.startswith(factor + "[") for factor, part in zip(factors, parts, strict=True))
    return len(factors) == len(parts) and all(same)


def mentioned(data: Table, *formulas: str) -> list[str]:
    """The columns that these texts name. Taking rows of these alone spares a wide table's copy."""
    text = " ".join(formulas)
    return [name for name in data if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)]
