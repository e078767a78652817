"""PD and LGD of each policy's borrowers in the last year, from the default-risk simulation."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.schema import STATUSES
from mortgagelab.errors import assume, listing
from mortgagelab.estimators.fit import Fit
from mortgagelab.kernels.budgets import Paths
from mortgagelab.kernels.labour import LONG_TERM, People
from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.portfolio.survey import Survey
from mortgagelab.studies import default_risk
from mortgagelab.studies.default_risk.anchoring import anchored
from mortgagelab.studies.default_risk.policy import Case
from mortgagelab.studies.default_risk.trouble import shipped_trouble
from mortgagelab.studies.lending_caps.calibration import Baseline
from mortgagelab.studies.lending_caps.caps import purchases_under
from mortgagelab.studies.lending_caps.labour import copied, joined
from mortgagelab.studies.lending_caps.model import Model
from mortgagelab.studies.lending_caps.owners import Stock
from mortgagelab.studies.lending_caps.policy import Policy

# Every policy's buyers stand in one survey, so their weights are made too small to move its labour market.
FAINT = 2.0**-30
LIVING_COST_SHARE = 0.45  # of gross income, as in default risk


def _balance_sheets(stock: Stock, cpi: float) -> dict[str, np.ndarray]:
    last = Paths(*(path[-1] / cpi for path in stock.paths))
    stocks, income = last.liquid * stock.owners.stock_share, stock.income[-1] / cpi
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
        "left_to_live_on": np.maximum(income - last.payment - last.consumer_payment, stock.owners.least_consumption),
        "net_income": income,
        "variable_rate": 1.0 * (stock.paths.fixed_period[-1] <= 1),
    }


def _survey(model: Model, homes: pd.DataFrame, people: People) -> Survey:
    """At the survey's prices, which its benefit ceilings are in."""
    source, cpi = model._homes.take(homes["row"]).reset_index(drop=True), model._economy.cpi[-1]
    carried = source.filter(["country", "implicate", "other_financial_assets", "living_costs_y"])
    other = source[["other_income", "pensions", "capital_income"]].sum(axis=1).clip(lower=0)
    households = homes.join(carried).assign(other_income_y=other, bonds=0.0, rent_m=0.0)
    # Living costs that the budgets could not bear would put many in default whatever the stress, and so hide its effect.
    usual = (model.rules.settings.living_cost_share or LIVING_COST_SHARE) * homes["net_income"] / (1 - model._tax)
    households["living_costs_y"] = np.minimum(
        households.get("living_costs_y", usual).fillna(usual), homes["left_to_live_on"]
    )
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


def _with_known_terms(trigger: default_risk.DoubleTrigger) -> default_risk.DoubleTrigger:
    if unknown := set(trigger.trouble.variables) - set(trigger._table):
        assume(
            f"The simulated borrowers lack {listing(sorted(unknown))}, so their odds of trouble are the shipped estimates."
        )
        return replace(trigger, trouble=shipped_trouble())
    return trigger


def _by_policy(sums: np.ndarray, policies: int) -> tuple[np.ndarray, np.ndarray]:
    """A tally's sums as (policy, case), of all mortgagors and of new borrowers. The first segment is the untouched owners.

    Each policy then has two: its new borrowers, and the owners whom it turns away.
    """
    totals = np.zeros((1 + 2 * policies, sums.shape[3]))
    totals[: len(sums)] = sums.sum(axis=(1, 2, 4))
    return totals[0] + (totals[1::2] + totals[2::2]) / FAINT, totals[1::2]


