"""Synthetic books and small histories for the loan-level tests."""

from functools import cache

import numpy as np
import pandas as pd

from mortgagelab.data.synthetic.book import synthetic_book
from mortgagelab.data.synthetic.tapes import synthetic_tapes
from mortgagelab.data.tables.common.contracts import tapes_of
from mortgagelab.studies import cash_flows
from mortgagelab.studies.default_risk import country_rules
from mortgagelab.workbench import store
from mortgagelab.workbench.settings import Settings
from support import ROOT, published


@cache
def book(live=12_000, seed=1):
    return synthetic_book(published("prepayment"), seed, live)


def tape(live=12_000):
    return tapes_of(book(live).history, months_back=[0])


def history(balances, start="2020-01-01", **columns):
    """One loan: by default 100,000 over 200 months at no interest, so that 500 is due each month."""
    contract = {
        "loan_id": "a",
        "type": "annuity",
        "origination": pd.Timestamp("2019-12-01"),
        "maturity": pd.Timestamp("2036-08-01"),
    }
    contract |= {"original_balance": 100_000.0, "rate": 0.0, "exit": None, "after_curtailment": "shorten"}
    months = pd.date_range(start, periods=len(balances), freq="MS")
    return pd.DataFrame({"month": months, "balance": np.array(balances, float), **contract | columns})


@cache
def tapes(borrowers, seed=1):
    return synthetic_tapes(published("rate_shock"), seed, borrowers)


def saved(name):
    return store.load(ROOT / "params" / "estimated" / f"{name}.json")[0]


def cash_flow_book(loans, history=None, macro=None, curve=None, scenario=None, national=None, hazards=None, **settings):
    """With the committed estimates from the synthetic book, unless a setting overrides them."""
    own = [saved("default_hazard"), saved("severity"), history] if settings.pop("own_credit", False) else []
    common = {name: settings.pop(name) for name in ("country", "prepayment") if name in settings}
    settings, risk = Settings(cash_flows=settings, national=national or {}, **common), published("default_risk")
    market = cash_flows.Market.of(loans, curve, macro, scenario, published("cash_flows"), settings)
    rules = country_rules(market.country or "NL", risk, settings.default_risk)
    behaviour = cash_flows.Behaviour(
        cash_flows.Prepayment.of(
            hazards or (saved("prepayment") if macro is not None else None),
            published("prepayment"),
            settings,
            history,
            macro,
        ),
        cash_flows.Curtailment.of(saved("curtailment") if macro is not None else None, loans, history, macro, settings),
        cash_flows.Default.of(None, risk, rules, settings, *own),
    )
    return cash_flows.Book.of(loans, market, behaviour)
