"""One loan's repayment schedule, from the monthly step that every study uses."""

import math
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.schema import LOAN_TYPES
from mortgagelab.errors import InputError, caution, suggest
from mortgagelab.kernels import annuities, contracts


def _number(value: Any, name: str) -> float:
    if not isinstance(value, Real | Decimal) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def _rate(value: Any, name: str) -> float:
    if abs(rate := _number(value, name)) >= 1:
        raise InputError(f"{name} is {rate:g}, or {rate:.0%} a year. Did you mean {rate / 100:g}? Rates are fractions.")
    return rate


def _by_month(given: Any, name: str, months: int) -> dict[int, Any]:
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise InputError(f"`{name}` is a dict by month, such as {{12: 0.05}}.")
    for month, _ in given.items():
        if not isinstance(month, Real) or month % 1 or month < 1:
            raise InputError(f"`{name}` has the month {month!r}. Months are whole numbers from 1 to {months}.")
    if late := [month for month, _ in given.items() if month > months]:
        caution(f"`{name}` has the month {late[0]}, after the loan's last. It has no effect.")
    return dict(given.items())


def schedule(
    balance: float,
    rate: float,
    months: int,
    type: str = "annuity",
    *,
    extra: dict[int, float] | None = None,
    resets: dict[int, float] | None = None,
    after_curtailment: str = "recast",
    payment: float | None = None,
    balloon: float | None = None,
) -> pd.DataFrame:
    """A row a month until the loan is repaid. `rate` is a fraction a year, and a twelfth of it is due each month.

    `extra` gives curtailments by month, and `resets` a new rate from that month's payment on. `payment` fixes an
    annuity's first payment; what it leaves is due at maturity. Or give that `balloon` itself. A reset keeps it. So does an
    extra payment that recasts the loan, while one that shortens the loan pays the balloon off first.

    >>> round(float(schedule(200_000, 0.04, 360, resets={61: 0.07}).payment[60]), 2)
    1278.53
    """
    for value, known in ((type, LOAN_TYPES), (after_curtailment, ["recast", "shorten"])):
        if value not in known:
            raise InputError(f"'{value}' is not known. {suggest(value, known)}")
    if not (_number(balance, "`balance`") >= 0 and 1 <= _number(months, "`months`") <= 1200 and months % 1 == 0):
        raise InputError("A schedule needs a balance of at least 0, and 1 to 1,200 whole months.")
    kind, balance, rate, months = list(LOAN_TYPES).index(type), float(balance), _rate(rate, "`rate`"), int(months)
    extra = {m: _number(x, f"`extra` in month {m}") for m, x in _by_month(extra, "extra", months).items()}
    resets = {m: _rate(x, f"The reset in month {m}") for m, x in _by_month(resets, "resets", months).items()}
    if min(extra.values(), default=0) < 0:
        raise InputError("`extra` holds a negative amount. A schedule takes repayments, and no further advances.")
    payment, balloon = (
        None if x is None else _number(x, n) for n, x in (("`payment`", payment), ("`balloon`", balloon))
    )
    if payment is not None and (kind != annuities.ANNUITY or payment < balance * rate / 12):
        raise InputError(
            f"`payment` is for an annuity, and must cover its interest of {balance * rate / 12:,.2f} a month."
        )
    if balloon is not None and (payment is not None or not 0 <= balloon <= balance):
        raise InputError("Give either `payment`, or a `balloon` between 0 and the balance.")
    fields = {"kind": kind, "balance": balance, "coupon": rate, "left": months, "balloon": balloon or 0.0}
    loans = contracts.new_loans(1, shorten=after_curtailment == "shorten", **fields)
    contracts.start(loans, np.array([balance]))
    loan, rows = loans[0], []
    if payment is not None:
        loan["level"], loan["balloon"] = (
            payment,
            annuities.balloon_left(kind, balance, rate / 12, payment, float(months)),
        )
    for month in range(1, months + 1):
        if month in resets:
            contracts.set_coupon(loan, resets[month], True)
        opening = float(loan["balance"])
        interest, principal, _ = contracts.pay(loan, 1.0)
        curtailed = min(extra.get(month, 0.0), float(loan["balance"]))
        contracts.curtail(loan, curtailed)
        rows.append((month, opening, interest, principal, curtailed, interest + principal, float(loan["balance"])))
        if loan["balance"] < 1e-7:
            break
    return pd.DataFrame(rows, columns=["month", "opening", "interest", "scheduled", "curtailed", "payment", "closing"])
