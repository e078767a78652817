"""The projection's tables: flows, life, value, rate risk and the repricing ladder."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mortgagelab.errors import InputError, assume, suggest
from mortgagelab.estimators.uncertainty import drawn_fits
from mortgagelab.kernels.speeds import cpr
from mortgagelab.studies.cash_flows.book import Book, Flows, Run, first_year_cpr, smm
from mortgagelab.studies.cash_flows.parts import GROUPS
from mortgagelab.studies.cash_flows.shocks import Shock
from mortgagelab.studies.prepayment.hazards import given_seasoning

COLUMNS = ["opening", "interest", "scheduled", "prepaid", "curtailed", "defaulted", "closing", "recovered", "loss"]
SIDE_FLOWS = ["penalties", "deposits", "savings_used"]
OUTLIER_LIMIT = 0.15  # of Tier 1 capital (Directive 2013/36/EU, Art. 98(5))
LEAVING = ["scheduled", "prepaid", "curtailed", "defaulted"]
BUMP, MOST_FOR_CURVE, MOST_BY_LOAN, PARAMETER_DRAWS, ERROR_LOANS = 0.005, 20_000, 30_000, 10, 2000


@dataclass(frozen=True)
class Results:
    """In money, with rates as fractions a year and lives in years.

    `flows` has a row a scenario and month, `by_type` also one a loan type, and `summary` one a scenario. `repricing` is the
    base scenario's performing principal by the month in which it is repaid or first resets. `slotted` has every flow up to
    that reset, by scenario and month.

    >>> changes = project(book, shocks).summary.set_index("scenario").value_change
    """

    flows: pd.DataFrame
    by_type: pd.DataFrame
    summary: pd.DataFrame
    repricing: pd.Series
    slotted: pd.DataFrame | None = None


def _table(flows: Flows, **levels: object) -> pd.DataFrame:
    months = range(1, flows["opening"].shape[-1] + 1)
    index = pd.MultiIndex.from_product([*levels.values(), months], names=[*levels, "month"])
    table = pd.DataFrame({name: flows[name].ravel() for name in COLUMNS}, index)
    table = table.assign(cpr=cpr(smm(table)), **{name: flows[name].ravel() for name in SIDE_FLOWS})
    return table[table["opening"] > 0].reset_index()


def _slotted(flows: Flows) -> Flows:
    """What the lender gets up to each loan's first reset, as (run, month). The last group does not perform."""
    f = {name.removeprefix("early_"): x for name, x in flows.items() if name.startswith("early_")}
    performing = {name: values[:, :-1].sum(axis=1) for name, values in f.items()}
    return {
        "principal": np.sum([performing[name] for name in [*LEAVING, "repriced"]], axis=0),
        "interest": performing["interest"],
        "penalties": performing["penalties"],
        "savings": (f["deposits"] - f["savings_used"]).sum(axis=1),
        "loss": -performing["loss"],
        "non_performing": (f["defaulted"] - f["loss"])[:, -1],
    }


def figures_of(book: Book, runs: list[Run], flows: Flows) -> pd.DataFrame:
    f, months = {name: values.sum(axis=1) for name, values in flows.items()}, np.arange(1, book._months + 1)
    discount = np.array([book.market.discount_factors(book._months, run.shock) for run in runs])
    leaving = sum(f[name] for name in LEAVING)
    # On a constant balance sheet, what leaves in the first year is lent again at that month's rate.
    new_rates = np.array([book.market.mortgage_rates(book._months, run.shock)[2, 1:] for run in runs])
    relent = new_rates * np.maximum(12 - months, 0) / 12
    cash = f["interest"] + leaving - f["loss"] + f["penalties"] + f["deposits"] - f["savings_used"]
    saved = book._loans["saved"].sum()  # The lender holds it already.
    columns = {
        "average_life": leaving @ months / 12 / book.balance,
        "cpr_year_1": first_year_cpr(f),
        "expected_loss": f["loss"].sum(axis=1),
        "discounted_loss": (f["loss"] * discount).sum(axis=1),
        "value": (cash * discount).sum(axis=1) + saved,
        "economic_value": (sum(_slotted(flows).values()) * discount).sum(axis=1) + saved,
        "income": f["interest"][:, :12].sum(axis=1) + ((leaving - f["loss"]) * relent).sum(axis=1),
    }
    return pd.DataFrame(columns)