def credit_risk(
    baseline: Baseline,
    policies: dict[str, Policy],
    employment: Fit | None,
    stress: Drivers,
    draws: int = 10,
    double_trigger: dict[str, Any] | None = None,
) -> pd.DataFrame:
    """A row a policy: its last year's mortgagors' mean yearly `pd` and `lgd` over a stress scenario, and their product.

    The stress strikes in that year, and raises unemployment from its level then. `calm_pd` is without it, `new_pd` is that of the
    loans made since the survey, and `loss` is a year's in money: a cap that removes safe loans raises the mean PD, but not the loss.
    `employment` is the default-risk study's logit. The calm figures without a cap are set to the country's anchors.
    `double_trigger` holds that rule's `trouble` and `fitted_floor`. It is then used wherever it leads.

    >>> stress = ml.default_risk.scenario_drivers(step.scenarios(), step.table("macro"), 0.05)["adverse"]
    >>> credit_risk(baseline, policies, None, stress, draws=1).columns.tolist()
    ['policy', 'pd', 'lgd', 'loss_rate', 'calm_pd', 'new_pd', 'loss']
    """
    model, buyers, cpi = baseline.model, baseline._buyers, baseline.model._economy.cpi[-1]
    standing = model._homes[["row", "unit"]].assign(segment=0)
    owned = pd.DataFrame(_balance_sheets(untouched := buyers.standing(), cpi), index=model._surveyed_owners.source)
    surveyed = owned.reindex(standing.index).fillna({"weight": model._homes["weight"]}).fillna(0.0)
    homes, people = [surveyed.join(standing)], [model._labour.people[-1]]
    debts = []
    for policy in [Policy(), *policies.values()]:
        made = purchases_under(baseline, policy)
        stocks = (made.buyer, buyers.stock(made)), buyers.turned_away(made)
        debts.append(untouched.debt[-1] + sum(stock.debt[-1] for _, stock in stocks))
        for rows, stock in stocks:
            people.append(_members_of(buyers.people, rows, sum(map(len, homes))))
            unit = buyers.homes["unit"][rows] + buyers.planned.year[rows].astype(np.uint64)
            table = pd.DataFrame(_balance_sheets(stock, cpi))
            table["weight"] *= FAINT
            homes.append(table.assign(row=buyers.homes["row"][rows], unit=unit, segment=len(homes)))
    everyone = pd.concat(homes, ignore_index=True)
    survey = _survey(model, everyone, joined(people))
    simulation = default_risk.Model(survey, employment, model.rules, model.seed, draws, everyone["segment"].to_numpy())
    rise = stress.unemployment - stress.unemployment[0]
    stress = replace(stress, unemployment=np.clip(default_risk.unemployment_rate(survey) + rise, 0.005, 0.6), past=None)
    cases, rules = [Case(stress.calm()), Case(stress)], model.rules
    trigger = (
        default_risk.DoubleTrigger(simulation, draws=max(1, draws // 5), **double_trigger) if double_trigger else None
    )
    if trigger and trigger.leads:
        # New loans at today's LTVs would undo the caps, so the cohort stays closed.
        defaults, losses = _with_known_terms(trigger).changed(renewal_share=0.0)._tallies(cases)
        anchors = {"pd": None, "lgd": rules.settings.lgd_anchor}
    else:
        defaults, losses = simulation._defaults(cases), simulation._losses(cases, simulation.cure_rate)
        anchors = {"pd": rules.pd_anchor, "lgd": rules.lgd_anchor}
    figures = {}
    for name, tally in {"pd": defaults, "lgd": losses}.items():
        raw, new = map(ratio, _by_policy(tally.part, len(debts)), _by_policy(tally.whole, len(debts)), strict=True)
        for label, values in {name: raw[1:, 1], f"calm_{name}": raw[1:, 0], f"new_{name}": new[1:, 1]}.items():
            figures[label] = anchored(values, raw[0, 0], anchor) if (anchor := anchors[name]) else values
    table = pd.DataFrame({"policy": list(policies), **figures, "loss_rate": figures["pd"] * figures["lgd"]})
    return table[["policy", "pd", "lgd", "loss_rate", "calm_pd", "new_pd"]].assign(loss=table["loss_rate"] * debts[1:])
