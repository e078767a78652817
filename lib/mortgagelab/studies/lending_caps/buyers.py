"""New owners from the standing pool of renters."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.data.draws import Draws
from mortgagelab.kernels import buyers as kernels
from mortgagelab.kernels.annuities import annuity_factors
from mortgagelab.kernels.budgets import Owners
from mortgagelab.kernels.labour import LONG_TERM, SHORT_TERM, People
from mortgagelab.portfolio.statistics import column
from mortgagelab.studies.lending_caps import labour, owners
from mortgagelab.studies.lending_caps.model import LEAST_REDEMPTION, Model
from mortgagelab.studies.lending_caps.policy import TOP_UP_YEARS
from mortgagelab.studies.lending_caps.traits import OLDEST, YOUNGEST, own_funds

AS_OWNERS = ("unit", "fixed_years", "stock_share", "least_consumption")
KEPT: tuple[str, ...] = (*AS_OWNERS, "row", "age", "vocational", "consumer", "consumer_payment", "other_assets")
KEPT += ("record", "old_loan", "old_house")  # An owner's place in the surveyed stock, or -1 for a renter.


class Ratios(NamedTuple):
    """At origination."""

    ltv: np.ndarray
    dti: np.ndarray
    dsti: np.ndarray
    service: np.ndarray  # the mortgage's alone over income, as lenders screen it


@dataclass(frozen=True)
class Purchases:
    """Arrays by purchase. `buyer` is the position among the baseline's buyers, and `liquid` is before the purchase."""

    buyer: np.ndarray
    year: np.ndarray
    weight: np.ndarray
    price: np.ndarray
    loan: np.ndarray
    top_up: np.ndarray
    liquid: np.ndarray
    redemption: np.ndarray
    least_redemption: np.ndarray
    exempt: np.ndarray

    def take(self, rows: np.ndarray | slice) -> Purchases:
        return Purchases(*(values[rows] for values in vars(self).values()))

    def times(self, share: float) -> Purchases:
        return replace(self, weight=self.weight * share).take(self.weight * share > 0)

    @classmethod
    def joined(cls, parts: list[Purchases]) -> Purchases:
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)))

    @property
    def volume(self) -> float:
        return float(self.weight @ self.loan)


