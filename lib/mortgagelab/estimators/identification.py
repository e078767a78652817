"""Refusals of models that the data cannot identify, naming the terms at fault."""

import re
from dataclasses import replace
from itertools import compress

import numpy as np

from mortgagelab.errors import Cause, EstimationError, InputError, counted, listing
from mortgagelab.estimators.design import INTERCEPT
from mortgagelab.estimators.likelihood import Likelihood
from mortgagelab.estimators.newton import Maximum
from mortgagelab.estimators.sample import Part, Sample
from mortgagelab.kernels import families, likelihood as kernels


def count_events(sample: Sample) -> int:
    """The rows with y = 1, after checking that y is 0 or 1 and takes both values."""
    name = sample.spec.responses[0]
    if other := sample.nobs - sample.tally.ones - sample.tally.zeros:
        raise InputError(f"'{name}' is neither 0 nor 1 in {counted(other, 'row')}. Recode it, as in I({name} > 0).")
    events = sample.tally.ones
    if events in (0, sample.nobs):
        raise EstimationError(f"'{name}' is {int(events > 0)} in every row. A fit needs both outcomes.")
    return events


def gram(likelihood: Likelihood, selected: bool = False) -> np.ndarray:
    """Z'WZ of the standardised terms, in all rows or in those with y = 1."""
    k = len(likelihood.scale)
    at = replace(likelihood, family=families.LEAST_SQUARES).point(np.zeros(k))._replace(bounds=np.array([0, k]))

    def of_part(part: Part) -> np.ndarray:
        rows = part.rows
        return kernels.sums(rows._replace(weight=rows.weight * rows.y[0]) if selected else rows, at)[2]

    return -np.sum(likelihood.sample.map(of_part), axis=0)


def dependent_terms(gram: np.ndarray) -> dict[int, list[int]]:
    """Each term that is a linear combination of earlier ones, with those it is made from."""
    size = np.sqrt(np.diag(gram))
    gram = gram / np.outer(np.where(size > 0, size, 1), np.where(size > 0, size, 1))
    basis: list[int] = []
    found = {}
    for j in range(len(gram)):
        weights = np.linalg.solve(gram[np.ix_(basis, basis)], gram[basis, j])
        if gram[j, j] - gram[j, basis] @ weights < 1e-14 * max(100.0, np.abs(weights).sum() ** 2):
            found[j] = [b for b, weight in zip(basis, weights, strict=True) if abs(weight) > 1e-5]
        else:
            basis.append(j)
    return found


def _collinear(likelihood: Likelihood, selected: bool) -> dict[str, list[str]]:
    spec, products = likelihood.sample.spec, gram(likelihood, selected)
    equations = list(zip(spec.designs.values(), spec.bounds, spec.bounds[1:], strict=False))
    return {
        design.names[j]: [design.names[i] for i in others if design.names[i] != INTERCEPT]
        for design, low, high in (equations[1:2] if selected else equations)
        for j, others in dependent_terms(products[low:high, low:high]).items()
    }


def check_rank(likelihood: Likelihood, selected: bool = False) -> None:
    """With `selected`, of the second equation in the rows with y = 1."""
    sample, terms = likelihood.sample, len(likelihood.scale)
    if sample.nobs <= terms:
        raise EstimationError(f"{counted(sample.nobs, 'row')} cannot identify {terms} terms. Use fewer terms.")
    # Full rank in the pilot proves full rank in the whole.
    found = _collinear(likelihood.on_pilot(), selected) and _collinear(likelihood, selected)
    if not found:
        return
    faults = "; ".join(
        f"{term} is collinear with {listing(others)}" if others else f"{term} does not vary"
        for term, others in found.items()
    )
    where = " in the rows that have an outcome" if selected else ""
    cause: Cause = "collinear" if all(found.values()) else "constant"
    raise EstimationError(f"{faults}{where}.", found, cause, remedy=_remedy(list(found)))


def _remedy(columns: list[str]) -> str:
    """One column of a spline or of a set of levels cannot be removed alone."""
    if any(re.search(r"\bcr\((?!.*constraints)", name) for name in columns):
        return "A cr() spline holds a constant: write cr(x, df=4, constraints='center'). Remove x beside it."
    if any(re.search(r"\b(bs|cr|poly)\(", name) for name in columns):
        return "Remove the term that repeats another, or lower the spline's df or the polynomial's degree."
    if any(re.search(r"\](:|$)", name) for name in columns):
        return f"Remove the term that gives {listing(columns)} from the formula, or merge its levels."
    return f"Remove {listing(columns)} from the formula."


def _extremes(part: Part) -> np.ndarray:
    """For each term: −min and max where y = 1, then −min and max where it is not."""
    event = part.rows.y[0] == 1
    sides = [[column[rows] for rows in (event, ~event)] for column in part.rows.x]
    ends = [[(-float(x.min()), float(x.max())) if len(x) else (-np.inf, -np.inf) for x in both] for both in sides]
    return np.reshape(ends, (-1, 4))


def perfect_predictors(sample: Sample, equation: str) -> list[str]:
    """Terms whose values for y = 1 all lie on one side of those for y = 0."""
    rows = [j for j, (name, term) in enumerate(sample.spec.terms) if name == equation and term != INTERCEPT]
    low_1, high_1, low_0, high_0 = np.max(sample.map(_extremes), axis=0)[rows].T
    apart = (-low_1 >= high_0) | (-low_0 >= high_1)
    return [sample.spec.terms[j][1] for j in compress(rows, apart)]


def check_separation(likelihood: Likelihood, maximum: Maximum, equation: str) -> None:
    """Refuse a binary equation whose coefficients run off to infinity."""
    spec = likelihood.sample.spec
    moving = [term for name, term in compress(spec.terms, maximum.drifting) if name == equation]
    if not moving:
        return
    alone = perfect_predictors(likelihood.sample, equation)
    terms = alone or [term for term in moving if term != INTERCEPT]
    if alone or (terms and maximum.converged):
        raise separation(terms, spec.responses[0], together=not alone)


def separation(terms: list[str], response: str, together: bool = False) -> EstimationError:
    several = "together are" if together else "are each"
    verb = "is" if len(terms) == 1 else several
    problem = f"{listing(terms)} {verb} a perfect predictor of '{response}', so the likelihood has no maximum."
    remedy = "Remove the term, merge its levels, or leave out the rows that it decides."
    return EstimationError(problem, terms, "separation", remedy=remedy)
