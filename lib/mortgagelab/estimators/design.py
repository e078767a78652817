"""From a formula to the columns of a design matrix, with levels and scaling that survive JSON."""

import ast
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from patsy import PatsyError

from mortgagelab.errors import InputError, caution, listing, suggest
from mortgagelab.estimators.columns import as_floats, as_levels, as_numbers, plain, with_columns
from mortgagelab.estimators.contrasts import Coded
from mortgagelab.estimators.expressions import LEARNED, called, columns_of, tree_of, walk
from mortgagelab.estimators.factors import Evaluator
from mortgagelab.estimators.quoting import BACKTICKS, Masked, blanked, spelt
from mortgagelab.estimators.transforms import Beyond, state_key, to_json

INTERCEPT = "Intercept"
_LOOKUP, _LITERAL = Factor.EvalMethod.LOOKUP, Factor.EvalMethod.LITERAL


def split_at(sign: str, formula: str) -> list[str]:
    """At the first such sign outside brackets and quotes."""
    depth = 0
    for position, found in enumerate(blanked(formula)):
        depth += (found in "([{") - (found in ")]}")
        if found == sign and depth <= 0:
            return [formula[:position].strip(), formula[position + 1 :].strip()]
    return [formula.strip()]


def split_formula(formula: str) -> tuple[str, str]:
    if not isinstance(formula, str):
        raise InputError(f"The formula comes first and is text, as in 'y ~ x + z', not {type(formula).__name__}.")
    sides = split_at("~", formula)
    if len(sides) < 2 or not all(sides):
        raise InputError(f"The formula '{formula}' needs a response and terms, as in 'y ~ x + z'.")
    return sides[0], sides[1]


class _Factor(Factor):
    """It prints as a formula would write it, so that terms can be joined into a new one."""

    def __repr__(self) -> str:
        if self.eval_method is _LOOKUP:
            return spelt(self.expr)
        return self.expr if self.eval_method is _LITERAL or called(tree_of(self.expr)) else f"{{{self.expr}}}"


def _tree(factor: Factor) -> ast.expr:
    return ast.Name(f"`{factor.expr}`") if factor.eval_method is _LOOKUP else tree_of(factor.expr)


def term_columns(term: Term) -> list[str]:
    trees = [_tree(factor) for factor in term.factors if factor.eval_method is not _LITERAL]
    return list(dict.fromkeys(name for tree in trees for name in columns_of(tree)))


def _unmasked(factor: Factor, masked: Masked) -> Factor:
    if factor.expr in masked.texts:
        raise InputError(f"The term {masked.restored(factor.expr)} is text. {BACKTICKS}")
    text = masked.names.get(factor.expr) or masked.restored(factor.expr)
    if factor.eval_method is _LOOKUP and text in ("1", INTERCEPT):
        raise InputError(f"A formula keeps the name '{text}' for its constant. Rename that column, or leave it out.")
    return _Factor(text, eval_method=factor.eval_method)


@lru_cache(256)
def parse_terms(terms: str) -> list[Term]:
    masked = Masked(terms)
    if len(split_at("|", terms)) > 1:
        raise InputError(
            f"The formula '{terms}' has more than one part. Join terms with +, or write I(a | b) for 'a or b'. "
            "Only a beta regression takes terms after '|', for its `precision`."
        )
    if re.search(r"(?<![\w.])\.(?![\w.])", masked.source):
        raise InputError("A formula has no '.' for all other columns. Name each one, as in 'y ~ x + z'.")
    try:
        found: Any = list(Formula(masked.source))
    except (FormulaicError, SyntaxError, ValueError, TypeError, AttributeError, LookupError) as error:
        cause = masked.restored(str(error).splitlines()[0]).rstrip(".")
        raise InputError(
            f"The formula '{terms}' cannot be read: {cause}. Name each term, with arithmetic and comparisons "
            f"inside I(...). {BACKTICKS}"
        ) from None
    if not all(isinstance(term, Term) for term in found):
        raise InputError(f"The formula '{terms}' has more than one part. Remove the '~' or '|'.")
    return list(dict.fromkeys(Term(_unmasked(factor, masked) for factor in term.factors) for term in found))


def _way_to_name(name: str, columns: pd.Index) -> str:
    """A name such as loan-to-value reaches us in pieces."""
    if name in map(str, columns):
        return "Give the columns names that are text, with data.rename(columns=str)."
    whole = [x for x in map(str, columns) if not x.isidentifier() and name in re.findall(r"\w+", x)]
    return f"For the column '{whole[0]}', write it in backticks: `{whole[0]}`." if whole else suggest(name, columns)


