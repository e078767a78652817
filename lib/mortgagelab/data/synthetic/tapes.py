"""Two synthetic Dutch tapes a year apart. The later one is calibrated to the subsample in Table 1 of Mastrogiacomo (2018)."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize, special

from mortgagelab.data.draws import Draws
from mortgagelab.data.files.published import Published
from mortgagelab.data.synthetic.tables_c import PRINTED, completed, index
from mortgagelab.data.tables.common.borrowers import GROUPS, by_borrower
from mortgagelab.data.tables.common.months import month_start
from mortgagelab.data.tables.common.schema import LOAN_TYPES
from mortgagelab.kernels.annuities import ANNUITY, INTEREST_ONLY, LIFE, SAVINGS, scheduled_shares

Rise = Callable[[np.ndarray], float]
EARLIER = 12 * (2014 - 1970) + 11
# Table 1 leaves these open. The mean fixed period is its 9.9 years; age and income follow Table 7.
TERM, OLDEST_LOAN, MEAN_LOAN_AGE, MEAN_AGE, MEAN_INCOME, GUARANTEE_LIMIT = 360, 20, 9, 49, 61_000, 265_000
FIXED_PERIODS = {12: 0.11, 60: 0.18, 120: 0.55, 180: 0.02, 240: 0.11, 360: 0.03}
HIGHEST_RATE, HIGHEST_LTV = 0.062, 1.35
DEBT_SPREAD, INTEREST_ONLY_AGE = 0.6, 58  # inferred from Table 7 and section 5.1.2
RESET_WITHIN = {36: 0.3, 60: 0.5, 120: 0.85}  # of the debt; calibrated to section 6's lowest mean rates
RATE_BY_DEBT = 0.04  # calibrated, with the interest-only loans' rates, to their rise in section 5.2.2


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


def _houses(aim: pd.Series, debt: np.ndarray, size_of_debt: np.ndarray, person: Draws) -> np.ndarray:
    """From a beta LTV, as correlated with the debt as it takes for the mean house."""
    noise, mean, at_par = person.normal("ltv"), aim["ltv"] / HIGHEST_LTV, 1 / HIGHEST_LTV
    size = optimize.brentq(lambda k: special.betaincc(k * mean, k * (1 - mean), at_par) - aim["underwater"], 1, 50)
    grid = np.linspace(-4, 4, 161)
    quantiles = np.maximum(HIGHEST_LTV * special.betaincinv(size * mean, size * (1 - mean), special.ndtr(grid)), 0.05)

    def house(rho: float) -> np.ndarray:
        return np.asarray(debt / np.interp(rho * size_of_debt + np.sqrt(1 - rho**2) * noise, grid, quantiles))

    return house(optimize.minimize_scalar(lambda rho: abs(house(rho).mean() - aim["house"]), bounds=(0, 0.99)).x)


def _months_to_reset(period: np.ndarray, u: np.ndarray) -> np.ndarray:
    """From the later tape. Many rates were fixed lately: the time left is the period × u to a power, one for long periods."""
    periods, shares = np.array(list(FIXED_PERIODS.items())).T

    def power(months: np.ndarray, short: float, long: float) -> np.ndarray:
        return np.select([months <= 12, months <= 120], [1.0, short], long)

    def misses(powers: np.ndarray) -> list[float]:
        within = [shares @ np.minimum(months / periods, 1) ** (1 / power(periods, *powers)) for months in RESET_WITHIN]
        return list(np.subtract(within, list(RESET_WITHIN.values())))

    return np.asarray(np.ceil(period * u ** power(period, *optimize.least_squares(misses, [1, 1], bounds=(0.2, 1)).x)))


def _rates(aim: pd.Series, original: np.ndarray, is_io: np.ndarray, rise: Rise, noise: np.ndarray) -> np.ndarray:
    """Table 1's mean and median, with large and interest-only loans cheaper."""
    median_gap, mean_gap = HIGHEST_RATE - aim[["median_rate", "rate"]].to_numpy()
    spread, size = np.sqrt(2 * np.log(mean_gap / median_gap)), np.log(original)

    def rates(slopes: np.ndarray) -> np.ndarray:
        cheap = noise + slopes[0] * size + slopes[1] * is_io
        return np.asarray(
            np.maximum(HIGHEST_RATE - median_gap * np.exp(spread * (cheap - cheap.mean()) / cheap.std()), 0.008)
        )

    def misses(slopes: np.ndarray) -> list[float]:
        rate = rates(slopes)
        return [
            np.average(rate, weights=original) / RATE_BY_DEBT - 1,
            rise(rate) - PRINTED["effect_by_type"]["interest_only"],
        ]

    return rates(optimize.least_squares(misses, [0.1, 0.1], bounds=(0, 1), xtol=1e-3).x).round(4)


def _rise(paper: Published, original: np.ndarray, period: np.ndarray, reset: np.ndarray, column: np.ndarray) -> Rise:
    """The change in interest over 30 years on these amounts, under Table 2 with ten-year periods in its last row."""
    table = np.array([paper[f"shocked_{row}"] for row in ("short", "medium", "long")])
    shocked, share = table[(period > 60) * 1 + (period >= 120), column], (31 - np.ceil(reset / 12)).clip(0) / 30
    return lambda rate: float((original * share) @ (shocked - rate) / (original @ rate))


