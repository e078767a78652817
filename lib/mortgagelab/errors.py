"""The one family of errors for bad input, and the warnings that reach the report."""

import difflib
import warnings
from collections.abc import Iterable
from typing import Literal

Cause = Literal["constant", "collinear", "separation"]


class InputError(ValueError):
    """Bad data, settings or arguments. The message says how to mend it.

    >>> issubclass(InputError, ValueError)
    True
    """


class EstimationError(InputError):
    """The data cannot support the model. `terms` names the terms at fault, if any are.

    `cause` is "constant" (a term or the response does not vary), "collinear", "separation" (a perfect
    predictor), or None. `problem` is the message without its `remedy`.

    >>> error = EstimationError("q does not vary.", ["q"], "constant", remedy="Remove it.")
    >>> str(error), error.terms, error.cause
    ('q does not vary. Remove it.', ['q'], 'constant')
    """

    def __init__(
        self, message: str, terms: Iterable[str] = (), cause: Cause | None = None, *, remedy: str = ""
    ) -> None:
        super().__init__(f"{message} {remedy}" if remedy else message)
        self.problem, self.terms, self.cause = message, list(terms), cause


class RunError(RuntimeError):
    """A notebook failed for a reason other than bad input."""


class AssumptionWarning(UserWarning):
    """A default stood in for something that the data lacks. The report lists each one.

    >>> with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
    ...     assume("This stays out of the report.")
    """


class ModelWarning(UserWarning):
    """A result needs care: dropped rows, a second maximum, a target out of reach.

    >>> with warnings.catch_warnings(action="ignore", category=ModelWarning):
    ...     caution("This stays out of the report.")
    """


class HeadlineWarning(ModelWarning):
    """The study's answer itself may mislead, so the report shows this beside it."""


class UnusedInputWarning(HeadlineWarning):
    """Something that the user gave does not reach the answer. The summary says so too."""


def passed_over(text: str) -> None:
    warnings.warn(text, UnusedInputWarning, stacklevel=2)


def assume(text: str) -> None:
    warnings.warn(text, AssumptionWarning, stacklevel=2)


def caution(text: str, beside_headline: bool = False) -> None:
    warnings.warn(text, HeadlineWarning if beside_headline else ModelWarning, stacklevel=2)


def suggest(name: object, known: Iterable[object]) -> str:
    """The sentence that ends a refusal of `name`: the nearest known name, or a list of them."""
    names = {str(k).lower(): str(k) for k in known}
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean '{names[nearest[0]]}'?"
    return f"Choose from: {listing(names.values(), most=25)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
