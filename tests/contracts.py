"""Made-up contracts with every feature, a slow and literal schedule for them, and their reports in each format."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from hypothesis import strategies as st

START = pd.Period("2018-03", "M")  # of every contract; months count from here


@dataclass(frozen=True)
class Contract:
    type: str = "annuity"
    lent: float = 200_000.0
    coupon: float = 0.04
    term: int = 240
    first_reset: int | None = None
    reset_months: int = 12
    margin: float | None = None
    cap: float | None = None
    floor: float | None = None
    interest_only: int = 0
    payments_per_year: int = 12
    country: str = "NL"
    written_down: tuple[int, float] | None = None  # the month, and the share of the balance


@st.composite
def contracts(draw):
    kind, cap = draw(st.sampled_from(["annuity", "linear", "interest_only"])), draw(st.sampled_from([None, 0.05]))
    return Contract(
        type=kind,
        lent=1000.0 * draw(st.integers(50, 900)),
        coupon=draw(st.integers(200, 450)) / 1e4,
        term=12 * draw(st.integers(6, 30)),
        first_reset=draw(st.none() | st.integers(1, 70)),
        reset_months=draw(st.sampled_from([1, 3, 12, 24])),
        margin=draw(st.sampled_from([None, 0.011, 0.0375])),
        cap=cap,
        floor=draw(st.sampled_from([None, 0.02])),
        interest_only=0 if kind == "interest_only" else draw(st.sampled_from([0, 12, 48])),
        payments_per_year=draw(st.sampled_from([12, 12, 4, 2, 1])),
        country=draw(st.sampled_from(["NL", "CA"])),
        written_down=draw(st.sampled_from([None, None, (17, 0.2)])),
    )


def offered(month):
    return round(0.045 + 0.03 * np.sin(month / 9), 5)


def short_rate(month):
    return round(offered(month) - 0.02 + 0.004 * np.cos(month / 4), 5)


def index(month, reset_months):
    return short_rate(month) if reset_months <= 12 else offered(month) - 0.015


def macro(first, last):
    months = range(first, last + 1)
    series = {"mortgage_rate": map(offered, months), "short_rate": map(short_rate, months)}
    return pd.DataFrame({"date": [(START + m).start_time for m in months], **{k: list(v) for k, v in series.items()}})


def market_coupon(contract, month):
    return offered(month) if contract.margin is None else index(month, contract.reset_months) + contract.margin


def roll(contract, new_coupon=market_coupon):
    """A row a month from 0. `rate` and `next_reset` stand at its end, and `coupon` is the one that it paid."""
    c, every = contract, 12 // contract.payments_per_year
    balance, coupon, next_reset, forgiven = c.lent, c.coupon, c.first_reset, 0.0
    rows = [{"balance": balance, "rate": coupon, "next_reset": next_reset, "written_down": 0.0}]
    for month in range(1, c.term + 1):
        rate = (1 + coupon / 2) ** (every / 6) - 1 if c.country == "CA" else coupon * every / 12
        dates = [m for m in range(month, c.term + 1) if (c.term - m) % every == 0 and m > c.interest_only]
        principal = balance if month == c.term else 0.0
        if month in dates and c.type == "annuity":
            principal = balance / sum((1 + rate) ** -k for k in range(1, len(dates) + 1)) - balance * rate
        elif month in dates and c.type == "linear":
            principal = balance / len(dates)
        row = {"opening": balance, "coupon": coupon, "interest": balance * rate / every, "principal": principal}
        balance -= principal
        if c.written_down and month == c.written_down[0]:
            forgiven = balance * c.written_down[1]
            balance -= forgiven
        if month == next_reset:
            coupon, next_reset = min(max(new_coupon(c, month), c.floor or -1), c.cap or 1), month + c.reset_months
        rows.append(row | {"balance": balance, "rate": coupon, "next_reset": next_reset, "written_down": forgiven})
    return pd.DataFrame(rows)


def day(month):
    return None if pd.isna(month) else f"{(START + int(month)).end_time:%Y-%m-%d}"


def own_columns(book, months, date="as_of"):
    rows = []
    for number, c in enumerate(book):
        for month, row in roll(c).loc[list(months)].iterrows():
            terms = {"type": c.type, "origination": day(0), "maturity": day(c.term), "original_balance": c.lent}
            terms |= {
                "reset_months": c.reset_months if c.first_reset else None,
                "margin": c.margin,
                "country": c.country,
            }
            terms |= {"coupon_cap": c.cap, "coupon_floor": c.floor, "payments_per_year": c.payments_per_year}
            terms |= {"interest_only_until": day(c.interest_only or None), "next_reset": day(row.next_reset)}
            state = {"balance": round(row.balance, 2), "rate": row.rate, "written_down": round(row.written_down, 2)}
            rows.append({"loan_id": f"L{number}", date: day(month), **terms, **state})
    return pd.DataFrame(rows)


def as_esma(own):
    columns = {
        "RREL2": own.loan_id,
        "RREL6": own.as_of,
        "RREL23": own.origination,
        "RREL24": own.maturity,
        "RREL29": own.original_balance,
        "RREL30": own.balance,
        "RREL35": own.type.map({"annuity": "FRXX", "linear": "FIXE", "interest_only": "BLLT"}),
        "RREL36": own.interest_only_until,
        "RREL37": own.payments_per_year.map({12: "MNTH", 4: "QUTR", 2: "SEMI", 1: "YEAR"}),
        "RREL42": np.where(own.next_reset.isna(), "FXRL", "FXPR"),
        "RREL43": 100 * own.rate,
        "RREL47": own.reset_months.astype("Int64").astype("string"),
        "RREL48": 100 * own.coupon_cap.astype(float),
        "RREL49": 100 * own.coupon_floor.astype(float),
        "RREL50": 100 * own.margin.astype(float),
        "RREL51": own.next_reset,
        "RREL73": own.written_down,
    }
    return pd.DataFrame(columns).astype(object).fillna("ND5")


def as_ecb(own):
    """The template has no field for an interest-only period, a floor or a write-down."""
    columns = {
        "AR1": own.as_of,
        "AR3": own.loan_id,
        "AR55": own.origination,
        "AR56": own.maturity,
        "AR66": own.original_balance,
        "AR67": own.balance,
        "AR70": own.payments_per_year.map({12: 1, 4: 2, 2: 3, 1: 4}),
        "AR72": own.type.map({"annuity": 1, "linear": 2, "interest_only": 6}),
        "AR107": np.where(own.next_reset.isna(), 3, 4),
        "AR109": 100 * own.rate,
        "AR111": own.reset_months.astype("Int64").astype("string"),
        "AR112": 100 * own.coupon_cap.astype(float),
        "AR113": 100 * own.margin.astype(float),
        "AR114": own.next_reset,
    }
    return pd.DataFrame(columns).astype(object).fillna("ND,5")
