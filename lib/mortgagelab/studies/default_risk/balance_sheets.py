"""From survey tables to the kernel's arrays. Every gap that a default fills is stated."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mortgagelab.errors import assume, caution
from mortgagelab.kernels.balance_sheets import Mortgagors
from mortgagelab.kernels.employment import Workers
from mortgagelab.portfolio.statistics import column, weighted_quantile
from mortgagelab.portfolio.survey import Survey
from mortgagelab.studies.default_risk.settings import Rules
from mortgagelab.studies.default_risk.tally import GROUPS

LIVING_COST_SHARE = 0.45
_OPTIONAL = ["other_debt", "other_debt_payment_m", "bonds", "stocks", "other_financial_assets", "other_income_y", "rent_m"]  # fmt: skip


class Sample(NamedTuple):
    """The mortgagors and their workers, in blocks: one for each segment and random group."""

    homes: Mortgagors
    workers: Workers
    blocks: np.ndarray  # their bounds
    rows: np.ndarray  # each mortgagor's place among the survey's households


def _wages(people: pd.DataFrame) -> np.ndarray:
    wage = np.where(people["employed"], people["income_y"], column(people, "last_wage_y", np.nan))
    if np.isnan(wage).any():
        assume("An unemployed member with no last_wage_y gets the median wage of the employed with the same education.")
        tertiary, earning = column(people, "tertiary"), people["weight"] * people["employed"] * (wage > 0)
        overall = np.nan_to_num(weighted_quantile(wage, earning, 0.5))
        medians = [np.nan_to_num(weighted_quantile(wage, earning * (tertiary == t), 0.5), nan=overall) for t in (0, 1)]
        wage = np.where(np.isnan(wage), np.where(tertiary == 1, medians[1], medians[0]), wage)
    return np.maximum(wage, 0.0)


def workers_of(survey: Survey, people: pd.DataFrame, risk_class: np.ndarray) -> Workers:
    unemployed = ~people["employed"].to_numpy()
    return Workers(
        unit=survey.member_units[people.index],
        implicate=np.array(people["implicate"], np.int64),
        risk_class=np.array(risk_class, np.int64),
        unemployed=unemployed,
        wage=_wages(people) / 4,
        benefit=unemployed * column(people, "income_y") / 4,
    )


def _share_of(homes: pd.DataFrame, where: np.ndarray) -> str:
    weight = homes["weight"] * (homes["mortgage_balance"] > 0)
    return f"{(weight * where).sum() / weight.sum():.1%} of mortgagors"


def _filled(homes: pd.DataFrame, name: str, default: float, text: str) -> np.ndarray:
    values = column(homes, name, np.nan)
    if (gaps := np.isnan(values) & (homes["mortgage_balance"] > 0).to_numpy()).any():
        assume(f"{name} is missing for {_share_of(homes, gaps)}. {text}")
    return np.where(np.isnan(values), default, values)


def _spending(survey: Survey, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 2, as a fixed amount a quarter and a share of current income."""
    homes, income, settings = survey.households, survey.income_y, rules.settings
    costs = column(homes, "living_costs_y", np.nan)
    known = ~np.isnan(costs)
    share = settings.living_cost_share
    if share is None:
        earned = (homes["weight"] * income)[known].sum()
        share = (homes["weight"] * costs)[known].sum() / earned if earned > 0 else LIVING_COST_SHARE
    if settings.spending_mode == 2:
        assume(f"Living costs are {share:.0%} of current gross income (mode 2).")
        return np.zeros(len(homes)), np.full(len(homes), share)
    _filled(
        homes,
        "living_costs_y",
        0.0,
        f"Theirs are {share:.0%} of current gross income (mode 2; setting living_cost_share).",
    )
    own_share = known & (income > 0) & (settings.spending_mode == 1)
    shares = np.where(own_share, costs / np.where(own_share, income, 1.0), np.where(known, 0.0, share))
    return np.where(known & ~own_share, costs / 4, 0.0), shares


