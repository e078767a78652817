"""Owners who move, refinance or draw equity. Each takes a new loan in the place of the old one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortgagelab.data.draws import Draws
from mortgagelab.portfolio.statistics import column, ratio, weighted_quantile
from mortgagelab.studies.lending_caps.buyers import KEPT, Buyers, Purchases
from mortgagelab.studies.lending_caps.model import LEAST_REDEMPTION, Model

AGE_EDGES, RANKS = [35, 45, 55, 65], np.linspace(0, 1, 41)
# Our assumptions. docs/validation.md says how they were chosen.
MOVING, TRADING_UP = 1 / 3, 0.3  # the share of these borrowers who move, and how much dearer their new home is
OUTRIGHT_ODDS = 0.2  # of borrowing, for an owner with no mortgage against one who has


def _new_ltvs(model: Model, age: np.ndarray, present: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Drawn from the survey's mortgagors of that age whose LTV is higher than the present one, up to 100%."""
    stock, found = model._stock, present.copy()
    ltv = ratio(stock.paths.mortgage[0], stock.paths.house[0])
    weight, band = stock.weight[0] * (ltv > 0) * (ltv <= 1), np.searchsorted(AGE_EDGES, age, "right")
    for group in np.unique(band):
        rows = band == group
        if (peers := weight * rows).any() or (peers := weight).any():
            quantiles = weighted_quantile(ltv, peers, RANKS)
            rank = np.interp(present[rows], quantiles, RANKS)
            found[rows] = np.interp(rank + (1 - rank) * u[rows], RANKS, quantiles)
    return found


@dataclass(frozen=True)
class OwnerMarket:
    """One year's surveyed owners who could borrow more, from the likeliest down. `weight` is what has not yet borrowed."""

    model: Model
    year: int
    homes: pd.DataFrame

    @classmethod
    def of(cls, model: Model, year: int, untouched: np.ndarray) -> OwnerMarket:
        s, e, stock, terms = model.settings, model._economy, model._stock, model._terms
        homes, draws = (
            model._homes.take(stock.owners.source),
            Draws(model.seed, "lending/owner loan", stock.owners.unit),
        )
        house, old, income = stock.paths.house[year], stock.paths.mortgage[year], stock.income[year]
        price = house * (1 + TRADING_UP * (draws.uniform("moves", period=year) < MOVING))
        ltv = _new_ltvs(model, column(homes, "age"), ratio(old, house), draws.uniform("ltv", period=year))
        redemption = np.interp(draws.uniform("redemption", period=year), [0, 1], s.redemption_rates)
        service = e.mortgage_rate[year] + s.ltv_premium * (ltv - e.mean_new_ltv[year]) + redemption
        most = np.minimum(s.highest_loan_to_income, s.highest_service_to_income / np.maximum(service, 1e-9))
        loan = np.minimum(ltv * price, (1 - s.screen_band) * most * income)
        price = np.minimum(price, house + np.maximum(loan - old, 0))  # A mover's equity and the loan buy the home.
        columns = {
            "record": np.arange(len(homes)), "weight": stock.weight[year] * untouched, "price": price, "loan": loan,
            "old_loan": old, "old_house": house, "liquid": stock.paths.liquid[year], "redemption": redemption,
            "consumer": stock.paths.consumer[year] / e.cpi[year],
            "consumer_payment": stock.paths.consumer_payment[year] / e.cpi[year],
            "fixed_years": terms.periods[np.searchsorted(terms.period_edges[:-1], draws.uniform("fixed period", period=year))],
            "wait": -np.log(draws.uniform("rank", period=year)) / np.where(old > 0, 1.0, OUTRIGHT_ODDS),
        }  # fmt: skip
        homes = homes.assign(**columns, age=homes["age"] + year)
        return cls(model, year, homes[(loan > old) & (homes["weight"] > 0)].sort_values("wait", kind="stable"))

    def count_for(self, volume: float) -> float:
        """So many owners add this much debt, or as much as they can."""
        weight = np.r_[0, column(self.homes, "weight")]
        added = weight * np.r_[0, self.homes["loan"] - self.homes["old_loan"]]
        return float(np.interp(volume, np.cumsum(added), np.cumsum(weight)))

    def cohort(self, count: float) -> Buyers:
        model, weight = self.model, column(self.homes, "weight")
        weight = np.clip(count - (np.cumsum(weight) - weight), 0, weight)
        homes, weight = self.homes[weight > 0], weight[weight > 0]
        n, rows = len(homes), homes.index.to_numpy()
        planned = Purchases(
            np.arange(n), np.full(n, self.year), weight, column(homes, "price"), column(homes, "loan"), np.zeros(n),
            column(homes, "liquid"), column(homes, "redemption"), np.full(n, LEAST_REDEMPTION), np.zeros(n, bool),
        )  # fmt: skip
        income, expected = model._income[:, rows], model._net(model._labour.expected[:, rows], rows)
        kept = {name: np.array(homes[name]) for name in KEPT}
        return Buyers(model, kept, income, expected, model._labour.members_of(rows, -1), planned)
