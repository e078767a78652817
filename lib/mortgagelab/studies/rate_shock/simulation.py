"""The simulation by partitions of borrowers, and its tables."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.blocks import map_blocks
from mortgagelab.data.tables.common.borrowers import GROUP_EDGES, GROUPS
from mortgagelab.data.tables.common.schema import LOAN_TYPES
from mortgagelab.errors import InputError
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.uncertainty import drawn_fits
from mortgagelab.kernels import rate_shock as kernels
from mortgagelab.kernels.contracts import BULLET, INTEREST_ONLY
from mortgagelab.studies.moving_terms import still_terms
from mortgagelab.studies.rate_shock.behaviour import behaviour_of
from mortgagelab.studies.rate_shock.book import Book
from mortgagelab.studies.rate_shock.shocks import Shock, stacked
from mortgagelab.studies.statistics import ratio

PARTITION = 128 * kernels.BLOCK  # borrowers
PARAMETER_DRAWS, ERROR_BORROWERS = 20, 2000
TRAITS = [
    "age",
    "pensioner",
    "income_y",
    "house_value",
    "original_debt",
    "debt",
    "original_ltv",
    "ltv",
    "rate",
    "original_io_share",
    "io_share",
]
STANDINGS = ["stays_below", "critical", "stays_over", "falls_below"]
Sums = dict[str, np.ndarray]


@dataclass(frozen=True)
class Results:
    """Means over the draws, in money a year and as fractions.

    `payments` has a row a scenario and year, `summary` a row a scenario, and `by_type` a row a scenario and loan type.
    `traits` describes, by scenario, those whose payments reach the limit of income from below ("critical") and the others.

    >>> simulate(book, shocks, groups, seed=1).summary.set_index("scenario").gross_effect  # doctest: +SKIP
    """

    payments: pd.DataFrame
    summary: pd.DataFrame
    by_type: pd.DataFrame
    traits: pd.DataFrame


def _standings(book: Book, own: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Table 6's shares for each borrower, and Table 7's moments. The first shock is the unshocked start."""
    who = book._arrays()
    known, starts_over, ever = who.income > 0, own["first_ratio"][0] >= book.settings.payment_limit, own["ever_over"]
    shares = known * np.array(
        [~starts_over * (1 - ever), ~starts_over * ever, starts_over * ever, starts_over * (1 - ever)]
    )
    traits = book.borrowers.assign(pensioner=np.where(np.isnan(who.age), np.nan, who.age >= who.pension_age))[
        TRAITS
    ].to_numpy(float)
    moments = np.array([~np.isnan(traits), np.nan_to_num(traits), np.nan_to_num(traits) ** 2])
    return shares.sum(axis=2), np.einsum(
        "gsb,mbt->gsmt", np.array([shares[1], known - shares[1], shares[0]]), moments, optimize=True
    )


