"""Which cells of a table are too small to show."""

import numpy as np
from numpy.typing import ArrayLike

FEWEST = 10


def hidden(counts: ArrayLike, fewest: int = FEWEST) -> np.ndarray:
    """The cells of under ten borrowers, and as many of the next smallest as it takes that the total less the rest shows none of them.

    >>> hidden([500, 1, 40, 0]).tolist()
    [False, True, True, False]
    """
    sizes = np.asarray(counts, float)
    found = (sizes > 0) & (sizes < fewest)
    for cell in np.argsort(sizes, kind="stable"):
        if found.any() and sizes[cell] > 0 and (found.sum() < 2 or sizes[found].sum() < fewest):
            found[cell] = True
    return np.asarray(found)