def _all_households(survey: Survey, rules: Rules) -> dict[str, np.ndarray]:
    homes, members = survey.households, survey.members
    rate = _filled(
        homes, "mortgage_rate", rules.mortgage_rate, f"They pay {rules.mortgage_rate:.1%} (setting mortgage_rate)."
    )
    drawn = f"Each has a chance of {rules.variable_share:.0%} of a variable rate (setting variable_share)."
    debt_rate = column(homes, "debt_rate", np.nan)
    outside = ~members["status"].isin(["employed", "unemployed"]).to_numpy()
    pensions = survey.by_household(outside * column(members, "income_y") + column(members, "pension_y"))
    fixed_costs, spending_share = _spending(survey, rules)
    arrays = {
        "unit": survey.household_units,
        "implicate": np.array(homes["implicate"], np.int64),
        "weight": column(homes, "weight"),
        "house": column(homes, "house_value"),
        "mortgage": column(homes, "mortgage_balance"),
        "mortgage_rate": rate,
        "debt": column(homes, "mortgage_balance") + column(homes, "other_debt"),
        "debt_rate": np.where(np.isnan(debt_rate), rate, debt_rate),
        "payment": column(homes, "mortgage_payment_m") + column(homes, "other_debt_payment_m"),
        "variable": _filled(homes, "variable_rate", rules.variable_share, drawn),
        **{name: column(homes, name) for name in ("deposits", "bonds", "stocks")},
        "other_assets": column(homes, "other_financial_assets"),
        "fixed_income": (pensions + column(homes, "other_income_y")) / 4,
        "fixed_costs": fixed_costs + 3 * column(homes, "rent_m"),
        "spending_share": spending_share,
    }
    _state_gaps(survey, arrays)
    return arrays


def _state_gaps(survey: Survey, arrays: dict[str, np.ndarray]) -> None:
    homes, mortgagor = survey.households, arrays["mortgage"] > 0
    if gaps := [name for name in _OPTIONAL if np.isnan(column(homes, name, np.nan)[mortgagor]).any()]:
        assume(f"Taken as zero where missing: {', '.join(gaps)}.")
    if (short := mortgagor & (arrays["payment"] <= arrays["debt"] * arrays["debt_rate"] / 12)).any():
        assume(
            f"For {_share_of(homes, short)} the reported payment does not exceed the interest. They pay the interest only."
        )
    if (bare := mortgagor & (arrays["house"] == 0)).any():
        caution(
            f"{survey.country}: {_share_of(homes, bare)} have no house value, so nothing is recovered from their loans."
        )
    if (empty := mortgagor & (survey.by_household(np.ones(len(survey.members))) == 0)).any():
        caution(
            f"{survey.country}: {_share_of(homes, empty)} have no member record, so no wage or pension. Check the members file."
        )


def sample_of(survey: Survey, rules: Rules, workers: Workers, homes: np.ndarray, segments: np.ndarray | None) -> Sample:
    arrays = _all_households(survey, rules)
    segments = np.unique(arrays["implicate"], return_inverse=True)[1] if segments is None else segments
    block = segments * GROUPS + (arrays["unit"] % np.uint64(GROUPS)).astype(np.int64)
    chosen = np.flatnonzero((arrays["mortgage"] > 0) & (arrays["weight"] > 0))
    chosen = chosen[np.argsort(block[chosen], kind="stable")]
    position = np.full(len(block), -1)
    position[chosen] = np.arange(len(chosen))
    theirs = np.flatnonzero(position[homes] >= 0)
    theirs = theirs[np.argsort(position[homes][theirs], kind="stable")]
    first_worker = np.searchsorted(position[homes][theirs], np.arange(len(chosen) + 1))
    return Sample(
        Mortgagors(first_worker=first_worker, **{name: values[chosen] for name, values in arrays.items()}),
        Workers(*(values[theirs] for values in workers)),
        np.searchsorted(block[chosen], np.arange((segments.max() + 1) * GROUPS + 1)),
        chosen,
    )
