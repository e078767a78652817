"""The one random stream. A draw is a hash of (seed, purpose, unit id, replication, period).

Nothing is carried from draw to draw, so row order, threads and partitions change no result, and
scenarios share their draws. The mixer is SplitMix64's finaliser (Steele, Lea and Flood, 2014).
"""

import hashlib

import numpy as np

from mortgagelab.kernels.jit import inner, kernel
from mortgagelab.kernels.lanes import as_float
from mortgagelab.kernels.special import normal_quantile

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.uint64(0x3FF0000000000000)  # the bits of 1.0


def stream_key(seed: int, purpose: str) -> np.uint64:
    digest = hashlib.blake2b(f"{seed}/{purpose}".encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


@inner(forceinline=True)
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inner(forceinline=True)
def uniform(key: np.uint64, unit: np.uint64, replication: int, period: int) -> float:
    """Strictly between 0 and 1."""
    counter = (np.uint64(replication) << np.uint64(24)) + np.uint64(period) + np.uint64(1)
    bits = _mix(_mix(np.uint64(key) ^ np.uint64(unit)) + GOLDEN * counter)
    return float((as_float((bits >> np.uint64(12)) | _ONE) - 1.0) + 2.0**-53)  # (the top 52 bits + ½) ÷ 2⁵²


@kernel()
def normal(key: np.uint64, unit: np.uint64, replication: int, period: int) -> float:
    return normal_quantile(uniform(key, unit, replication, period))


@inner()
def replicated(key: np.uint64, unit: np.uint64, first: int, period: int, n: int, out: np.ndarray) -> None:
    """One unit's uniform draws in n replications from the first."""
    for d in range(n):
        out[d] = uniform(key, unit, first + d, period)


@kernel()
def uniforms(key: np.uint64, units: np.ndarray, replication: int, period: int) -> np.ndarray:
    out = np.empty(len(units))
    for i in range(len(units)):
        out[i] = uniform(key, units[i], replication, period)
    return out


@kernel()
def hash_texts(characters: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """A 64-bit unit key for each UTF-8 text, the same on every platform."""
    out = np.empty(len(offsets) - 1, np.uint64)
    for i in range(len(out)):
        state = GOLDEN
        for j in range(offsets[i], offsets[i + 1]):
            state = _mix(state + np.uint64(characters[j]) + np.uint64(1))
        out[i] = state
    return out
