"""Columns read where they lie, each in its own type. A design is then never copied into one block."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from mortgagelab.kernels.jit import inner

DOUBLE, SINGLE, BYTE = range(3)
KINDS = {np.dtype(float): DOUBLE, np.dtype(np.float32): SINGLE, np.dtype(np.int8): BYTE, np.dtype(bool): BYTE}


class Columns(NamedTuple):
    """It holds no reference, so the caller keeps the arrays for as long as a kernel reads them."""

    address: np.ndarray
    kind: np.ndarray


def readable(column: np.ndarray) -> np.ndarray:
    """The column itself, if a kernel can read it as it lies."""
    return np.require(column, column.dtype if column.dtype in KINDS else float, ["C", "A"])


def located(columns: Sequence[np.ndarray], rows: int) -> Columns:
    if not all(column.shape == (rows,) and column.flags.c_contiguous and column.dtype in KINDS for column in columns):
        raise ValueError("A kernel reads only columns that `readable` returned, all of one length.")
    addresses = np.array([column.ctypes.data for column in columns], np.uintp)
    return Columns(addresses, np.array([KINDS[column.dtype] for column in columns], np.int8))


def _pointer_to(number: Any) -> Any:
    def typed(_: Any, address: Any) -> Any:
        pointer = types.CPointer(number)
        return pointer(address), lambda context, builder, _, given: builder.inttoptr(
            given[0], context.get_value_type(pointer)
        )

    return intrinsic(typed)


_doubles, _singles, _bytes = map(_pointer_to, (types.float64, types.float32, types.int8))


@inner(forceinline=True, fastmath={"contract"})
def _standardise(
    source: Any, start: int, n: int, centre: float, inverse: float, slope: float, z: np.ndarray, index: np.ndarray
) -> None:
    for i in range(n):
        z[i] = value = (np.float64(source[start + i]) - centre) * inverse
        index[i] += slope * value


@inner(forceinline=True, fastmath={"contract"})
def load(
    columns: Columns, j: int, start: int, n: int, centre: float, scale: float, slope: float, z: np.ndarray, index: np.ndarray
) -> None:  # fmt: skip
    """Fill z with n rows of column j, standardised, and add them times the slope to the index."""
    address, kind = columns.address[j], columns.kind[j]
    if kind == DOUBLE:
        _standardise(_doubles(address), start, n, centre, 1.0 / scale, slope, z, index)
    elif kind == SINGLE:
        _standardise(_singles(address), start, n, centre, 1.0 / scale, slope, z, index)
    else:
        _standardise(_bytes(address), start, n, centre, 1.0 / scale, slope, z, index)
