"""What the lending that a cap takes away hangs on."""

import warnings
from dataclasses import replace

from mortgagelab.studies.lending_caps.calibration import Baseline, calibrate
from mortgagelab.studies.lending_caps.indicators import frontier
from mortgagelab.studies.lending_caps.policy import Policy
from mortgagelab.studies.lending_caps.tape import RATIOS, NewLoans, outcome_of

LTV_SWING, MISMEASURED, MOST_EXEMPT = 0.03, 0.05, 0.15


def _lost(lending: Baseline | NewLoans, policy: Policy) -> float:
    if isinstance(lending, NewLoans):
        return outcome_of(lending, policy)[0]["volume_lost"]
    return float(frontier(lending, {"policy": policy})["lending_lost"].iloc[0])


def _at_other_ltvs(baseline: Baseline, policy: Policy) -> dict[str, float]:
    """Calibrated anew. An end that these households cannot reach gives way to the target as it is."""
    model, found = baseline.model, {}
    settings = model.settings.changed(education_dummy=float(baseline.parameters["education_dummy"].iloc[0]))
    for swing in (-LTV_SWING, LTV_SWING):
        scenario = model.scenario.assign(mean_new_ltv=model.scenario["mean_new_ltv"] + swing)
        other = calibrate(replace(model, scenario=scenario, settings=settings))
        other = other if other.parameters["met"].all() else baseline
        found[f"{other.model.scenario['mean_new_ltv'].mean():.0%}"] = _lost(other, policy)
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
    with warnings.catch_warnings(action="ignore"):  # They repeat the main run's.
        found = {
            name: {end: _lost(lending, policy.changed(**to)) for end, to in ends.items()}
            for name, ends in changes.items()
        }
        if isinstance(lending, Baseline):
            found["New buyers' mean loan-to-value ratio"] = _at_other_ltvs(lending, policy)
    return found
