"""Shifts of the yield curve, and the six supervisory ones."""

from dataclasses import dataclass

import numpy as np

from mortgagelab.data.files.published import Published


@dataclass(frozen=True)
class Shock:
    """A shift of zero rates, as fractions: parallel + short·s + long·(1 − s), with s = exp(−years ÷ decay_years).

    With a `multiplier`, the standard approach is shown beside the model: base prepayment times that.

    >>> Shock(parallel=0.01, short=0.02).at(np.array([0.0])).round(4).tolist()
    [0.03]
    """

    parallel: float = 0.0
    short: float = 0.0
    long: float = 0.0
    multiplier: float | None = None
    decay_years: float = 4.0

    def at(self, years: np.ndarray) -> np.ndarray:
        fading = np.exp(-years / self.decay_years)
        return np.asarray(self.parallel + self.short * fading + self.long * (1 - fading))


def supervisory_shocks(published: Published, currency: str, sizes: int = 2024) -> dict[str, Shock]:
    """The six shocks for "EUR" or "USD", in Basel's calibration of 2016 or 2024.

    >>> supervisory_shocks(step.published("cash-flows"), "EUR", 2016)["parallel_up"].parallel
    0.02
    """
    size = published[f"{currency.lower()}_{sizes}"][["parallel", "short", "long"]].to_numpy()
    shocks = {}
    for name, multiplier in published["multipliers"].items():
        parallel, short, long = map(float, size * published[name])
        shocks[name] = Shock(parallel, short, long, multiplier, published["decay_years"])
    return shocks
