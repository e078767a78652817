"""One loan's repayment schedule, from the contract arithmetic that every study uses."""

import pandas as pd

from mortgagelab.data.tables.common.schema import LOAN_TYPES
from mortgagelab.errors import InputError, suggest
from mortgagelab.kernels import contracts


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
    if not (balance >= 0 and 1 <= months <= 1200):
        raise InputError("A schedule needs a balance of at least 0, and 1 to 1,200 months.")
    kind, balance, rate = list(LOAN_TYPES).index(type), float(balance), rate / 12
    extra, resets, rows = extra or {}, resets or {}, []
    if payment is not None and (kind != contracts.ANNUITY or payment < balance * rate):
        raise InputError(f"`payment` is for an annuity, and must cover its interest of {balance * rate:,.2f} a month.")
    if balloon is not None and (payment is not None or not 0 <= balloon <= balance):
        raise InputError("Give either `payment`, or a `balloon` between 0 and the balance.")
    usual = contracts.balloon_instalment(kind, balance, rate, float(months), float(balloon or 0))
    level = usual if payment is None else float(payment)
    for month in range(1, months + 1):
        left = months - month + 1.0
        if month in resets:
            level = contracts.repriced_instalment(kind, balance, rate, resets[month] / 12, level, left)
            rate = resets[month] / 12
        opening, interest = balance, balance * rate
        principal = contracts.principal_due(kind, opening, rate, level, left)
        curtailed = min(max(extra.get(month, 0.0), 0.0), opening - principal)
        balance = opening - principal - curtailed
        rows.append((month, opening, interest, principal, curtailed, interest + principal, balance))
        if balance < 1e-7:
            break
        if curtailed and after_curtailment == "recast":
            owed = balance + curtailed
            kept = contracts.balloon_left(kind, owed, rate, level, left - 1)
            level = contracts.balloon_instalment(kind, balance, rate, left - 1, kept)
    return pd.DataFrame(rows, columns=["month", "opening", "interest", "scheduled", "curtailed", "payment", "closing"])
