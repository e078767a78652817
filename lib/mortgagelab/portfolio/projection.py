"""Fitted equations for a kernel that moves each loan's state. What is static is worked out once, and joins the coefficients."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.months import month_start
from mortgagelab.errors import InputError, assume, listing
from mortgagelab.kernels.expressions import Index
from mortgagelab.portfolio.equations import Equations
from mortgagelab.portfolio.expressions import Expression, column, evaluate, in_order, number, product, program_of
from mortgagelab.portfolio.terms import flags_of

Column = tuple[float, Expression, Expression]  # of a design: its coefficient, its static factor, and what varies
CENTURY = 1200  # months
MOVING_DATES = ("month", "next_reset")


def static_covariates(models: Sequence[Equations], table: pd.DataFrame, state: Collection[str]) -> pd.DataFrame:
    """The columns that the models read beside the state. A gap takes the fit's usual value, or else the most common one."""
    read = [name for name in dict.fromkeys(name for model in models for name in model.sources) if name not in state]
    present = [name for name in read if name in table and table[name].notna().any()]
    static = table[present]
    for model in models:
        subject, required = f"model of {model.fit.response}", [name for name in model.required if name in read]
        if lacking := [name for name in required if name not in present]:
            raise InputError(
                f"The {subject} needs {listing(lacking)}, which this tape lacks. Add that, or fit the model without it."
            )
        if lacking := [name for name in model.fit.variables if not _has_sources(model, name, present, state)]:
            assume(f"The tape has no {listing(lacking)}, so the {subject} gets the usual values of the data behind it.")
        if gaps := [name for name in required if static[name].hasnans]:
            assume(f"Where the tape lacks {listing(gaps)}, the {subject} gets the most common value.")
            static = static.fillna({name: static[name].mode()[0] for name in gaps})
    return static


def _has_sources(model: Equations, name: str, present: Collection[str], state: Collection[str]) -> bool:
    """Judged on one loan that has every column there is."""
    sources = [source for source in model.terms.sources([name]) if source in present or source in state]
    if len(sources) == len(model.terms.sources([name])):
        return True
    expression = replace(model.terms, usual={}).expression(name, dict.fromkeys(sources, False))
    return bool(sources) and not np.isnan(evaluate([expression], pd.DataFrame(1.0, [0], sources))[0][0])


def _by_month(expression: Expression) -> Expression:
    """With each comparison or level of a date that moves as steps in its month's number, which is what a kernel has."""
    if expression.columns.isdisjoint(MOVING_DATES) or expression.operation == "column":
        return expression
    if expression.arguments:
        return replace(expression, arguments=tuple(map(_by_month, expression.arguments)))
    (name,), months = expression.columns, np.arange(-CENTURY, 2 * CENTURY)
    (values,) = evaluate([expression], pd.DataFrame({name: month_start(months)}))
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    return Expression("piecewise", (column(name),), tuple((float(months[i]), 0.0, float(values[i])) for i in starts))


def _tabulated(columns: list[Column], name: str) -> list[Column]:
    """The terms in this count of months alone become one table, since a season or an age curve is the same for every loan."""
    alone = [own for own in columns if own[1] == number(1) and own[2].columns == {name}]
    if all(term.operation == "column" for *_, term in alone):
        return columns
    months = np.arange(-CENTURY, 2 * CENTURY, dtype=float)
    values = evaluate([term for *_, term in alone], pd.DataFrame({name: months}))
    total = sum((own[0] * x for own, x in zip(alone, values, strict=True)), 0 * months)
    table = tuple((month, 0.0, value) for month, value in zip(months.tolist(), total.tolist(), strict=True))
    return [
        *(own for own in columns if own not in alone),
        (1.0, number(1), Expression("lookup", (column(name),), table)),
    ]


def index_of(
    equations: Sequence[tuple[Equations, str, int, np.ndarray | slice]],
    static: pd.DataFrame,
    state: Sequence[str],
    shared: Collection[str] = (),
    counters: Collection[str] = (),
) -> Index:
    """Each of `equations` is a model, one of its equations, that equation's place in the kernel, and the loans that it serves.

    `state` names the kernel's first rows of values, and `shared` those that are the same in every scenario. `counters` are
    those that count months.
    """
    flags = flags_of(static) | dict.fromkeys(state, False)

    def varies(expression: Expression) -> bool:
        return not expression.columns.isdisjoint(state)

    def is_shared(expression: Expression) -> bool:
        return expression.columns.intersection(state) <= set(shared)

    columns = []
    for model, equation, place, loans in equations:
        own = []
        for coefficient, factors in zip(model.coefficients(equation), model.columns(equation, flags), strict=True):
            term = product(_by_month(factor) for factor in factors if varies(factor))
            own.append((coefficient, product(f for f in factors if not varies(f)), term))
        for name in counters:
            own = _tabulated(own, name)
        columns += [(place, loans, *found) for found in own]
    terms = sorted(dict.fromkeys(term for *_, term in columns), key=lambda term: not is_shared(term))
    parts = in_order(terms, lambda part: not varies(part))
    constants = [part for part in parts if part.operation == "number"]
    inputs = [part for part in parts if not varies(part) and part.operation != "number"]
    steps = sorted((part for part in parts if varies(part) and part.arguments), key=lambda step: not is_shared(step))
    program, rows = program_of([*map(column, state), *inputs], constants, steps)

    needed = list(dict.fromkeys([*inputs, *(factor for *_, factor, _ in columns), number(1)]))
    values = dict(zip(needed, evaluate(needed, static), strict=True))
    coefficients = np.zeros((len(static), 1 + max((place for place, *_ in columns), default=0), len(terms)))
    for place, loans, coefficient, factor, term in columns:
        coefficients[loans, place, terms.index(term)] += coefficient * values[factor][loans]
    return Index(
        program=program,
        static=np.array([values[x] for x in inputs]).reshape(len(inputs), len(static)).T.copy(),
        coefficient=coefficients,
        row=np.array([rows[term] for term in terms], np.int64),
        shared_steps=sum(map(is_shared, steps)),
        shared_terms=sum(map(is_shared, terms)),
    )
