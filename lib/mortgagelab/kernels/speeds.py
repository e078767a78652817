"""Monthly and yearly rates of leaving a book: SMM and CPR, and likewise for default and curtailment."""

from typing import Any

import numpy as np

from mortgagelab.kernels.jit import lane
from mortgagelab.kernels.lanes import exp, log


def cpr(smm: Any) -> Any:
    return 1 - (1 - smm) ** 12


def smm(cpr: Any) -> Any:
    return 1 - (1 - cpr) ** (1 / 12)


def cpr_over(smms: Any) -> Any:
    """The yearly rate over the months along the last axis, however many they are."""
    staying = 1 - np.asarray(smms)
    return 1 - staying.prod(axis=-1) ** (12 / staying.shape[-1])


@lane
def simd_cpr(smm: float) -> float:
    """The same two for a kernel's loop, which a library's power would keep from being vectorised."""
    quarter = (1.0 - smm) ** 3
    return 1.0 - (quarter * quarter) ** 2


@lane
def simd_smm(cpr: float) -> float:
    return float(1.0 - exp(log(max(1.0 - cpr, 1e-300)) * (1 / 12)))
