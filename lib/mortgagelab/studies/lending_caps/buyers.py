"""New owners from the standing pool of renters."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.data.draws import Draws
from mortgagelab.kernels import buyers as kernels
from mortgagelab.kernels.budgets import Owners
from mortgagelab.kernels.contracts import annuity_factors
from mortgagelab.kernels.labour import LONG_TERM, SHORT_TERM, People
from mortgagelab.studies.lending_caps import owners
from mortgagelab.studies.lending_caps.model import LEAST_REDEMPTION, Model
from mortgagelab.studies.lending_caps.traits import OLDEST, YOUNGEST, own_funds
from mortgagelab.studies.statistics import column

TOP_UP_YEARS = 7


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

    def take(self, rows: Any) -> "Purchases":
        return Purchases(*(values[rows] for values in vars(self).values()))

    def times(self, share: Any) -> "Purchases":
        return replace(self, weight=self.weight * share).take(self.weight * share > 0)

    @classmethod
    def joined(cls, parts: list["Purchases"]) -> "Purchases":
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)))

    @property
    def volume(self) -> float:
        return float(self.weight @ self.loan)


@dataclass(frozen=True)
class Buyers:
    """The baseline's buyers, with the lives that they lead under any policy. Incomes are net, by (year, buyer)."""

    model: Model
    homes: dict[str, np.ndarray]
    income: np.ndarray
    expected: np.ndarray
    people: People  # in the last year
    planned: Purchases

    @classmethod
    def joined(cls, cohorts: list["Buyers"]) -> "Buyers":
        offsets = np.cumsum([0, *(len(cohort.planned.buyer) for cohort in cohorts)])
        people = [
            cohort.people._replace(home=cohort.people.home + offset)
            for cohort, offset in zip(cohorts, offsets, strict=False)
        ]
        return cls(
            cohorts[0].model,
            {name: np.concatenate([cohort.homes[name] for cohort in cohorts]) for name in cohorts[0].homes},
            np.hstack([cohort.income for cohort in cohorts]),
            np.hstack([cohort.expected for cohort in cohorts]),
            People(*map(np.concatenate, zip(*people, strict=True))),
            replace(Purchases.joined([cohort.planned for cohort in cohorts]), buyer=np.arange(offsets[-1])),
        )

    def rate(self, p: Purchases) -> np.ndarray:
        """Eqs. 15 and 16, around the baseline's mean LTV."""
        e = self.model._economy
        return np.asarray(
            e.mortgage_rate[p.year] + self.model.settings.ltv_premium * (p.loan / p.price - e.mean_new_ltv[p.year])
        )

    def consumer_debt(self, p: Purchases) -> tuple[np.ndarray, np.ndarray]:
        """And its yearly payment, with any top-up."""
        e = self.model._economy
        payment = self.homes["consumer_payment"][p.buyer] * e.cpi[p.year]
        if p.top_up.any():
            payment = payment + p.top_up / annuity_factors(
                e.consumer_rate[p.year], np.full(len(p.year), float(TOP_UP_YEARS))
            )
        return self.homes["consumer"][p.buyer] * e.cpi[p.year] + p.top_up, payment

    def ratios(self, p: Purchases) -> dict[str, np.ndarray]:
        """At origination. `service` is the mortgage's alone, as lenders screen it."""
        income, (debt, payment), service = (
            np.maximum(self.income[p.year, p.buyer], 1.0),
            self.consumer_debt(p),
            p.loan * (self.rate(p) + p.redemption),
        )
        return {
            "ltv": p.loan / p.price,
            "dti": (p.loan + debt) / income,
            "dsti": (service + payment) / income,
            "service": service / income,
        }

    def stock(self, p: Purchases) -> owners.Stock:
        model, homes, rate = self.model, {name: values[p.buyer] for name, values in self.homes.items()}, self.rate(p)
        left = p.liquid - model.settings.transaction_cost * p.price - (p.price - p.loan - p.top_up)
        consumer, consumer_payment = self.consumer_debt(p)
        new = Owners(
            start=p.year,
            source=p.buyer,
            house=p.price,
            mortgage=p.loan,
            rate=rate,
            payment=p.loan * (rate + p.redemption),
            least_redemption=p.least_redemption,
            consumer=consumer,
            consumer_payment=consumer_payment,
            liquid=np.maximum(left, 0),  # but for rounding, it is not below zero
            **{name: homes[name] for name in ("unit", "fixed_years", "stock_share", "least_consumption")},
        )
        paths = owners.paths_of(new, self.income, self.expected, model._economy, model._terms)
        weight = owners.surviving(
            p.weight, homes["age"] + p.year - self.planned.year[p.buyer], p.year, len(self.income)
        )
        return owners.Stock(
            new, paths, weight, self.income[:, p.buyer], np.outer(model._economy.cpi, homes["other_assets"])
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
    def of(cls, model: Model, year: int) -> "Market":
        s, e, homes, people, scale = (
            model.settings,
            model._economy,
            model._homes,
            model._labour.people[year],
            model._scale,
        )
        jobless = np.bincount(people.home, np.isin(people.status, [SHORT_TERM, LONG_TERM]), len(homes)) > 0
        liquid = homes["liquid"] * (e.wages[year] + homes["stock_share"] * (e.stock_prices[year] - e.wages[year]))
        able = (
            (homes["house_value"] == 0)
            & ~jobless
            & (model._income[year] > 0)
            & (liquid > s.transaction_cost * s.lowest_price * scale)
        )
        homes = homes.assign(liquid=liquid, own_funds=own_funds(liquid / e.cpi[year], scale))[
            able & homes["age"].between(YOUNGEST, OLDEST)
        ]
        draws, fits = Draws(model.seed, "lending/buyer", np.array(homes["unit"])), model.estimates
        index = fits["ownership"].predict(homes, "index") + s.education_dummy * homes["vocational"]
        score = special.logit(draws.uniform("rank", period=year)) + (
            0 if s.random_buyers else index.fillna(index.mean())
        )
        price, spread = fits["price"].predict(homes), model.price_spread
        homes = homes.assign(
            price=scale * e.cpi[year] * (price.fillna(price.mean()) + spread * draws.normal("price", period=year)),
            redemption=np.interp(draws.uniform("redemption", period=year), [0, 1], s.redemption_rates),
            fixed_years=model._terms.periods[
                np.searchsorted(model._terms.period_edges[:-1], draws.uniform("fixed period", period=year))
            ],
        ).take(np.lexsort((-np.asarray(score), homes["age"].to_numpy(int))))
        columns = {name: column(homes, name) for name in ("weight", "price", "liquid", "redemption")}
        pool = kernels.Pool(age=np.array(homes["age"], np.int64), income=model._income[year, homes.index], **columns)
        limits = (
            s.transaction_cost,
            s.lowest_price * scale,
            s.highest_price * scale,
            s.highest_loan_to_income,
            s.highest_service_to_income,
            s.screen_band,
        )
        screens = kernels.Screens(
            *map(float, (*limits, e.mortgage_rate[year] - s.ltv_premium * e.mean_new_ltv[year], s.ltv_premium))
        )
        uniform = (np.arange(OLDEST + 1) >= YOUNGEST) / (OLDEST + 1 - YOUNGEST)
        return cls(
            model, year, homes, pool, screens, uniform if s.uniform_ages else np.array(fits["age_shares"], float)
        )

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
        kept = "row unit age vocational fixed_years consumer consumer_payment stock_share least_consumption other_assets".split()  # noqa: SIM905
        income, expected = (self.model._net(values, homes.index) for values in (income, expected))
        return Buyers(self.model, {name: np.array(homes[name]) for name in kept}, income, expected, people, planned)
