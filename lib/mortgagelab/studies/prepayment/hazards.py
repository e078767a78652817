"""Hazards by loan type: fitting them, testing burnout, and predicting from them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.data.published import Published
from mortgagelab.data.synthetic.table_5 import completed
from mortgagelab.errors import EstimationError, assume, counted, listing
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.given import given_fit
from mortgagelab.estimators.hazard import prepayment_hazard
from mortgagelab.studies.formulas import fit_supported, mentioned, nearest_levels

FEWEST_EVENTS = 30
EVENTS_FOR_OWN_FIT = 1500
OTHER = "other"

Hazards = dict[str, Fit]


def _groups(panel: pd.DataFrame, fewest: int) -> dict[str, np.ndarray]:
    """A type with enough prepayments has a group of its own. The rest share one, which the smallest joins if need be."""
    events = panel["prepaid"].groupby(panel["type"], observed=True).sum().sort_values(ascending=False, kind="stable")
    own = [str(name) for name in events.index[events >= fewest]] if len(events) > 1 else [str(events.index[0])]
    while own and len(own) < len(events) and events.iloc[len(own) :].sum() < FEWEST_EVENTS * 5:
        own.pop()
    groups = {name: (panel["type"] == name).to_numpy() for name in sorted(own)}
    if len(own) < len(events):
        assume(
            f"These types have too few prepayments for a model each, and share the model '{OTHER}': {listing(sorted(events.index[len(own) :]))}."
        )
        groups[OTHER] = ~panel["type"].isin(own).to_numpy()
    return groups


def fit_hazards(formula: str, panel: pd.DataFrame, fewest: int = EVENTS_FOR_OWN_FIT) -> Hazards:
    """A hazard for each loan type with at least `fewest` prepayments, and one called "other" for the rest.

    Terms that the data lacks or cannot identify are left out, and named.

    >>> fit_hazards("prepaid ~ incentive + december", panel)["savings"].summary()  # doctest: +SKIP
    """
    if (events := int(panel["prepaid"].sum())) < FEWEST_EVENTS:
        raise EstimationError(
            f"There are too few events to estimate prepayment: {counted(events, 'prepayment')} among "
            f"{counted(panel['loan_id'].nunique(), 'loan')}, and it takes at least {FEWEST_EVENTS}. Give a history with more loans."
        )
    used = panel[mentioned(panel, formula, "age prepaid")]
    fits = {}
    for name, rows in _groups(panel, fewest).items():
        part = used[rows]
        fits[name] = fit_supported(lambda terms, part=part: prepayment_hazard(terms, part), formula, part)  # type: ignore[misc]
    return fits


def rows_by_hazard(hazards: Hazards, table: pd.DataFrame) -> Iterator[tuple[Fit, np.ndarray]]:
    """Each fit with its rows. A type that was not fitted takes "other", or else the fit with the most events."""
    spare = OTHER if OTHER in hazards else max(hazards, key=lambda name: hazards[name].options.get("events", 0))
    for name, fit in hazards.items():
        rows = ((table["type"] == name) | ((name == spare) & ~table["type"].isin(list(hazards)))).to_numpy()
        if rows.any():
            yield fit, rows


def by_hazard(hazards: Hazards, table: pd.DataFrame) -> Iterator[tuple[Fit, np.ndarray, pd.DataFrame]]:
    for fit, rows in rows_by_hazard(hazards, table):
        yield fit, rows, nearest_levels(fit, table.loc[rows, fit.variables])


def predict(hazards: Hazards, panel: pd.DataFrame) -> np.ndarray:
    """Each row's monthly hazard. A year that the fit did not see takes the nearest year's effect.

    >>> panel.assign(fitted=predict(hazards, panel))  # doctest: +SKIP
    """
    hazard = np.empty(len(panel))
    for fit, rows, part in by_hazard(hazards, panel):
        hazard[rows] = fit.predict(part)
    return hazard


def burnout_test(plain: Hazards, with_burnout: Hazards) -> pd.DataFrame:
    """The likelihood-ratio test of burnout, for each type whose two fits differ by that term alone.

    >>> burnout_test(plain, with_burnout)  # doctest: +SKIP
    """
    rows = [
        (name, fit.options["events"], plain[name].llf, fit.llf, fit.params["factor"]["burnout"])
        for name, fit in with_burnout.items()
        if "burnout" in fit.params["factor"] and len(fit.params) == len(plain[name].params) + 1
    ]
    table = pd.DataFrame(rows, columns=["type", "prepayments", "llf", "llf_with_burnout", "burnout"])
    statistic = (2 * (table["llf_with_burnout"] - table["llf"])).clip(lower=0).astype(float)
    return table.assign(statistic=statistic, pvalue=special.chdtrc(1, statistic))


def published_hazard(paper: Published, column: str) -> Fit:
    """Table 5's "savings" or "interest_only" column without burnout, per thousand euros, with a calibrated constant.

    >>> published_hazard(step.published("prepayment"), "savings").params  # doctest: +SKIP
    """
    terms = completed(paper, column)
    equations = {
        "seasoning": {"Intercept": terms["seasoning"], "age": terms["age"]},
        "factor": {"Intercept": terms["constant"], **terms.drop(["seasoning", "age", "constant"])},
    }
    return given_fit("prepayment_hazard", "prepaid", equations, paper.source(column))


def cpr(hazard: np.ndarray | pd.Series) -> np.ndarray:
    return np.asarray(1 - (1 - hazard) ** 12)


def cpr_by(panel: pd.DataFrame, by: str | pd.Series, fewest: int = 0) -> pd.DataFrame:
    """Actual and `fitted` CPR by loan count, with a 95% Wilson band, for groups of at least `fewest` loan-months.

    >>> cpr_by(panel.assign(fitted=predict(hazards, panel)), "year")  # doctest: +SKIP
    """
    table = panel.groupby(by, observed=True).agg(
        loan_months=("prepaid", "size"), prepayments=("prepaid", "sum"), fitted=("fitted", "mean")
    )
    n, events, z2 = table["loan_months"], table["prepayments"], 1.959964**2
    middle, reach = (events + z2 / 2) / (n + z2), np.sqrt(z2 * (events * (n - events) / n + z2 / 4)) / (n + z2)
    rates = {
        "actual": events / n,
        "fitted": table["fitted"],
        "actual_lower": (middle - reach).clip(0),
        "actual_upper": middle + reach,
    }
    table = table[["loan_months", "prepayments"]].assign(**{name: cpr(rate) for name, rate in rates.items()})
    return table[n >= fewest].reset_index()
