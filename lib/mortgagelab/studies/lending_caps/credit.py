"""PD and LGD of each policy's borrowers in the last year, from the default-risk simulation."""

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.schema import STATUSES
from mortgagelab.estimators.fit import Fit
from mortgagelab.kernels.budgets import Paths
from mortgagelab.kernels.labour import LONG_TERM, People
from mortgagelab.studies import default_risk
from mortgagelab.studies.default_risk.drivers import Drivers
from mortgagelab.studies.default_risk.paths import anchored
from mortgagelab.studies.default_risk.policy import Case
from mortgagelab.studies.lending_caps.calibration import Baseline
from mortgagelab.studies.lending_caps.caps import purchases_under
from mortgagelab.studies.lending_caps.labour import copied, joined
from mortgagelab.studies.lending_caps.model import Model
from mortgagelab.studies.lending_caps.owners import Stock
from mortgagelab.studies.lending_caps.policy import Policy
from mortgagelab.studies.statistics import ratio
from mortgagelab.studies.survey import Survey

# Every policy's buyers stand in one survey, so their weights are made too small to move its labour market.
FAINT = 2.0**-30


def _balance_sheets(stock: Stock, cpi: float) -> dict[str, np.ndarray]:
    last = Paths(*(path[-1] / cpi for path in stock.paths))
    stocks = last.liquid * stock.owners.stock_share
    return {
        "weight": stock.weight[-1],
        "house_value": last.house,
        "mortgage_balance": last.mortgage,
        "mortgage_payment_m": last.payment / 12,
        "mortgage_rate": stock.paths.rate[-1],
        "other_debt": last.consumer,
        "other_debt_payment_m": last.consumer_payment / 12,
        "deposits": last.liquid - stocks,
        "stocks": stocks,
        "variable_rate": 1.0 * (stock.paths.fixed_period[-1] <= 1),
    }


def _survey(model: Model, homes: pd.DataFrame, people: People) -> Survey:
    """At the survey's prices, which its benefit ceilings are in."""
    source, cpi = model._homes.take(homes["row"]).reset_index(drop=True), model._economy.cpi[-1]
    carried = source.filter(["country", "implicate", "other_financial_assets", "living_costs_y"])
    households = homes.join(carried).assign(other_income_y=source["other_income"], bonds=0.0, rent_m=0.0)
    households["household_id"] = homes["unit"].astype("str")
    members = model.survey.members.take(people.member).drop(columns="pension_y", errors="ignore").reset_index(drop=True)
    members = members.assign(
        home=people.home,
        weight=homes["weight"].to_numpy()[people.home],
        age=people.age,
        status=pd.Categorical.from_codes(people.status - (people.status >= LONG_TERM), list(STATUSES)),
        income_y=people.income / cpi,
        last_wage_y=people.wage / cpi,
    )
    return Survey(households, members)


def _members_of(people: People, buyers: np.ndarray, offset: int) -> People:
    order = np.argsort(people.home, kind="stable")
    first = np.searchsorted(people.home[order], np.arange(buyers.max(initial=0) + 2))
    sizes = np.diff(first)[buyers]
    rows = order[np.repeat(first[buyers] - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())]
    return copied(people, rows)._replace(home=offset + np.repeat(np.arange(len(buyers)), sizes))


def credit_risk(
    baseline: Baseline, policies: dict[str, Policy], employment: Fit | None, stress: Drivers, draws: int = 10
) -> pd.DataFrame:
    """A row a policy: its last year's mortgagors' mean yearly `pd` and `lgd` over a stress scenario, and their product.

    `employment` is the default-risk study's logit. The calm figures without a cap are set to the country's anchors.

    >>> stress = ml.default_risk.scenario_drivers(step.scenarios(), step.table("macro"), 0.05)["adverse"]
    >>> credit_risk(baseline, policies, None, stress, draws=1).columns.tolist()
    ['policy', 'pd', 'lgd', 'loss_rate']
    """
    model, buyers, cpi = baseline.model, baseline._buyers, baseline.model._economy.cpi[-1]
    standing = model._homes[["row", "unit"]].assign(segment=0)
    owned = pd.DataFrame(_balance_sheets(model._stock, cpi), index=model._surveyed_owners.source)
    surveyed = owned.reindex(standing.index).fillna({"weight": model._homes["weight"]}).fillna(0.0)
    homes, people = [surveyed.join(standing)], [model._labour.people[-1]]
    for segment, policy in enumerate([Policy(), *policies.values()], start=1):
        made = purchases_under(baseline, policy)
        people.append(_members_of(buyers.people, made.buyer, sum(map(len, homes))))
        unit = buyers.homes["unit"][made.buyer] + buyers.planned.year[made.buyer].astype(np.uint64)
        table = pd.DataFrame(_balance_sheets(buyers.stock(made), cpi))
        table["weight"] *= FAINT
        homes.append(table.assign(row=buyers.homes["row"][made.buyer], unit=unit, segment=segment))
    everyone = pd.concat(homes, ignore_index=True)
    survey = _survey(model, everyone, joined(people))
    simulation = default_risk.Model(survey, employment, model.rules, model.seed, draws, everyone["segment"].to_numpy())
    cases, figures = [Case(stress.calm()), Case(stress)], {}
    tallies = {"pd": simulation.defaults(cases).sum(axis=(1, 2)), "lgd": simulation.losses(cases).sum(axis=1)}
    for name, anchor in (("pd", model.rules.pd_anchor), ("lgd", model.rules.lgd_anchor)):
        sums = np.zeros((len(homes), *tallies[name].shape[1:]))
        sums[: len(tallies[name])] = tallies[name]
        raw = ratio(*(sums[0] + sums[1:] / FAINT).sum(axis=-1).transpose(1, 0, 2))  # (policy, case)
        figures[name] = anchored(raw[1:, 1], raw[0, 0], anchor)
    return pd.DataFrame({"policy": list(policies), **figures, "loss_rate": figures["pd"] * figures["lgd"]})
