"""Special functions that stay accurate far into the tails."""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from mortgagelab.kernels.jit import inner, kernel, lane
from mortgagelab.kernels.lanes import exp, log

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
ROOT_HALF = math.sqrt(0.5)
TAIL = 0.02425  # where the quantile changes its formula


@kernel()
def logistic(x: float) -> float:
    return 1.0 / (1.0 + math.exp(-x))


def _scaled_excess(t: np.ndarray) -> np.ndarray:
    """(a + 4) × (φ(a) ÷ Φ(−a) − a) at a = 4(1 + t) ÷ (1 − t), which is smooth for t from −1 to 1."""
    a = 4 * (1 + t) / (1 - t)
    excess = np.zeros(len(a))
    for k in range(400, 0, -1):  # Laplace's continued fraction, which has no cancellation
        excess = k / (excess + a)
    return np.asarray((a + 4) * np.where(a > 1.5, excess, math.sqrt(2 / math.pi) / special.erfcx(a * ROOT_HALF) - a))


_EXCESS = tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(_scaled_excess, 27)))  # type: ignore[type-var, arg-type]


@lane
def _quartic_part(t4: float, k: int) -> float:
    c = _EXCESS
    return float(
        c[k]
        + t4 * (c[k + 4] + t4 * (c[k + 8] + t4 * (c[k + 12] + t4 * (c[k + 16] + t4 * (c[k + 20] + t4 * c[k + 24])))))
    )


@lane
def normal_tail(a: float) -> tuple[float, float]:
    """For a ≥ 0: the density φ(a), and the excess of φ(a) ÷ Φ(−a) over a."""
    inverse = 1.0 / (a + 4.0)
    t = (a - 4.0) * inverse
    t4 = (t * t) * (t * t)
    excess = (_quartic_part(t4, 0) + t * _quartic_part(t4, 1)) + t * t * (
        _quartic_part(t4, 2) + t * _quartic_part(t4, 3)
    )
    return 0.0 if a > 37.0 else exp(-0.5 * a * a - LOG_ROOT_2PI), excess * inverse


@lane
def log_normal_cdf(x: float) -> tuple[float, float, float]:
    """log Φ(x) and its first two derivatives."""
    density, excess = normal_tail(abs(x))
    lower_mills = abs(x) + excess
    tail = density / lower_mills
    cdf = 1.0 - tail
    inverse, logged = 1.0 / cdf, log(cdf if x > 0.0 else lower_mills)
    value = logged - (tail + (cdf - 1.0)) * inverse if x > 0.0 else -0.5 * x * x - LOG_ROOT_2PI - logged
    mills = density * inverse if x > 0.0 else lower_mills
    return value, mills, -mills * (mills + x if x > 0.0 else excess)


@inner(forceinline=True)
def central_quantile(p: float) -> float:
    q = p - 0.5
    r = q * q
    top = (-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687
    top = ((top * r + 138.3577518672690) * r - 30.66479806614716) * r + 2.506628277459239
    bottom = (-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866
    bottom = ((bottom * r + 66.80131188771972) * r - 13.28068155288572) * r + 1.0
    return q * top / bottom


@kernel()
def normal_quantile(p: float) -> float:
    """Φ⁻¹(p) by Acklam's rational approximation, with a relative error below 1.2e-9."""
    tail = min(p, 1.0 - p)
    if tail > TAIL:
        return central_quantile(p)
    q = math.sqrt(-2.0 * math.log(max(tail, 1e-300)))
    top = (-7.784894002430293e-03 * q - 0.3223964580411365) * q - 2.400758277161838
    top = ((top * q - 2.549732539343734) * q + 4.374664141464968) * q + 2.938163982698783
    bottom = (7.784695709041462e-03 * q + 0.3224671290700398) * q + 2.445134137142996
    bottom = (bottom * q + 3.754408661907416) * q + 1.0
    return top / bottom if p < 0.5 else -top / bottom


@inner()
def normal_quantiles(p: np.ndarray, n: int, out: np.ndarray) -> None:
    """Of the first n: all as if central, which can be vectorised, and then the few in the tails."""
    for i in range(n):
        out[i] = central_quantile(p[i])
    for i in range(n):
        if abs(p[i] - 0.5) > 0.5 - 1.01 * TAIL:
            out[i] = normal_quantile(p[i])
