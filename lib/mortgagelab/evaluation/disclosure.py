"""Which cells of a table are too small to show."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph

FEWEST = 10


def can_show(borrowers: Any) -> Any:
    """Whether a mean or a median over so many gives none of them away."""
    return borrowers >= FEWEST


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


def given_away(first: np.ndarray, second: np.ndarray, owner: np.ndarray) -> list[int]:
    """Two cells of `second` to pool, if some of its cells less some of `first`'s would leave under ten borrowers.

    Cells are nodes, joined by the borrowers whom they share. Such a difference is then a small cut.
    """
    shared, offset = pd.Series(owner).groupby([first, second]).nunique(), int(first.max()) + 1
    rows, columns = shared.index.get_level_values(0), offset + shared.index.get_level_values(1).astype(int)
    graph = sparse.csr_matrix((shared.to_numpy(np.int32), (rows, columns)), shape=(columns.max() + 1,) * 2)
    graph += graph.T
    bound = csgraph.connected_components(graph >= FEWEST)[1]
    for a, b in zip(rows, columns, strict=True):
        if bound[a] != bound[b] and csgraph.maximum_flow(graph, a, b).flow_value < FEWEST:
            return [b - offset, shared[a].drop(b - offset).idxmax()]
        bound[bound == bound[b]] = bound[a]
    return []
