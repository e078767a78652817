"""The one sensitivity: a figure at both ends of each assumption's range."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any


def sensitivity[Case](
    figure: Callable[[Case], Any],
    cases: Mapping[str, Mapping[Any, Case]],
    anchor: tuple[Case, float] | None = None,
) -> dict[str, dict[Any, Any]]:
    """For `Step.hangs_on`: the `figure` of each case, by assumption and then by the words for its end.

    Where the cases run on a sample, `anchor` holds the sample's unchanged case and the whole book's figure. Each move is
    then added to that figure. The cases' assumptions and cautions repeat the main run's, and stay out of the report.

    >>> sensitivity(lambda price: 1 - price / 100, {"House prices": {"low": 50, "high": 75}})
    {'House prices': {'low': 0.5, 'high': 0.25}}
    """
    with warnings.catch_warnings(action="ignore"):
        found = {name: {end: figure(case) for end, case in ends.items()} for name, ends in cases.items()}
        if anchor is None:
            return found
        level = anchor[1] - figure(anchor[0])
    return {name: {end: level + value for end, value in ends.items()} for name, ends in found.items()}
