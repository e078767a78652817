"""Relief policies compared, and the two inverse questions: what grant is enough, and what shock is too much."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from mortgagelab.errors import assume, caution, listing
from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.studies.default_risk.model import Model
from mortgagelab.studies.default_risk.paths import compare, cumulative_loss, stack
from mortgagelab.studies.default_risk.policy import Case, Relief
from mortgagelab.studies.default_risk.trigger import DoubleTrigger

SCAN = 9
RESOLUTION = 0.01


def compare_policies(model: Model | DoubleTrigger, scenario: Drivers, policies: dict[str, Relief]) -> pd.DataFrame:
    """PD and LGD by policy and year. All policies share their draws.

    >>> policies = {"none": Relief(), "grant": Relief(grant=20_000)}
    >>> compare_policies(model, scenarios["adverse"], policies).groupby("policy").pd.sum().idxmin()
    'grant'
    """
    unrelieved, *tables = compare(model, [Case(scenario, relief) for relief in (Relief(), *policies.values())])
    if model.rules.rule == "double_trigger" and any(relief.moratorium_months for relief in policies.values()):
        assume(
            "Nobody defaults while no payment is due, and those defaults are not made up later. So a moratorium's gain is an upper bound."
        )
    for (name, relief), table in zip(policies.items(), tables, strict=True):
        years = table["year"][table["pd"] > 1.01 * unrelieved["pd"]].tolist()
        if years and relief.moratorium_months and relief.benefits:
            walking = ", and under the paper's rule those under water walk away as soon as payments resume" * (
                model.rules.rule == "paper"
            )
            caution(
                f"'{name}' raises PD in year {listing(years)}. A moratorium puts defaults off, and its unpaid interest and "
                f"principal leave more debt against the same house{walking}."
            )
    return stack(dict(zip(policies, tables, strict=True)), "policy")


def _first(holds: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> float:
    """The smallest value at which a condition holds, to 1%. Scans first, because it need not stay true."""
    low = high = np.nan
    for _ in range(6):
        passing = np.flatnonzero(holds(values))
        if len(passing):
            low, high = values[passing[0] - 1] if passing[0] else low, values[passing[0]]
        else:
            low = values[-1]
        if not high - low > RESOLUTION * high:  # Also where the first value holds, or none does.
            break
        values = np.linspace(low, high, SCAN)[1:-1]
    return float(high)


def smallest_grant(
    model: Model | DoubleTrigger, scenario: Drivers, target_pd: float, relief: Relief | None = None
) -> float:
    """The least cash a mortgagor, given once, that holds every year's PD at or under the target. NaN if none does.

    >>> smallest_grant(model, scenarios["adverse"], target_pd=0.5)
    0.0
    """
    homes, base = model._sample.homes, relief or Relief()

    def enough(grants: np.ndarray) -> np.ndarray:
        tables = compare(model, [Case(scenario, base.changed(grant=float(grant))) for grant in grants])
        return np.array([table["pd"].max() <= target_pd for table in tables])

    grant = _first(enough, np.r_[0, np.geomspace(1e-3, 10, SCAN)] * np.median(homes.debt))
    if np.isnan(grant):
        cause = (
            "does not stop a household that defaults by choice"
            if model.rules.rule == "paper"
            else "only lowers the odds of trouble"
        )
        caution(f"No cash grant holds PD under {target_pd:.2%}. Cash {cause}.")
    return grant


def breaking_multiple(model: Model | DoubleTrigger, scenario: Drivers, loss_limit: float, most: float = 6.0) -> float:
    """The least multiple of a scenario whose total loss, a fraction of the book, passes the limit.

    NaN, with the cause, if none up to `most` does, or if calm times do.

    >>> breaking_multiple(model, scenarios["adverse"], loss_limit=0.05) > 1
    True
    """

    def breaks(multiples: np.ndarray) -> np.ndarray:
        tables = compare(model, [Case(scenario.scaled(multiple)) for multiple in multiples])
        return np.array([cumulative_loss(table) > loss_limit for table in tables])

    multiple = _first(breaks, np.linspace(0, most, SCAN + 4))
    if multiple == 0:
        caution(
            f"Losses in calm times already pass the limit of {loss_limit:.2%}, so no multiple of the scenario is needed. Raise loss_limit."
        )
        return np.nan
    if np.isnan(multiple):
        caution(f"Even {most:g} times the scenario keeps losses under {loss_limit:.2%}.")
    return multiple
