"""Cragg's (1971) log-normal hurdle."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.errors import EstimationError, InputError, counted
from mortgagelab.estimators.design import Design, split_formula
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.newton import maximise
from mortgagelab.estimators.results import announce, assemble
from mortgagelab.estimators.sample import Sample, Specification
from mortgagelab.estimators.two_part import identified, independent_start, with_error


@dataclass
class _Hurdle(Specification):
    threshold: float = 0.0

    def matrices(self, data: pd.DataFrame) -> tuple[list[np.ndarray], list[np.ndarray]]:
        (amount, _), x = super().matrices(data)
        if (negative := amount < 0).any():
            raise InputError(
                f"'{self.responses[0]}' is negative in {counted(int(negative.sum()), 'row')}, first in row "
                f"{data.index[negative][0]}. A hurdle takes amounts of 0 or more: set those rows to 0, or remove them."
            )
        clears = (amount > 0) & (amount >= self.threshold)
        return [clears * 1.0, np.log(np.where(clears | np.isnan(amount), amount, 1.0))], x


def hurdle(
    formula: str,
    data: Any,
    threshold: float = 0,
    weights: str | None = None,
    cluster: str | None = None,
    *,
    robust: bool = False,
    freq_weights: str | None = None,
) -> Fit:
    """A probit for an amount above 0 and at least `threshold`, and a normal model of that amount's logarithm.

    The equations are `participation`, `amount` and `error` (sigma). `predict` gives the mean amount with the zeros,
    which="probability" the chance of one, and which="amount" its mean given that there is one.

    >>> from linearmodels.datasets import mroz
    >>> hurdle("hours ~ educ + kidslt6", mroz.load()).params.index.unique("equation").tolist()
    ['participation', 'amount', 'error']
    """
    if isinstance(threshold, str) or not 0 <= threshold < np.inf:
        raise InputError("`threshold` must be an amount of 0 or more.")
    response, terms = split_formula(formula)
    designs = {"participation": Design(terms), "amount": Design(terms), "log_sigma": Design("1")}
    spec = _Hurdle([response, response], designs, weights, cluster, threshold)
    sample = Sample.of(spec.with_errors(robust, freq_weights), data)
    if (clearing := sample.tally.ones) in (0, sample.nobs):
        raise EstimationError(
            f"'{response}' clears the hurdle in {'every' if clearing else 'no'} row. A fit needs rows of both kinds."
        )
    likelihood = identified(sample)
    maximum = maximise(likelihood, independent_start(likelihood))
    fit = assemble("hurdle", likelihood, [maximum], threshold=threshold, events=clearing)
    sigma = float(np.exp(fit.params.iloc[-1]))
    return announce(with_error(fit, {"sigma": sigma}, np.array([[sigma]])))
