"""What each model predicts, given its linear indices by equation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

# (indices, the error equation's parameters, the fit's options) → prediction
Mean = Callable[[dict[str, np.ndarray], dict[str, float], dict[str, Any]], np.ndarray]


INVERSE_LINKS: dict[str, Any] = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(np.minimum(eta, 700))),
    "loglog": lambda eta: np.exp(-np.exp(np.minimum(-eta, 700))),
}


def _hazard(eta: dict[str, np.ndarray], error: dict[str, float], options: dict[str, Any]) -> np.ndarray:
    return np.asarray(special.expit(eta["seasoning"]) * INVERSE_LINKS["loglog"](eta["factor"]))


def _amount(eta: dict[str, np.ndarray], error: dict[str, float], options: dict[str, Any]) -> np.ndarray:
    return np.asarray(np.exp(eta["amount"] + error["sigma"] ** 2 / 2))


def _given_selection(sign: int) -> Mean:
    def mean(eta: dict[str, np.ndarray], error: dict[str, float], options: dict[str, Any]) -> np.ndarray:
        mills = np.sqrt(2 / np.pi) / special.erfcx(-sign * eta["selection"] / np.sqrt(2))
        return np.asarray(eta["outcome"] + sign * error["lambda"] * mills)

    return mean


# For each model, what `predict` can give. The first is the default.
MEANS: dict[str, dict[str, Mean]] = {
    "logit": {"probability": lambda eta, error, options: special.expit(eta["main"])},
    "probit": {"probability": lambda eta, error, options: special.ndtr(eta["main"])},
    "beta_regression": {
        "mean": lambda eta, error, options: INVERSE_LINKS[options["link"]](eta["mean"]),
        "precision": lambda eta, error, options: np.exp(eta["precision"]),
    },
    "hurdle": {
        "mean": lambda eta, error, options: special.ndtr(eta["participation"]) * _amount(eta, error, options),
        "probability": lambda eta, error, options: special.ndtr(eta["participation"]),
        "amount": _amount,
    },
    "heckman": {
        "outcome": lambda eta, error, options: eta["outcome"],
        "selected": _given_selection(1),
        "unselected": _given_selection(-1),
        "probability": lambda eta, error, options: special.ndtr(eta["selection"]),
    },
    "least_squares": {"mean": lambda eta, error, options: eta["main"]},
    "prepayment_hazard": {"hazard": _hazard, "cpr": lambda *given: 1 - (1 - _hazard(*given)) ** 12},
}
