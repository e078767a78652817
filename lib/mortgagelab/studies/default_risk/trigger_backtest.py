"""The double trigger against the delinquency of a nation and of its regions, each beside a regression."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from mortgagelab.data.tables.macro import resample, spacing
from mortgagelab.errors import InputError, assume, caution, counted, listing
from mortgagelab.estimators.fit import Fit
from mortgagelab.portfolio.scenarios import LEVELS, RATES, Drivers
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.studies.default_risk.delinquency import (
    Backtest,
    driven,
    national_history,
    own_waves,
    scored,
    stretches,
)
from mortgagelab.studies.default_risk.model import Model
from mortgagelab.studies.default_risk.policy import Case
from mortgagelab.studies.default_risk.trigger import DoubleTrigger

LONGEST_CARRY = 40  # quarters
USUAL_CARRY, CARRY_SPREAD = 3.0, 0.5  # the regions' prior, lognormal, near the national fits on the US
LONGEST_GAP = 4  # quarters of a region's drivers that are interpolated


class Flows(NamedTuple):
    """The quarterly hazard at a level of 1, by place and quarter."""

    troubled: np.ndarray  # at a floor of 1
    underwater: np.ndarray  # and of 0
    quarters: pd.PeriodIndex
    wave_start: np.ndarray  # by quarter, the position of its wave's first

    def at(self, floor: float) -> np.ndarray:
        return floor * self.troubled + (1 - floor) * self.underwater


def _flows(
    waves: dict[int, Model],
    trouble: Fit,
    nation: pd.DataFrame,
    places: list[pd.DataFrame],
    quarters: pd.PeriodIndex,
    draws: int,
) -> Flows:
    pieces, wave_start = [], list[int]()
    for model, start, end in stretches(own_waves(waves, quarters), nation, quarters[-1]):
        paths = [driven(history, start, end).paths for history in places]
        # The first quarter's unemployment only sets the length of spells, which the places share.
        first = np.mean([path["unemployment"][0] for path in paths])
        cases = [Case(Drivers.of(path | {"unemployment": np.r_[first, path["unemployment"][1:]]})) for path in paths]
        sums = DoubleTrigger(model, trouble, draws)._sums(cases, period=1, level=0.0)
        pieces.append(
            [ratio(part.sum(axis=(0, 1)), sums.exposed.sum(axis=(0, 1))) for part in (sums.troubled, sums.underwater)]
        )
        wave_start += [len(wave_start)] * (end - start).n
    troubled, underwater = np.concatenate(pieces, axis=2)
    return Flows(troubled, underwater, pd.period_range(end=quarters[-1], periods=len(wave_start)), np.array(wave_start))


def carried(inflow: np.ndarray, first: np.ndarray, start: np.ndarray, carry_quarters: float) -> np.ndarray:
    """The stock by place and quarter. Each place is at its figure `start` up to its quarter `first`."""
    stock = np.repeat(start[:, None], inflow.shape[1], axis=1)
    for q in range(1, inflow.shape[1]):
        before = stock[:, q - 1]
        after = before * (1 - 1 / carry_quarters) + np.minimum(inflow[:, q], 1) * (1 - before)
        stock[:, q] = np.where(q > first, after, start)
    return stock


def _fall_from_peak(history: pd.DataFrame) -> pd.Series:
    if "house_prices" not in history:
        return pd.Series(0.0, history.index)
    prices = history["house_prices"].interpolate(limit_direction="both")
    return 1 - prices / prices.cummax()


def backtest_trigger(
    waves: dict[int, Model], trouble: Fit, macro: pd.DataFrame, fit_until: int, last_year: int, draws: int = 8
) -> Backtest:
    """Predict the nation's delinquency from each period's latest earlier wave, as `double_trigger`.

    The level, the floor and the mean quarters until cure or sale are fitted up to `fit_until`. So is the `rival`, a
    regression on unemployment and the fall of house prices from their peak.

    >>> backtest_trigger({2000: model}, trouble, history, fit_until=2009, last_year=2012, draws=1).table.columns.tolist()
    ['quarter', 'actual', 'double_trigger', 'rival']
    """
    history, observed = national_history(macro, fit_until, last_year)
    quarters, actual = observed.index, observed.to_numpy()
    training = np.asarray(quarters.year <= fit_until)
    flows = _flows(waves, trouble, history, [history], quarters, draws)

    def hazard(floor: float) -> np.ndarray:
        return flows.at(floor)[:, -len(quarters) :]

    def predicted(log_level: float, floor: float, carry: float) -> np.ndarray:
        return carried(np.exp(log_level) * hazard(floor), np.zeros(1), actual[:1], carry)[0]

    def fitted_from(floor: float, carry: float) -> optimize.OptimizeResult:
        level = max(actual[training].mean(), 1e-6) / carry / hazard(floor)[0, training].mean()
        bounds = ([-np.inf, 0, 1], [np.inf, 1, LONGEST_CARRY])
        return optimize.least_squares(
            lambda x: 100 * (predicted(*x) - actual)[training], [np.log(level), floor, carry], bounds=bounds
        )

    best = min((fitted_from(floor, carry) for floor in (0.02, 0.5) for carry in (3, 12)), key=lambda fit: fit.cost).x
    terms = np.c_[np.ones(len(quarters)), history.loc[quarters, "unemployment"], _fall_from_peak(history)[quarters]]
    rival = terms @ np.linalg.lstsq(terms[training], actual[training])[0]
    table = pd.DataFrame({"quarter": quarters, "actual": actual, "double_trigger": predicted(*best), "rival": rival})
    settings = {"level": float(np.exp(best[0])), "floor": float(best[1]), "carry_quarters": float(best[2])}
    settings["price_fall"] = float(terms[training, 2].max())  # Without one, the floor is not identified.
    return scored(table, fit_until, {"double_trigger": settings, "rival": {}})


def _region(name: str, rows: pd.DataFrame, last_year: int) -> tuple[pd.DataFrame, pd.Series] | None:
    """Its drivers by quarter, and its delinquency where it was observed. None if it cannot be tested."""
    history = resample(rows.drop(columns="delinquency"), "Q")
    known = rows.set_index("date")["delinquency"].dropna()
    yearly = spacing(pd.Index(rows["date"])) == 12  # A year's figure then stands at its end.
    actual = known.groupby(known.index.to_period("Y" if yearly else "Q").asfreq("Q", "end")).mean()
    needed = history.reindex(columns=["unemployment", "house_prices"])
    covered = needed.dropna().index
    actual = (
        actual[(actual.index.year <= last_year) & (actual.index >= covered.min()) & (actual.index <= covered.max())]
        if len(covered)
        else actual[:0]
    )
    actual = actual[actual.gt(0).cummax()]  # A start at zero would hold the level at zero.
    if len(actual) < 2:
        caution(
            f"The region {name} is left out: it needs two delinquency figures up to {last_year}, with unemployment and house_prices."
        )
        return None
    missing = needed.loc[actual.index[0] : actual.index[-1]].isna().any(axis=1)
    if (longest := missing.groupby((~missing).cumsum()).sum().max()) > LONGEST_GAP:
        caution(
            f"The region {name} is left out: its unemployment or house_prices have a gap of {longest} quarters. Fill it in."
        )
        return None
    if missing.any():
        assume(
            f"The region {name} lacks unemployment or house_prices in {counted(int(missing.sum()), 'quarter')}, which are interpolated."
        )
    return history.interpolate(limit_area="inside"), actual


def _regions(regions: pd.DataFrame, nation: pd.DataFrame, last_year: int) -> tuple[dict[str, pd.DataFrame], pd.Series]:
    if lacking := [name for name in ("delinquency", "unemployment", "house_prices") if name not in regions]:
        raise InputError(
            f"The regions' back-test needs {listing(lacking)} in --regions. Add the column, or name it with --map."
        )
    found = {str(name): _region(str(name), rows, last_year) for name, rows in regions.groupby("region")}
    usable = {name: pair for name, pair in found.items() if pair}
    if not usable:
        raise InputError(
            f"No region has two delinquency figures up to {last_year} with unbroken drivers. Add them, or raise backtest_last_year."
        )
    if national := [name for name in (*RATES, *LEVELS) if name not in regions and name in nation]:
        assume(f"Every region has the nation's {listing(national)}.")
    histories = {name: history.join(nation[national], how="outer") for name, (history, _) in usable.items()}
    return histories, pd.concat({name: actual for name, (_, actual) in usable.items()}, names=["region", "quarter"])


def backtest_regions(
    waves: dict[int, Model], trouble: Fit, regions: pd.DataFrame, macro: pd.DataFrame | None, fit_until: int, last_year: int,
    draws: int = 2,
) -> Backtest:  # fmt: skip
    """The nation's households under each region's history: `region, quarter, actual, predicted, rival`.

    A region starts from its first figure, at the level that would hold it steady. Only the floor and the quarters until
    cure or sale are fitted. The rival is the nation's regression, in changes from each region's start.

    >>> north = history.assign(region="North")
    >>> backtest_regions({2000: model}, trouble, north, None, fit_until=2009, last_year=2012, draws=1).scores.model[0]
    'predicted'
    """
    nation = resample(macro, "Q") if macro is not None else pd.DataFrame(index=pd.PeriodIndex([], freq="Q"))
    histories, observed = _regions(regions, nation, last_year)
    table = observed.rename("actual").reset_index()
    quarters = pd.period_range(table["quarter"].min(), table["quarter"].max())
    place, is_first = pd.factorize(table["region"])[0], ~table["region"].duplicated().to_numpy()
    actual = table["actual"].to_numpy()
    training = (table["quarter"].dt.year <= fit_until).to_numpy() & ~is_first
    if training.sum() < 3:
        raise InputError(
            f"The regions' delinquency starts in {quarters[0]}, too late to fit up to {fit_until}. Raise backtest_fit_until."
        )
    flows = _flows(waves, trouble, nation, list(histories.values()), quarters, draws)

    quarter = flows.quarters.get_indexer(table["quarter"])
    first, start, position = quarter[is_first], actual[is_first], np.arange(len(flows.quarters))
    # The hazard falls as a wave's households save, so one quarter of it would be a poor guide to the level.
    starting = (position >= flows.wave_start[first + 1, None]) & (position <= first[:, None] + 1)
    years = table["quarter"][training].dt.year.nunique()

    def predicted(floor: float, carry: float) -> np.ndarray:
        hazard = flows.at(floor)
        level = ratio(start / carry / (1 - start), hazard.mean(axis=1, where=starting))
        return carried(level[:, None] * hazard, first, start, carry)[place, quarter]

    def misfit(settings: np.ndarray) -> float:
        """Regions share their shocks, so the evidence counts by years. A few of them cannot tell a long carry from a low level."""
        error = np.mean((predicted(*settings) - actual)[training] ** 2)
        return float(years * np.log(error + 1e-12) + (np.log(settings[1] / USUAL_CARRY) / CARRY_SPREAD) ** 2)

    fits = [
        optimize.minimize(misfit, [floor, USUAL_CARRY], bounds=[(0, 1), (1, LONGEST_CARRY)]) for floor in (0.02, 0.3)
    ]
    floor, carry = min(fits, key=lambda fit: fit.fun).x
    strains = {name: pd.concat([h["unemployment"], _fall_from_peak(h)], axis=1) for name, h in histories.items()}
    terms = pd.concat(strains).loc[observed.index].to_numpy()
    changes = terms - terms[is_first][place]
    slopes = np.linalg.lstsq(changes[training], (actual - start[place])[training])[0]
    table["predicted"], table["rival"] = predicted(floor, carry), np.maximum(start[place] + changes @ slopes, 0)
    return scored(table, fit_until, {"predicted": {"floor": float(floor), "carry_quarters": float(carry)}, "rival": {}})
