"""From a formula to the columns of a design matrix, with levels and scaling that survive JSON."""

import threading
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from mortgagelab.errors import InputError, caution, listing, suggest
from mortgagelab.estimators.columns import as_floats, as_levels, as_numbers, encodable, plain
from mortgagelab.estimators.expressions import CONTEXT, check_powers, columns_in, is_stepwise

INTERCEPT = "Intercept"
_FILTERS = threading.Lock()  # Threads share the filters of warnings.


def split_formula(formula: str) -> tuple[str, str]:
    if not isinstance(formula, str):
        raise InputError(f"The formula comes first and is text, as in 'y ~ x + z', not {type(formula).__name__}.")
    response, tilde, terms = formula.partition("~")
    if not (tilde and response.strip() and terms.strip()):
        raise InputError(f"The formula '{formula}' needs a response and terms, as in 'y ~ x + z'.")
    return response.strip(), terms.strip()


def _factor_columns(factor: Factor) -> list[str]:
    if factor.eval_method is Factor.EvalMethod.PYTHON:
        return columns_in(factor.expr)
    return [factor.expr] if factor.eval_method is Factor.EvalMethod.LOOKUP else []


def term_columns(term: Term) -> list[str]:
    return list(dict.fromkeys(name for factor in term.factors for name in _factor_columns(factor)))


@lru_cache(256)
def parse_terms(terms: str) -> list[Term]:
    try:
        parsed: Any = Formula(terms)
        found = list(parsed)
    except (FormulaicError, SyntaxError) as error:
        raise InputError(f"The formula '{terms}' cannot be read: {str(error).splitlines()[0]}") from None
    if not all(isinstance(term, Term) for term in found):
        raise InputError(f"The formula '{terms}' has more than one part. Remove the '~' or '|'.")
    return found


def require_columns(data: pd.DataFrame, names: list[str]) -> None:
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"The data must be a DataFrame, not {type(data).__name__}.")
    for name in names:
        if name not in data.columns:
            raise InputError(f"The data has no column '{name}'. {suggest(name, data.columns)}")
        if not data.columns.is_unique and list(data.columns).count(name) > 1:
            raise InputError(f"The data has more than one column '{name}'. Rename or remove all but one.")


def has_gaps(column: pd.Series) -> bool:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        # The minimum is NaN if any value is, and takes no copy.
        return column.dtype.kind == "f" and bool(np.isnan(column.to_numpy().min(initial=0)))
    return bool(column.hasnans)


def gaps(data: pd.DataFrame, names: list[str]) -> dict[str, np.ndarray]:
    """For each column with gaps, the rows that have them."""
    return {name: data[name].isna().to_numpy() for name in names if has_gaps(data[name])}


def _to_json(state: Any) -> Any:
    if isinstance(state, dict):
        return {str(key): _to_json(value) for key, value in state.items()}
    if isinstance(state, list | tuple | np.ndarray):
        return [_to_json(value) for value in state] if np.ndim(state) else np.asarray(state).item()
    return state.item() if isinstance(state, np.generic) else state


def _from_json(state: Any) -> Any:
    """poly() keys its state by degree, which JSON turned into text."""
    if isinstance(state, dict):
        return {int(key) if key.isdigit() else key: _from_json(value) for key, value in state.items()}
    return state


