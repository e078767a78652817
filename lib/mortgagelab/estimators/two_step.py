"""Heckman's (1979) second step, and the covariance of both steps together."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from mortgagelab.errors import EstimationError
from mortgagelab.estimators.identification import dependent_terms
from mortgagelab.estimators.likelihood import Likelihood, cluster_meat
from mortgagelab.estimators.means import mills_ratio
from mortgagelab.estimators.newton import Maximum
from mortgagelab.estimators.sample import Part, dense
from mortgagelab.kernels.likelihood import Point


class _Terms(NamedTuple):
    z: np.ndarray  # the selection's standardised terms
    x: np.ndarray  # the outcome's, and the inverse Mills ratio
    score: np.ndarray  # of the probit, by its index
    delta: np.ndarray  # minus the Mills ratio's slope
    bend: np.ndarray  # delta's slope
    y: np.ndarray
    weight: np.ndarray  # 0 where a row is not selected


def _terms(part: Part, at: Point) -> _Terms:
    (selected, y), k, end = part.rows.y, at.bounds[1], at.bounds[2]
    standard = (dense(part.rows.x[:end]) - at.centre[:end, None]) / at.scale[:end, None]
    index, sign = at.theta @ standard[:k], 2 * selected - 1
    mills = mills_ratio(sign * index)
    delta = mills * (mills + index)
    bend = mills - delta * (2 * mills + index)
    x = np.vstack([standard[k:], mills])
    return _Terms(standard[:k], x, sign * mills, delta, bend, y, part.rows.weight * selected)


def _normal_equations(part: Part, at: Point) -> np.ndarray:
    t = _terms(part, at)
    columns = np.vstack([t.x, t.y])
    return (columns * t.weight) @ columns.T


def _sums(part: Part, at: Point, beta: np.ndarray) -> tuple[np.ndarray, ...]:
    t = _terms(part, at)
    e, slope = t.y - beta @ t.x, beta[-1]
    weighted = t.x * (t.weight * t.delta)
    by_gamma = t.z @ (t.weight * (2 * e * slope * t.delta + slope**2 * t.bend))
    totals = np.array([t.weight.sum(), t.weight @ e**2, t.weight @ t.delta])
    return totals, weighted @ t.x.T, weighted @ t.z.T, t.z @ (t.weight * e * t.delta), by_gamma


def _moments(part: Part, at: Point, beta: np.ndarray, variance: float) -> pd.DataFrame | np.ndarray:
    """The sum of the moments' outer products, or their sums by cluster."""
    t = _terms(part, at)
    e = t.y - beta @ t.x
    of_probit = t.z * (part.rows.weight * t.score)
    of_variance = t.weight * (e**2 + beta[-1] ** 2 * t.delta - variance)
    rows = np.vstack([of_probit, t.x * (t.weight * e), of_variance])
    if part.cluster is None or part.cluster_ids is None:
        return np.asarray(rows @ rows.T)
    return pd.DataFrame(np.array([np.bincount(part.cluster, row) for row in rows]).T, index=part.cluster_ids)


def second_step(likelihood: Likelihood, probit: Maximum) -> tuple[np.ndarray, np.ndarray, str]:
    """Standardised coefficients of both equations, then λ and σ²; their covariance; and its kind."""
    sample, at, k = likelihood.sample, likelihood.point(probit.theta), len(probit.theta)
    products = np.sum(sample.map(partial(_normal_equations, at=at)), axis=0)
    squares = products[:-1, :-1]
    if dependent_terms(squares):
        problem = "The inverse Mills ratio is collinear with the outcome's terms."
        raise EstimationError(problem, cause="collinear", remedy="Give the selection a term of its own.")
    beta = np.linalg.solve(squares, products[:-1, -1])
    pieces = zip(*sample.map(partial(_sums, at=at, beta=beta)), strict=True)
    (weight, residual, delta), x_delta_x, x_delta_z, e_delta_z, by_gamma = (np.sum(piece, axis=0) for piece in pieces)
    slope = beta[-1]
    variance = (residual + slope**2 * delta) / weight

    jacobian = linalg.block_diag(probit.hessian, -squares, -weight)
    jacobian[k:-1, :k] = slope * x_delta_z
    jacobian[-2, :k] -= e_delta_z
    jacobian[-1, :k], jacobian[-1, -2] = by_gamma, 2 * slope * delta
    moments, cluster = sample.map(partial(_moments, at=at, beta=beta, variance=variance)), sample.spec.cluster
    meat, kind = (np.sum(moments, axis=0), "sandwich") if cluster is None else cluster_meat(moments, cluster)
    bread = np.linalg.inv(jacobian)
    covariance = bread @ meat @ bread.T
    if sample.spec.weights is None and cluster is None:
        inverse, first = np.linalg.inv(squares), np.linalg.inv(-probit.hessian)
        through = slope * inverse @ x_delta_z
        own = inverse @ (variance * squares - slope**2 * x_delta_x) @ inverse + through @ first @ through.T
        corrected = np.block([[first, first @ through.T], [through @ first, own]])
        # Heckman gives no error for σ², so it keeps the sandwich's. With |ρ| > 1 his matrix may be no covariance.
        if np.linalg.eigvalsh(corrected)[0] > 0:
            whiten = np.linalg.inv(np.linalg.cholesky(covariance[:-1, :-1]))
            turn = linalg.block_diag(np.linalg.cholesky(corrected) @ whiten, 1)
            covariance, kind = turn @ covariance @ turn.T, "Heckman's correction"
    return np.r_[probit.theta, beta, variance], covariance, kind
