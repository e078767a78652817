"""γ, δ and φ for each year, so that the baseline meets debt growth, the mean new loan and the mean new LTV."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from mortgagelab.errors import InputError, caution, listing
from mortgagelab.kernels import buyers as kernels
from mortgagelab.portfolio.statistics import column, ratio, weighted_mean
from mortgagelab.studies.lending_caps.buyers import Buyers, Market
from mortgagelab.studies.lending_caps.model import Model
from mortgagelab.studies.lending_caps.owner_loans import OwnerMarket
from mortgagelab.studies.lending_caps.scale import first_purchases, recent_buyers

PARAMETERS, TARGETS = ["gamma", "delta", "phi"], ["debt_growth", "mean_new_loan", "mean_new_ltv"]
TOLERANCE, RESTARTS, WIDEST_DUMMY = 1e-4, 12, 6.0
# Of δ and φ. Dear homes screen buyers out, so a second solution can lie at a far higher φ; every year starts low.
START = (0.6, 0.9)
BOUNDS = ([0.0, 0.05], [1.0, 20.0])
SHORT_STEPS = {"diff_step": 1e-7, "max_nfev": 25, "ftol": 1e-10, "gtol": 1e-14, "xtol": 1e-13}


def _reached(market: Market, volume: float, delta: float, phi: float) -> tuple[float, np.ndarray]:
    """The γ that lends this volume, or as much as can be lent; and the volume, mean loan and mean LTV that it gives."""
    price, loan, eligible = kernels.offers(market.pool, market.screens, delta, phi)

    def weights(gamma: float) -> np.ndarray:
        return np.asarray(kernels.allocate(market.pool.age, eligible, gamma * market.age_shares))

    gamma = 100 * market.pool.weight.sum()
    if weights(gamma) @ loan > volume:
        gamma = optimize.brentq(lambda g: weights(g) @ loan - volume, 0, gamma, rtol=1e-13)
    weight = weights(gamma)
    lent, count = weight @ loan, max(weight.sum(), 1e-300)
    return gamma, np.array([lent, lent / count, weight @ (loan / price) / count])


def _solve(market: Market, wanted: np.ndarray) -> np.ndarray:
    """Buyers enter and leave as δ and φ move, so the surface is bumpy: long steps find the valley, and short ones its floor."""
    if wanted[0] <= 0 or not len(market.pool.age):
        return np.r_[0.0, START]

    def gaps(x: np.ndarray) -> np.ndarray:
        found = _reached(market, wanted[0], float(x[0]), float(x[1]))[1] / wanted - 1
        return np.asarray(found[market.model.owners_borrow :])  # Owners make up what volume renters lack.

    best = optimize.least_squares(gaps, START, bounds=BOUNDS, diff_step=0.03, max_nfev=15)
    for attempt in range(RESTARTS):
        turn = 2.4 * attempt  # the golden angle spreads the restarts around the best point
        near = np.clip(best.x * (1 + 0.01 * attempt * np.array([np.cos(turn), np.sin(turn)])), *BOUNDS)
        found = optimize.least_squares(gaps, near, bounds=BOUNDS, **SHORT_STEPS)
        best = found if found.cost < best.cost else best
        if best.cost < 1e-22 or (attempt >= 2 and best.cost > 1e-3):
            break
    return np.r_[_reached(market, wanted[0], *map(float, best.x))[0], best.x]


def _education_dummy(model: Model, wanted: np.ndarray) -> float:
    """Section 5.1: it gives the first year's buyers the share of vocationally trained heads that recent buyers have."""
    s, synthetic = model.settings, model.survey.households.attrs.get("synthetic")
    if s.is_set("education_dummy"):
        return s.education_dummy
    market, recent = Market.of(model, 1, dummy := 0.0), recent_buyers(model.survey)[0]
    if wanted[0] <= 0 or market.homes["vocational"].nunique() < 2 or not (synthetic or len(recent)):
        return dummy
    target = model.published["vocational_share"] if synthetic else weighted_mean(recent["vocational"], recent["weight"])

    def excess(tried: float, gamma: float, delta: float, phi: float) -> float:
        ranked = Market.of(model, 1, tried, market.homes)
        weight = kernels.allocate(
            ranked.pool.age, kernels.offers(ranked.pool, ranked.screens, delta, phi)[2], gamma * ranked.age_shares
        )
        return float(ratio(weight @ column(ranked.homes, "vocational"), weight.sum()) - target)

    x = tuple(map(float, _solve(market, wanted)))
    if excess(-WIDEST_DUMMY, *x) < 0 < excess(WIDEST_DUMMY, *x):
        dummy = round(optimize.brentq(excess, -WIDEST_DUMMY, WIDEST_DUMMY, x, xtol=0.01), 2)
    return dummy


