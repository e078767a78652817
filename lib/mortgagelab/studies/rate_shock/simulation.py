"""The simulation by partitions of borrowers, and its tables."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.blocks import map_blocks
from mortgagelab.data.tables.common.borrowers import GROUP_EDGES, GROUPS
from mortgagelab.data.tables.common.schema import LOAN_TYPES
from mortgagelab.errors import InputError, ModelWarning, assume, caution
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.uncertainty import drawn_fits
from mortgagelab.evaluation.disclosure import can_show
from mortgagelab.kernels import rate_shock as kernels
from mortgagelab.kernels.annuities import BULLET, INTEREST_ONLY
from mortgagelab.kernels.payment_plans import MONTHS_SHOWN, Shocks
from mortgagelab.kernels.stream import stream_key
from mortgagelab.kernels.voluntary_repayments import EQUATIONS, STATE, Hurdle
from mortgagelab.portfolio.equations import Equations
from mortgagelab.portfolio.market_rates import MarketRates
from mortgagelab.portfolio.projection import index_of, static_covariates
from mortgagelab.portfolio.statistics import per, ratio
from mortgagelab.studies.rate_shock.book import Book
from mortgagelab.studies.rate_shock.shocks import Shock, stacked

PARTITION = 64 * kernels.BLOCK  # borrowers
PARAMETER_DRAWS, ERROR_BORROWERS = 20, 2000
TRAITS = ["age", "pensioner", "income_y", "house_value", "original_debt", "debt"]
TRAITS += ["original_ltv", "ltv", "rate", "original_io_share", "io_share"]
YEARS_QUOTED = (1, 5, 10)
STANDINGS = ["stays_below", "crosses_limit", "stays_over", "falls_below"]


class Sums(NamedTuple):
    """The kernel's tallies, summed over borrowers. The first shock is the base."""

    by_year: np.ndarray  # (BY_YEAR, shock, year)
    by_month: np.ndarray  # (BY_MONTH, shock, month)
    by_type: np.ndarray  # (BY_TYPE, shock, type)
    sizes: np.ndarray  # (SIZES, shock, bin)
    own: np.ndarray  # (BY_BORROWER, shock)
    variance: np.ndarray  # of a borrower's mean payment over the draws, by shock
    standings: np.ndarray  # (STANDINGS and then critical, shock)
    traits: np.ndarray  # ([count, sum, sum of squares], [critical, others, stays below], shock, TRAITS)

    def at(self, shocks: list[int]) -> Sums:
        axes = (1, 1, 1, 1, 1, 0, 1, 2)
        return Sums(*(values.take(shocks, axis) for values, axis in zip(self, axes, strict=True)))


@dataclass(frozen=True)
class Results:
    """Means over the draws, in money a year and as fractions.

    `payments` has a row a scenario and year, `summary` a row a scenario, and `by_type` a row a scenario and loan type.
    `gross_effect` is against the base without repayments, as in the paper. `shock_effect` compares like with like: with
    repayments, it is against the base with them. `critical` borrowers reach the limit of income in that scenario and never in
    its base, and `traits` describes them beside the others. `crosses_limit` is Table 6's group, which retirement alone can join.
    `by_month` has the first five years, with the `debt` as each month begins. It is empty under the paper's yearly arithmetic.

    >>> simulate(bank, {"S0": Shock()}, {}, seed=1).summary.gross_effect.tolist()
    [0.0]
    """

    payments: pd.DataFrame
    summary: pd.DataFrame
    by_type: pd.DataFrame
    traits: pd.DataFrame
    by_month: pd.DataFrame | None = None


