"""A block's design matrix for the disk, each column in the narrowest type that holds it exactly."""

import numpy as np


def _narrowest(column: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        for kind in (np.int8, np.float32):
            if (column[:64].astype(kind) == column[:64]).all() and ((narrow := column.astype(kind)) == column).all():
                return narrow
    return column


def packed(matrix: np.ndarray) -> list[np.ndarray]:
    return [_narrowest(row) for row in matrix]


def unpacked(rows: list[np.ndarray], length: int) -> np.ndarray:
    matrix = np.empty((len(rows), length))
    for target, row in zip(matrix, rows, strict=True):
        target[:] = row
    return matrix
