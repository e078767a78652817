"""A synthetic Dutch book: five years of monthly histories, with so many loan parts live at any time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortgagelab.data.draws import Draws
from mortgagelab.data.files.published import Published
from mortgagelab.data.synthetic.autoregression import autoregression
from mortgagelab.data.synthetic.table_5 import COLUMN_OF, SEASONS, completed
from mortgagelab.data.tables.common.months import month_start
from mortgagelab.data.tables.common.schema import EXITS, LOAN_TYPES
from mortgagelab.kernels import synthetic_book as kernels
from mortgagelab.kernels.annuities import ANNUITY, SAVINGS, scheduled_shares
from mortgagelab.kernels.contracts import new_loans, start
from mortgagelab.kernels.stream import stream_key

FIRST_YEAR, MONTHS, OLDEST = 2019, 60, 240
FIRST_MONTH = 12 * (FIRST_YEAR - 1970)
REFINANCE_COST = 227.0  # the paper's 500 guilders
REDATED = 0.7  # of the loans that a curtailment shortens, those whose `maturity` shows it
UNSTATED = 0.4  # of all loans, those with a blank `after_curtailment`
_TYPES = dict(annuity=0.3, linear=0.07, savings=0.2, life=0.04, investment=0.04, interest_only=0.32, bullet=0.03)
_DAY_COUNTS = {"30/360": 0.6, "actual/365": 0.25, "actual/360": 0.15}
_HABITS = ["occasional", "regular", "steady"]
_TREND = {-240: 0.06, -165: 0.048, -125: 0.056, -60: 0.047, 0: 0.04, 24: 0.028, 40: 0.04, 59: 0.032}  # by month
_GROWTH = {-241: 0.03, -1: 0.03, 12: 0.04, 22: -0.1, 34: -0.1, 44: 0.02, 59: 0.03}  # of house prices, a year
FORCED_SALE, HOUSE_SPREAD, SALE_COST = 0.3, 0.2, 0.08  # the planted discount, a house's own error, and the costs


@dataclass(frozen=True)
class Book:
    history: pd.DataFrame
    macro: pd.DataFrame
    # Row for row: the true `curtailed` amount, what the generator `expected`, and the loan's true `day_count`,
    # `after_curtailment` and `habit`.
    planted: pd.DataFrame


def _market(seed: int) -> pd.Series:
    month = np.arange(-OLDEST - 1, MONTHS)
    trend = np.interp(month, list(_TREND), list(_TREND.values()))
    noise = autoregression(Draws(seed, "book/market", len(month)).normal("rate"), 0.0006, 0.85)
    return pd.Series(np.round(trend + noise, 4), index=month)


def _house_prices() -> pd.Series:
    """1 as the window opens."""
    month = np.arange(-OLDEST - 1, MONTHS)
    prices = pd.Series(np.cumprod((1 + np.interp(month, list(_GROWTH), list(_GROWTH.values()))) ** (1 / 12)), month)
    return (prices / prices[-1]).round(5)


def _houses(contracts: pd.DataFrame) -> np.ndarray:
    """Each part's share of its house, at the prices of the window's opening."""
    original = contracts["original_balance"] / contracts["original_ltv"]
    return np.asarray(original / _house_prices()[contracts["origination"]].to_numpy())


def _workouts(rows: dict[str, np.ndarray], contracts: pd.DataFrame, seed: int) -> dict[str, np.ndarray]:
    """The house of a loan that is written off is sold, and later for a poor one. A sale after the window is not known yet."""
    ends = np.flatnonzero((rows["exit"] == kernels.DEFAULTED) & (rows["loan"] == np.roll(rows["loan"], 1)))
    loan = rows["loan"][ends].astype(np.int64)
    error = Draws(seed, "book/workout", loan.astype(np.uint64)).normal("house")
    sold = rows["month"][ends] + np.round(6 * np.exp(-0.4 * error))
    price = _houses(contracts)[loan] * _house_prices().reindex(sold).to_numpy() * np.exp(HOUSE_SPREAD * error)
    claim = (1 + SALE_COST) * (rows["balance"][ends - 1] - rows["savings_balance"][ends - 1])
    loss, resolved = np.full((2, len(rows["loan"])), np.nan)
    loss[ends], resolved[ends] = np.maximum(claim - (1 - FORCED_SALE) * price, 0).round(2), sold
    return {"loss": loss, "resolved": month_start(FIRST_MONTH + np.where(np.isnan(loss), np.nan, resolved))}


def _accrual() -> np.ndarray:
    """(day count, month): the month's interest over a twelfth of a year's."""
    days = pd.DatetimeIndex(month_start(FIRST_MONTH + np.arange(MONTHS))).days_in_month.to_numpy()
    return np.array([np.ones(MONTHS), 12 * days / 365, 12 * days / 360])


def _contracts(live: int, market: pd.Series, seed: int) -> pd.DataFrame:
    """The opening stock, and the new loans that replace those that leave. Months count from the window's start."""
    n = round(1.55 * live)
    part = Draws(seed, "book/part", n)
    borrower = np.cumsum(part.uniform("new borrower") < 0.6)
    person = Draws(seed, "book/borrower", borrower.astype(np.uint64))
    position = person.uniform("origination") * 1.55
    of_stock = -1 - np.floor(OLDEST * position**1.7)
    of_new = np.floor((position - 1) / 0.55 * (MONTHS - 1))
    origination = np.where(position < 1, of_stock, of_new).astype(int)
    kind = pd.Categorical(part.choice("type", _TYPES), list(LOAN_TYPES))
    income = np.round(person.lognormal("income", 58_000, 0.4), -2)
    parts = np.bincount(borrower)[borrower]
    original = np.round(part.lognormal("size", 3.3 * income / parts**0.8, 0.3), -2)
    period = part.choice("fixed period", {60: 0.15, 120: 0.5, 240: 0.28, 360: 0.07})
    last_fixed = origination + np.maximum(-1 - origination, 0) // period * period
    ltv = np.round(np.clip(0.85 + 0.16 * person.normal("ltv"), 0.3, 1.1), 3)
    house = np.bincount(borrower, original)[borrower] / ltv * 1.03 ** (np.maximum(-origination, 0) / 12)
    after = part.choice("after", {"recast": 0.7, "shorten": 0.3})
    columns = {
        "loan_id": pd.array([f"S{i:07d}" for i in range(n)], dtype="str"),
        "type": kind,
        "origination": origination,
        "maturity": origination + 360,
        "original_balance": original,
        "rate": np.round(market[last_fixed].to_numpy() + 0.002 * part.normal("spread"), 4),
        "borrower_id": pd.array([f"B{i:07d}" for i in borrower], dtype="str"),
        "next_reset": last_fixed + period,
        "reset_months": period,
        "house_value": np.round(house, -3),
        "original_ltv": ltv,
        "income_y": income,
        "birth_year": (FIRST_YEAR + origination // 12 - np.clip(person.lognormal("age", 37, 0.25), 21, 65)).astype(int),
        "penalty_free_share": person.choice("limit", {0.1: 0.7, 0.2: 0.3}),
        "tax_rate": np.where(income > 70_000, 0.5, 0.38),
        "after_curtailment": pd.Categorical(after, ["recast", "shorten"]),
        "flat": person.uniform("flat") < 0.2,
        "other_parts": (parts - 1).astype(np.int8),
        "subsidy": person.uniform("subsidy") < 0.08,
    }
    return pd.DataFrame(columns)


def _hidden(contracts: pd.DataFrame, seed: int) -> pd.DataFrame:
    """What the history does not show of a loan, or not always. Most never curtail, and have no habit."""
    part = Draws(seed, "book/part", len(contracts))
    reluctance = part.uniform("habit") * np.where(contracts["type"].isin(["annuity", "linear"]), 0.85, 1.1)
    edges, habits = (
        [reluctance < edge for edge in (0.02, 0.06, 0.36)],
        [kernels.STEADY, kernels.REGULAR, kernels.OCCASIONAL],
    )
    columns = {
        "day_count": pd.Categorical(part.choice("day count", _DAY_COUNTS), list(_DAY_COUNTS)),
        "after_curtailment": contracts["after_curtailment"],
        "habit": pd.Categorical.from_codes(np.select(edges, habits, -1), _HABITS),
    }
    return pd.DataFrame(columns)


def _curtailing(hidden: pd.DataFrame, original: pd.Series, part: Draws) -> dict[str, np.ndarray]:
    """Some curtail now and then by large sums, some often by small ones, and a few by the same sum in most months."""
    kinds, keen = [hidden["habit"] == name for name in _HABITS], part.uniform("appetite")
    chances = [part.lognormal("appetite", 0.022, 0.5), 0.1 + 0.4 * keen, 0.7 + 0.25 * keen]
    size = (original.to_numpy() / 110_000) ** 0.75  # Amounts grow with the loan as they do in DOM.RF's pool.
    return {
        "habit": hidden["habit"].cat.codes.to_numpy(np.int64),
        "appetite": np.select(kinds, chances),
        "usual": part.lognormal("usual", np.select(kinds, [4500, 300, 150]) * size, 0.5),
    }


def _arrays(contracts: pd.DataFrame, hidden: pd.DataFrame, planted: dict[str, pd.Series], seed: int) -> kernels.Loans:
    c, part = contracts, Draws(seed, "book/part", len(contracts))
    kind, rate = c["type"].cat.codes.to_numpy(np.int64), c["rate"].to_numpy()
    left, term = np.minimum(c["maturity"].to_numpy() + 1.0, 360), np.full(len(c), 360.0)
    column = np.array([list(planted).index(COLUMN_OF[name]) for name in LOAN_TYPES])[kind]
    fixed = [
        t["constant"] + sum(t.get(name, 0.0) * c[name] for name in ("flat", "other_parts", "subsidy"))
        for t in planted.values()
    ]
    repaid = 1 - scheduled_shares(np.full_like(kind, ANNUITY), rate / 12, left, term)
    contract = new_loans(
        len(c),
        kind=kind,
        shorten=c["after_curtailment"] == "shorten",
        reset_months=c["reset_months"],
        left=left,
        fixed=c["next_reset"] - np.maximum(c["origination"], -1),
        coupon=rate,
        balance=np.round(c["original_balance"] * scheduled_shares(kind, rate / 12, left, term), 2),
        saved=(kind == SAVINGS) * c["original_balance"] * repaid,
    )
    start(contract, contract["balance"].copy())
    arrays = {
        "contract": contract,
        "origination": c["origination"],
        "original": c["original_balance"],
        "day_count": hidden["day_count"].cat.codes,
        "redated": part.uniform("redated") < REDATED,
        "free_share": c["penalty_free_share"],
        "tax": c["tax_rate"],
        "age_at_start": FIRST_YEAR - c["birth_year"],
        "column": column,
        "house": _houses(c),
        "factor": np.choose(column, fixed),
        **_curtailing(hidden, c["original_balance"], part),
    }
    return kernels.Loans(**{name: np.array(values) for name, values in arrays.items()})


def synthetic_book(paper: Published, seed: int, live: int = 50_000) -> Book:
    market = _market(seed)
    contracts = _contracts(live, market, seed)
    hidden = _hidden(contracts, seed)
    planted = {column: completed(paper, column) for column in ("savings", "interest_only")}
    names = ["seasoning", "age", "incentive", "borrower_age", "borrower_age_2", *(SEASONS.get(m) for m in range(12))]
    shock = Draws(seed, "book/month", MONTHS).lognormal("curtailment", 1.0, 0.05)
    hazard = np.array([[terms.get(name, 0.0) for name in names] for terms in planted.values()])
    world = kernels.World(
        stream_key(seed, "book/life"),
        np.array(market.loc[-1:]),
        np.array(_house_prices().loc[-1:]),
        shock,
        _accrual(),
        REFINANCE_COST,
        hazard,
    )
    most_rows = int((MONTHS - np.maximum(contracts["origination"] + 1, 0)).sum())
    columns = kernels.COLUMNS + kernels.PLANTED
    out = np.empty((len(columns), most_rows))
    filled = kernels.live(_arrays(contracts, hidden, planted, seed), world, out)
    rows = dict(zip(columns, out[:, :filled], strict=True))
    unstated = Draws(seed, "book/part", len(contracts)).uniform("unstated") < UNSTATED
    static = contracts.assign(
        origination=month_start(FIRST_MONTH + contracts["origination"]),
        after_curtailment=contracts["after_curtailment"].mask(unstated),
    )
    loan = rows["loan"].astype(np.int64)
    history = static.drop(columns=["rate", "next_reset", "maturity"]).take(loan).reset_index(drop=True)
    history = history.assign(
        **{name: month_start(FIRST_MONTH + rows[name]) for name in ("month", "next_reset", "maturity")},
        **{name: rows[name] for name in ("balance", "months_delinquent", "rate", "savings_balance")},
        exit=pd.Categorical.from_codes(rows["exit"].astype(np.int8), list(EXITS)),
        **_workouts(rows, contracts, seed),
    )
    macro = pd.DataFrame({"date": month_start(FIRST_MONTH + market.index), "mortgage_rate": market.to_numpy()})
    macro["house_prices"] = 100 * _house_prices().to_numpy()
    truth = hidden.take(loan).reset_index(drop=True).assign(**{name: rows[name] for name in kernels.PLANTED})
    return Book(history, macro, truth)
