"""The one evaluator of model terms: a list of steps, each a loop over a row of values.

The rows of `values` are the inputs, the constants, and then each step's result. Its columns are a table's rows, one
loan's months, or one borrower's draws. A flag is 0 or 1, and a missing value is NaN, as in NumPy.
"""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.jit import inner, kernel, lane
from mortgagelab.kernels.lanes import exp, log, log1p

OPERATIONS = (
    "add", "subtract", "multiply", "divide", "minimum", "maximum", "less", "less_equal", "equal", "where", "fill",
    "exp", "log", "log1p", "abs", "sqrt", "floor", "floor_divide", "remainder", "power", "sin", "cos", "arcsinh",
    "piecewise", "lookup",
)  # fmt: skip
ADD, SUBTRACT, MULTIPLY, DIVIDE, MINIMUM, MAXIMUM, LESS, LESS_EQUAL, EQUAL, WHERE, FILL = range(11)
EXP, LOG, LOG1P, ABS, SQRT, FLOOR, FLOOR_DIVIDE, REMAINDER, POWER, SIN, COS, ARCSINH, PIECEWISE, LOOKUP = range(11, 25)
TILE = 256  # of a table's rows, so that all steps work in the cache


class Program(NamedTuple):
    steps: (
        np.ndarray
    )  # (step, [operation, a, b, c]), with rows of `values`; for PIECEWISE and LOOKUP, b to c are rows of `pieces`
    inputs: int
    constants: np.ndarray
    pieces: np.ndarray  # (piece, [from, origin, coefficients on the powers of x − origin])


class Index(NamedTuple):
    """Linear indices x'β of loans whose state moves: Σ coefficient × a row of `values`.

    The program's first inputs are the state, and the others are `static`. Its first `shared_steps`, and the first
    `shared_terms`, read only the part of the state that all scenarios share.
    """

    program: Program
    static: np.ndarray  # (loan, input)
    coefficient: np.ndarray  # (loan, equation, term)
    row: np.ndarray  # (term,)
    shared_steps: int
    shared_terms: int


@kernel()
def new_values(program: Program, width: int) -> np.ndarray:
    values = np.zeros((program.inputs + len(program.constants) + len(program.steps), width))
    for k in range(len(program.constants)):
        values[program.inputs + k] = program.constants[k]
    return values


@lane
def _logarithm(x: float, found: float) -> float:
    """`found` holds for a finite x above zero."""
    return found if (x > 0.0) & (x < math.inf) else -math.inf if x == 0.0 else x if x > 0.0 else math.nan


@inner(forceinline=True)
def _piecewise(pieces: np.ndarray, x: float) -> float:
    piece = 0
    while piece + 1 < len(pieces) and x >= pieces[piece + 1, 0]:
        piece += 1
    total = 0.0
    for k in range(pieces.shape[1] - 1, 1, -1):
        total = total * (x - pieces[piece, 1]) + pieces[piece, k]
    return total


@inner(forceinline=True)
def _lookup(pieces: np.ndarray, x: np.ndarray, n: int, out: np.ndarray) -> None:
    """Each piece is a constant, for one whole number."""
    first, last = int(pieces[0, 0]), len(pieces) - 1
    for i in range(n):
        out[i] = pieces[np.uint64(min(max(int(x[i]) - first, 0), last)), 2]


@inner(forceinline=True)
def _arithmetic(operation: int, a: np.ndarray, b: np.ndarray, n: int, out: np.ndarray) -> None:
    if operation == ADD:
        for i in range(n):
            out[i] = a[i] + b[i]
    elif operation == SUBTRACT:
        for i in range(n):
            out[i] = a[i] - b[i]
    elif operation == MULTIPLY:
        for i in range(n):
            out[i] = a[i] * b[i]
    elif operation == DIVIDE:
        for i in range(n):
            out[i] = a[i] / b[i]
    elif operation == MINIMUM:
        for i in range(n):
            out[i] = a[i] if (a[i] < b[i]) | (a[i] != a[i]) else b[i]
    else:
        for i in range(n):
            out[i] = a[i] if (a[i] > b[i]) | (a[i] != a[i]) else b[i]