@dataclass
class Design:
    """One equation's right-hand side. The first call of `columns` learns its levels and scaling."""

    formula: str
    names: list[str] = field(default_factory=list)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    transforms: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def terms(self) -> list[Term]:
        return parse_terms(self.formula)

    @cached_property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term_columns(term)))

    @cached_property
    def factors(self) -> dict[str, list[str]]:
        """The columns that each factor reads."""
        return {factor.expr: _factor_columns(factor) for term in self.terms for factor in term.factors}

    def typed(self, data: pd.DataFrame) -> pd.DataFrame:
        odd = [n for n in self.variables if data[n].dtype == object or isinstance(data[n].dtype, pd.ArrowDtype)]
        found = {name: plain(data[name], bool(self.names) and name not in self.levels) for name in odd}
        return data[self.variables].assign(**found) if found else data

    def _learn_flags(self, data: pd.DataFrame) -> None:
        """In flag:x without x, the False rows need a slope too, so the flag is coded as levels."""
        flags = [name for name in self.variables if pd.api.types.is_bool_dtype(data[name])]
        for factor in self.factors:
            check_powers(factor, flags)
        terms = [{factor.expr for factor in term.factors} for term in self.terms]
        for name in flags:
            if any(name in term and len(term) > 1 and term - {name} not in terms for term in terms):
                if any(name in names and factor != name for factor, names in self.factors.items()):
                    caution(
                        f"'{name}' is also computed with, so it stays 0 or 1. For a slope at False, write C({name})."
                    )
                else:
                    self.levels[name] = [False, True]

    def columns(self, data: pd.DataFrame, narrow: bool = False) -> dict[str, np.ndarray]:
        """As floats. With `narrow`, a term that is one of the table's columns comes as it lies, in its own type."""
        require_columns(data, self.variables)
        data = self.typed(data)
        if not self.names:
            self._learn_flags(data)
        direct = self._plain_terms(data)
        rest = [term for term in self.terms if term not in direct]
        by_term = {}
        for term in direct:
            names = [factor.expr for factor in term.factors]
            values = as_numbers(data[names[0]]) if narrow and len(names) == 1 else as_floats(data[names[0]])
            by_term[term] = {
                ":".join(names): reduce(np.multiply, (as_numbers(data[name]) for name in names[1:]), values)
            }
        if rest == ["1"]:
            by_term[rest[0]] = {INTERCEPT: np.broadcast_to(np.int8(1) if narrow else 1.0, len(data))}
        elif rest:
            by_term |= self._materialise(rest, data)
        columns = {name: values for term in self.terms for name, values in by_term[term].items()}
        if self.names and self.names != list(columns):
            changed = listing(sorted(set(self.names) ^ set(columns)))
            raise InputError(f"The terms {changed} differ from the fit's. Give columns of the same types.")
        self.names = list(columns)
        return columns

    def _plain_terms(self, data: pd.DataFrame) -> set[Term]:
        """Numeric columns and their products need no encoding. But in x + x:g, the x decides how g is coded."""
        types = data.dtypes.to_dict()

        def numeric(factor: Factor) -> bool:
            is_column = factor.eval_method is Factor.EvalMethod.LOOKUP and factor.expr not in self.levels
            return is_column and pd.api.types.is_numeric_dtype(types[factor.expr])

        encoded = {factor for term in self.terms if not all(map(numeric, term.factors)) for factor in term.factors}
        return {term for term in self.terms if encoded.isdisjoint(term.factors)}

    def _materialise(self, terms: list[Term], data: pd.DataFrame) -> dict[Term, dict[str, np.ndarray]]:
        used = dict.fromkeys(name for term in terms for name in term_columns(term))
        frame = pd.DataFrame({name: self._encodable(name, data[name]) for name in used}, index=pd.RangeIndex(len(data)))
        matrix = self._evaluate(terms, frame)
        spec = matrix.model_spec
        if not self.names:
            self.transforms = _to_json(spec.transform_state)
            for factor, (_, state) in spec.encoder_state.items():
                if "categories" in state:
                    self.levels[factor] = _to_json(list(state["categories"]))
        return {part.term: {name: as_floats(matrix[name]) for name in part.columns} for part in spec.structure}

    def _encodable(self, name: str, column: pd.Series) -> Any:
        if pd.api.types.is_datetime64_any_dtype(column):
            compared = {is_stepwise(factor) for factor, names in self.factors.items() if name in names}
            if compared == {True, False}:
                raise InputError(
                    f"The dates in '{name}' are both compared and used as levels. Copy the column for one."
                )
            if True in compared:
                return column.array
        return as_levels(column) if name in self.levels else encodable(column)

    def _evaluate(self, terms: list[Term], frame: pd.DataFrame) -> Any:
        encoders: Any = {name: (Factor.Kind.CATEGORICAL, {"categories": found}) for name, found in self.levels.items()}
        transforms = {factor: _from_json(state) for factor, state in self.transforms.items()}
        spec = ModelSpec(Formula(terms), na_action="ignore", encoder_state=encoders, transform_state=transforms)
        with _FILTERS, warnings.catch_warnings(action="error", category=DataMismatchWarning), np.errstate(all="ignore"):
            try:
                return spec.get_model_matrix(frame, context=CONTEXT)
            except DataMismatchWarning as unseen:
                levels = str(unseen).partition("{")[2].rpartition("}")[0]
                raise InputError(
                    f"The level {levels} was not seen in the fit, whose levels are {self.levels}. "
                    "Recode it, or fit again with it."
                ) from None
            except (FormulaicError, ValueError, TypeError) as error:
                raise InputError(f"The formula '{self.formula}' cannot be evaluated: {error}") from None


def variables_of(designs: Iterable[Design]) -> list[str]:
    return list(dict.fromkeys(name for design in designs for name in design.variables))


def response(expression: str, data: pd.DataFrame) -> np.ndarray:
    """The left-hand side as numbers, with True as 1."""
    design = Design(f"0 + {expression}")
    require_columns(data, design.variables)
    columns = design.columns(data.assign(**{name: data[name].infer_objects() for name in design.variables}))
    if len(columns) != 1 or design.levels:
        raise InputError(f"The response '{expression}' must be one column of numbers, or True and False.")
    return next(iter(columns.values()))
