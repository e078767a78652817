"""Small surveys and scenarios for the default-risk tests."""

from functools import cache

import numpy as np
import pandas as pd

import mortgagelab as ml
from mortgagelab import default_risk
from mortgagelab.data.synthetic.german_survey import german_survey
from mortgagelab.data.synthetic.survey import synthetic_survey
from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.portfolio.survey import Survey
from mortgagelab.studies import lending_caps
from mortgagelab.studies.default_risk import country_rules
from mortgagelab.studies.default_risk.settings import DefaultRiskSettings
from mortgagelab.studies.lending_caps.settings import LendingCapsSettings
from support import published

PAPER = published("default_risk")
FORMULA = "employed ~ married + tertiary + male + domestic + age"


@cache
def survey(country="NL"):
    return ml.Survey.of(*synthetic_survey(PAPER.row(country), 0.3, seed=1))


@cache
def employment(country="NL"):
    return default_risk.fit_employment(FORMULA, survey(country))


def rules(country="NL", **settings):
    return default_risk.country_rules(country, PAPER, DefaultRiskSettings(**settings))


def model(country="NL", draws=20, **settings):
    return default_risk.Model(survey(country), employment(country), rules(country, **settings), 1, draws)


def one_household(settings=None, **columns):
    home = {"household_id": "a", "weight": 1.0, "house_value": 200_000.0, "mortgage_balance": 180_000.0}
    home |= {"mortgage_payment_m": 1000.0, "deposits": 0.0, "mortgage_rate": 0.03, "variable_rate": False}
    member = {"household_id": "a", "member_id": "1", "age": 70, "status": "retired", "income_y": 50_000.0}
    alone = ml.Survey.of(pd.DataFrame([home | columns]), pd.DataFrame([member]))
    return default_risk.Model(alone, None, rules(**{"cure_rate": 0.05} | (settings or {})), 1, 1)


def shock(quarters=12, unemployment=0.06, short_rate=0.02, house_prices=0.0, wages=0.0, stock_prices=0.0):
    """From 6% unemployment and a 2% rate, a step to these levels and these total log changes."""
    ends = (unemployment, short_rate, house_prices, wages, stock_prices)
    return Drivers(
        *(np.r_[start, np.full(quarters, end)] for start, end in zip((0.06, 0.02, 0, 0, 0), ends, strict=True))
    )


@cache
def german_model(seed=1):
    """The lending-caps model on the synthetic survey, with short formulas."""
    paper, risk, settings = published("lending_caps"), published("default_risk"), LendingCapsSettings()
    survey = Survey.of(*german_survey(paper, risk["tax_rate"]["DE"], seed))
    formulas = {
        "wages": "log(income_y) ~ male + age + tertiary",
        "works": "works ~ male + age + tertiary + married + has_children",
        "profile": "log(income_y) ~ age + I(age**2)",
        "retirement": "retired ~ age",
        "ownership": "owner ~ age + experience + I(experience**2) + two_adults + one_child + log(own_funds)",
        "price": "price ~ age + I(age**2) + two_adults + tertiary + own_funds",
    }
    estimates, scenario = (
        lending_caps.estimate(formulas, survey, paper, settings),
        lending_caps.yearly_scenario(paper, settings, 2017),
    )
    return lending_caps.Model(
        survey, estimates, scenario, paper, country_rules("DE", risk, DefaultRiskSettings()), settings, seed
    )
