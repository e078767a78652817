"""The one Newton driver."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from threadpoolctl import ThreadpoolController

from mortgagelab.estimators.likelihood import Evaluation, Likelihood
from mortgagelab.kernels.likelihood import GRADIENT

# The Newton decrement is the squared distance to the maximum, in standard errors.
TOLERANCE = 1e-13
MOST_ITERATIONS = 100
_BLAS = ThreadpoolController().select(user_api="blas")
HOPELESS = 10.0  # log-likelihood points behind the best, times the root of the pilot's thinning


@dataclass(frozen=True)
class Maximum:
    theta: np.ndarray
    llf: float
    hessian: np.ndarray
    step: np.ndarray  # the last Newton step
    converged: bool

    @property
    def drifting(self) -> np.ndarray:
        """Coefficients that still move though the likelihood no longer does: they have no finite maximum."""
        size = np.abs(self.step)
        return size > max(1e-3, 0.02 * size.max())


def _ascent(gradient: np.ndarray, hessian: np.ndarray) -> tuple[np.ndarray, bool]:
    """Newton's step, with upward curvature flipped so that the step always climbs."""
    size = np.sqrt(np.abs(np.diag(hessian))) + 1e-150
    with _BLAS.limit(limits=1):  # Its threads would go on spinning through the next pass, on the kernel's cores.
        values, vectors = np.linalg.eigh(-hessian / np.outer(size, size))
    floor = 1e-15 * max(np.abs(values).max(), 1.0)
    step = vectors @ (vectors.T @ (gradient / size) / np.maximum(np.abs(values), floor)) / size
    return step, bool(values[0] > -1e3 * floor)


def _finite(evaluation: Evaluation) -> bool:
    return all(np.isfinite(part).all() for part in evaluation)


def maximise(likelihood: Likelihood, start: np.ndarray, tolerance: float = TOLERANCE) -> Maximum:
    theta, step = np.array(start, float), np.zeros(len(start))
    llf, gradient, hessian = here = likelihood(theta)
    if not _finite(here):
        return Maximum(theta, -np.inf, hessian, step, False)
    previous, halvings = np.inf, 0
    for _ in range(MOST_ITERATIONS):
        step, concave = _ascent(gradient, hessian)
        decrement = float(gradient @ step) / likelihood.unit
        # Where rounding in the gradient is the limit, the decrement stops falling.
        if decrement < tolerance or previous <= decrement < 1e-9:
            return Maximum(theta + step * (np.abs(step).max() < 1e-3), llf, hessian, step, concave)
        previous = decrement
        noise = 1e-11 * abs(llf) * (decrement < 1e-3)
        length = min(1.0, 10.0 * max(1.0, np.abs(theta).max()) / np.abs(step).max())
        for _ in range(40):
            there = likelihood(theta + length * step)
            if _finite(there) and there[0] >= llf + 1e-4 * length * decrement * likelihood.unit - noise:
                break
            length, halvings = length / 2, halvings + 1
        else:
            return Maximum(theta, llf, hessian, step, concave and decrement < 1e-7)
        theta, (llf, gradient, hessian) = theta + length * step, there
        if halvings > MOST_ITERATIONS:  # It is crawling along a cliff.
            break
    return Maximum(theta, llf, hessian, step, False)


def _approach(likelihood: Likelihood, rough: Maximum) -> np.ndarray:
    """From the pilot's maximum, by steps on its Hessian. A pass for the gradient alone costs half as much."""
    theta = best = rough.theta
    highest, previous = -np.inf, np.inf
    while True:
        llf, gradient, _ = likelihood(theta, GRADIENT)
        if not (llf > highest and np.isfinite(gradient).all()):
            return best
        step = _ascent(gradient, rough.hessian)[0]
        decrement = float(gradient @ step) / likelihood.unit
        if np.abs(step).max() > 0.5:
            return theta
        # Newton's own steps are better once these gain little, and two of them end the search from 1e-6.
        if decrement > 0.01 * previous or 0 < decrement**2 / previous < 1e-6:
            return np.asarray(theta + step)
        best, theta, highest, previous = theta, theta + step, llf, decrement


def _distinct(maxima: Iterable[Maximum], unit: float) -> list[Maximum]:
    kept: list[Maximum] = []
    for found in sorted(maxima, key=lambda m: -m.llf):
        if np.isfinite(found.llf) and (not kept or kept[-1].llf - found.llf > 1e-3 * unit):
            kept.append(found)
    return kept


def _start_from(likelihood: Likelihood, rough: Maximum, first: np.ndarray) -> np.ndarray:
    """A rare term can separate in the pilot alone; its start is then better left where it `first` was."""
    loose = np.abs(rough.step) > 0.05
    return _approach(likelihood, rough) if rough.converged and not loose.any() else np.where(loose, first, rough.theta)


def search(likelihood: Likelihood, starts: list[np.ndarray]) -> list[Maximum]:
    """The distinct maxima reached from the starts, highest first. The pilot sample does the long climbs."""
    if likelihood.pilot is not likelihood.sample:
        pilot = likelihood.on_pilot()
        rough = _distinct((maximise(pilot, start, 1e-5) for start in starts), pilot.unit)
        # Climbing on from a far lower maximum costs many passes and cannot win.
        hopeful = [m for m in rough if m.llf > rough[0].llf - HOPELESS * np.sqrt(pilot.unit * likelihood.unit)]
        starts = [_start_from(likelihood, maximum, starts[0]) for maximum in hopeful] or starts
    maxima = [maximise(likelihood, start) for start in starts]
    return _distinct(maxima, likelihood.unit) or maxima[:1]
