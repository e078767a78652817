"""Least squares as a Fit, so that it can be pooled and stored like the other estimates."""

from typing import Any

import numpy as np

from mortgagelab.estimators.design import Design, split_formula
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.identification import check_rank
from mortgagelab.estimators.likelihood import Likelihood
from mortgagelab.estimators.results import announce, fit_of
from mortgagelab.estimators.sample import Sample, Specification
from mortgagelab.kernels import families


def least_squares(formula: str, data: Any, weights: str, cluster: str | None = None) -> Fit:
    """With sandwich errors. `options["sigma"]` is the residuals' standard deviation."""
    response, terms = split_formula(formula)
    sample = Sample.of(Specification([response], {"main": Design(terms)}, weights, cluster), data)
    likelihood = Likelihood.of(families.LEAST_SQUARES, sample)
    check_rank(likelihood)
    _, gradient, hessian = likelihood(np.zeros(len(likelihood.scale)))
    theta = np.linalg.solve(-hessian, gradient)
    fit = fit_of("least_squares", likelihood, theta, *likelihood.covariance(theta, hessian))
    fit.options["sigma"] = float(np.sqrt(-2 * likelihood(theta)[0] / sample.total_weight))
    return announce(fit)
