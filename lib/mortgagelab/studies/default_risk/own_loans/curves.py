"""Cumulative default by age, with prepayment as a competing risk (Aalen and Johansen, 1978)."""

import numpy as np
import pandas as pd

from mortgagelab.portfolio.collateral import owners
from mortgagelab.portfolio.statistics import column
from mortgagelab.studies.default_risk.own_loans.events import WEIGHT
from mortgagelab.studies.default_risk.own_loans.hazard import FEWEST_AT_RISK, DefaultHazard

COLUMNS = ["vintage", "age", "loans", "defaulted", "prepaid", "fitted"]


def _curve(rows: pd.DataFrame) -> pd.DataFrame:
    """From the first age with enough borrowers, for as long as there are."""
    sums = rows.groupby("age")[["loans", "defaulted", "prepaid", "fitted"]].sum()
    enough = rows.groupby("age")["owner"].nunique() >= FEWEST_AT_RISK
    sums = sums[enough & ~(enough.cummax() & ~enough).cummax()]
    rates = sums.div(sums["loans"], axis=0)

    def incidence(cause: str, default: str) -> pd.Series:
        return (rates[cause] * (1 - rates[default] - rates["prepaid"]).cumprod().shift(fill_value=1.0)).cumsum()

    curves = {cause: incidence(cause, "defaulted") for cause in ("defaulted", "prepaid")}
    return sums.assign(**curves, fitted=incidence("fitted", "fitted") if sums["fitted"].any() else np.nan).reset_index()


def default_curves(panel: pd.DataFrame, hazard: DefaultHazard) -> pd.DataFrame:
    """The share of loans that have `defaulted` or `prepaid` by each age in months, for "all" and for each year's `vintage`.

    `fitted` takes the hazard's defaults in place of the actual ones, and `loans` were at risk. A vintage that is first seen
    at a later age counts from then.

    >>> loans = ml.Step("17_default_hazard", "Who defaults?")
    >>> panel = ml.default_risk.default_months(loans.table("history"), None, loans.settings.default_risk)
    >>> curves = default_curves(panel, ml.default_risk.fit_default("defaulted ~ age", panel, rules))
    >>> curves.query("vintage == 'all'").defaulted.is_monotonic_increasing
    True
    """
    weight = column(panel, WEIGHT)
    rows = pd.DataFrame(
        {
            "age": panel["age"].astype(int),
            "owner": owners(panel),
            "loans": weight,
            **{cause: weight * panel[cause] for cause in ("defaulted", "prepaid")},
            "fitted": weight * (hazard.fitted(panel) if hazard.fit else 0.0),
        }
    )
    groups = [("all", rows), *rows.groupby(panel["origination"].dt.year)]
    return pd.concat([_curve(own).assign(vintage=str(name)) for name, own in groups], ignore_index=True)[COLUMNS]
