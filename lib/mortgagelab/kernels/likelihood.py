"""Log-likelihood, gradient and Hessian as sums over fixed blocks of rows.

A tile of rows is standardised into cache, and everything is taken from it in one pass. Blocks have a
fixed size and are added in order, so the thread count changes no digit.
"""

from typing import Any, NamedTuple

import numpy as np

from mortgagelab.kernels.columns import Columns, load, located
from mortgagelab.kernels.families import TERMS, TILE, row_terms
from mortgagelab.kernels.jit import REORDER, inner, kernel, prange

BLOCK = 16 * TILE
HESSIAN, OUTER_SCORES, ROW_SCORES, GRADIENT = range(4)


class Rows(NamedTuple):
    x: Any  # a `readable` column for each term, the equations one after another
    y: np.ndarray  # (response, row)
    weight: np.ndarray


class Point(NamedTuple):
    family: int
    bounds: np.ndarray  # where each equation's terms start, and the last one's end
    centre: np.ndarray
    scale: np.ndarray
    theta: np.ndarray  # coefficients on (x - centre) / scale


class Sums(NamedTuple):
    ll: np.ndarray  # (block,)
    gradient: np.ndarray  # (block, term)
    matrix: np.ndarray  # (block, term, term), lower triangle
    scores: np.ndarray  # (equation, row): weighted derivatives by the indices, for ROW_SCORES


class Tile(NamedTuple):
    """A thread's scratch space. The last axis is the row."""

    z: np.ndarray  # standardised terms, with two spare ones for _cross
    v: np.ndarray  # four of them, times the curvature
    y: np.ndarray
    eta: np.ndarray
    weight: np.ndarray
    curve: np.ndarray
    terms: np.ndarray  # one record
    corner: np.ndarray  # (4, 3), which _cross fills


@inner(fastmath=REORDER)
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(TILE):
        total += a[i] * b[i]
    return total


@inner(fastmath=REORDER)
def _cross(v: np.ndarray, z: np.ndarray, k: int, out: np.ndarray) -> None:
    """Twelve dot products at once: as many as the vector registers hold."""
    a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = 0.0
    va, vb, vc, vd, z0, z1, z2 = v[0], v[1], v[2], v[3], z[k], z[k + 1], z[k + 2]
    for i in range(TILE):
        p, q, r = z0[i], z1[i], z2[i]
        a0, a1, a2 = a0 + va[i] * p, a1 + va[i] * q, a2 + va[i] * r
        b0, b1, b2 = b0 + vb[i] * p, b1 + vb[i] * q, b2 + vb[i] * r
        c0, c1, c2 = c0 + vc[i] * p, c1 + vc[i] * q, c2 + vc[i] * r
        d0, d1, d2 = d0 + vd[i] * p, d1 + vd[i] * q, d2 + vd[i] * r
    out[0, 0], out[0, 1], out[0, 2], out[1, 0], out[1, 1], out[1, 2] = a0, a1, a2, b0, b1, b2
    out[2, 0], out[2, 1], out[2, 2], out[3, 0], out[3, 1], out[3, 2] = c0, c1, c2, d0, d1, d2


@inner()
def _add_curvature(tile: Tile, bounds: np.ndarray, a: int, b: int, matrix: np.ndarray) -> None:
    """Add Σ curve·z_a·z_b' for equations a ≥ b."""
    z, v, curve, corner = tile.z, tile.v, tile.curve, tile.corner
    for j in range(bounds[a], bounds[a + 1], 4):
        count = min(4, bounds[a + 1] - j)
        for r in range(count):
            source, target = z[j + r], v[r]
            for i in range(TILE):
                target[i] = curve[i] * source[i]
        for k in range(bounds[b], min(bounds[b + 1], j + 4), 3):
            _cross(v, z, k, corner)
            for r in range(count):
                for c in range(min(3, bounds[b + 1] - k)):
                    matrix[j + r, k + c] += corner[r, c]


@inner()
def _load_tile(x: Columns, at: Point, start: int, n: int, z: np.ndarray, eta: np.ndarray) -> None:
    for a in range(len(at.bounds) - 1):
        index = eta[a]
        for i in range(TILE):
            index[i] = 0.0
        for j in range(at.bounds[a], at.bounds[a + 1]):
            load(x, j, start, n, at.centre[j], at.scale[j], at.theta[j], z[j], index)


