"""The beta log-likelihood of one row, with derivatives by the mean's index and by log precision.

It is written in Stirling remainders, so that no two large gamma terms cancel at a high precision.
"""

from typing import Any

import numpy as np

from mortgagelab.kernels.jit import inner, lane
from mortgagelab.kernels.lanes import exp, expm1, log, log1p
from mortgagelab.kernels.special import LOG_ROOT_2PI, normal_tail

LINKS = ("logit", "probit", "cloglog", "loglog")
LOGIT, PROBIT, CLOGLOG, LOGLOG = range(4)


@lane
def _remainders(x: float) -> tuple[float, float, float]:
    """log Γ(x) less Stirling's formula; ψ(x) − log x; and ψ'(x) − 1/x. Below 12, by recurrence from x + 12."""
    z = x + 12.0 if x < 12.0 else x
    v = 1.0 / z
    w = v * v
    r = v * (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w * (1 / 1188 - w * (691 / 360360))))))
    s = -0.5 * v - w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w * (1 / 132 - w * (691 / 32760))))))
    t = w * (0.5 + v * (1 / 6 - w * (1 / 30 - w * (1 / 42 - w * (1 / 30 - w * (5 / 66 - w * (691 / 2730)))))))
    # (x + k)(x + 11 − k) = q + k(11 − k), so the product of the twelve is a polynomial in q.
    q, dq = x * (x + 11.0), 2.0 * x + 11.0
    product, by_q, by_q_twice = q, 1.0, 0.0
    for c in (10.0, 18.0, 24.0, 28.0, 30.0):
        product, by_q, by_q_twice = product * (q + c), by_q * (q + c) + product, by_q_twice * (q + c) + 2.0 * by_q
    inverse, over_x = 1.0 / product, 1.0 / x
    first = by_q * dq * inverse
    second = first * first - (by_q_twice * dq * dq + 2.0 * by_q) * inverse
    log_ratio = log(z * over_x)
    power = (z * z * z) * (z * z * z)
    r += (x - 0.5) * log_ratio + log(power * (power * inverse)) - 12.0 if x < 12.0 else 0.0
    s += log_ratio - first if x < 12.0 else 0.0
    t += v - over_x + second if x < 12.0 else 0.0
    return r, s, t


@inner(fastmath={"contract"})
def beta_means(link: int, rows: int, eta: np.ndarray, t: Any) -> None:
    """Fill `t.mean` with μ, 1 − μ, and μ's first two derivatives."""
    if link == LOGIT:
        for i in range(rows):
            odds = exp(eta[i])
            rest = 1.0 / (1.0 + odds)
            mu = odds * rest
            t.mean[0, i], t.mean[1, i], t.mean[2, i], t.mean[3, i] = mu, rest, mu * rest, mu * rest * (rest - mu)
    elif link == PROBIT:
        for i in range(rows):
            density, excess = normal_tail(abs(eta[i]))
            tail = density / (abs(eta[i]) + excess)
            t.mean[0, i] = 1.0 - tail if eta[i] > 0.0 else tail
            t.mean[1, i] = tail if eta[i] > 0.0 else 1.0 - tail
            t.mean[2, i], t.mean[3, i] = density, -eta[i] * density
    else:
        sign = 1.0 if link == CLOGLOG else -1.0
        for i in range(rows):
            u = exp(sign * eta[i])
            tail, body = 0.0 if u > 700.0 else exp(-u), -expm1(-u)
            t.mean[0, i] = body if sign > 0.0 else tail
            t.mean[1, i] = tail if sign > 0.0 else body
            t.mean[2, i], t.mean[3, i] = u * tail, sign * u * tail * (1.0 - u)


@lane
def _log_ratio(top: float, bottom: float, difference: float) -> float:
    inverse = 1.0 / bottom
    return float(log1p(difference * inverse) if abs(difference) < 0.5 * bottom else log(top * inverse))


@lane
def beta_terms(
    y: float, mu: float, rest: float, slope: float, curve: float, log_phi: float
) -> tuple[float, float, float, float, float, float]:
    phi = exp(log_phi)
    a, b = mu * phi, rest * phi
    (r_a, s_a, t_a), (r_b, s_b, t_b), (r_phi, s_phi, t_phi) = _remainders(a), _remainders(b), _remainders(phi)
    above = y - mu if mu < 0.5 else rest - (1.0 - y)
    low, high = _log_ratio(y, mu, above), _log_ratio(1.0 - y, rest, -above)
    ll = 0.5 * log(a * rest) - LOG_ROOT_2PI - log(y * (1.0 - y)) + a * low + b * high + r_phi - r_a - r_b
    u, v = low - s_a, high - s_b
    by_mu, by_phi = phi * (u - v), a * u + b * v + phi * s_phi
    mu_mu = -((phi * slope) ** 2) * (t_a + 1.0 / a + t_b + 1.0 / b) + by_mu * curve
    mu_phi = (by_mu - phi * (a * t_a - b * t_b)) * slope
    return ll, by_mu * slope, by_phi, mu_mu, mu_phi, by_phi + phi * phi * t_phi - a * a * t_a - b * b * t_b
