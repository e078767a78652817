"""Mortgage PD and LGD from household balance sheets, after Gross, Tressel, Ding and Tereanu (2022).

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
from mortgagelab.studies.default_risk.paths import cumulative_loss, simulate
from mortgagelab.studies.default_risk.policy import Relief
from mortgagelab.studies.default_risk.relief import breaking_multiple, compare_policies, smallest_grant
from mortgagelab.studies.default_risk.settings import country_rules
from mortgagelab.studies.default_risk.trigger import DoubleTrigger
from mortgagelab.studies.default_risk.trigger_backtest import backtest_regions, backtest_trigger
from mortgagelab.studies.default_risk.trouble import earlier_trouble, fit_trouble, mortgagors

__all__ = [
    "Bridge",
    "DoubleTrigger",
    "Grids",
    "Model",
    "Relief",
    "aged",
    "backtest",
    "backtest_regions",
    "backtest_trigger",
    "breaking_multiple",
    "by_household",
    "capital_effect",
    "compare_policies",
    "country_rules",
    "cumulative_loss",
    "earlier_trouble",
    "fit_employment",
    "fit_trouble",
    "irb_risk_weight",
    "labour_force",
    "mortgagors",
    "pooled_bridge",
    "ranking_test",
    "scenario_drivers",
    "segments",
    "sensitivity",
    "simulate",
    "smallest_grant",
    "unemployment_rate",
    "wave_models",
]
