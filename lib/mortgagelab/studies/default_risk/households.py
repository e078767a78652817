"""PD and LGD household by household, and the test of whether PD finds those who fall behind."""

import warnings

import numpy as np
import pandas as pd

from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.portfolio.statistics import auc, ratio
from mortgagelab.studies.default_risk.model import Model
from mortgagelab.studies.default_risk.paths import compare
from mortgagelab.studies.default_risk.policy import Case
from mortgagelab.studies.default_risk.trigger import DoubleTrigger
from mortgagelab.studies.default_risk.trouble import (
    FEWEST,
    answered,
    cases_of_arrears,
    fit_trouble,
    mortgagors,
    shipped_trouble,
)

FOLDS = 3


def by_household(model: Model | DoubleTrigger, scenarios: dict[str, Drivers]) -> pd.DataFrame:
    """`household_id, implicate, scenario, year, pd, lgd`, and the weighted debt `exposure` over which PD averages to the book's.

    Where the book's figure is anchored, every household's is scaled with it, up to 1.

    >>> by_household(model, scenarios).pd.between(0, 1).all().item()
    True
    """
    rows, tables = model._sample.rows, []
    ids = model.survey.households[["household_id", "implicate"]].take(rows)
    for name, drivers in scenarios.items():
        (book,) = compare(model, [Case(drivers)])
        defaults, losses = model._tallies([Case(drivers)], np.arange(len(rows) + 1))
        for i, year in enumerate(book.itertuples()):
            pd_ = defaults.by_household()[:, 0, i] * ratio(year.pd, year.raw_pd)
            lgd = losses.by_household()[:, 0, i] * ratio(year.lgd, year.raw_lgd)
            figures = {
                "pd": np.minimum(pd_, 1),
                "lgd": np.minimum(lgd, 1),
                "exposure": defaults.whole[:, 0, 0, 0, i] / model.draws,
            }
            tables.append(ids.assign(scenario=name, year=year.year, **figures))
    return pd.concat(tables).sort_values(["household_id", "implicate"], kind="stable", ignore_index=True)


def ranking_test(waves: dict[int, Model], formula: str, draws: int = 20) -> pd.DataFrame:
    """The weighted AUC with which a calm year's PD finds the latest wave's mortgagors in arrears. Empty if it has too few.

    The trouble logit is fitted on the earlier waves or, without them, on the other households in three folds.

    >>> ranking_test({2017: model}, "in_arrears ~ margin").empty
    True
    """
    tables = {year: mortgagors(model) for year, model in waves.items()}
    asked = sorted(year for year, table in tables.items() if len(answered(table)))
    if not asked or cases_of_arrears(tables[asked[-1]]) < FEWEST:
        return pd.DataFrame(columns=["year", "fitted_on", "double_trigger", "trouble", "paper", "dsti"])
    model, table = waves[asked[-1]], tables[asked[-1]]
    earlier = pd.concat([table[:0], *(tables[year] for year in asked[:-1])])
    out_of_time = cases_of_arrears(earlier) >= FEWEST
    fold = np.zeros(len(table)) if out_of_time else model._sample.homes.unit % np.uint64(FOLDS)
    blocks = np.arange(len(table) + 1)
    scores = {"double_trigger": np.zeros(len(table)), "trouble": np.zeros(len(table))}
    for held in (fold == k for k in np.unique(fold)):
        with warnings.catch_warnings(action="ignore"):  # They repeat those of the full fit.
            fit = fit_trouble(formula, earlier if out_of_time else table[~held])
        if not fit.nobs:  # The estimates that stand in have seen the 2019 wave.
            fit = shipped_trouble("trouble_prior")
        scores["trouble"][held] = fit.predict(table)[held]
        trigger = DoubleTrigger(model, fit, draws)
        sums = trigger._sums([model._calm_year], 4, level=0.0, blocks=blocks)
        hazard = ratio(trigger.floor * sums.troubled + (1 - trigger.floor) * sums.underwater, sums.exposed)
        scores["double_trigger"][held] = (hazard / np.average(hazard, weights=sums.exposed)).ravel()[
            held
        ]  # at one calm PD
    paper = model._tallies([model._calm_year], blocks)[0].by_household().ravel()
    scores |= {"paper": paper, "dsti": table["dsti"].to_numpy()}
    known = answered(table)
    row = {name: auc(score[known.index], known["in_arrears"], known["weight"]) for name, score in scores.items()}
    return pd.DataFrame(
        [{"year": asked[-1], "fitted_on": "earlier waves" if out_of_time else "other households", **row}]
    )
