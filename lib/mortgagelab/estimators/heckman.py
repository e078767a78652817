"""Heckman's (1979) selection model, in two steps or by maximum likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.errors import InputError, suggest
from mortgagelab.estimators.design import INTERCEPT, Design, response, split_formula, variables_of
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.likelihood import Likelihood
from mortgagelab.estimators.newton import search
from mortgagelab.estimators.results import announce, assemble, fit_of
from mortgagelab.estimators.sample import Sample, Specification
from mortgagelab.estimators.two_part import first_step, identified, independent_start, with_error
from mortgagelab.estimators.two_step import second_step

METHODS = ("ml", "two-step")
RHO_STARTS = (0.0, -0.9, -0.5, 0.5, 0.9, 0.99)
BOUNDARY = 0.9999


class _Selection(Specification):
    """The outcome and its terms are read in the selected rows alone."""

    def _selected(self, data: pd.DataFrame) -> np.ndarray:
        known = data[Design(f"0 + {self.responses[0]}").variables].notna().all(axis=1).to_numpy()
        selected = np.zeros(len(data))
        if known.any():
            selected[known] = response(self.responses[0], data if known.all() else data[known])
        return selected

    def missing(self, data: pd.DataFrame, names: list[str]) -> dict[str, np.ndarray]:
        always = replace(self, responses=self.responses[:1], designs={"selection": self.designs["selection"]}).variables
        found = super().missing(data, names)
        selected = self._selected(data) == 1 if found else None
        return {name: rows if name in always else rows & selected for name, rows in found.items()}

    def rows_of(self, equation: str, data: pd.DataFrame) -> pd.DataFrame:
        return data[self._selected(data) == 1] if equation == "outcome" else data

    def matrices(self, data: pd.DataFrame) -> tuple[list[np.ndarray], list[np.ndarray]]:
        selection, outcome, *errors = self.designs.values()
        selected = self._selected(data)
        rows = np.flatnonzero(selected == 1)
        chosen = data[variables_of([Design(f"0 + {self.responses[1]}"), outcome])].take(rows)

        def spread(values: np.ndarray) -> np.ndarray:
            """The other rows get a value that does no harm to the standardising."""
            whole = np.full(len(data), values[:4096].mean() if np.ptp(values[:4096]) else values[0])
            whole[rows] = values
            return whole

        if len(rows):
            *terms, y = map(spread, [*outcome.columns(chosen).values(), response(self.responses[1], chosen)])
        else:
            *terms, y = np.zeros((len(outcome.names) + 1, len(data)))
        error = [column for design in errors for column in design.columns(data).values()]
        return [selected, y], [*selection.columns(data).values(), *terms, *error]


def _starts(likelihood: Likelihood, rhos: Sequence[float]) -> list[np.ndarray]:
    """For each ρ, least squares with σ and the intercept moved to where that much selection would put them."""
    plain, terms = independent_start(likelihood.on_pilot()), likelihood.sample.spec.terms
    share = likelihood.pilot.mean_response()
    index = special.ndtri(share)
    mills = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi) / share
    intercept = np.array([term == ("outcome", INTERCEPT) for term in terms[:-2]])
    sigmas = np.exp(plain[-1]) / np.sqrt(1 - np.square(rhos) * mills * (mills + index))
    return [
        np.r_[plain[:-1] - rho * sigma * mills * intercept, np.log(sigma), np.arctanh(rho)]
        for rho, sigma in zip(rhos, sigmas, strict=True)
    ]


def _by_likelihood(likelihood: Likelihood, rhos: Sequence[float]) -> Fit:
    maxima = search(likelihood, _starts(likelihood, rhos))
    inside = [maximum for maximum in maxima if abs(np.tanh(maximum.theta[-1])) < BOUNDARY and maximum.converged]
    fit = assemble("heckman", likelihood, inside or maxima, method="ml")
    highest_rho = np.tanh(maxima[0].theta[-1])
    if abs(highest_rho) >= BOUNDARY:
        advice = 'The errors are not valid. Try method="two-step", or a term that moves the selection alone.'
        fit.notes.append(
            f"The likelihood rises to {maxima[0].llf:,.2f} as rho goes to its boundary of {np.sign(highest_rho):+.0f}, "
            f"where the model breaks down. {'The highest maximum inside it is returned.' if inside else advice}"
        )
    sigma, rho = float(np.exp(fit.params.iloc[-2])), float(np.tanh(fit.params.iloc[-1]))
    jacobian = np.array([[sigma, 0], [0, 1 - rho**2], [rho * sigma, sigma * (1 - rho**2)]])
    return with_error(fit, {"sigma": sigma, "rho": rho, "lambda": rho * sigma}, jacobian)


def _in_two_steps(likelihood: Likelihood) -> Fit:
    probit = first_step(likelihood)
    theta, covariance, kind = second_step(likelihood, probit)
    raw = likelihood.to_raw
    fit = fit_of("heckman", likelihood, theta, raw @ covariance @ raw.T, kind)
    fit.options["method"] = "two-step"
    fit.converged = probit.converged
    slope, sigma = float(theta[-2]), float(np.sqrt(theta[-1]))
    if abs(slope) >= sigma:
        fit.notes.append(
            f"The two-step rho is about {slope / sigma:.1f}, outside ±1, so the model does not fit. Add a term that moves the selection alone."
        )
    jacobian = np.array([[0, 0.5 / sigma], [1 / sigma, -0.5 * slope / sigma**3], [1, 0]])
    return with_error(fit, {"sigma": sigma, "rho": slope / sigma, "lambda": slope}, jacobian)


def heckman(
    outcome: str,
    selection: str,
    data: Any,
    method: str = "ml",
    weights: str | None = None,
    cluster: str | None = None,
    *,
    rho_starts: Sequence[float] = RHO_STARTS,
    robust: bool = False,
    freq_weights: str | None = None,
) -> Fit:
    """A linear `outcome` that is seen only where the probit `selection` is 1. `method` is "ml" or "two-step".

    The equations are `selection`, `outcome` and `error` (sigma, rho and their product lambda). `predict` gives x'β,
    which="selected" or "unselected" the mean outcome of either kind of row, and which="probability" the chance of
    selection. The likelihood can have several maxima: the highest from `rho_starts` is returned, and the others named.

    >>> from linearmodels.datasets import mroz
    >>> fit = heckman("lwage ~ educ + exper", "inlf ~ educ + exper + age + kidslt6", mroz.load(), "two-step")
    >>> round(float(fit.params["outcome"]["educ"]), 2)
    0.11
    """
    if method not in METHODS:
        raise InputError(f"'{method}' is not a method. {suggest(method, METHODS)}")
    if not (len(rho_starts) and np.all(np.abs(rho_starts) < 1)):
        raise InputError("`rho_starts` needs one or more values between −1 and 1.")
    if method != "ml" and (robust or freq_weights):
        raise InputError('`robust` and `freq_weights` need method="ml".')
    y, terms = split_formula(outcome)
    chosen, reasons = split_formula(selection)
    formulas = {"selection": reasons, "outcome": terms, "log_sigma": "1", "atanh_rho": "1"}
    designs = {name: Design(formula) for name, formula in formulas.items()}
    spec = _Selection([chosen, y], designs, weights, cluster).with_errors(robust, freq_weights)
    likelihood = identified(Sample.of(spec, data))
    return announce(_by_likelihood(likelihood, rho_starts) if method == "ml" else _in_two_steps(likelihood))