def _partition(
    block: tuple[Book, pd.DataFrame], shocks: kernels.Shocks, groups: dict[str, Fit], seed: int, draws: int
) -> Sums:
    book, still = block
    s, n, (count, years) = book.settings, len(book.borrowers), shocks.rates.shape[:2]
    figures = (s.tax_relief, s.income_growth, s.pension_share, s.house_price_growth, s.payment_limit)
    rules = kernels.Rules(book._period_edges, GROUP_EDGES, *map(float, figures), s.linear_as_annuity, draws)  # type: ignore[call-arg, arg-type]
    shapes = [(len(kernels.BY_YEAR), years), (len(kernels.BY_TYPE), len(LOAN_TYPES)), (2, kernels.BINS)]
    by_block = [np.zeros((-(-n // kernels.BLOCK), count, *shape)) for shape in shapes]
    tally = kernels.Tally(*by_block, np.zeros((count, len(kernels.BY_BORROWER), n)))  # type: ignore[call-arg]
    parts = kernels.Parts(*map(np.array, book._parts))
    kernels.simulate_payments(parts, book._arrays(), behaviour_of(groups, still, seed), shocks, rules, tally)
    own = dict(zip(kernels.BY_BORROWER, tally.by_borrower.transpose(1, 0, 2), strict=True))
    sums = dict(zip(("by_year", "by_type", "sizes"), (array.sum(axis=0) for array in by_block), strict=True))
    sums |= {name: own[name].sum(axis=1) for name in ("gross", "net", "ever_repaid")}
    sums["variance"] = np.maximum(own["gross_squared"] - own["gross"] ** 2, 0).sum(axis=1) * shocks.repayments
    sums["standings"], sums["traits"] = _standings(book, own)
    return sums


def _sums(book: Book, shocks: list[Shock], groups: dict[str, Fit], seed: int, draws: int) -> Sums:
    if not any(shock.repayments for shock in shocks):
        groups = {}
    elif not groups:
        raise InputError(
            "A shock with repayments needs a repayment model: fit_groups, or published_groups and a birth_year."
        )
    fits = [groups[name] for name in GROUPS] if groups else []
    if book.borrowers["age"].isna().all() and any("age" in fit.variables for fit in fits):
        raise InputError("The repayment model needs birth_year, which this tape lacks. Fit it again on this tape.")
    still = still_terms(fits, book.borrowers, kernels.MOVING)
    starts = range(0, len(book.borrowers), PARTITION)
    blocks = ((book._slice(low, low + PARTITION), still.iloc[low : low + PARTITION]) for low in starts)
    run = partial(_partition, shocks=stacked(shocks, book.settings), groups=groups, seed=seed, draws=draws)
    total: Sums = {}
    for sums in map_blocks(run, blocks, len(starts), "Simulating borrowers"):
        total = {name: total.get(name, 0.0) + values for name, values in sums.items()}
    return total


def _median(bins: np.ndarray) -> np.ndarray:
    """From counts in narrow bins of the log amount. The first bin holds the zeros."""
    edges = np.arange(kernels.BINS + 1) / kernels.BINS_PER_LOG
    logs = np.array(
        [np.interp(row.sum() / 2, np.r_[0, np.cumsum(row)], edges) if row.any() else np.nan for row in bins]
    )
    return np.where(logs < edges[1], 0.0, np.exp(logs))


def _payments(sums: Sums, names: list[str]) -> pd.DataFrame:
    y = dict(zip(kernels.BY_YEAR, sums["by_year"][1:].transpose(1, 0, 2), strict=True))
    with_income = np.where(y["with_income"] > 0, y["with_income"], np.nan)
    running, debt = (np.where(y[name] > 0, y[name], np.nan) for name in ("borrowers", "debt"))
    columns = {
        "total_gross": y["gross"],
        "total_net": y["net"],
        "mean_gross": y["gross"] / running,
        "mean_net": y["net"] / running,
        "mean_rate": y["interest"] / debt,
        "debt": y["debt"],
        "repaid": y["repaid"],
        "borrowers": y["borrowers"].round(),
        "payment_to_income": y["ratios"] / with_income,
        "over_limit": y["over_limit"] / with_income,
    }
    index = pd.MultiIndex.from_product([names, range(1, y["gross"].shape[1] + 1)], names=["scenario", "year"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()


def _summary(sums: Sums, book: Book, draws: int) -> pd.DataFrame:
    n, (count, repaid) = len(book.borrowers), sums["by_year"][:, -2:].sum(axis=2).T
    gross, net, events = sums["gross"] / n, sums["net"] / n, np.where(count > 0, count, np.nan)
    with_income = sums["standings"].sum(axis=0)
    columns = {
        "mean_gross": gross,
        "mean_net": net,
        "gross_effect": ratio(gross, gross[0]) - (gross[0] > 0),
        "net_effect": ratio(net, net[0]) - (net[0] > 0),
        "gross_effect_mc_error": ratio(np.sqrt(sums["variance"] / (draws - 1 or np.nan)) / n, gross[0]),
        **dict(zip(STANDINGS, sums["standings"] / np.where(with_income > 0, with_income, np.nan), strict=True)),
        "repayments_per_borrower": count / n,
        "ever_repaid": sums["ever_repaid"] / n,
        "parts_repaid": sums["by_type"][:, 2].sum(axis=1) / len(book),
        "on_interest_only": sums["by_type"][:, 1, [INTEREST_ONLY, BULLET]].sum(axis=1) / events,
        "mean_repayment": repaid / events,
        "median_repayment": _median(sums["sizes"][:, 0]),
        "repaid_per_borrower": repaid / n,
        "median_repaid_per_borrower": _median(sums["sizes"][:, 1]),
        "repaid_share_of_debt": repaid / book.borrowers["debt"].sum(),
    }
    return pd.DataFrame(columns).iloc[1:]


def _traits(sums: Sums, names: list[str]) -> pd.DataFrame:
    count, total, squares = sums["traits"][:, 1:].transpose(2, 0, 1, 3)
    count = np.where(count >= 10, count, np.nan)  # A mean over fewer could show a borrower.
    mean = total / count
    variance = np.maximum(squares / count - mean**2, 0) / (count - 1)
    columns = dict(zip(("critical", "others", "stays_below"), mean, strict=True))
    columns |= {"difference": mean[0] - mean[1], "difference_se": np.sqrt(variance[0] + variance[1])}
    index = pd.MultiIndex.from_product([names, TRAITS], names=["scenario", "trait"])
    return (
        pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        .dropna(subset="critical")
        .reset_index()
    )


def simulate(book: Book, shocks: dict[str, Shock], groups: dict[str, Fit], seed: int, draws: int = 100) -> Results:
    """Every borrower's payments under each shock. Effects are against no shock and no repayments. Shocks share their draws.

    A borrower's mean payment is over the years in which a contract runs, and principal due at maturity is no payment.

    >>> simulate(book, {"S0": Shock(), "S4": Shock(0.06, repayments=True)}, groups, seed=1).payments  # doctest: +SKIP
    """
    names, sums = list(shocks), _sums(book, [Shock(), *shocks.values()], groups, seed, draws)
    parts = np.bincount(book._parts.kind, minlength=len(LOAN_TYPES))
    index = pd.MultiIndex.from_product([names, list(LOAN_TYPES)], names=["scenario", "type"])
    by_type = {
        "parts": np.tile(parts, len(names)),
        "mean_gross": ratio(sums["by_type"][1:, 0], parts).ravel(),
        "repayments": sums["by_type"][1:, 1].ravel(),
    }
    summary = _summary(sums, book, draws).set_axis(pd.Index(names, name="scenario")).reset_index()
    return Results(
        _payments(sums, names),
        summary,
        pd.DataFrame(by_type, index).query("parts > 0").reset_index(),
        _traits(sums, names),
    )


def parameter_error(book: Book, shock: Shock, groups: dict[str, Fit], seed: int) -> float:
    """The standard error of a shock's `gross_effect` that comes from the repayment model's estimates. 0 for published ones.

    >>> parameter_error(book, shocks["S4"], groups, seed=1)  # doctest: +SKIP
    """
    if not any(fit.nobs for fit in groups.values()):
        return 0.0
    # Groups that share the pooled fit share its draws.
    drawn = {name: drawn_fits(groups[name], PARAMETER_DRAWS, seed, f"hurdle {groups[name].nobs}") for name in GROUPS}
    some = book.head(ERROR_BORROWERS)
    runs = (
        _sums(some, [Shock(), shock], {name: fits[i] for name, fits in drawn.items()}, seed, 8)
        for i in range(PARAMETER_DRAWS)
    )
    return float(np.std([ratio(sums["gross"][1], sums["gross"][0]) for sums in runs], ddof=1))


def damping(
    book: Book, shock: Shock, results: Results | None = None, with_repayments: str = "S4"
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Why a borrower's mean payment rises by less than the shock times today's debt; and the pass-through by year.

    The causes are switched on one after another, so each one's size depends on those before it. Voluntary repayments
    are taken from that scenario of `results`, if it is there.

    >>> causes, pass_through = damping(book, shocks["S1"], results)  # doctest: +SKIP
    """
    shock = replace(shock, repayments=False)
    steps = {
        "frozen": Shock(amortises=False),
        "full": replace(shock, at_once=True, amortises=False),
        "delayed": replace(shock, amortises=False),
        "none": Shock(),
        "shock": shock,
        "at_once": replace(shock, at_once=True),
    }
    run = simulate(book, steps, {}, seed=0)
    gross, net = (run.summary.set_index("scenario")[name] for name in ("mean_gross", "mean_net"))
    left = {
        "full pass-through": gross["full"] - gross["frozen"],
        "reset delay": gross["delayed"] - gross["frozen"],
        "amortisation": gross["shock"] - gross["none"],
        "tax relief": net["shock"] - net["none"],
    }
    if results is not None and (results.summary["scenario"] == with_repayments).any():
        left["voluntary repayments"] = results.summary.set_index("scenario")["mean_net"][with_repayments] - net["none"]
    causes = pd.DataFrame({"cause": list(left), "remaining": list(left.values())})
    causes["change"] = causes["remaining"].diff().fillna(causes["remaining"])
    causes["share"] = causes["change"] / (causes["remaining"][0] or np.nan)
    rate = run.payments.pivot_table("mean_rate", "year", "scenario")
    gap = (rate["at_once"] - rate["none"]).where(lambda values: values.abs() > 1e-9)
    return causes, ((rate["shock"] - rate["none"]) / gap).rename("pass_through").reset_index()
