"""Where the book's PD, LGD and loss come from: which households, and which assumptions."""

import numpy as np
import pandas as pd

from mortgagelab.evaluation.segments import by_segment, household_traits
from mortgagelab.evaluation.sensitivity import sensitivity as at_each_end
from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.studies.default_risk.model import Model
from mortgagelab.studies.default_risk.paths import compare, cumulative_loss
from mortgagelab.studies.default_risk.policy import Case
from mortgagelab.studies.default_risk.trigger import DoubleTrigger


def segments(model: Model | DoubleTrigger, scenario: Drivers, by: list[str]) -> pd.DataFrame:
    """By segment of the mortgagors: `pd` and `lgd` in the years of the book's peaks, and the `loss` over the scenario.

    `households`, `debt` and `loss_amount` add up to the book's, and `pd` averages to it over `exposure`. Each year's loss is
    shared out by each household's defaulted debt times its LGD. Where the book's figure is anchored, a segment's is scaled with it.

    >>> segments(model, scenarios["adverse"], ["age"]).segment[0]
    'under 35'
    """
    (book,), rows = compare(model, [Case(scenario)]), model._sample.rows
    defaults, losses = model._tallies([Case(scenario)], np.arange(len(rows) + 1))
    defaulted, exposed, lost, at_stake = (x[:, 0, 0, 0] for t in (defaults, losses) for x in (t.part, t.whole))
    pd_, lgd = book["pd"].to_numpy(), book["lgd"].to_numpy()
    yearly = np.r_[1.0, np.cumprod(1 - pd_)[:-1]] * pd_ * lgd * exposed[:, 0].sum() / model.draws
    borne = defaulted * ratio(lost, at_stake)
    for fallback in (defaulted, exposed):  # An anchor can give a loss that no simulated household makes.
        borne = np.where(borne.sum(axis=0) > 0, borne, fallback)
    loss, weight, peak, worst = (
        ratio(borne, borne.sum(axis=0)) @ yearly,
        model._sample.homes.weight,
        pd_.argmax(),
        lgd.argmax(),
    )

    def scaled(level: float, part: np.ndarray, whole: np.ndarray, among: np.ndarray) -> float:
        own, overall = ratio(part[among].sum(), whole[among].sum()), ratio(part.sum(), whole.sum())
        return float(level * own / overall if overall else level)

    def severity(among: np.ndarray) -> float:
        """Where the anchor raises LGD, it is the recovery that is scaled, so that LGD stays under 100%."""
        part, whole, level = lost[:, worst], at_stake[:, worst], lgd[worst]
        if level * whole.sum() > part.sum():
            return 1 - scaled(1 - level, whole - part, whole, among)
        return scaled(level, part, whole, among)

    def figures(among: np.ndarray) -> dict[str, float]:
        debt = exposed[among, 0].sum() / model.draws
        return {
            "households": weight[among].sum(),
            "debt": debt,
            "exposure": exposed[among, peak].sum() / model.draws,
            "pd": scaled(pd_[peak], defaulted[:, peak], exposed[:, peak], among),
            "lgd": severity(among),
            "loss": float(ratio(loss[among].sum(), debt)),
            "loss_amount": loss[among].sum(),
            "share_of_losses": float(ratio(loss[among].sum(), loss.sum())),
        }

    return by_segment(household_traits(model.survey).take(rows), by, figures, weight)


def sensitivity(model: Model | DoubleTrigger, scenario: Drivers, ranges: dict[str, list[float]]) -> pd.DataFrame:
    """The scenario's mean PD and total loss as each [default_risk] setting takes each of its values, the others unchanged.

    >>> sensitivity(model, scenarios["adverse"], {"sale_cost": [0.0, 0.1]}).columns.tolist()
    ['setting', 'value', 'raw_pd', 'pd', 'loss']
    """

    def figures(changes: dict[str, float]) -> tuple[float, float, float]:
        mode = {"spending_mode": 2} if "living_cost_share" in changes else {}
        (path,) = compare(model.changed(**changes, **mode), [Case(scenario)])
        return path["raw_pd"].mean(), path["pd"].mean(), cumulative_loss(path)

    found = at_each_end(figures, {name: {value: {name: value} for value in values} for name, values in ranges.items()})
    rows = [(name, value, *found[name][value]) for name, values in ranges.items() for value in values]
    return pd.DataFrame(rows, columns=["setting", "value", "raw_pd", "pd", "loss"])
