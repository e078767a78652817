"""Shifts of the yield curve, and the six supervisory ones."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mortgagelab.data.files.published import Published
from mortgagelab.errors import InputError, assume, caution
from mortgagelab.portfolio.currency import EU_CURRENCIES

# In the package, because a workspace keeps the params/published/ that it was made with.
SHIPPED = Published(Path(__file__).with_name("shipped.toml"))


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


def _sizes(published: Published, currency: str, year: int) -> np.ndarray:
    for tried in dict.fromkeys([year, 2016, 2024]):
        for source in (s for s in (published, SHIPPED) if f"{currency.lower()}_{tried}" in s.quantities):
            if tried != year:
                assume(f"There are no shock sizes of {year} for {currency}, so those of {tried} apply.")
            return np.asarray(source[f"{currency.lower()}_{tried}"][["parallel", "short", "long"]])
    caution(
        f"There are no shock sizes for {currency}, so the euro's apply. Add [{currency.lower()}_{year}] to params/published/cash_flows.toml.",
        True,
    )
    return np.asarray(published[f"eur_{year}"][["parallel", "short", "long"]])


def supervisory_shocks(published: Published, currency: str, sizes: int | str = 2024) -> dict[str, Shock]:
    """The six shocks for a currency, in Basel's calibration of 2016 or 2024; "auto" takes 2016 for the EU's currencies.

    >>> supervisory_shocks(step.published("cash-flows"), "EUR", 2016)["parallel_up"].parallel
    0.02
    """
    if sizes not in (2016, 2024, "auto"):
        raise InputError(f'sizes must be 2016, 2024 or "auto", not {sizes!r}.')
    year = (2016 if currency.upper() in EU_CURRENCIES else 2024) if sizes == "auto" else int(sizes)
    size, shocks = _sizes(published, currency.upper(), year), {}
    for name, multiplier in published["multipliers"].items():
        parallel, short, long = map(float, size * published[name])
        shocks[name] = Shock(parallel, short, long, multiplier, published["decay_years"])
    return shocks