@inner(forceinline=True)
def _choice(operation: int, a: np.ndarray, b: np.ndarray, c: np.ndarray, n: int, out: np.ndarray) -> None:
    if operation == LESS:
        for i in range(n):
            out[i] = 1.0 if a[i] < b[i] else 0.0
    elif operation == LESS_EQUAL:
        for i in range(n):
            out[i] = 1.0 if a[i] <= b[i] else 0.0
    elif operation == EQUAL:
        for i in range(n):
            out[i] = 1.0 if a[i] == b[i] else 0.0
    elif operation == WHERE:
        for i in range(n):
            yes, no = b[i], c[i]
            out[i] = yes if a[i] != 0.0 else no
    else:
        for i in range(n):
            value, usual = a[i], b[i]
            out[i] = value if value == value else usual


@inner(fastmath={"contract"})
def _function(operation: int, a: np.ndarray, b: np.ndarray, n: int, out: np.ndarray) -> None:
    if operation == EXP:
        for i in range(n):
            out[i] = exp(a[i])
    elif operation == LOG:
        for i in range(n):
            out[i] = _logarithm(a[i], log(a[i]))
    elif operation == LOG1P:
        for i in range(n):
            out[i] = _logarithm(1.0 + a[i], log1p(a[i]))
    elif operation == ABS:
        for i in range(n):
            out[i] = abs(a[i])
    elif operation == SQRT:
        for i in range(n):
            out[i] = math.sqrt(a[i])
    elif operation == FLOOR:
        for i in range(n):
            out[i] = np.floor(a[i])
    else:
        for i in range(n):
            out[i] = _rare(operation, a[i], b[i])


@inner()
def _rare(operation: int, a: float, b: float) -> float:
    if operation == FLOOR_DIVIDE:
        return a // b
    if operation == REMAINDER:
        return a % b
    if operation == POWER:
        return math.pow(a, b)
    return math.sin(a) if operation == SIN else math.cos(a) if operation == COS else math.asinh(a)


@inner(forceinline=True)
def run(program: Program, first: int, last: int, n: int, values: np.ndarray) -> None:
    """These steps, on the first n columns."""
    results = program.inputs + len(program.constants)
    for k in range(first, last):
        operation, a, b, c = program.steps[k, 0], program.steps[k, 1], program.steps[k, 2], program.steps[k, 3]
        out = values[results + k]
        if operation <= MAXIMUM:
            _arithmetic(operation, values[a], values[b], n, out)
        elif operation <= FILL:
            _choice(operation, values[a], values[b], values[c], n, out)
        elif operation < PIECEWISE:
            _function(operation, values[a], values[b], n, out)
        elif operation == LOOKUP:
            _lookup(program.pieces[b:c], values[a], n, out)
        else:
            for i in range(n):
                out[i] = _piecewise(program.pieces[b:c], values[a, i])


@inner(forceinline=True)
def load_static(index: Index, loan: int, n: int, values: np.ndarray) -> None:
    first = index.program.inputs - index.static.shape[1]
    for k in range(index.static.shape[1]):
        value, row = index.static[loan, k], values[first + k]
        for i in range(n):
            row[i] = value


@inner(forceinline=True, fastmath={"contract"})
def add_terms(
    index: Index, loan: int, equation: int, first: int, last: int, n: int, values: np.ndarray, out: np.ndarray
) -> None:
    for k in range(first, last):
        coefficient, term = index.coefficient[loan, equation, k], values[index.row[k]]
        if coefficient != 0.0:
            for i in range(n):
                out[i] += coefficient * term[i]


@inner()
def _tile(
    program: Program, table: np.ndarray, rows: np.ndarray, start: int, values: np.ndarray, out: np.ndarray
) -> None:
    n = min(TILE, out.shape[1] - start)
    for k in range(program.inputs):
        for i in range(n):
            values[k, i] = table[k, start + i]
    run(program, 0, len(program.steps), n, values)
    for k in range(len(rows)):
        for i in range(n):
            out[k, start + i] = values[rows[k], i]


@kernel()
def evaluate(program: Program, table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """These rows of `values`, for a table of (input, row)."""
    values, out = new_values(program, TILE), np.empty((len(rows), table.shape[1]))
    for start in range(0, table.shape[1], TILE):
        _tile(program, table, rows, start, values, out)
    return out