def require_columns(data: pd.DataFrame, names: list[str]) -> None:
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"The data must be a DataFrame, not {type(data).__name__}.")
    for name in names:
        if name not in data.columns:
            raise InputError(f"The data has no column '{name}'. {_way_to_name(name, data.columns)}")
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


def is_dummy(column: pd.Series) -> bool:
    """Whether a column of numbers holds only 0 and 1. Its first rows mostly settle that."""
    values = as_numbers(column)
    return all(((x == 0) | (x == 1)).all() for x in (values[:256], values))


@dataclass
class Design:
    """One equation's right-hand side. The first call of `columns` learns its levels and scaling."""

    formula: str
    names: list[str] = field(default_factory=list)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    transforms: dict[str, Any] = field(default_factory=dict)
    quantities: list[str] = field(default_factory=list)  # the columns of numbers other than 0 and 1

    @property
    def terms(self) -> list[Term]:
        """Not kept on the design: a Term stores its hash, which would be wrong in a cluster's worker."""
        return parse_terms(self.formula)

    @cached_property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term_columns(term)))

    @cached_property
    def trees(self) -> dict[str, ast.expr]:
        return {f.expr: _tree(f) for term in self.terms for f in term.factors if f.eval_method is not _LITERAL}

    @cached_property
    def factors(self) -> dict[str, list[str]]:
        """The columns that each factor reads."""
        return {factor: columns_of(tree) for factor, tree in self.trees.items()}

    def typed(self, data: pd.DataFrame) -> pd.DataFrame:
        types = {name: data[name].dtype for name in self.variables if name in data}
        odd = [name for name, kind in types.items() if kind == np.dtype(object) or isinstance(kind, pd.ArrowDtype)]
        found = {name: plain(data[name], bool(self.names) and name not in self.levels) for name in odd}
        return with_columns(data, found) if found else data

    def value(self, factor: str, evaluator: Evaluator) -> Any:
        """Coded levels, a column of numbers or flags, or the columns of a spline."""
        if self.factors[factor] != [factor]:
            value = evaluator.factor(self.trees[factor])
        elif pd.api.types.is_numeric_dtype(column := evaluator.data[factor]):
            is_flag = pd.api.types.is_bool_dtype(column) and not has_gaps(column)
            value = column.to_numpy(bool) if is_flag else as_numbers(column)
        else:
            value = Coded(as_levels(column))
        return Coded(as_levels(pd.Series(value))) if factor in self.levels and not isinstance(value, Coded) else value

    def learn_levels(self, factor: str, value: Any) -> None:
        if isinstance(value, Coded):
            self.levels.setdefault(factor, to_json(value.levels or value.values.categories.tolist()))

    def _learn(self, data: pd.DataFrame, values: dict[str, Any]) -> None:
        self._check_state_keys()
        self._check_powers()
        for factor, value in values.items():
            self.learn_levels(factor, value)
        flags = [factor for factor, value in values.items() if isinstance(value, np.ndarray) and value.dtype == bool]
        for flag in flags:
            if self._needs_both_levels(flag):
                self.levels[flag] = [False, True]
                values[flag] = Coded(pd.Categorical(values[flag]))
        numbers = [name for name in self.variables if pd.api.types.is_numeric_dtype(data[name])]
        self.quantities = [name for name in numbers if not is_dummy(data[name])]

    def _needs_both_levels(self, flag: str) -> bool:
        """A flag is a column of 0 and 1. But in flag:x without x, the False rows need a slope too."""
        terms = [{factor.expr for factor in term.factors} - {"1"} for term in self.terms]
        if any(term <= set(self.levels) for term in terms):  # A set of levels stands for the intercept.
            terms.append(set())
        return any(flag in term and term - {flag} not in terms for term in terms)

    def _check_powers(self) -> None:
        """Outside I(...), a power crosses terms, and a term crossed with itself is the term."""
        for power in re.finditer(r"(\^|\*\*)\s*[2-9](?![\w.])", blanked(self.formula)):
            if parse_terms(self.formula[: power.start()] + self.formula[power.end() :]) == self.terms:
                caution(f"In '{self.formula}', {power[0]} does nothing. For a power write I(x ** 2).")

    def _check_state_keys(self) -> None:
        seen: dict[str, ast.expr] = {}
        for call in (node for tree in self.trees.values() for node in walk(tree) if called(node) in LEARNED):
            first = seen.setdefault(state_key(call), call)
            if alike := set(columns_of(first)) ^ set(columns_of(call)):
                raise InputError(f"The names {listing(sorted(alike))} differ only in their signs. Rename one.")

    def columns(
        self, data: pd.DataFrame, narrow: bool = False, held: Mapping[str, Any] | None = None, beyond: Beyond = "raise"
    ) -> dict[str, np.ndarray]:
        """As floats. With `narrow`, a term that is one of the table's columns comes as it lies, in its own type."""
        require_columns(data, self.variables)
        data = self.typed(data)
        evaluator = Evaluator(data, dict(self.transforms), held or {}, beyond)
        values = {factor: self.value(factor, evaluator) for factor in self.trees}
        if not self.names:
            self.transforms = evaluator.states
            self._learn(data, values)
        if changed := [f for f, value in values.items() if isinstance(value, Coded) and f not in self.levels]:
            raise InputError(f"The terms {listing(changed)} differ from the fit's. Give columns of the same types.")
        direct = self._plain_terms(values)
        rest = [term for term in self.terms if term not in direct]
        by_term = {}
        for term in direct:
            names = [factor.expr for factor in term.factors]
            first, *others = (values[name] for name in names)
            first = first if narrow and not others and names[0] in self.variables else first.astype(float, copy=False)
            by_term[term] = {":".join(names): reduce(np.multiply, others, first)}
        if rest == ["1"]:
            by_term[rest[0]] = {INTERCEPT: np.broadcast_to(np.int8(1) if narrow else 1.0, len(data))}
        elif rest:
            by_term |= self._materialise(rest, values, len(data), strict=beyond == "raise")
        columns = {name: column for term in self.terms for name, column in by_term[term].items()}
        if len(columns) < sum(map(len, by_term.values())):
            raise InputError(f"In '{self.formula}', a column has the name of another term. Rename the column.")
        if self.names and self.names != list(columns):
            odd = listing(sorted(set(self.names) ^ set(columns)))
            raise InputError(f"The terms {odd} differ from the fit's. Give columns of the same types.")
        self.names = list(columns)
        return columns

    def _plain_terms(self, values: dict[str, Any]) -> set[Term]:
        """Numeric columns and their products need no encoding. But in x + x:g, the x decides how g is coded."""

        def numeric(factor: Factor) -> bool:
            return type(value := values.get(factor.expr)) is np.ndarray and value.ndim == 1

        encoded = {factor for term in self.terms if not all(map(numeric, term.factors)) for factor in term.factors}
        return {term for term in self.terms if encoded.isdisjoint(term.factors)}

    def _materialise(
        self, terms: list[Term], values: dict[str, Any], rows: int, strict: bool
    ) -> dict[Term, dict[str, np.ndarray]]:
        """formulaic looks each factor up by its text, and multiplies their columns without redundancy."""
        context = {}
        for factor in {f.expr for term in terms for f in term.factors} & set(values):
            value = values[factor]
            if isinstance(value, Coded):
                value = value.for_formulaic(self.levels[factor], strict)
            context[factor] = value.astype(float, copy=False) if type(value) is np.ndarray else value
        looked_up = [
            Term(Factor(f.expr, eval_method=_LOOKUP) if f.expr in context else f for f in term.factors)
            for term in terms
        ]
        try:
            with np.errstate(all="ignore"):
                spec = ModelSpec(Formula(looked_up), na_action="ignore")
                matrix: Any = spec.get_model_matrix(pd.DataFrame(index=pd.RangeIndex(rows)), context=context)
        except InputError:
            raise
        except (FormulaicError, PatsyError, ValueError, TypeError) as error:
            raise InputError(f"The formula '{self.formula}' cannot be evaluated: {error}") from None
        structure = matrix.model_spec.structure
        return {part.term: {name: as_floats(matrix[name]) for name in part.columns} for part in structure}


def variables_of(designs: Iterable[Design]) -> list[str]:
    return list(dict.fromkeys(name for design in designs for name in design.variables))


def response(expression: str, data: pd.DataFrame) -> np.ndarray:
    """The left-hand side as numbers, with True as 1."""
    design = Design(f"0 + {expression}")
    require_columns(data, design.variables)
    if len(design.terms) == 1 and len(split_at("-", expression)) == 1:
        data = with_columns(data, {name: data[name].infer_objects() for name in design.variables})
        evaluator = Evaluator(design.typed(data), {})
        values = [design.value(factor, evaluator) for factor in design.trees]
        is_scaled = len(values) < len(design.terms[0].factors)
        if not is_scaled and all(type(value) is np.ndarray and value.ndim == 1 for value in values):
            return np.asarray(reduce(np.multiply, values), float)
    raise InputError(
        f"The response '{expression}' must be one column of numbers, or True and False. Compute it inside I(...), "
        "as in I(y / n) or I(status == 'late')."
    )
