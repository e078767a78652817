"""The kernel against the paper's equations, written out one household and one month at a time."""

import math
from collections import defaultdict

import numpy as np
import pytest
from scipy.stats import norm

import households
from mortgagelab import default_risk
from mortgagelab.kernels.stream import stream_key, uniform
from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.studies.default_risk.policy import Case, Relief

QUARTERS = 12
_rng = np.random.default_rng(5)
WILD = Drivers(
    np.r_[0.06, np.linspace(0.15, 0.35, QUARTERS)],
    np.r_[0.02, 0.02, _rng.uniform(-0.03, 0.08, QUARTERS - 1)],
    *(np.r_[0, np.cumsum(_rng.normal(drift, 0.03, QUARTERS))] for drift in (-0.05, -0.01, -0.04)),
)


def debt_by_month(home, variable, relief):
    balance, rate = home.mortgage_balance + home.other_debt, home.mortgage_rate
    payment = home.mortgage_payment_m + home.other_debt_payment_m
    interest_only = 12 * payment <= rate * balance
    left = (
        0
        if interest_only
        else math.ceil(math.log(12 * payment / (12 * payment - rate * balance)) / math.log(1 + rate / 12))
    )
    eligible = relief.savings_limit is None or home.deposits <= relief.savings_limit
    share = home.mortgage_balance / balance
    for month in range(3 * QUARTERS):
        if variable and month % 3 == 0:
            rate = max(0, rate + WILD.short_rate[month // 3 + 1] - WILD.short_rate[month // 3])
        i = rate / 12
        if eligible and month < relief.moratorium_months:
            balance *= 1 + i * (1 - relief.state_interest_share)
            yield 0.0, share * balance, True
            continue
        if interest_only:
            paid = i * balance
        elif variable and left > 0:
            paid = balance / left if i == 0 else balance * i * (1 + i) ** left / ((1 + i) ** left - 1)
        else:
            paid = min(max(payment, i * balance), balance * (1 + i))
        balance, left = balance * (1 + i) - paid, left - 1
        yield paid, share * balance, False


def statuses(person, unit, risk_class, market, replication):
    draws = [uniform(market.key, unit, replication, q) for q in range(QUARTERS + 1)]
    p = market.start_risk[risk_class]
    error = norm.ppf(draws[0] * p if person.status == "unemployed" else p + draws[0] * (1 - p))
    out = [person.status == "unemployed"]
    for q, innovation in enumerate(norm.ppf(draws[1:])):
        error = market.persistence * error + math.sqrt(1 - market.persistence**2) * innovation
        out.append(error < market.threshold[0, risk_class, q])
    return out


def member_income(person, jobless, q, rules, relief):
    """(gross wage, benefit or pension) in quarter q."""
    if jobless is None:
        return 0.0, person.income_y / 4
    wage = (person.last_wage_y if person.status == "unemployed" else person.income_y) / 4
    if not jobless[q]:
        return wage * math.exp(WILD.wages[q]), 0.0
    if all(jobless[: q + 1]):
        return 0.0, person.income_y / 4
    last_worked = max(t for t in range(q) if not jobless[t])
    rate = rules.replacement_rates[min((q - last_worked - 1) // 4, 2)]
    return 0.0, relief.benefits * min(rate * wage * math.exp(WILD.wages[last_worked]), 3 * rules.benefit_ceiling_m)


def literal_pd(model, relief):
    survey, rules, market = model.survey, model.rules, model._market([Case(WILD)])
    classes = dict(zip(model._people.index, model._labour.risk_class, strict=True))
    all_homes = survey.households
    population_share = (all_homes.weight * all_homes.living_costs_y).sum() / (all_homes.weight * survey.income_y).sum()
    lost, exposed = defaultdict(float), defaultdict(float)
    for home in all_homes[all_homes.mortgage_balance > 0].itertuples():
        people, unit = (
            list(survey.members[survey.members.home == home.Index].itertuples()),
            survey.household_units[home.Index],
        )
        for draw in range(model.draws):
            replication = home.implicate * 2**20 + draw
            jobs = [
                statuses(p, survey.member_units[p.Index], classes[p.Index], market, replication)
                if p.Index in classes
                else None
                for p in people
            ]
            variable = uniform(stream_key(1, "rate type"), unit, replication, 0) < rules.variable_share
            walks = uniform(stream_key(1, "strategic default"), unit, replication, 0) < rules.strategic_default
            months = list(debt_by_month(home, variable, relief))
            deposits, bonds, stocks, mortgage = (
                home.deposits + relief.grant,
                home.bonds,
                home.stocks,
                home.mortgage_balance,
            )
            for q in range(1, QUARTERS + 1):
                if q % 4 == 1:
                    exposure = home.weight * mortgage
                    exposed[(q - 1) // 4] += exposure
                wages, other = np.sum(
                    [member_income(p, j, q, rules, relief) for p, j in zip(people, jobs, strict=True)], axis=0
                )
                gross = wages + other + home.other_income_y / 4
                living = {
                    1: home.living_costs_y / survey.income_y[home.Index] * gross,
                    2: population_share * gross,
                    3: home.living_costs_y / 4,
                }[rules.settings.spending_mode]
                interest = max(deposits, 0) * max(0.5 * WILD.short_rate[q], 0) / 4
                service = sum(paid for paid, _, _ in months[3 * q - 3 : 3 * q])
                deposits += gross - rules.tax_rate * wages + interest - living - 3 * home.rent_m - service
                stocks *= math.exp(WILD.stock_prices[q] - WILD.stock_prices[q - 1])
                bonds *= 1 - 2 / (1 + WILD.short_rate[q - 1]) * (WILD.short_rate[q] - WILD.short_rate[q - 1])
                _, mortgage, paused = months[3 * q - 1]
                underwater = home.house_value * math.exp(WILD.house_prices[q]) < mortgage
                if deposits + stocks + bonds + home.other_financial_assets < 0 or (walks and underwater and not paused):
                    lost[(q - 1) // 4] += exposure
                    break
    return [lost[year] / exposed[year] for year in range(3)]


@pytest.mark.parametrize(
    ("mode", "relief"),
    [
        (3, Relief()),
        (2, Relief(benefits=False, grant=2000)),
        (1, Relief(moratorium_months=7, state_interest_share=0.4, savings_limit=15_000)),
    ],
)
def test_the_kernel_equals_the_literal_version(mode, relief):
    whole = households.survey("NL")
    small = whole.where((whole.households.household_id < "NL00220") & (whole.households.implicate <= 2))
    homes = small.households.drop(columns="variable_rate")
    homes.loc[::9, "mortgage_payment_m"] = 10.0  # below the interest
    rules = households.rules(spending_mode=mode, strategic_default=0.3, variable_share=0.5)
    model = default_risk.Model(type(small)(homes, small.members), households.employment("NL"), rules, seed=1, draws=2)
    expected = literal_pd(model, relief)
    assert min(expected) > 0.005
    np.testing.assert_allclose(model.raw_pd([Case(WILD, relief)])[0], expected, rtol=1e-10)
