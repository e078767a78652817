"""exp and log in plain arithmetic, to the last digit or two. A loop over the library's cannot be vectorised."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from mortgagelab.kernels.jit import lane

_ROUNDER = 1.5 * 2.0**52  # Adding it leaves a whole number in the lowest bits.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_E = tuple(1 / math.factorial(n) for n in range(14))
_ROOT_HALF_BITS, _ONE_BITS, _TWO_52_BITS = np.array([math.sqrt(0.5), 1.0, 2.0**52]).view(np.uint64)
_SHIFT, _MANTISSA = np.uint64(52), np.uint64(2**52 - 1)


def _recast(source: Any, target: Any) -> Any:
    def typed(_: Any, value: Any) -> Any:
        return target(source), lambda context, builder, _, given: builder.bitcast(
            given[0], context.get_value_type(target)
        )

    return intrinsic(typed)


_bits, as_float = _recast(types.float64, types.uint64), _recast(types.uint64, types.float64)


@lane
def _power_and_rest(x: float) -> tuple[float, float]:
    """exp(x) = power × (1 + rest), for x held within ±708."""
    x = -708.0 if x < -708.0 else 708.0 if x > 708.0 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    whole = shifted - _ROUNDER
    r = (x - whole * _LN2_HIGH) - whole * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (_E[2] + _E[3] * r) + r2 * (_E[4] + _E[5] * r)
    middle = (_E[6] + _E[7] * r) + r2 * (_E[8] + _E[9] * r)
    high = (_E[10] + _E[11] * r) + r2 * (_E[12] + _E[13] * r)
    return as_float((_bits(shifted) << _SHIFT) + _ONE_BITS), r + r2 * (low + r4 * (middle + r4 * high))


@lane
def exp(x: float) -> float:
    power, rest = _power_and_rest(x)
    return float(power + power * rest)


@lane
def expm1(x: float) -> float:
    power, rest = _power_and_rest(x)
    return float((power - 1.0) + power * rest)


@lane
def _twice_atanh(s: float) -> float:
    """For |s| up to 0.172."""
    z = s * s
    z2 = z * z
    low = (1 / 3 + z * (1 / 5)) + z2 * (1 / 7 + z * (1 / 9))
    high = (1 / 11 + z * (1 / 13)) + z2 * ((1 / 15 + z * (1 / 17)) + z2 * (1 / 19))
    return 2.0 * s + 2.0 * s * z * (low + z2 * z2 * high)


@lane
def log(x: float) -> float:
    """For a finite x above 1e-300."""
    bits = _bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    power = as_float((bits >> _SHIFT) | _TWO_52_BITS) - (2.0**52 + 1023)
    near_one = as_float((bits & _MANTISSA) + _ROOT_HALF_BITS)
    return float(power * math.log(2) + _twice_atanh((near_one - 1.0) / (near_one + 1.0)))


@lane
def log1p(x: float) -> float:
    whole = 1.0 + x
    return float(log(whole) + (x - (whole - 1.0)) / whole)  # with what the rounding of 1 + x lost