def _ages(loan_years: np.ndarray, only_interest: np.ndarray, person: Draws) -> np.ndarray:
    age = loan_years + person.lognormal("age", 38, 0.25).clip(21, 70)
    others = (MEAN_AGE - INTEREST_ONLY_AGE * only_interest.mean()) / (1 - only_interest.mean())
    return np.where(
        only_interest, age + INTEREST_ONLY_AGE - age[only_interest].mean(), age * others / age[~only_interest].mean()
    )


def _earlier_tape(parts: pd.DataFrame, aim: pd.Series, paper: Published, seed: int) -> pd.DataFrame:
    """Balances follow from the original debt by the schedule alone (section 4.2.2)."""
    owner, kind = parts["owner"].to_numpy(), parts["type"].cat.codes.to_numpy(np.int64)
    person, part = Draws(seed, "tapes/borrower", owner[-1] + 1), Draws(seed, "tapes/part", len(parts))
    size_of_debt, is_io = person.normal("debt"), kind == INTEREST_ONLY
    original = aim["original_debt"] * np.exp(DEBT_SPREAD * size_of_debt - DEBT_SPREAD**2 / 2)
    lent, guaranteed = (
        original[owner] * parts["share"].to_numpy(),
        (original < GUARANTEE_LIMIT) & (person.uniform("guarantee") < 0.4),
    )
    skew = (OLDEST_LOAN - MEAN_LOAN_AGE) / (MEAN_LOAN_AGE - 1)
    months = np.floor(12 * (OLDEST_LOAN - 1) * person.uniform("loan age") ** skew)
    left, term = TERM - months[owner], np.full(len(owner), float(TERM))
    usual = np.bincount(owner, lent * scheduled_shares(kind, np.full(len(kind), aim["rate"] / 12), left, term))
    house = _houses(aim, usual, size_of_debt, person)
    original_ltv = (original / house * aim["original_ltv"] / (original / house).mean()).round(3)
    period = part.choice("fixed period", FIXED_PERIODS)
    reset = _months_to_reset(period, part.uniform("reset"))
    column = np.where(guaranteed, 0, 1 + np.searchsorted(paper["ltv_edges"], original_ltv))[owner]
    rate = _rates(aim, lent, is_io, _rise(paper, lent * is_io, period, reset, column), part.normal("rate"))
    balance, income = (
        lent * scheduled_shares(kind, rate / 12, left, term),
        person.lognormal("income", original**0.5, 0.3),
    )
    age = _ages(months / 12, np.bincount(owner, ~is_io) == 0, person)
    saved = np.isin(kind, [SAVINGS, LIFE]) * balance * (1 - scheduled_shares(0 * kind + ANNUITY, rate / 12, left, term))
    by_owner = {
        "origination": month_start(EARLIER - months),
        "maturity": month_start(EARLIER - months + TERM),
        "guaranteed": guaranteed,
        "house_value": house.round(-2),
        "original_ltv": original_ltv,
        "income_y": (income * MEAN_INCOME / income.mean()).round(-2),
        "birth_year": np.round(2015 - age).astype(int),
    }
    columns = {
        "as_of": pd.Timestamp("2014-12-31").as_unit("s"),
        "type": parts["type"],
        "original_balance": lent.round(2),
        "balance": balance.round(2),
        "rate": rate,
        "next_reset": month_start(EARLIER + (reset + 11) % period + 1),
        "reset_months": period,
        "savings_balance": saved.round(2),
    }
    return pd.DataFrame(columns | {name: values[owner] for name, values in by_owner.items()})


def _a_year_later(tape: pd.DataFrame, owner: np.ndarray, paper: Published, seed: int) -> pd.DataFrame:
    borrowers, person = by_borrower(tape, owner), Draws(seed, "tapes/borrower", owner[-1] + 1)
    amount, whether, size = np.zeros(len(borrowers)), person.normal("repays"), person.normal("amount")
    for group, terms in completed(paper, borrowers, ages=True).items():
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
    figures = means[["original_debt", "house", "ltv", "original_ltv", "underwater"]].mean().to_dict()
    rates = {"rate": tape["rate"].mean(), "median_rate": tape["rate"].median()}
    return pd.Series(figures | rates)


def synthetic_tapes(paper: Published, seed: int, borrowers: int | None = None) -> pd.DataFrame:
    target = paper["subsample"]
    parts = _parts(paper, borrowers or int(target["borrowers"]), seed)
    owner, aim = parts["owner"].to_numpy(), target.drop(["borrowers", "parts", "debt", "median_house"])
    for _ in range(2):  # The year's repayments move the later tape, so the earlier one aims off by as much.
        earlier = _earlier_tape(parts, aim, paper, seed)
        later = _a_year_later(earlier, owner, paper, seed)
        aim = aim + target[aim.index] - described(later, owner)
    ids = {
        "loan_id": "P" + pd.Series(np.arange(len(owner))).astype("str").str.zfill(7),
        "borrower_id": "B" + pd.Series(owner).astype("str").str.zfill(7),
    }
    return pd.concat([earlier.assign(**ids), later.assign(**ids)], ignore_index=True)