@dataclass(frozen=True)
class Buyers:
    """The baseline's borrowers, with the lives that they lead under any policy. Incomes are net, by (year, buyer)."""

    model: Model
    homes: dict[str, np.ndarray]
    income: np.ndarray
    expected: np.ndarray
    people: People  # in the last year
    planned: Purchases

    @classmethod
    def joined(cls, cohorts: list[Buyers]) -> Buyers:
        offsets = np.cumsum([0, *(len(cohort.planned.buyer) for cohort in cohorts)])
        people = [cohort.people._replace(home=cohort.people.home + offsets[i]) for i, cohort in enumerate(cohorts)]
        return cls(
            cohorts[0].model,
            {name: np.concatenate([cohort.homes[name] for cohort in cohorts]) for name in cohorts[0].homes},
            np.hstack([cohort.income for cohort in cohorts]),
            np.hstack([cohort.expected for cohort in cohorts]),
            labour.joined(people),
            replace(Purchases.joined([cohort.planned for cohort in cohorts]), buyer=np.arange(offsets[-1])),
        )

    def first_time(self, p: Purchases) -> np.ndarray:
        return np.asarray(self.homes["record"][p.buyer] < 0)

    def rate(self, p: Purchases) -> np.ndarray:
        """Eqs. 15 and 16, around the baseline's mean LTV."""
        e, premium = self.model._economy, self.model.settings.ltv_premium
        return np.asarray(e.mortgage_rate[p.year] + premium * (p.loan / p.price - e.mean_new_ltv[p.year]))

    def consumer_debt(self, p: Purchases) -> tuple[np.ndarray, np.ndarray]:
        """And its yearly payment, with any top-up."""
        e = self.model._economy
        payment = self.homes["consumer_payment"][p.buyer] * e.cpi[p.year]
        if p.top_up.any():
            payment += p.top_up / annuity_factors(e.consumer_rate[p.year], np.full(len(p.year), TOP_UP_YEARS))
        return self.homes["consumer"][p.buyer] * e.cpi[p.year] + p.top_up, payment

    def ratios(self, p: Purchases) -> Ratios:
        income = np.maximum(self.income[p.year, p.buyer], 1.0)
        debt, payment = self.consumer_debt(p)
        service = p.loan * (self.rate(p) + p.redemption)
        return Ratios(p.loan / p.price, (p.loan + debt) / income, (service + payment) / income, service / income)

    def stock(self, p: Purchases) -> owners.Stock:
        model, rate = self.model, self.rate(p)
        left = p.liquid - model.settings.transaction_cost * p.price - (p.price - p.loan - p.top_up)
        left = np.where(self.first_time(p), left, p.liquid)  # Equity that an owner draws is spent.
        consumer, consumer_payment = self.consumer_debt(p)
        new = Owners(
            start=p.year,
            source=p.buyer,
            house=p.price,
            mortgage=p.loan,
            rate=rate,
            payment=p.loan * (rate + p.redemption),
            least_redemption=p.least_redemption,
            normal_income=self.income[p.year, p.buyer],
            revolving=(consumer - p.top_up) * model.owners_borrow,
            consumer=consumer,
            consumer_payment=consumer_payment,
            liquid=np.maximum(left, 0),  # but for rounding, it is not below zero
            **{name: self.homes[name][p.buyer] for name in AS_OWNERS},
        )
        paths = owners.paths_of(new, self.income, self.expected, model._economy, model._terms)
        age = self.homes["age"][p.buyer] + p.year - self.planned.year[p.buyer]
        weight = owners.surviving(p.weight, age, p.year, len(self.income))
        other_assets = np.outer(model._economy.cpi, self.homes["other_assets"][p.buyer])
        return owners.Stock(new, paths, weight, self.income[:, p.buyer], other_assets)

    def _borrowed(self, p: Purchases) -> tuple[np.ndarray, np.ndarray]:
        """The baseline's owners who borrow; and by (year, such owner), the share of their record that has, in `p`."""
        rows, years = np.flatnonzero(self.homes["record"] >= 0), len(self.income)
        made = np.bincount(p.year * len(self.planned.year) + p.buyer, p.weight, years * len(self.planned.year))
        whole = self.model._stock.weight[self.planned.year[rows], self.homes["record"][rows]]
        return rows, made.reshape(years, -1)[:, rows].cumsum(axis=0) / whole

    def untouched(self) -> np.ndarray:
        """By (year, surveyed owner): the share that has not borrowed in the baseline."""
        rows, shares = self._borrowed(self.planned)
        left = np.ones(self.model._stock.weight.shape)
        np.subtract.at(left.T, self.homes["record"][rows], shares.T)
        return np.where(left > 1e-12, left, 0.0)

    def standing(self) -> owners.Stock:
        """The surveyed owners whom no policy touches."""
        return replace(self.model._stock, weight=self.model._stock.weight * self.untouched())

    def turned_away(self, p: Purchases) -> tuple[np.ndarray, owners.Stock]:
        """The owners who borrow in the baseline but not in `p`, and keep their old loan: their positions, and their stock."""
        rows, planned = self._borrowed(self.planned)
        shares = planned - self._borrowed(p)[1]
        some = (shares > 1e-12).any(axis=0)
        stock = self.model._stock.take(self.homes["record"][rows[some]])
        return rows[some], replace(stock, weight=stock.weight * shares[:, some].clip(0))


