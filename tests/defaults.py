"""A synthetic history with a planted default hazard and planted losses, drawn without the library, and its models."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab import cash_flows, default_risk
from mortgagelab.workbench.settings import Settings
from support import published

MONTHS = pd.date_range("2010-01-01", periods=96, freq="MS")
PLANTED = {"Intercept": -0.5, "log_ltv": 2.0, "credit_score": -0.007, "house_growth": -2.0}
SALE = {"discount": 0.3, "cure_rate": 0.25, "spread": 0.2}
FORMULA, TERMS, SMM = "defaulted ~ log_ltv + credit_score + house_growth", {"log_ltv": "log(ltv)"}, 0.008
RULES = default_risk.country_rules("US", published("default_risk"), Settings().default_risk)


def log_prices(bust=True):
    """At each month's end, from four years before the history to two after it."""
    month = np.arange(-48, len(MONTHS) + 24)
    growth = np.where((month >= 30) & (month < 54) & bust, -0.15, 0.04) / 12
    return pd.Series(np.cumsum(growth), month)


def macro(bust=True):
    prices = log_prices(bust)[: 48 + len(MONTHS)]
    dates = pd.date_range("2006-01-01", periods=len(prices), freq="MS")
    return pd.DataFrame({"date": dates, "house_prices": 100 * np.exp(prices.to_numpy()), "mortgage_rate": 0.05})


@cache
def history(loans=3000, bust=True, shift=0.0, seed=1):
    """Interest-only loans, made from two years before the history until its fifth year. `shift` moves the log odds."""
    rng, prices = np.random.default_rng(seed), log_prices(bust)
    born, ltv = rng.integers(-24, 60, loans), rng.uniform(0.5, 1.0, loans).round(3)
    size, score = rng.uniform(1e5, 3e5, loans).round(), rng.normal(700, 50, loans).round()
    alive, tables = np.ones(loans, bool), []
    for t, month in enumerate(MONTHS):
        now = ltv * np.exp(prices[born].to_numpy() - prices[t - 1])
        index = PLANTED["Intercept"] + shift + PLANTED["log_ltv"] * np.log(now) + PLANTED["credit_score"] * score
        chance = special.expit(index + PLANTED["house_growth"] * (prices[t - 1] - prices[t - 13]))
        seen = alive & (born < t)
        fails = seen & (rng.random(loans) < chance)
        prepays = seen & ~fails & (rng.random(loans) < SMM)
        house = size / now * np.exp(prices[t + 23] - prices[t - 1] + SALE["spread"] * rng.normal(size=loans))
        recovered = np.minimum((1 - SALE["discount"]) * house / ((1 + 0.05 + 0.05 / 4) * size), 1)
        loss = size * (1 - recovered / (1 + 0.05 / 12) ** 24) * (rng.random(loans) > SALE["cure_rate"])
        rows = {
            "loan_id": np.arange(loans),
            "month": month,
            "balance": np.where(fails | prepays, 0.0, size),
            "exit": np.select([fails, prepays], ["defaulted", "prepaid"], None),
            "loss": np.where(fails, loss, np.nan),
            "resolved": pd.Series(month + pd.DateOffset(months=23), range(loans)).where(fails),
        }
        tables.append(pd.DataFrame(rows)[seen])
        alive &= ~(fails | prepays)
    rows = pd.concat(tables).sort_values(["loan_id", "month"], ignore_index=True)
    own, made = rows.loan_id, pd.date_range("2008-01-01", periods=84, freq="MS")[born + 24]
    return rows.assign(
        loan_id=own.map("L{:05d}".format),
        type="interest_only",
        origination=made[own],
        maturity=(made + pd.DateOffset(years=20))[own],
        original_balance=size[own],
        rate=0.05,
        original_ltv=ltv[own],
        credit_score=score[own],
        country="US",
    )


def every(rows, months):
    """As reported at the end of so many months. A loan that left in between shows its exit then."""
    late = (months - rows.month.dt.month % months) % months
    due = pd.Series(rows.month.to_numpy("datetime64[M]") + late.to_numpy("timedelta64[M]"), dtype=rows.month.dtype)
    return rows.assign(month=due)[(late == 0) | rows.exit.notna()].reset_index(drop=True)


def fitted(rows, series=None, formula=FORMULA, terms=TERMS, prior=None):
    """The hazard and the LGD."""
    settings = RULES.settings
    hazard = default_risk.fit_default(formula, default_risk.default_months(rows, series, settings), RULES, terms, prior)
    return hazard, default_risk.fit_lgd(default_risk.workouts(rows, series, settings), RULES)


def scenario(prices, start="2018-01-01", **more):
    """Growth by year."""
    dates = pd.date_range(start, periods=len(prices), freq="YS")
    return pd.DataFrame({"date": dates, "house_price_growth": prices, **more})


def book(loans, models=(None, None), rows=None, series=None, under=None, **settings):
    risk = settings.pop("default_risk", {})
    settings = Settings(cash_flows={"cpr": 0.1, "curtailment_rate": 0} | settings, country="US", default_risk=risk)
    market = cash_flows.Market.of(loans, None, series, under, published("cash_flows"), settings)
    rules = default_risk.country_rules("US", published("default_risk"), settings.default_risk)
    stored = [model and vars(model) for model in models]
    behaviour = cash_flows.Behaviour(
        cash_flows.Prepayment.of(None, published("prepayment"), settings),
        cash_flows.Curtailment.of(None, loans, None, None, settings),
        cash_flows.Default.of(None, published("default_risk"), rules, settings, *stored, rows),
    )
    return cash_flows.Book.of(loans, market, behaviour)
