"""A probit that selects, and a normal outcome for the rows that it selects: Heckman's model, and with ρ = 0 Cragg's.

The indices are the selection's, the outcome's, log σ and, for Heckman, atanh ρ.
"""

import math

import numpy as np

from mortgagelab.kernels.jit import inner
from mortgagelab.kernels.special import LOG_ROOT_2PI, log_normal_cdf


@inner()
def selection_terms(
    rows: int, y: np.ndarray, eta: np.ndarray, ll: np.ndarray, first: np.ndarray, second: np.ndarray
) -> None:
    """`y` holds whether a row is selected, and its outcome. σ and ρ are the same in every row."""
    correlated = len(eta) == 4
    log_sigma, angle = eta[2, 0], eta[3, 0] if correlated else 0.0
    inverse, cosh, sinh = math.exp(-log_sigma), math.cosh(angle), math.sinh(angle)
    for i in range(rows):
        on = y[0, i]
        r = on * (y[1, i] - eta[1, i]) * inverse
        # t = (index + ρ·r) ÷ √(1 − ρ²) for a selected row, with its derivatives by the four indices.
        c, s = (cosh, sinh) if on else (-1.0, 0.0)
        t = eta[0, i] * c + r * s
        t_b, t_c, t_d = -s * inverse, -s * r, eta[0, i] * s + r * c
        value, slope, curve = log_normal_cdf(t)
        # The hurdle's outcome is a logarithm, so its density has a Jacobian.
        ll[i] = value - on * (0.5 * r * r + log_sigma + LOG_ROOT_2PI + (0.0 if correlated else y[1, i]))
        first[0, i], first[1, i], first[2, i] = slope * c, slope * t_b + r * inverse, slope * t_c + r * r - on
        second[0, 0, i], second[1, 0, i], second[2, 0, i] = curve * c * c, curve * t_b * c, curve * t_c * c
        second[1, 1, i] = curve * t_b * t_b - on * inverse * inverse
        second[2, 1, i] = curve * t_c * t_b - slope * t_b - 2.0 * r * inverse
        second[2, 2, i] = curve * t_c * t_c - slope * t_c - 2.0 * r * r
        if correlated:
            first[3, i], second[3, 0, i] = slope * t_d, curve * t_d * c + slope * s
            second[3, 1, i] = curve * t_d * t_b - on * slope * c * inverse
            second[3, 2, i] = curve * t_d * t_c - slope * c * r
            second[3, 3, i] = curve * t_d * t_d + on * slope * t
