"""Tables' way into the one random stream."""

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import special

from mortgagelab.kernels.stream import hash_texts, stream_key, uniforms


def unit_keys(ids: pd.Series | pd.Index) -> np.ndarray:
    """The stream's key for each id."""
    texts = pa.array(ids.astype("str"), pa.large_string())
    if isinstance(texts, pa.ChunkedArray):
        texts = texts.combine_chunks()
    _, offsets, characters = texts.buffers()
    bounds = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    return np.asarray(hash_texts(np.frombuffer(characters or b"", np.uint8).copy(), bounds.copy()))


class Draws:
    """A value for each unit, by purpose: `draws.normal("wage")`."""

    def __init__(self, seed: int, name: str, units: int | np.ndarray) -> None:
        self.seed, self.name = seed, name
        self.units = units if isinstance(units, np.ndarray) else np.arange(units, dtype=np.uint64)

    def uniform(self, purpose: str, replication: int = 0, period: int = 0) -> np.ndarray:
        return np.asarray(uniforms(stream_key(self.seed, f"{self.name}/{purpose}"), self.units, replication, period))

    def normal(self, purpose: str, replication: int = 0, period: int = 0) -> np.ndarray:
        return np.asarray(special.ndtri(self.uniform(purpose, replication, period)))

    def lognormal(self, purpose: str, median: float | np.ndarray, spread: float) -> np.ndarray:
        return np.asarray(median * np.exp(spread * self.normal(purpose)))

    def choice(self, purpose: str, shares: dict) -> np.ndarray:
        edges = np.cumsum(list(shares.values()))
        return np.array(list(shares))[np.searchsorted(edges / edges[-1], self.uniform(purpose))]


def parameter_draws(mean: np.ndarray, covariance: np.ndarray, count: int, seed: int, purpose: str) -> np.ndarray:
    """(draw, parameter) from the estimates' normal approximation."""
    scale = np.sqrt(np.diag(covariance)) + 1e-100
    # Cholesky, unlike an eigendecomposition, has no sign that could differ between machines.
    root = np.linalg.cholesky(covariance / np.outer(scale, scale) + 1e-8 * np.eye(len(mean))) * scale[:, None]
    draws = Draws(seed, purpose, len(mean))
    return np.array([mean + root @ draws.normal("parameters", replication) for replication in range(count)])
