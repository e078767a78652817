"""Mortgage PD and LGD from household balance sheets, after Gross, Tressel, Ding and Tereanu (2022), or from a lender's own loans.

The examples in this package go on from this one, on a synthetic survey.

>>> import mortgagelab as ml
>>> step = ml.Step("15_backtest", "What does a recession do?", {"countries": ["NL"]})
>>> survey, published = step.survey().select("NL"), step.published("default-risk")
>>> rules = country_rules("NL", published, step.settings.default_risk)
>>> model = Model(survey, fit_employment("employed ~ tertiary + age", survey), rules, seed=1, draws=2)
>>> trouble, history = fit_trouble("in_arrears ~ margin", mortgagors(model)), step.table("macro")
>>> scenarios = scenario_drivers(step.scenarios(), survey_unemployment=unemployment_rate(survey))
"""

from mortgagelab.portfolio.scenarios import aged, scenario_drivers
from mortgagelab.studies.default_risk.attribution import segments, sensitivity
from mortgagelab.studies.default_risk.backtest import backtest
from mortgagelab.studies.default_risk.bridge import Bridge
from mortgagelab.studies.default_risk.capital import capital_effect, irb_risk_weight
from mortgagelab.studies.default_risk.delinquency import wave_models
from mortgagelab.studies.default_risk.employment import fit_employment, labour_force, unemployment_rate
from mortgagelab.studies.default_risk.grids import Grids, pooled_bridge
from mortgagelab.studies.default_risk.households import by_household, ranking_test
from mortgagelab.studies.default_risk.model import Model
from mortgagelab.studies.default_risk.own_loans.arrears import roll_rates
from mortgagelab.studies.default_risk.own_loans.curves import default_curves
from mortgagelab.studies.default_risk.own_loans.hazard import DefaultHazard, fit_default
from mortgagelab.studies.default_risk.own_loans.panel import default_months
from mortgagelab.studies.default_risk.own_loans.rules import book_rules
from mortgagelab.studies.default_risk.own_loans.severity import Severity, fit_lgd
from mortgagelab.studies.default_risk.own_loans.workouts import workouts
from mortgagelab.studies.default_risk.paths import cumulative_loss, simulate
from mortgagelab.studies.default_risk.policy import Relief
from mortgagelab.studies.default_risk.relief import breaking_multiple, compare_policies, smallest_grant
from mortgagelab.studies.default_risk.settings import country_rules
from mortgagelab.studies.default_risk.trigger import DoubleTrigger
from mortgagelab.studies.default_risk.trigger_backtest import backtest_regions, backtest_trigger
from mortgagelab.studies.default_risk.trouble import earlier_trouble, fit_trouble, mortgagors

__all__ = [
    "Bridge",
    "DefaultHazard",
    "DoubleTrigger",
    "Grids",
    "Model",
    "Relief",
    "Severity",
    "aged",
    "backtest",
    "backtest_regions",
    "backtest_trigger",
    "book_rules",
    "breaking_multiple",
    "by_household",
    "capital_effect",
    "compare_policies",
    "country_rules",
    "cumulative_loss",
    "default_curves",
    "default_months",
    "earlier_trouble",
    "fit_default",
    "fit_employment",
    "fit_lgd",
    "fit_trouble",
    "irb_risk_weight",
    "labour_force",
    "mortgagors",
    "pooled_bridge",
    "ranking_test",
    "roll_rates",
    "scenario_drivers",
    "segments",
    "sensitivity",
    "simulate",
    "smallest_grant",
    "unemployment_rate",
    "wave_models",
    "workouts",
]
