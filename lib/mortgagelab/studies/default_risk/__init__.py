"""Mortgage PD and LGD from household balance sheets, after Gross, Tressel, Ding and Tereanu (2022)."""

from mortgagelab.studies.default_risk.drivers import scenario_drivers
from mortgagelab.studies.default_risk.employment import fit_employment, labour_force, unemployment_rate
from mortgagelab.studies.default_risk.model import Model
from mortgagelab.studies.default_risk.paths import cumulative_loss, simulate
from mortgagelab.studies.default_risk.policy import Relief
from mortgagelab.studies.default_risk.settings import country_rules

__all__ = [
    "Model",
    "Relief",
    "country_rules",
    "cumulative_loss",
    "fit_employment",
    "labour_force",
    "scenario_drivers",
    "simulate",
    "unemployment_rate",
]
