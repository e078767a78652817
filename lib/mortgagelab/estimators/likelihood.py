"""A model's likelihood on a sample, in standardised coordinates, and the covariance of its maximum."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mortgagelab.errors import EstimationError
from mortgagelab.estimators.design import INTERCEPT
from mortgagelab.estimators.sample import Part, Sample, dense
from mortgagelab.kernels import likelihood as kernels

Evaluation = tuple[float, np.ndarray, np.ndarray]

PILOT_ROWS = 60_000


@dataclass(frozen=True)
class Likelihood:
    """Coefficients θ apply to (x − centre) ÷ scale, so that raw years or squared incomes do no harm."""

    family: int
    sample: Sample
    pilot: Sample  # the sample, or a thinned one on which starts are cheap
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, family: int, sample: Sample, events: int = 0) -> Likelihood:
        pilot = sample
        if sample.nobs > 2 * PILOT_ROWS:
            pilot = sample.thinned(max(PILOT_ROWS // 2, min(sample.nobs // 16, 2 * PILOT_ROWS)), events)
        x = np.concatenate(pilot.map(lambda part: dense(part.rows.x, 1 + pilot.nobs // 8192)), axis=1)
        terms = sample.spec.terms
        can_centre = np.array([(equation, INTERCEPT) in terms for equation, _ in terms]) & ~sample.spec.intercepts
        constant = (x == x[:, :1]).all(axis=1)
        centre = np.where(can_centre, np.where(constant, x[:, 0], x.mean(axis=1)), 0.0)
        spread = np.sqrt(((x - centre[:, None]) ** 2).mean(axis=1))
        return cls(family, sample, pilot, centre, np.where(spread > 0, spread, 1.0))

    def on_pilot(self) -> Likelihood:
        return replace(self, sample=self.pilot)

    @property
    def unit(self) -> float:
        """The mean weight: what one row is worth in the log-likelihood."""
        return self.sample.total_weight / self.sample.nobs

    def point(self, theta: np.ndarray) -> kernels.Point:
        return kernels.Point(self.family, self.sample.spec.bounds, self.centre, self.scale, np.array(theta, float))

    def __call__(self, theta: np.ndarray, wanted: int = kernels.HESSIAN) -> Evaluation:
        at = self.point(theta)
        ll, gradient, matrix = zip(*self.sample.map(lambda part: kernels.sums(part.rows, at, wanted)), strict=True)
        return sum(ll), np.sum(gradient, axis=0), np.sum(matrix, axis=0)

    @property
    def to_raw(self) -> np.ndarray:
        """The matrix that turns θ into coefficients on the user's own columns."""
        terms = self.sample.spec.terms
        matrix = np.diag(1 / self.scale)
        for j, (equation, _) in enumerate(terms):
            if self.centre[j] != 0:
                matrix[terms.index((equation, INTERCEPT)), j] = -self.centre[j] / self.scale[j]
        return matrix

    def covariance(self, theta: np.ndarray, hessian: np.ndarray) -> tuple[np.ndarray, str]:
        """Of the raw coefficients, and the name of its kind."""
        bread = self.to_raw @ np.linalg.inv(-hessian)
        spec = self.sample.spec
        if spec.cluster is not None:
            meat, kind = cluster_meat(self.sample.map(partial(_cluster_scores, at=self.point(theta))), spec.cluster)
            return bread @ meat @ bread.T, kind
        if spec.frequencies and spec.robust:  # A row's score counts w times, and not w² times.
            rooted = self.sample.derived(spec, lambda rows: rows._replace(weight=np.sqrt(rows.weight)))
            return bread @ replace(self, sample=rooted)(theta, kernels.OUTER_SCORES)[2] @ bread.T, "sandwich"
        if spec.robust or (spec.weights is not None and not spec.frequencies):
            return bread @ self(theta, kernels.OUTER_SCORES)[2] @ bread.T, "sandwich"
        return bread @ self.to_raw.T, "observed information"


def _cluster_scores(part: Part, at: kernels.Point) -> pd.DataFrame:
    assert part.cluster is not None and part.cluster_ids is not None
    scores = kernels.cluster_scores(part.rows, at, part.cluster, len(part.cluster_ids))
    return pd.DataFrame(scores, index=part.cluster_ids)


def cluster_meat(parts: list[pd.DataFrame], cluster: str) -> tuple[np.ndarray, str]:
    """From each part's scores by cluster: the sum of their outer products, times G/(G − 1), and its name."""
    scores = np.asarray(parts[0] if len(parts) == 1 else pd.concat(parts).groupby(level=0, sort=False).sum())
    if len(scores) < 2:
        raise EstimationError(f"All rows are in one cluster of '{cluster}'. Clustered errors need at least two.")
    return scores.T @ scores * len(scores) / (len(scores) - 1), f"sandwich, {len(scores):,} clusters by {cluster}"
