"""The beta log-likelihood of one row, with derivatives by the mean's index and by log precision.

It is written in Stirling remainders, so that no two large gamma terms cancel at a high precision.
"""

import math

from mortgagelab.kernels.jit import kernel
from mortgagelab.kernels.special import LOG_ROOT_2PI, logistic, normal_cdf

LINKS = ("logit", "probit", "cloglog", "loglog")
LOGIT, PROBIT, CLOGLOG, LOGLOG = range(4)


@kernel()
def _remainders(x: float) -> tuple[float, float, float]:
    """log Γ(x) less Stirling's formula; ψ(x) − log x; and ψ'(x) − 1/x."""
    z, product, first, second = x, 1.0, 0.0, 0.0
    while z < 12.0:
        inverse = 1.0 / z
        product, first, second, z = product * z, first + inverse, second + inverse * inverse, z + 1.0
    v = 1.0 / z
    w = v * v
    r = v * (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w * (1 / 1188 - w * 691 / 360360)))))
    s = -0.5 * v - w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w * (1 / 132 - w * 691 / 32760)))))
    t = w * (0.5 + v * (1 / 6 - w * (1 / 30 - w * (1 / 42 - w * (1 / 30 - w * (5 / 66 - w * 691 / 2730))))))
    if z == x:
        return r, s, t
    log_z, log_x = math.log(z), math.log(x)
    r += (z - 0.5) * log_z - (x - 0.5) * log_x - (z - x) - math.log(product)
    return r, s + log_z - log_x - first, t + v - 1.0 / x + second


@kernel()
def _mean(link: int, eta: float) -> tuple[float, float, float, float]:
    """μ, 1 − μ, and μ's first two derivatives."""
    if link == LOGIT:
        mu, rest = logistic(eta), logistic(-eta)
        return mu, rest, mu * rest, mu * rest * (rest - mu)
    if link == PROBIT:
        density = math.exp(-0.5 * eta * eta - LOG_ROOT_2PI)
        return normal_cdf(eta), normal_cdf(-eta), density, -eta * density
    u = math.exp(eta if link == CLOGLOG else -eta)
    tail, body = math.exp(-u), -math.expm1(-u)
    if link == CLOGLOG:
        return body, tail, u * tail, u * tail * (1.0 - u)
    return tail, body, u * tail, u * tail * (u - 1.0)


@kernel()
def _log_ratio(top: float, bottom: float, difference: float) -> float:
    return math.log1p(difference / bottom) if abs(difference) < 0.5 * bottom else math.log(top / bottom)


@kernel()
def beta_terms(link: int, y: float, eta: float, log_phi: float) -> tuple[float, float, float, float, float, float]:
    mu, rest, slope, curve = _mean(link, eta)
    phi = math.exp(log_phi)
    a, b = mu * phi, rest * phi
    (r_a, s_a, t_a), (r_b, s_b, t_b), (r_phi, s_phi, t_phi) = _remainders(a), _remainders(b), _remainders(phi)
    above = y - mu if mu < 0.5 else rest - (1.0 - y)
    low, high = _log_ratio(y, mu, above), _log_ratio(1.0 - y, rest, -above)
    ll = 0.5 * math.log(a * rest) - LOG_ROOT_2PI - math.log(y * (1.0 - y)) + a * low + b * high + r_phi - r_a - r_b
    u, v = low - s_a, high - s_b
    by_mu, by_phi = phi * (u - v), a * u + b * v + phi * s_phi
    mu_mu = -((phi * slope) ** 2) * (t_a + 1.0 / a + t_b + 1.0 / b) + by_mu * curve
    mu_phi = (by_mu - phi * (a * t_a - b * t_b)) * slope
    return ll, by_mu * slope, by_phi, mu_mu, mu_phi, by_phi + phi * phi * t_phi - a * a * t_a - b * b * t_b