def project(book: Book, shocks: dict[str, Shock]) -> Results:
    """The book's expected flows in the scenario "base" and under each shock.

    `value` discounts all flows. `economic_value` discounts them up to each loan's first reset, when it is worth its balance.
    `value_change` and `income_change` (a year's interest) are against the base; the `standard_` ones use the multipliers.

    >>> round(float(project(book, {}).flows.cpr[0]), 3)
    0.08
    """
    named = {"base": Shock()} | shocks
    standard = [name for name, shock in named.items() if shock.multiplier is not None]
    runs = [Run(shock, "whole") for shock in named.values()] + [Run(named[name], "standard") for name in standard]
    flows = book._flows(runs)
    figures, count = figures_of(book, runs, flows).set_axis([*named, *standard]), len(named)
    changes = (figures - figures.iloc[0])[["economic_value", "income"]]
    changes.columns = ["value_change", "income_change"]
    summary = figures[:count].join(changes[:count]).join(changes[count:].add_prefix("standard_"))
    assume(
        "Balance leaves in this order each month: default, schedule, prepayment, curtailment. "
        "Recoveries count at default, at their present value. "
        f"{book.market.settings.penalty_share:.0%} of prepayers pay the penalty that their contract sets (setting penalty_share)."
    )
    own = {name: values[:count] for name, values in flows.items()}
    slotted, months = _slotted(own), pd.RangeIndex(1, book._months + 1, name="month")
    rows = pd.MultiIndex.from_product([list(named), months], names=["scenario", "month"])
    apart = {"non_performing": own["opening"][:, -1, 0], "non_performing_recovery": own["recovered"][:, -1, 0]}
    return Results(
        _table({name: values.sum(axis=1) for name, values in own.items()}, scenario=list(named)),
        _table(own, scenario=list(named), type=list(GROUPS)),
        summary.reset_index(names="scenario").assign(balance=book.balance, **apart, savings=book._loans["saved"].sum()),
        pd.Series(slotted["principal"][0], months, name="principal"),
        pd.DataFrame({name: values.ravel() for name, values in slotted.items()}, rows).reset_index(),
    )


def flows_by_loan(book: Book) -> pd.DataFrame:
    """A row a loan and month in the base scenario, for at most 30,000 loans.

    >>> interest = flows_by_loan(book).groupby("loan_id").interest.sum()
    """
    if len(book) > MOST_BY_LOAN:
        raise InputError(
            f"Flows by loan are limited to {MOST_BY_LOAN:,} loans, and the tape has {len(book):,}. Pick rows with `where` in a mapping."
        )
    flows = book._flows([Run(Shock(), "whole")], by_loan=True)
    return _table(flows, loan_id=book._ids.to_numpy()).sort_values(["loan_id", "month"], ignore_index=True)


