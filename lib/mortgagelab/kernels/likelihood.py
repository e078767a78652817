"""Log-likelihood, gradient and Hessian as sums over fixed blocks of rows.

A tile of rows is standardised into cache, and everything is taken from it in one pass. Blocks have a
fixed size and are added in order, so the thread count changes no digit.
"""

from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.families import row_terms
from mortgagelab.kernels.jit import REORDER, inner, kernel, prange

TILE = 256
BLOCK = 16 * TILE
HESSIAN, OUTER_SCORES, ROW_SCORES = range(3)


class Rows(NamedTuple):
    x: np.ndarray  # (term, row), the equations one after another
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

    z: np.ndarray  # standardised terms, with three spare ones for _cross
    v: np.ndarray  # the same, times the curvature
    y: np.ndarray
    eta: np.ndarray
    ll: np.ndarray
    weight: np.ndarray
    curve: np.ndarray
    first: np.ndarray
    second: np.ndarray
    corner: np.ndarray  # (4, 4), which _cross fills


@inner(fastmath=REORDER)
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(TILE):
        total += a[i] * b[i]
    return total


@inner(fastmath=REORDER)
def _cross(v: np.ndarray, z: np.ndarray, j: int, k: int, out: np.ndarray) -> None:
    """Sixteen dot products at once, so that each load serves four of them."""
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = 0.0
    va, vb, vc, vd = v[j], v[j + 1], v[j + 2], v[j + 3]
    z0, z1, z2, z3 = z[k], z[k + 1], z[k + 2], z[k + 3]
    for i in range(TILE):
        a, b, c, d, p, q, r, s = va[i], vb[i], vc[i], vd[i], z0[i], z1[i], z2[i], z3[i]
        a0, a1, a2, a3 = a0 + a * p, a1 + a * q, a2 + a * r, a3 + a * s
        b0, b1, b2, b3 = b0 + b * p, b1 + b * q, b2 + b * r, b3 + b * s
        c0, c1, c2, c3 = c0 + c * p, c1 + c * q, c2 + c * r, c3 + c * s
        d0, d1, d2, d3 = d0 + d * p, d1 + d * q, d2 + d * r, d3 + d * s
    out[0, 0], out[0, 1], out[0, 2], out[0, 3] = a0, a1, a2, a3
    out[1, 0], out[1, 1], out[1, 2], out[1, 3] = b0, b1, b2, b3
    out[2, 0], out[2, 1], out[2, 2], out[2, 3] = c0, c1, c2, c3
    out[3, 0], out[3, 1], out[3, 2], out[3, 3] = d0, d1, d2, d3


@inner()
def _add_curvature(tile: Tile, bounds: np.ndarray, a: int, b: int, matrix: np.ndarray) -> None:
    """Add Σ curve·z_a·z_b' for equations a ≥ b."""
    z, v, curve, corner = tile.z, tile.v, tile.curve, tile.corner
    for j in range(bounds[a], bounds[a + 1]):
        source, target = z[j], v[j]
        for i in range(TILE):
            target[i] = curve[i] * source[i]
    for j in range(bounds[a], bounds[a + 1], 4):
        for k in range(bounds[b], min(bounds[b + 1], j + 4), 4):
            _cross(v, z, j, k, corner)
            for r in range(min(4, bounds[a + 1] - j)):
                for c in range(min(4, bounds[b + 1] - k)):
                    matrix[j + r, k + c] += corner[r, c]


@inner()
def _load_tile(rows: Rows, at: Point, start: int, n: int, z: np.ndarray, eta: np.ndarray) -> None:
    for a in range(len(at.bounds) - 1):
        index = eta[a]
        for i in range(TILE):
            index[i] = 0.0
        for j in range(at.bounds[a], at.bounds[a + 1]):
            source, target = rows.x[j, start : start + n], z[j]
            centre, inverse, theta = at.centre[j], 1.0 / at.scale[j], at.theta[j]
            for i in range(n):
                target[i] = (source[i] - centre) * inverse
                index[i] += theta * target[i]


