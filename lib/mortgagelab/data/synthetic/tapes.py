"""Two synthetic Dutch tapes a year apart. The later one is calibrated to the subsample in Table 1 of Mastrogiacomo (2018)."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from mortgagelab.data.draws import Draws
from mortgagelab.data.files.published import Published
from mortgagelab.data.synthetic.tables_c import completed, index
from mortgagelab.data.tables.common.borrowers import GROUPS, by_borrower
from mortgagelab.data.tables.common.months import month_start
from mortgagelab.data.tables.common.schema import LOAN_TYPES
from mortgagelab.kernels.contracts import ANNUITY, LIFE, SAVINGS, scheduled_shares

EARLIER = 12 * (2014 - 1970) + 11
# Table 1 leaves these open. The mean fixed period is its 9.9 years; age and income follow Table 7.
TERM, OLDEST_LOAN, MEAN_LOAN_AGE, MEAN_AGE, MEAN_INCOME, GUARANTEE_LIMIT = 360, 20, 9, 49, 61_000, 265_000
FIXED_PERIODS = {12: 0.11, 60: 0.18, 120: 0.55, 180: 0.02, 240: 0.11, 360: 0.03}
HIGHEST_RATE, HIGHEST_LTV = 0.062, 1.35


def _parts(paper: Published, n: int, seed: int) -> pd.DataFrame:
    """Each part's `owner`, type, and `share` of the owner's original loan."""
    person, table, types = Draws(seed, "tapes/borrower", n), paper["subsample"], paper["subsample_types"]
    band = person.choice("io band", dict(enumerate(paper["subsample_io_shares"])))
    io_share = np.clip(0.2 * (band - person.uniform("io share")), 0, 1)
    count, interest_only = round(n * table["parts"] / table["borrowers"]), types["interest_only"]
    owners: list[np.ndarray] = []
    for has, share in ((io_share > 0, interest_only), (io_share < 1, 1 - interest_only)):
        holders = np.flatnonzero(has)
        extra = Draws(seed, f"tapes/extra {len(owners)}", max(round(count * share) - len(holders), 0)).uniform("owner")
        owners.append(np.r_[holders, holders[(extra * len(holders)).astype(int)]])
    owner, is_io = np.concatenate(owners), np.repeat([True, False], list(map(len, owners)))
    part = Draws(seed, "tapes/part", len(owner))
    kind = np.where(is_io, "interest_only", part.choice("type", types.drop("interest_only").to_dict()))
    size = part.lognormal("size", 1.0, 0.5)
    side = 2 * owner + is_io
    share = size / np.bincount(side, size)[side] * np.where(is_io, io_share[owner], 1 - io_share[owner])
    parts = pd.DataFrame({"owner": owner, "type": pd.Categorical(kind, list(LOAN_TYPES)), "share": share})
    return parts.sort_values("owner", kind="stable", ignore_index=True)


def _houses_and_debts(aim: pd.Series, person: Draws) -> tuple[np.ndarray, np.ndarray]:
    """A log-normal house and a beta LTV, as correlated as it takes for the mean debt."""
    first, second, mean = person.normal("house"), person.normal("ltv"), aim["ltv"] / HIGHEST_LTV
    house = aim["median_house"] * np.exp(np.sqrt(2 * np.log(aim["house"] / aim["median_house"])) * first)
    at_par = 1 / HIGHEST_LTV
    size = optimize.brentq(lambda k: special.betaincc(k * mean, k * (1 - mean), at_par) - aim["underwater"], 1, 50)
    grid = np.linspace(-4, 4, 161)
    quantiles = np.maximum(HIGHEST_LTV * special.betaincinv(size * mean, size * (1 - mean), special.ndtr(grid)), 0.02)

    def debt(rho: float) -> np.ndarray:
        return np.asarray(house * np.interp(rho * first + np.sqrt(1 - rho**2) * second, grid, quantiles))

    return house, debt(optimize.minimize_scalar(lambda rho: abs(debt(rho).mean() - aim["debt"]), bounds=(-0.99, 0.5)).x)


def _earlier_tape(parts: pd.DataFrame, aim: pd.Series, seed: int) -> pd.DataFrame:
    owner = parts["owner"].to_numpy()
    person, part = Draws(seed, "tapes/borrower", owner[-1] + 1), Draws(seed, "tapes/part", len(parts))
    house, debt = _houses_and_debts(aim, person)
    skew = (OLDEST_LOAN - MEAN_LOAN_AGE) / (MEAN_LOAN_AGE - 1)
    months = np.floor(12 * (OLDEST_LOAN - 1) * person.uniform("loan age") ** skew)
    median_gap, mean_gap = HIGHEST_RATE - aim[["median_rate", "rate"]].to_numpy()
    gap = part.lognormal("rate", median_gap, np.sqrt(2 * np.log(mean_gap / median_gap)))
    rate = np.round(np.maximum(HIGHEST_RATE - gap, 0.008), 4)
    kind = parts["type"].cat.codes.to_numpy(np.int64)
    left, term = TERM - months[owner], np.full(len(owner), float(TERM))
    scheduled = parts["share"].to_numpy() * scheduled_shares(kind, rate / 12, left, term)
    balance = debt[owner] * scheduled / np.bincount(owner, scheduled)[owner]
    # What the schedule does not explain of the original debt was repaid in earlier years.
    without, past = debt / np.bincount(owner, scheduled), months * person.uniform("past repayments")
    original = without * (1 + past * max(aim["original_debt"] - without.mean(), 0) / (without * past).mean())
    original_ltv, income = original / house, person.lognormal("income", original**0.5, 0.3)
    age = months / 12 + person.lognormal("age", 38, 0.25).clip(21, 70)
    period = part.choice("fixed period", FIXED_PERIODS)
    saved = np.isin(kind, [SAVINGS, LIFE]) * balance * (1 - scheduled_shares(0 * kind + ANNUITY, rate / 12, left, term))
    by_owner = {
        "origination": month_start(EARLIER - months),
        "maturity": month_start(EARLIER - months + TERM),
        "guaranteed": (original < GUARANTEE_LIMIT) & (person.uniform("guarantee") < 0.4),
        "house_value": house.round(-2),
        "original_ltv": (original_ltv * aim["original_ltv"] / original_ltv.mean()).round(3),
        "income_y": (income * MEAN_INCOME / income.mean()).round(-2),
        "birth_year": np.round(2015 - age - MEAN_AGE + age.mean()).astype(int),
    }
    columns = {
        "as_of": pd.Timestamp("2014-12-31").as_unit("s"),
        "type": parts["type"],
        "original_balance": np.round(original[owner] * parts["share"], 2),
        "balance": balance.round(2),
        "rate": rate,
        "next_reset": month_start(EARLIER + np.ceil(period * part.uniform("reset"))),
        "reset_months": period,
        "savings_balance": saved.round(2),
    }
    return pd.DataFrame(columns | {name: values[owner] for name, values in by_owner.items()})


def _a_year_later(tape: pd.DataFrame, owner: np.ndarray, paper: Published, seed: int) -> pd.DataFrame:
    borrowers, person = by_borrower(tape, owner), Draws(seed, "tapes/borrower", owner[-1] + 1)
    amount, whether, size = np.zeros(len(borrowers)), person.normal("repays"), person.normal("amount")
    for group, terms in completed(paper, borrowers).items():
        repays = whether < index(terms["participation"], borrowers)
        drawn = np.exp(index(terms["amount"], borrowers) + terms["error"]["sigma"] * size)
        amount += repays * drawn * (borrowers["group"].cat.codes == GROUPS.index(group)).to_numpy()
    kind, rate = tape["type"].cat.codes.to_numpy(np.int64), tape["rate"].to_numpy() / 12
    left = (tape["maturity"].to_numpy().astype("datetime64[M]").astype(float)) - EARLIER
    balance = tape["balance"].to_numpy() * scheduled_shares(kind, rate, left - 12, left)
    unsaved = (tape["balance"] - tape["savings_balance"]) * scheduled_shares(0 * kind + ANNUITY, rate, left - 12, left)
    # Interest-only parts stand first. A part keeps a little, because one that leaves the tape is no repayment.
    room = pd.Series(np.maximum(balance - 100, 0))
    repaid = np.clip(amount[owner] - (room.groupby(owner).cumsum() - room), 0, room)
    reset = tape["next_reset"].to_numpy().astype("datetime64[M]").astype(float)
    return tape.assign(
        as_of=pd.Timestamp("2015-12-31").as_unit("s"),
        balance=(balance - repaid).round(2),
        savings_balance=np.minimum(np.isin(kind, [SAVINGS, LIFE]) * (balance - unsaved), balance - repaid).round(2),
        next_reset=month_start(reset + (reset <= EARLIER + 12) * tape["reset_months"]),
    )


def described(tape: pd.DataFrame, owner: np.ndarray) -> pd.Series:
    """The figures of Table 1 that the tape is calibrated to."""
    means = by_borrower(tape, owner).rename(columns={"house_value": "house"})
    figures = means[["debt", "original_debt", "house", "ltv", "original_ltv", "underwater"]].mean().to_dict()
    rates = {"rate": tape["rate"].mean(), "median_rate": tape["rate"].median()}
    return pd.Series(figures | {"median_house": means["house"].median()} | rates)


def synthetic_tapes(paper: Published, seed: int, borrowers: int | None = None) -> pd.DataFrame:
    target = paper["subsample"]
    parts = _parts(paper, borrowers or int(target["borrowers"]), seed)
    owner, aim = parts["owner"].to_numpy(), target.drop(["borrowers", "parts"])
    for _ in range(3):  # The year's repayments move the later tape, so the earlier one aims off by as much.
        earlier = _earlier_tape(parts, aim, seed)
        later = _a_year_later(earlier, owner, paper, seed)
        aim = aim + target[aim.index] - described(later, owner)
    ids = {
        "loan_id": "P" + pd.Series(np.arange(len(owner))).astype("str").str.zfill(7),
        "borrower_id": "B" + pd.Series(owner).astype("str").str.zfill(7),
    }
    return pd.concat([earlier.assign(**ids), later.assign(**ids)], ignore_index=True)