def ladder(results: Results, bucket_ends: list[float], scenario: str = "base") -> pd.DataFrame:
    """The lender's flows up to each loan's first reset, by time bucket. `bucket_ends` is in months.

    `principal` is that of performing loans, by when it is repaid, defaults or resets, and `share` is its share. `total` adds
    `interest`, `penalties`, `savings` (deposits, less the principal that pots settle), `loss` and the recovery on
    `non_performing` loans.

    >>> ladder(project(book, {}), [12, 60]).bucket.tolist()
    ['to 12 m', 'to 5 y', 'over 5 y']
    """
    ends = [f"{end / 12:g} y" if end > 12 else f"{end:g} m" for end in bucket_ends]
    names = ["overnight" if end == 0 else f"to {name}" for end, name in zip(bucket_ends, ends, strict=True)]
    flows = results.repricing.to_frame("principal")
    if results.slotted is not None:
        if scenario not in (known := results.slotted["scenario"].unique()):
            raise InputError(f"The results have no scenario '{scenario}'. {suggest(scenario, known)}")
        flows = results.slotted.set_index(["scenario", "month"]).loc[scenario]
    sums = flows.groupby(np.searchsorted(bucket_ends, flows.index)).sum().reindex(range(len(ends) + 1), fill_value=0.0)
    table = sums.assign(total=sums.sum(axis=1))
    table.insert(1, "share", table["principal"] / max(table["principal"].sum(), 1e-300))
    table.insert(0, "bucket", [*names, f"over {ends[-1]}"])
    return table


def outlier_test(results: Results, tier1_capital: float) -> pd.DataFrame:
    """Each shock's change in economic value over Tier 1 capital, and whether its fall passes 15%.

    It is for this book alone. The supervisory test takes the whole balance sheet, with funding and hedges.

    >>> outlier_test(project(book, shocks), tier1_capital=1e12).outlier.tolist()
    [False, False, False, False, False, False]
    """
    if not tier1_capital > 0:
        raise InputError("tier1_capital must be an amount above zero, in the tape's money.")
    table = results.summary.loc[results.summary["scenario"] != "base", ["scenario", "value_change"]]
    share = table["value_change"] / tier1_capital
    return table.assign(tier1_capital=tier1_capital, share_of_tier1=share, outlier=share < -OUTLIER_LIMIT)


def value_against_rates(book: Book, shifts: list[float]) -> tuple[pd.DataFrame, float, float]:
    """Economic value over its base under parallel shifts, with the model's prepayment and with the base's; the duration; and the convexity.

    Duration, in years, and convexity are from shifts of ±50 basis points. A book of over 20,000 parts is sampled.

    >>> curve, duration, convexity = value_against_rates(book, [-0.02, -0.01, 0.01, 0.02])
    """
    book, every = book.head(MOST_FOR_CURVE), sorted({*shifts, -BUMP, 0.0, BUMP})
    shocks = [Shock(shift, multiplier=1.0) for shift in every]
    runs = [Run(shock, "to reset") for shock in (Shock(), *shocks)] + [Run(shock, "standard") for shock in shocks]
    value = figures_of(book, runs, book._flows(runs))["economic_value"].to_numpy()
    model, standard = np.split(value[1:] / value[0] - 1, 2)
    table = pd.DataFrame({"model": model, "base_prepayment": standard}, pd.Index(every, name="shift"))
    down, up = table["model"][-BUMP], table["model"][BUMP]
    return table.reset_index(), float((down - up) / (2 * BUMP)), float((down + up) / BUMP**2)


def standard_errors(book: Book, shock: Shock, seed: int) -> pd.Series:
    """From the fitted hazards' error: of the base's `average_life`, and of the shock's `value_change` as a share of the value.

    >>> errors = standard_errors(book, shocks["parallel_up"], seed=1)
    """
    some, prepayment = book.head(ERROR_LOANS), book.behaviour.prepayment
    runs, rows = [Run(Shock(), "whole"), Run(shock, "to reset")], []
    fitted = {name: fit for name, fit in prepayment.hazards.items() if fit.nobs}
    drawn = [drawn_fits(given_seasoning(fit), PARAMETER_DRAWS, seed, f"hazard {name}") for name, fit in fitted.items()]
    for fits in zip(*drawn, strict=True):
        hazards = dict(zip(fitted, fits, strict=True))
        other = some._with(replace(prepayment, hazards=hazards))
        figures = figures_of(other, runs, other._flows(runs))
        rows.append((figures["average_life"][0], figures["economic_value"][1] / figures["economic_value"][0]))
    return pd.DataFrame(rows, columns=["average_life", "value_change"], dtype=float).std()