@kernel()
def _scratch(terms: int, equations: int, responses: int) -> Tile:
    z, v = np.zeros((terms + 3, TILE)), np.zeros((terms + 3, TILE))
    y, eta = np.zeros((responses, TILE)), np.zeros((equations, TILE))
    first, second = np.zeros((equations, TILE)), np.zeros((equations, equations, TILE))
    return Tile(z, v, y, eta, np.zeros(TILE), np.zeros(TILE), np.zeros(TILE), first, second, np.zeros((4, 4)))


@inner()
def _sum_block(rows: Rows, at: Point, wanted: int, block: int, out: Sums, tile: Tile) -> None:
    z, y, eta, ll, weight, first, second = tile.z, tile.y, tile.eta, tile.ll, tile.weight, tile.first, tile.second
    equations = len(eta)
    stop = min((block + 1) * BLOCK, len(rows.weight))
    for start in range(block * BLOCK, stop, TILE):
        n = min(TILE, stop - start)
        _load_tile(rows, at, start, n, z, eta)
        for i in range(TILE):
            weight[i] = rows.weight[start + i] if i < n else 0.0
        for m in range(len(y)):
            for i in range(n):
                y[m, i] = rows.y[m, start + i]
        row_terms(at.family, n, y, eta, ll, first, second)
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
            for b in range(a + 1):
                left, right = (weight, second[a, b]) if wanted == HESSIAN else (first[a], first[b])
                for i in range(TILE):
                    tile.curve[i] = left[i] * right[i]
                _add_curvature(tile, at.bounds, a, b, out.matrix[block])


@kernel(parallel=True)
def _sum_blocks(rows: Rows, at: Point, wanted: int, out: Sums) -> None:
    for block in prange(len(out.ll)):
        _sum_block(rows, at, wanted, np.int64(block), out, _scratch(len(at.theta), len(at.bounds) - 1, len(rows.y)))


def _run(rows: Rows, at: Point, wanted: int) -> Sums:
    n, terms = len(rows.weight), len(at.theta)
    blocks = -(-n // BLOCK)
    scores = np.empty((len(at.bounds) - 1, n if wanted == ROW_SCORES else 0))
    out = Sums(np.zeros(blocks), np.zeros((blocks, terms)), np.zeros((blocks, terms, terms)), scores)
    _sum_blocks(rows, at, wanted, out)
    return out


def sums(rows: Rows, at: Point, wanted: int = HESSIAN) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood, its gradient, and the Hessian or the sum of outer products of the scores."""
    out = _run(rows, at, wanted)
    lower = np.tril(out.matrix.sum(axis=0))
    return float(out.ll.sum()), out.gradient.sum(axis=0), lower + np.tril(lower, -1).T


@kernel()
def _add_by_cluster(rows: Rows, at: Point, scores: np.ndarray, cluster: np.ndarray, out: np.ndarray) -> None:
    for a in range(len(at.bounds) - 1):
        for j in range(at.bounds[a], at.bounds[a + 1]):
            x, score, total = rows.x[j], scores[a], out[j]
            centre, inverse = at.centre[j], 1.0 / at.scale[j]
            for i in range(len(cluster)):
                total[cluster[i]] += score[i] * (x[i] - centre) * inverse


def cluster_scores(rows: Rows, at: Point, cluster: np.ndarray, clusters: int) -> np.ndarray:
    """The gradient of each cluster's rows, as (cluster, term)."""
    out = np.zeros((len(at.theta), clusters))
    _add_by_cluster(rows, at, _run(rows, at, ROW_SCORES).scores, cluster, out)
    return out.T


@kernel()
def extremes(rows: Rows) -> np.ndarray:
    """For each term: −min and max where y = 1, then −min and max where it is not."""
    out = np.empty((len(rows.x), 4))
    y = rows.y[0]
    for j in range(len(out)):
        x, a, b, c, d = rows.x[j], -np.inf, -np.inf, -np.inf, -np.inf
        for i in range(len(y)):
            if y[i] == 1.0:
                a, b = max(a, -x[i]), max(b, x[i])
            else:
                c, d = max(c, -x[i]), max(d, x[i])
        out[j, 0], out[j, 1], out[j, 2], out[j, 3] = a, b, c, d
    return out
