"""What each model predicts, from its linear indices by equation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.estimators.design import Design, gaps, require_columns, variables_of
from mortgagelab.kernels import speeds

Indices = dict[str, Any]  # x'β by equation, the error's parameters by name, and the link

INVERSE_LINKS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(np.minimum(eta, 700))),
    "loglog": lambda eta: np.exp(-np.exp(np.minimum(-eta, 700))),
}


def mills_ratio(index: np.ndarray) -> np.ndarray:
    """The inverse Mills ratio φ ÷ Φ, accurate far into the tails."""
    return np.sqrt(2 / np.pi) / special.erfcx(-index / np.sqrt(2))


def _hazard(eta: Indices) -> np.ndarray:
    return special.expit(eta["seasoning"]) * INVERSE_LINKS["loglog"](eta["factor"])


def _amount(eta: Indices) -> np.ndarray:
    return np.exp(eta["amount"] + eta["sigma"] ** 2 / 2)


# For each model, what `predict` can give. The first is the default.
MEANS: dict[str, dict[str, Callable[[Indices], np.ndarray]]] = {
    "logit": {"probability": lambda eta: special.expit(eta["main"])},
    "probit": {"probability": lambda eta: special.ndtr(eta["main"])},
    "beta_regression": {
        "mean": lambda eta: INVERSE_LINKS[eta["link"]](eta["mean"]),
        "precision": lambda eta: np.exp(eta["precision"]),
    },
    "hurdle": {
        "mean": lambda eta: special.ndtr(eta["participation"]) * _amount(eta),
        "probability": lambda eta: special.ndtr(eta["participation"]),
        "amount": _amount,
    },
    "heckman": {
        "outcome": lambda eta: eta["outcome"],
        "selected": lambda eta: eta["outcome"] + eta["lambda"] * mills_ratio(eta["selection"]),
        "unselected": lambda eta: eta["outcome"] - eta["lambda"] * mills_ratio(-eta["selection"]),
        "probability": lambda eta: special.ndtr(eta["selection"]),
    },
    "least_squares": {"mean": lambda eta: eta["main"]},
    "prepayment_hazard": {"hazard": _hazard, "cpr": lambda eta: speeds.cpr(_hazard(eta))},
}


@dataclass(frozen=True)
class Predictor:
    """One of a fit's predictions, with all that it takes."""

    formula: Callable[[Indices], np.ndarray]
    designs: dict[str, Design]
    coefficients: dict[str, np.ndarray]
    error: dict[str, float]
    link: str | None

    def mean(self, eta: Indices) -> np.ndarray:
        return self.formula({"link": self.link} | self.error | eta)

    @property
    def needed(self) -> dict[str, Design]:
        """The equations that this prediction reads: those whose gaps carry through."""
        zeros = dict.fromkeys(self.designs, np.zeros(1))
        return {n: d for n, d in self.designs.items() if np.isnan(self.mean(zeros | {n: np.full(1, np.nan)})).all()}

    def indices(self, data: pd.DataFrame) -> Indices:
        """NaN in a row that lacks a term of that equation."""
        require_columns(data, variables_of(self.designs.values()))
        indices = {name: np.full(len(data), np.nan) for name in self.designs}
        for name, design in self.designs.items():
            complete = np.ones(len(data), bool)
            for missing in gaps(data, design.variables).values():
                complete &= ~missing
            known = data if complete.all() else data.loc[complete, design.variables]
            if len(known):
                index, work = np.zeros(len(known)), np.empty(len(known))
                for coefficient, column in zip(
                    self.coefficients[name], design.columns(known, narrow=True).values(), strict=True
                ):
                    index += np.multiply(column, coefficient, out=work)
                if name == "outcome":  # Rows that are not selected may hold a filler, as in log(0).
                    index[np.isinf(index)] = np.nan
                indices[name][complete] = index
        return indices