@dataclass(frozen=True)
class Baseline:
    """A model with its yearly `parameters` (gamma, delta and phi, and each target beside what was reached) and its buyers.

    >>> baseline.parameters.mean_new_ltv.round(2).tolist()
    [0.8, 0.8]
    """

    model: Model
    parameters: pd.DataFrame
    _buyers: Buyers


def calibrate(model: Model, parameters: pd.DataFrame | None = None) -> Baseline:
    """Choose each year's buyers so that all three targets are met, or as nearly as they can be, with a warning.

    gamma is the number of buyers asked for, delta the share of spare assets put down, and phi the scale of prices.
    Where owners borrow, first-time buyers are as many as the survey implies, and `owners_borrowing` meets the debt's growth.
    With `parameters`, those are kept and nothing is calibrated.

    >>> variant = calibrate(germany.changed(random_buyers=True), baseline.parameters)
    """
    if parameters is not None and list(parameters["year"]) != list(model.scenario["year"]):
        raise InputError("The calibration is for other years than the scenario's. Calibrate again.")
    model._state_assumptions()
    given = pd.DataFrame() if parameters is None else parameters
    debt, cohorts, rows, untouched = model._stock.debt, [], [], np.ones(len(model._stock.owners.start))
    most, dummy = first_purchases(model._homes) if model.owners_borrow else np.inf, 0.0
    for t, year in enumerate(model.scenario.itertuples(), start=1):
        targets, volume = (
            [year.debt_growth, model._mean_new_loan[t], year.mean_new_ltv],
            debt[t - 1] * (1 + year.debt_growth) - debt[t],
        )
        wanted = np.array([min(volume, most * targets[1]), *targets[1:]])  # first, the volume to lend to renters
        if t == 1:
            dummy = given["education_dummy"].iloc[0] if "education_dummy" in given else _education_dummy(model, wanted)
        market, owners = Market.of(model, t, dummy), 0.0
        x = _solve(market, wanted) if parameters is None else parameters[PARAMETERS].to_numpy(float)[t - 1]
        cohorts.append(cohort := market.cohort(*map(float, x)))
        p = cohort.planned
        debt, count = debt + cohort.stock(p).debt, p.weight.sum() or np.nan
        if model.owners_borrow:
            others = OwnerMarket.of(model, t, untouched)
            owners = (
                given["owners_borrowing"].iloc[t - 1]
                if "owners_borrowing" in given
                else others.count_for(volume - p.volume)
            )
            cohorts.append(cohort := others.cohort(owners))
            debt = debt + cohort.stock(cohort.planned).debt - cohort.turned_away(cohort.planned.take(slice(0)))[1].debt
            untouched = (untouched + cohort.untouched()[-1] - 1).round(12).clip(0)
        reached = debt[t] / debt[t - 1] - 1, p.volume / count, p.weight @ (p.loan / p.price) / count
        rows.append([year.year, *x, count, *targets, *reached, owners, dummy])
    aims = [f"target_{name}" for name in TARGETS]
    table = pd.DataFrame(
        rows, columns=["year", *PARAMETERS, "buyers", *aims, *TARGETS, "owners_borrowing", "education_dummy"]
    )
    gaps = (table[TARGETS] - table[aims].to_numpy()).abs()
    gaps["mean_new_loan"] /= table["target_mean_new_loan"]
    table["met"] = (gaps <= TOLERANCE).all(axis=1)
    if parameters is None and not table["met"].all():
        worst = table.loc[gaps.fillna(1).max(axis=1).idxmax()]
        caution(
            f"The targets cannot be reached with these households in {listing(table['year'][~table['met']])}; the nearest is used. In {worst['year']} it gives debt growth of "
            f"{worst['debt_growth']:.1%} for {worst['target_debt_growth']:.1%}, a mean new loan of {worst['mean_new_loan']:,.0f} for "
            f"{worst['target_mean_new_loan']:,.0f}, and a mean new LTV of {worst['mean_new_ltv']:.0%} for {worst['target_mean_new_ltv']:.0%}."
        )
    return Baseline(model, table, Buyers.joined(cohorts))