@kernel()
def _aligned(rows: int) -> np.ndarray:
    """Each row starts on a cache line, and no two on the same cache set."""
    spare = np.zeros(rows * (TILE + 8) + 8)
    first = -np.int64(spare.ctypes.data // 8) % 8
    return spare[first : first + rows * (TILE + 8)].reshape(rows, TILE + 8)


@kernel()
def _scratch(terms: int, equations: int, responses: int) -> Tile:
    z, v = _aligned(terms + 2), _aligned(4)
    y, eta = np.zeros((responses, TILE)), np.zeros((equations, TILE))
    return Tile(z, v, y, eta, np.zeros(TILE), np.zeros(TILE), np.zeros(1, TERMS), np.zeros((4, 3)))


@inner()
def _sum_block(
    x: Columns, responses: np.ndarray, weights: np.ndarray, at: Point, wanted: int, block: int, out: Sums, tile: Tile
) -> None:
    z, y, eta, weight, terms = tile.z, tile.y, tile.eta, tile.weight, tile.terms[0]
    ll, first, second = terms.ll, terms.first, terms.second
    equations = len(eta)
    stop = min((block + 1) * BLOCK, len(weights))
    for start in range(block * BLOCK, stop, TILE):
        n = min(TILE, stop - start)
        _load_tile(x, at, start, n, z, eta)
        for i in range(TILE):
            weight[i] = weights[start + i] if i < n else 0.0
        for m in range(len(y)):
            for i in range(n):
                y[m, i] = responses[m, start + i]
        row_terms(at.family, n, y, eta, terms)
        out.ll[block] += _dot(weight, ll)
        for a in range(equations):
            for i in range(TILE):
                first[a, i] *= weight[i]
            if wanted == ROW_SCORES:
                for i in range(n):
                    out.scores[a, start + i] = first[a, i]
                continue
            for j in range(at.bounds[a], at.bounds[a + 1]):
                out.gradient[block, j] += _dot(first[a], z[j])
            for b in range(0 if wanted == GRADIENT else a + 1):
                left, right = (weight, second[a, b]) if wanted == HESSIAN else (first[a], first[b])
                for i in range(TILE):
                    tile.curve[i] = left[i] * right[i]
                _add_curvature(tile, at.bounds, a, b, out.matrix[block])


@kernel(parallel=True)
def _sum_blocks(x: Columns, y: np.ndarray, weight: np.ndarray, at: Point, wanted: int, out: Sums) -> None:
    for block in prange(len(out.ll)):
        _sum_block(x, y, weight, at, wanted, np.int64(block), out, _scratch(len(at.theta), len(at.bounds) - 1, len(y)))


def _run(rows: Rows, at: Point, wanted: int) -> Sums:
    n, terms = len(rows.weight), len(at.theta)
    blocks = -(-n // BLOCK)
    scores = np.empty((len(at.bounds) - 1, n if wanted == ROW_SCORES else 0))
    side = terms if wanted in (HESSIAN, OUTER_SCORES) else 0
    out = Sums(np.zeros(blocks), np.zeros((blocks, terms)), np.zeros((blocks, side, side)), scores)
    _sum_blocks(located(rows.x, n), rows.y, rows.weight, at, wanted, out)
    return out


def sums(rows: Rows, at: Point, wanted: int = HESSIAN) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood, its gradient, and the Hessian or the sum of outer products of the scores."""
    out = _run(rows, at, wanted)
    lower = np.tril(out.matrix.sum(axis=0))
    return float(out.ll.sum()), out.gradient.sum(axis=0), lower + np.tril(lower, -1).T


@inner(fastmath={"contract"})
def _add_by_cluster(
    x: Columns, at: Point, j: int, score: np.ndarray, cluster: np.ndarray, z: np.ndarray, out: np.ndarray
) -> None:
    for start in range(0, len(cluster), TILE):
        n = min(TILE, len(cluster) - start)
        load(x, j, start, n, at.centre[j], at.scale[j], 0.0, z[0], z[1])
        current, total = cluster[start], 0.0
        for i in range(n):  # A cluster's rows mostly follow each other.
            if cluster[start + i] != current:
                out[current] += total
                current, total = cluster[start + i], 0.0
            total += score[start + i] * z[0, i]
        out[current] += total


@kernel(parallel=True)
def _by_cluster(
    x: Columns, at: Point, equation: np.ndarray, scores: np.ndarray, cluster: np.ndarray, out: np.ndarray
) -> None:
    for j in prange(len(out)):
        _add_by_cluster(x, at, np.int64(j), scores[equation[j]], cluster, _aligned(2), out[j])


def cluster_scores(rows: Rows, at: Point, cluster: np.ndarray, clusters: int) -> np.ndarray:
    """The gradient of each cluster's rows, as (cluster, term)."""
    out, equation = np.zeros((len(at.theta), clusters)), np.repeat(np.arange(len(at.bounds) - 1), np.diff(at.bounds))
    _by_cluster(located(rows.x, len(cluster)), at, equation, _run(rows, at, ROW_SCORES).scores, cluster, out)
    return out.T