def _able_renters(model: Model, year: int) -> pd.DataFrame:
    """Those with an income, no one out of work, and enough for the costs of the cheapest home."""
    s, e, homes, people = model.settings, model._economy, model._homes, model._labour.people[year]
    jobless = np.bincount(people.home, np.isin(people.status, [SHORT_TERM, LONG_TERM]), len(homes)) > 0
    liquid = homes["liquid"] * (e.wages[year] + homes["stock_share"] * (e.stock_prices[year] - e.wages[year]))
    renting = (homes["house_value"] == 0) & homes["age"].between(YOUNGEST, OLDEST)
    able = ~jobless & (model._income[year] > 0) & (liquid > s.transaction_cost * s.lowest_price * model._scale)
    funds = own_funds(liquid / e.cpi[year], model._scale)
    return homes.assign(liquid=liquid, own_funds=funds, record=-1, old_loan=0.0, old_house=0.0)[renting & able]


def _priced(model: Model, year: int, homes: pd.DataFrame) -> pd.DataFrame:
    """With a score (eq. 1, before the education dummy), a price (eq. 5) and a contract each."""
    s, terms, draws = model.settings, model._terms, Draws(model.seed, "lending/buyer", np.array(homes["unit"]))
    score = special.logit(draws.uniform("rank", period=year))
    if not s.random_buyers:
        index = model.estimates["ownership"].predict(homes, "index")
        score += index.fillna(index.mean()).to_numpy()
    price = model.estimates["price"].predict(homes)
    price = price.fillna(price.mean()) + model.price_spread * draws.normal("price", period=year)
    return homes.assign(
        score=score,
        price=model._scale * model._economy.cpi[year] * price,
        redemption=np.interp(draws.uniform("redemption", period=year), [0, 1], s.redemption_rates),
        fixed_years=terms.periods[np.searchsorted(terms.period_edges[:-1], draws.uniform("fixed period", period=year))],
    )


@dataclass(frozen=True)
class Market:
    """One year's renters in order of age and rank, and lenders' own screens."""

    model: Model
    year: int
    homes: pd.DataFrame
    pool: kernels.Pool
    screens: kernels.Screens
    age_shares: np.ndarray

    @classmethod
    def of(cls, model: Model, year: int, dummy: float, homes: pd.DataFrame | None = None) -> Market:
        """`homes` are those of this year's market under another education dummy."""
        s, e = model.settings, model._economy
        homes = _priced(model, year, _able_renters(model, year)) if homes is None else homes
        score = column(homes, "score") + dummy * column(homes, "vocational") * (not s.random_buyers)
        homes = homes.take(np.lexsort((-score, homes["age"].to_numpy(int))))
        columns = {name: column(homes, name) for name in ("weight", "price", "liquid", "redemption")}
        pool = kernels.Pool(age=np.array(homes["age"], np.int64), income=model._income[year, homes.index], **columns)
        prices = s.lowest_price * model._scale, s.highest_price * model._scale
        limits = s.highest_loan_to_income, s.highest_service_to_income, s.screen_band
        rate = e.mortgage_rate[year] - s.ltv_premium * e.mean_new_ltv[year]
        screens = kernels.Screens(*map(float, (s.transaction_cost, *prices, *limits, rate, s.ltv_premium)))
        uniform = (np.arange(OLDEST + 1) >= YOUNGEST) / (OLDEST + 1 - YOUNGEST)
        age_shares = uniform if s.uniform_ages else np.array(model.estimates["age_shares"], float)
        return cls(model, year, homes, pool, screens, age_shares)

    def cohort(self, gamma: float, delta: float, phi: float) -> Buyers:
        price, loan, eligible = kernels.offers(self.pool, self.screens, delta, phi)
        weight = kernels.allocate(self.pool.age, eligible, gamma * self.age_shares)
        rows = weight > 0
        homes, n = self.homes[rows], int(rows.sum())
        income, expected, people = self.model._labour.as_owners(homes.index.to_numpy(), self.year)
        planned = Purchases(
            np.arange(n), np.full(n, self.year), weight[rows], price[rows], loan[rows], np.zeros(n), self.pool.liquid[rows],
            self.pool.redemption[rows], np.full(n, LEAST_REDEMPTION), np.zeros(n, bool),
        )  # fmt: skip
        income, expected = (self.model._net(values, homes.index) for values in (income, expected))
        return Buyers(self.model, {name: np.array(homes[name]) for name in KEPT}, income, expected, people, planned)
