"""What each model predicts, given its linear indices by equation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

# (indices, the error equation's parameters, the fit's options) → prediction
Mean = Callable[[dict[str, np.ndarray], dict[str, float], dict[str, Any]], np.ndarray]

# For each model, what `predict` can give. The first is the default.
MEANS: dict[str, dict[str, Mean]] = {
    "logit": {"probability": lambda eta, error, options: special.expit(eta["main"])},
    "probit": {"probability": lambda eta, error, options: special.ndtr(eta["main"])},
}
