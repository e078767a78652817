"""Where a cap's lost lending comes from, on a survey or on a tape: which borrowers, and which assumptions."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from mortgagelab.evaluation.segments import by_segment, household_traits, with_traits
from mortgagelab.evaluation.sensitivity import sensitivity as at_each_end
from mortgagelab.portfolio.statistics import column, per, ratio
from mortgagelab.studies.lending_caps.calibration import Baseline, calibrate
from mortgagelab.studies.lending_caps.caps import purchases_under
from mortgagelab.studies.lending_caps.indicators import frontier
from mortgagelab.studies.lending_caps.policy import Policy
from mortgagelab.studies.lending_caps.tape import RATIOS, NewLoans, outcome_of
from mortgagelab.studies.lending_caps.tape_tables import groups_of

LTV_RANGE, MISMEASURED, MOST_EXEMPT = 0.03, 0.05, 0.15


def _of_survey(baseline: Baseline, policy: Policy, by: list[str]) -> pd.DataFrame:
    buyers, years = baseline._buyers, baseline.model.scenario["year"].to_numpy()
    planned, count = buyers.planned, len(buyers.planned.buyer)
    new = {
        "ltv": planned.loan / planned.price,
        "vintage": years[planned.year - 1],
        "first_time_buyer": buyers.first_time(planned),
    }
    traits = household_traits(baseline.model.survey).take(buyers.homes["row"]).assign(**new)

    def sums(under: Policy) -> np.ndarray:
        p = purchases_under(baseline, under)
        p = p.take(years[p.year - 1] >= (policy.start_year or 0))
        return np.array([np.bincount(p.buyer, p.weight * x, count) for x in (1.0, p.loan, p.loan / p.price)])

    before, after, affected = sums(Policy()), sums(policy), new["vintage"] >= (policy.start_year or 0)

    def figures(among: np.ndarray) -> dict[str, float]:
        (loans, lent, ltvs), (loans_left, left, ltvs_left) = (
            x[:, affected][:, among].sum(axis=1) for x in (before, after)
        )
        return {
            "loans": loans,
            "new_lending": lent,
            "lending_lost": float(ratio(lent - left, lent)),
            "lending_lost_amount": lent - left,
            "ltv_before": float(per(ltvs, loans)),
            "ltv_after": float(per(ltvs_left, loans_left)),
        }

    return by_segment(traits[affected], by, figures, planned.weight[affected])


def _of_tape(loans: NewLoans, policy: Policy, by: list[str]) -> pd.DataFrame:
    table, (bound, lacking) = loans.borrowers, loans._judged(policy)
    loan, rows, vintage = table["loan"].to_numpy(), np.flatnonzero(bound["any"]), table["origination"].dt.year
    lost = loan * bound["any"]
    lost[rows] -= sum(outcome.share * outcome.loan for outcome in loans._outcomes(rows, policy))
    at_stake = loan[rows].sum()
    lost *= 1 - policy._exempt(loan[~lacking].sum() - at_stake, at_stake, at_stake - lost.sum())
    age = vintage - column(table, "birth_year", np.nan)
    traits = with_traits(table, np.arange(len(table)), vintage=vintage, age=age)

    def figures(among: np.ndarray) -> dict[str, float]:
        count, volume, hit = among.sum(), loan[~lacking][among].sum(), bound["any"][~lacking] & among
        return {
            "loans": count,
            "new_lending": volume,
            "loans_bound": hit.sum() / count,
            "volume_bound": loan[~lacking][hit].sum() / volume,
            "volume_lost": lost[~lacking][among].sum() / volume,
            "lending_lost_amount": lost[~lacking][among].sum(),
        }

    fifths = pd.factorize(groups_of(table)["income"][~lacking], use_na_sentinel=False)[0]  # `who_is_bound` shows them.
    return by_segment(traits[~lacking], by, figures, beside=[fifths])


def segments(lending: Baseline | NewLoans, policy: Policy, by: list[str]) -> pd.DataFrame:
    """By segment of the new loans: the share of lending that the policy takes away. `ltv` and `vintage` are the new loan's.

    `loans`, `new_lending` and `lending_lost_amount` add up to the whole: on a survey from the policy's start, and on a tape of the
    loans that can be judged.

    >>> segments(baseline, policies["ltv80"], ["ltv"]).lending_lost[0].item()
    0.0
    """
    return _of_tape(lending, policy, by) if isinstance(lending, NewLoans) else _of_survey(lending, policy, by)


def _lost(lending: Baseline | NewLoans, policy: Policy) -> float:
    if isinstance(lending, NewLoans):
        return outcome_of(lending, policy)[0]["volume_lost"]
    return float(frontier(lending, {"policy": policy})["lending_lost"].iloc[0])


def _at_other_ltvs(baseline: Baseline) -> dict[str, Baseline]:
    """Calibrated anew. An end that these households cannot reach gives way to the target as it is."""
    model, found = baseline.model, {}
    settings = model.settings.changed(education_dummy=float(baseline.parameters["education_dummy"].iloc[0]))
    for shift in (-LTV_RANGE, LTV_RANGE):
        scenario = model.scenario.assign(mean_new_ltv=model.scenario["mean_new_ltv"] + shift)
        with warnings.catch_warnings(action="ignore"):  # They repeat the main run's.
            other = calibrate(replace(model, scenario=scenario, settings=settings))
        other = other if other.parameters["met"].all() else baseline
        found[f"{other.model.scenario['mean_new_ltv'].mean():.0%}"] = other
    return found


def sensitivity(lending: Baseline | NewLoans, policy: Policy) -> dict[str, dict[str, float]]:
    """For `Step.hangs_on`: the share of new lending that the policy takes away, at both ends of each main assumption.

    >>> list(sensitivity(NewLoans.of(tape, options), policies["ltv80"])["How capped borrowers respond"])
    ['all borrowing less', 'all being refused']
    """
    exempt = max(MOST_EXEMPT, policy.exempt_share)
    changes: dict[str, dict[str, dict]] = {
        "How capped borrowers respond": {
            "all borrowing less": {"responses": {"cheaper_home": 1.0}},
            "all being refused": {"responses": {"refused": 1.0}},
        },
        "The share of lending that is exempt": {
            "none": {"exempt_share": 0.0},
            f"{exempt:.0%}": {"exempt_share": exempt},
        },
    }
    if isinstance(lending, NewLoans):  # Higher values and incomes are as good as a looser cap.
        caps = {name: cap for name in RATIOS if (cap := getattr(policy, name))}
        changes["House values and incomes as lenders state them"] = {
            f"{MISMEASURED:.0%} {word}": {name: cap * (1 + sign * MISMEASURED) for name, cap in caps.items()}
            for word, sign in (("lower", -1), ("higher", 1))
        }
    cases = {name: {end: (lending, policy.changed(**to)) for end, to in ends.items()} for name, ends in changes.items()}
    if isinstance(lending, Baseline):
        cases["New buyers' mean loan-to-value ratio"] = {
            end: (other, policy) for end, other in _at_other_ltvs(lending).items()
        }
    return at_each_end(lambda case: _lost(*case), cases)
