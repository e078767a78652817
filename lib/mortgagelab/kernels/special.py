"""Special functions that stay accurate far into the tails."""

import math

from mortgagelab.kernels.jit import kernel

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
ROOT_HALF = math.sqrt(0.5)


@kernel()
def logistic(x: float) -> float:
    return 1.0 / (1.0 + math.exp(-x))


@kernel()
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * ROOT_HALF)


@kernel()
def log_normal_cdf(x: float) -> tuple[float, float, float]:
    """log Φ(x) and its first two derivatives."""
    if x > -20.0:
        cdf = normal_cdf(x)
        mills = math.exp(-0.5 * x * x - LOG_ROOT_2PI) / cdf
        return math.log(cdf), mills, -mills * (mills + x)
    # Laplace's continued fraction gives the Mills ratio's excess over |x| without cancellation.
    excess = 0.0
    for k in range(12, 0, -1):
        excess = k / (excess - x)
    mills = excess - x
    return -0.5 * x * x - LOG_ROOT_2PI - math.log(mills), mills, -mills * excess


@kernel()
def normal_quantile(p: float) -> float:
    """Φ⁻¹(p) by Acklam's rational approximation, with a relative error below 1.2e-9."""
    tail = min(p, 1.0 - p)
    if tail > 0.02425:
        q = p - 0.5
        r = q * q
        top = (-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687
        top = ((top * r + 138.3577518672690) * r - 30.66479806614716) * r + 2.506628277459239
        bottom = (-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866
        bottom = ((bottom * r + 66.80131188771972) * r - 13.28068155288572) * r + 1.0
        return q * top / bottom
    q = math.sqrt(-2.0 * math.log(max(tail, 1e-300)))
    top = (-7.784894002430293e-03 * q - 0.3223964580411365) * q - 2.400758277161838
    top = ((top * q - 2.549732539343734) * q + 4.374664141464968) * q + 2.938163982698783
    bottom = (7.784695709041462e-03 * q + 0.3224671290700398) * q + 2.445134137142996
    bottom = (bottom * q + 3.754408661907416) * q + 1.0
    return top / bottom if p < 0.5 else -top / bottom
