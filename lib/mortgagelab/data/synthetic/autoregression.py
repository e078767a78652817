"""A first-order autoregression, without the half second that importing scipy.signal takes."""

from itertools import accumulate

import numpy as np


def autoregression(shocks: np.ndarray, size: float, persistence: float) -> np.ndarray:
    return np.array(list(accumulate(size * np.asarray(shocks), lambda last, shock: persistence * last + shock)))
