"""Employment as a persistent latent error below or above a threshold (Gross et al., 2022, section III.A)."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.jit import inner, kernel, prange
from mortgagelab.kernels.special import normal_quantile, normal_quantiles
from mortgagelab.kernels.stream import normal, replicated, uniform


class Workers(NamedTuple):
    unit: np.ndarray
    implicate: np.ndarray
    risk_class: np.ndarray  # members of a class share their chance of unemployment
    unemployed: np.ndarray  # at the survey
    wage: np.ndarray  # gross, a quarter; for the unemployed, the last wage
    benefit: np.ndarray  # reported at the survey, a quarter; 0 if none is


class LabourMarket(NamedTuple):
    key: np.uint64
    persistence: float
    start_risk: np.ndarray  # (class,)
    threshold: np.ndarray  # (case, class, quarter): unemployed while the error is below it


@inner()
def latent_errors(workers: Workers, m: int, market: LabourMarket, draw: int, out: np.ndarray) -> None:
    """A standard normal AR(1) that starts on the side of the threshold where the survey found the member."""
    replication = workers.implicate[m] * 2**20 + draw
    risk, u = market.start_risk[workers.risk_class[m]], uniform(market.key, workers.unit[m], replication, 0)
    error = normal_quantile(u * risk if workers.unemployed[m] else risk + u * (1.0 - risk))
    fresh = math.sqrt(1.0 - market.persistence**2)
    for q in range(len(out)):
        error = market.persistence * error + fresh * normal(market.key, workers.unit[m], replication, q + 1)
        out[q] = error


@inner()
def latent_lanes(
    workers: Workers, m: int, market: LabourMarket, first: int, n: int, u: np.ndarray, out: np.ndarray
) -> None:
    """The same for n draws from the first, as (quarter from 0, draw). `u` is scratch space."""
    replication, risk = workers.implicate[m] * 2**20 + first, market.start_risk[workers.risk_class[m]]
    low, width = (0.0, risk) if workers.unemployed[m] else (risk, 1.0 - risk)
    replicated(market.key, workers.unit[m], replication, 0, n, u)
    for d in range(n):
        u[d] = low + u[d] * width
    normal_quantiles(u, n, out[0])
    fresh = math.sqrt(1.0 - market.persistence**2)
    for q in range(1, len(out)):
        before, now = out[q - 1], out[q]
        replicated(market.key, workers.unit[m], replication, q, n, u)
        normal_quantiles(u, n, now)
        for d in range(n):
            now[d] = market.persistence * before[d] + fresh * now[d]


@kernel()
def _count_unemployed(workers: Workers, weight: np.ndarray, market: LabourMarket, draw: int, out: np.ndarray) -> None:
    errors = np.empty(out.shape[1])
    for m in range(len(weight)):
        latent_errors(workers, m, market, draw, errors)
        before = workers.unemployed[m]
        for q in range(len(errors)):
            now = errors[q] < market.threshold[0, workers.risk_class[m], q]
            out[0, q] += weight[m] * now
            out[1, q] += weight[m] * (before and not now)
            before = now


@kernel(parallel=True)
def count_unemployed(workers: Workers, weight: np.ndarray, market: LabourMarket, out: np.ndarray) -> None:
    """Fill (draw, [the unemployed, those who found work], quarter) for the first case."""
    for draw in prange(len(out)):
        _count_unemployed(workers, weight, market, np.int64(draw), out[draw])
