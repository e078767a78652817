"""How a factor's levels become columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from formulaic.materializers.types import FactorValues
from formulaic.transforms.contrasts import HelmertContrasts

from mortgagelab.errors import InputError, listing


class Treatment:
    """Each level against `reference`: a level, or else a position among them."""

    def __init__(self, reference: Any = None, *, base: Any = None) -> None:
        self.reference = base if reference is None else reference

    def position(self, levels: list[Any]) -> int:
        if self.reference is None:
            return 0
        if self.reference in levels:
            return levels.index(self.reference)
        if isinstance(self.reference, int) and -len(levels) <= self.reference < len(levels):
            return self.reference % len(levels)
        raise InputError(f"The base {self.reference!r} is no level. Choose from: {listing(map(repr, levels), 25)}.")

    def code_without_intercept(self, levels: list[Any]) -> patsy.ContrastMatrix:
        others = np.delete(np.arange(len(levels)), self.position(levels))
        return patsy.ContrastMatrix(np.eye(len(levels))[:, others], [f"[T.{levels[i]}]" for i in others])


class Helmert(HelmertContrasts):
    """formulaic's, which also takes `reverse` and `scale`."""

    def code_without_intercept(self, levels: list[Any]) -> patsy.ContrastMatrix:
        matrix: Any = self.get_coding_matrix(levels)
        return patsy.ContrastMatrix(matrix.to_numpy(), [f"[H.{level}]" for level in matrix.columns])


_BY_NAME = {"Treatment": Treatment, "Sum": patsy.Sum, "Helmert": Helmert, "Diff": patsy.Diff, "Poly": patsy.Poly}
CONTRASTS: dict[str, Any] = _BY_NAME | {f"contr.{name.lower()}": kind for name, kind in _BY_NAME.items()}


@dataclass
class Coded:
    """What C(...) gives. `contrast` is one of CONTRASTS, or a matrix with a row a level."""

    values: pd.Categorical
    contrast: Any = None
    levels: list[Any] | None = None
    spans_intercept: bool = True

    def base(self, levels: list[Any]) -> Any:
        """The level that effects are measured from."""
        return levels[self.contrast.position(levels) if isinstance(self.contrast, Treatment) else 0]

    def places(self, levels: list[Any], strict: bool) -> np.ndarray:
        """Each row's position among the levels, and −1 if it has none."""
        known = {level: place for place, level in enumerate(levels)}
        found = self.values.categories.tolist()
        places = [known.get(value, known.get(str(value), -1)) for value in found]
        if strict and (unseen := [value for value, place in zip(found, places, strict=True) if place < 0]):
            raise InputError(
                f"The level {listing(map(repr, unseen))} was not seen in the fit, whose levels are "
                f"{listing(map(repr, levels), 25)}. Recode it, or fit again with it."
            )
        return np.array([*places, -1])[self.values.codes]

    def _coding(self, levels: list[Any], reduced: bool) -> dict[str, np.ndarray]:
        """Each column's value by level, under the ending of its name."""
        if isinstance(self.contrast, list | tuple):
            matrix = np.array(self.contrast, float)
            if matrix.ndim != 2 or len(matrix) != len(levels):
                raise InputError(f"A matrix of contrasts needs a row for each of the {len(levels)} levels.")
            return {f"[{i}]": column for i, column in enumerate(matrix.T, start=1)}
        if not reduced:
            return {f"[{level}]": column for level, column in zip(levels, np.eye(len(levels)), strict=True)}
        if len(levels) < 2:
            return {}
        coding = (self.contrast or Treatment()).code_without_intercept(levels)
        return dict(zip(coding.column_suffixes, coding.matrix.T, strict=True))

    def for_formulaic(self, levels: list[Any], strict: bool) -> Any:
        """formulaic decides whether a term needs every level, or all but one. A row with no level gets NaN."""
        places = self.places(levels, strict)

        def encode(_: Any, reduced_rank: bool, **state: Any) -> Any:
            coding = self._coding(levels, reduced_rank)
            columns = {ending: np.append(by_level, np.nan)[places] for ending, by_level in coding.items()}
            return FactorValues(columns, kind="categorical", format="{name}{field}")

        return FactorValues(places, kind="categorical", spans_intercept=self.spans_intercept, encoder=encode)