def _standings(book: Book, who: kernels.Borrowers, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sums behind Table 6's shares, and Table 7's moments."""
    known, ever = who.income > 0, own[kernels.EVER_OVER]
    starts_over = own[kernels.FIRST_RATIO, 0] >= book.settings.payment_limit
    below, over = known & ~starts_over, known & starts_over
    stays_below, crosses = below * (1 - ever), below * ever
    critical = crosses if book.settings.as_first_released else known * own[kernels.PUSHED_OVER]
    standings = np.array([stays_below, crosses, over * ever, over * (1 - ever), critical])
    pensioner = np.where(np.isnan(who.age), np.nan, who.age >= who.pension_age)
    traits = book.borrowers.assign(pensioner=pensioner)[TRAITS].to_numpy(float)
    moments = np.array([~np.isnan(traits), np.nan_to_num(traits), np.nan_to_num(traits) ** 2])
    groups = np.array([critical, known - critical, stays_below])
    return standings.sum(axis=2), np.einsum("gsb,mbt->mgst", groups, moments, optimize=True)


def hurdle_of(models: list[Equations], static: pd.DataFrame, seed: int) -> Hurdle:
    """`models` has one for each interest-only group. Without any, no one repays."""
    equations = [(model, name) for model in models for name in EQUATIONS]
    return Hurdle(
        terms=index_of([(*equation, place, slice(None)) for place, equation in enumerate(equations)], static, STATE),
        reads=np.isin(STATE, [name for model in models for name in model.sources]),
        sigma=np.array([model.fit.params["error"]["sigma"] for model in models], float),
        group_edges=GROUP_EDGES,
        event_key=stream_key(seed, "voluntary repayment"),
        amount_key=stream_key(seed, "repayment amount"),
    )


def _partition(
    block: tuple[Book, pd.DataFrame], shocks: Shocks, models: list[Equations], seed: int, draws: int
) -> Sums:
    book, static = block
    s, who = book.settings, book._arrays()
    count, years = len(shocks.plan), s.horizon_years
    figures = (s.income_growth, s.pension_share, s.house_price_growth, s.payment_limit, book._year)
    rules = kernels.Rules._make([*map(float, figures), book._first_part_only, draws])
    blocks = -(-len(who.unit) // kernels.BLOCK)
    tally = kernels.Tally(
        by_year=np.zeros((blocks, count, len(kernels.BY_YEAR), years)),
        by_month=np.zeros((blocks, count, len(kernels.BY_MONTH), min(MONTHS_SHOWN, 12 * years) * shocks.by_month)),
        by_type=np.zeros((blocks, count, len(kernels.BY_TYPE), len(LOAN_TYPES))),
        sizes=np.zeros((blocks, count, len(kernels.SIZES), kernels.BINS)),
        by_borrower=np.zeros((count, len(kernels.BY_BORROWER), len(who.unit))),
    )
    kernels.simulate_payments(who, hurdle_of(models, static, seed), shocks, rules, tally)
    by_year, by_month, by_type, sizes = (x.sum(axis=0).swapaxes(0, 1) for x in tally[:4])
    if by_year[kernels.UNDEFINED].any():
        raise InputError(
            "A term of the repayment model has no value in some later year, as the log of a number below zero has none. "
            "Bound it, as in log(maximum(x, 0.01)), and fit again."
        )
    own = tally.by_borrower.swapaxes(0, 1)
    variance = np.maximum(own[kernels.GROSS_SQUARED] - own[kernels.OWN_GROSS] ** 2, 0).sum(axis=1) * shocks.repayments
    return Sums(by_year, by_month, by_type, sizes, own.sum(axis=2), variance, *_standings(book, who, own))


def _sums(book: Book, shocks: list[Shock], groups: dict[str, Fit], seed: int, draws: int) -> Sums:
    if not any(shock.repayments for shock in shocks):
        groups = {}
    elif not groups:
        raise InputError(
            "A shock with repayments needs a repayment model: fit_groups, or published_groups and a birth_year."
        )
    models = [Equations.of(groups[name]) for name in GROUPS] if groups else []
    if book.borrowers["age"].isna().all() and any("age" in model.required for model in models):
        raise InputError("The repayment model needs birth_year, which this tape lacks. Fit it again on this tape.")
    static, arrays = static_covariates(models, book.borrowers, STATE), stacked(shocks, book)
    book._name_reading(arrays.by_month)
    if models and book._loans["shorten"].any():
        assume("A voluntary repayment lowers the payment, as in the paper, also where after_curtailment is shorten.")
    starts = range(0, len(book.borrowers), PARTITION)
    blocks = ((book._slice(low, low + PARTITION), static.iloc[low : low + PARTITION]) for low in starts)
    run = partial(_partition, shocks=arrays, models=models, seed=seed, draws=draws)
    partitions = map_blocks(run, blocks, len(starts), "Simulating borrowers", threads=True)
    return reduce(lambda total, sums: Sums(*map(np.add, total, sums, strict=True)), partitions)


def _median(counts: np.ndarray) -> float:
    """From counts in narrow bins of the log amount. The first bin holds the zeros."""
    if not counts.any():
        return np.nan
    edges = np.arange(kernels.BINS + 1) / kernels.BINS_PER_LOG
    log = np.interp(counts.sum() / 2, np.r_[0, np.cumsum(counts)], edges)
    return 0.0 if log < edges[1] else float(np.exp(log))


def _by_scenario(columns: dict[str, np.ndarray], names: list[str], by: str, labels: Sequence[object]) -> pd.DataFrame:
    """A long table from (shock, label) arrays, without the unshocked start."""
    index = pd.MultiIndex.from_product([names, labels], names=["scenario", by])
    return pd.DataFrame({name: values[1:].ravel() for name, values in columns.items()}, index).reset_index()


def _change(values: np.ndarray, base: np.ndarray) -> np.ndarray:
    return np.asarray(ratio(values, base) - (base > 0))


def _payments(sums: Sums, like: Sums, names: list[str], book: Book) -> pd.DataFrame:
    gross, coupons, debt, net, mean_debt, borrowers, with_income, ratios, over_limit, _, repaid, due, due_retired, _ = (
        sums.by_year
    )
    columns = {
        "total_gross": gross,
        "total_net": net,
        "mean_gross": per(gross, borrowers),
        "mean_net": per(net, borrowers),
        "mean_rate": per(coupons, mean_debt),
        "debt": debt,
        "repaid": repaid,
        "borrowers": borrowers.round(),
        "payment_to_income": per(ratios, with_income),
        "over_limit": per(over_limit, with_income),
        "shock_effect": _change(gross, like.by_year[kernels.GROSS]),
        "principal_due": due,
        "due_after_pension_age": due_retired * (1.0 if book.borrowers["age"].notna().any() else np.nan),
    }
    return _by_scenario(columns, names, "year", range(1, gross.shape[1] + 1))


def _by_month(sums: Sums, names: list[str]) -> pd.DataFrame:
    gross, coupons, debt = sums.by_month
    columns = {"mean_rate": per(coupons, debt), "total_gross": gross, "debt": debt}
    return _by_scenario(columns, names, "month", range(1, gross.shape[1] + 1))


def _summary(sums: Sums, like: Sums, names: list[str], book: Book, draws: int) -> pd.DataFrame:
    n = len(book.borrowers)
    count, repaid = sums.by_year[[kernels.REPAYMENTS, kernels.REPAID]].sum(axis=2)
    gross, net = sums.own[kernels.OWN_GROSS] / n, sums.own[kernels.OWN_NET] / n
    by_year = _change(sums.by_year[kernels.GROSS], like.by_year[kernels.GROSS])
    columns = {
        "scenario": ["", *names],
        "mean_gross": gross,
        "mean_net": net,
        "gross_effect": _change(gross, gross[0]),
        "net_effect": _change(net, net[0]),
        "gross_effect_mc_error": ratio(np.sqrt(per(sums.variance, draws - 1)) / n, gross[0]),
        **dict(zip([*STANDINGS, "critical"], per(sums.standings, sums.standings[:-1].sum(axis=0)), strict=True)),
        "repayments_per_borrower": count / n,
        "ever_repaid": sums.own[kernels.EVER_REPAID] / n,
        "parts_repaid": sums.by_type[kernels.PARTS_REPAID].sum(axis=1) / len(book),
        "on_interest_only": per(sums.by_type[kernels.PAID_FIRST][:, [INTEREST_ONLY, BULLET]].sum(axis=1), count),
        "mean_repayment": per(repaid, count),
        "median_repayment": list(map(_median, sums.sizes[kernels.EACH])),
        "repaid_per_borrower": repaid / n,
        "median_repaid_per_borrower": list(map(_median, sums.sizes[kernels.IN_ALL])),
        "repaid_share_of_debt": repaid / book.borrowers["debt"].sum(),
        "shock_effect": _change(gross, like.own[kernels.OWN_GROSS] / n),
        "net_shock_effect": _change(net, like.own[kernels.OWN_NET] / n),
        **{f"effect_year_{year}": by_year[:, year - 1] for year in YEARS_QUOTED if year <= by_year.shape[1]},
    }
    return pd.DataFrame(columns)[1:].reset_index(drop=True)


def _by_type(sums: Sums, names: list[str], book: Book) -> pd.DataFrame:
    gross, repayments, _ = sums.by_type
    parts = np.broadcast_to(np.bincount(book._parts["type"], minlength=len(LOAN_TYPES)), gross.shape)
    columns = {"parts": parts, "mean_gross": ratio(gross, parts), "repayments": repayments}
    return _by_scenario(columns, names, "type", list(LOAN_TYPES)).query("parts > 0").reset_index(drop=True)


def _traits(sums: Sums, names: list[str]) -> pd.DataFrame:
    count, total, squares = sums.traits
    count = np.where(can_show(count), count, np.nan)
    mean = total / count
    variance = np.maximum(squares / count - mean**2, 0) / (count - 1)
    columns = dict(zip(("critical", "others", "stays_below"), mean, strict=True))
    columns |= {"difference": mean[0] - mean[1], "difference_se": np.sqrt(variance[0] + variance[1])}
    return _by_scenario(columns, names, "trait", TRAITS).dropna(subset="critical", ignore_index=True)


def _caution_of_cuts(sums: Sums, shocks: dict[str, Shock]) -> None:
    """Of those that are a plain shock from the start."""
    rates = per(*sums.by_year[[kernels.COUPONS, kernels.MEAN_DEBT]].sum(axis=2))
    for (name, shock), rate in zip(shocks.items(), rates[1:], strict=True):
        plain = shock.amortises and not (shock.after_years or shock.repayments or shock.longer_years or shock.at_once)
        if plain and not isinstance(shock.rates, MarketRates) and rate < rates[0] - 1e-9:
            subject = "The shock" if re.fullmatch(r"S\d", name) else f"The scenario '{name}'"
            caution(
                f"{subject} lowers the book's mean rate, from {rates[0]:.2%} to {rate:.2%}, so it is a cut. "
                'For a rise, take shock = "parallel" with shock_bp above 0.',
                True,
            )


def simulate(
    book: Book, shocks: dict[str, Shock], groups: dict[str, Fit], seed: int, draws: int = 100, base: Shock | None = None
) -> Results:
    """Every borrower's payments under each shock, against a `base`, in which by default no rate changes. Shocks share their draws.

    Against a base that resets to the market, contracts run by month. Otherwise, and under shock = "paper", they run by year.
    A borrower's mean payment is over the years in which a contract runs, and principal due at maturity is no payment.

    >>> simulate(bank, {"S4": Shock(0.06, repayments=True)}, groups, seed=1, draws=4).payments.year.tolist()
    [1, 2, ..., 30]
    """
    names, base = list(shocks), replace(base or Shock(), repayments=False)
    runs, places = [base] + [replace(base, repayments=True)] * any(shock.repayments for shock in shocks.values()), [0]
    for shock in shocks.values():
        places.append(next((i for i, run in enumerate(runs) if run._same_as(shock, book)), len(runs)))
        runs += [shock] * (places[-1] == len(runs))
    every = _sums(book, runs, groups, seed, draws)
    sums, like = every.at(places), every.at([int(runs[place].repayments) for place in places])
    _caution_of_cuts(sums, shocks)
    payments, summary = _payments(sums, like, names, book), _summary(sums, like, names, book, draws)
    return Results(payments, summary, _by_type(sums, names, book), _traits(sums, names), _by_month(sums, names))


def parameter_error(book: Book, shock: Shock, groups: dict[str, Fit], seed: int, base: Shock | None = None) -> float:
    """The standard error of a shock's `gross_effect` that comes from the repayment model's estimates. 0 for published ones.

    With a `base` that has repayments too, it is that of the `shock_effect`.

    >>> parameter_error(bank, Shock(0.06, repayments=True), groups, seed=1)
    0.0...
    """
    if not any(fit.nobs for fit in groups.values()):
        return 0.0
    # Groups that share the pooled fit share its draws.
    drawn = {name: drawn_fits(groups[name], PARAMETER_DRAWS, seed, f"hurdle {groups[name].nobs}") for name in GROUPS}
    some, effects = book.head(ERROR_BORROWERS), []
    for i in range(PARAMETER_DRAWS):
        sums = _sums(some, [base or Shock(), shock], {name: fits[i] for name, fits in drawn.items()}, seed, draws=8)
        unshocked, shocked = sums.own[kernels.OWN_GROSS]
        effects.append(ratio(shocked, unshocked))
    return float(np.std(effects, ddof=1))


def damping(
    book: Book, shock: Shock, results: Results | None = None, with_repayments: str = "S4", base: Shock | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Why a borrower's mean payment rises by less than the shock times today's debt; and the pass-through by year.

    The causes are switched on one after another, so each one's size depends on those before it. Voluntary repayments
    are taken from that scenario of `results`, if it is there, against its base with repayments.

    >>> damping(bank, Shock(0.06))[0].cause.tolist()
    ['full pass-through', 'reset delay', 'amortisation', 'tax relief']
    """
    shock, base = (replace(given, repayments=False) for given in (shock, base or Shock()))
    steps = {
        "frozen_at_once": replace(base, at_once=True, amortises=False),
        "full": replace(shock, at_once=True, amortises=False),
        "frozen": replace(base, amortises=False),
        "delayed": replace(shock, amortises=False),
        "none": base,
        "shock": shock,
        "none_at_once": replace(base, at_once=True),
        "at_once": replace(shock, at_once=True),
    }
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # The main run gives them.
        run = simulate(book, steps, {}, seed=0, base=base)
    gross, net = (run.summary.set_index("scenario")[name] for name in ("mean_gross", "mean_net"))
    left = {
        "full pass-through": gross["full"] - gross["frozen_at_once"],
        "reset delay": gross["delayed"] - gross["frozen"],
        "amortisation": gross["shock"] - gross["none"],
        "tax relief": net["shock"] - net["none"],
    }
    if results is not None and (results.summary["scenario"] == with_repayments).any():
        row = results.summary.set_index("scenario").loc[with_repayments]
        unshocked = net["none"] if book.settings.as_first_released else row["mean_net"] / (1 + row["net_shock_effect"])
        left["voluntary repayments"] = row["mean_net"] - unshocked
    causes = pd.DataFrame({"cause": list(left), "remaining": list(left.values())})
    causes["change"] = causes["remaining"].diff().fillna(causes["remaining"])
    causes["share"] = causes["change"] / (causes["remaining"][0] or np.nan)
    rate = run.payments.pivot_table("mean_rate", "year", "scenario")
    gap = (rate["at_once"] - rate["none_at_once"]).where(lambda values: values.abs() > 1e-9)
    return causes, ((rate["shock"] - rate["none"]) / gap).rename("pass_through").reset_index()
