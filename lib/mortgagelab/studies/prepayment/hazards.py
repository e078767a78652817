"""Hazards by loan type: fitting them, testing burnout, and predicting from them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg, special

from mortgagelab.data.files.published import Published
from mortgagelab.data.partitions.table import Table, added, derive, each, totals, where
from mortgagelab.data.synthetic.table_5 import completed
from mortgagelab.errors import EstimationError, assume, counted, listing
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.given import given_fit
from mortgagelab.estimators.hazard import prepayment_hazard
from mortgagelab.kernels.speeds import cpr
from mortgagelab.portfolio.equations import Equations
from mortgagelab.portfolio.formulas import fit_supported, mentioned
from mortgagelab.portfolio.histories import id_columns, some_loans
from mortgagelab.portfolio.statistics import Z_95
from mortgagelab.portfolio.terms import Definitions
from mortgagelab.studies.prepayment.terms import papers_terms

FEWEST_EVENTS = 30
EVENTS_FOR_OWN_FIT = 1500
USUAL_ROWS = 200_000  # from which a term's median is taken
OTHER = "other"
LOOSE_SEASONING = 0.5  # the standard error of θ1 beyond which a normal draw of it says nothing

Hazards = dict[str, Fit]


def _groups(events: pd.Series, fewest: int) -> dict[str, list[str]]:
    """A type with enough prepayments has a group of its own. The rest share one, which the smallest joins if need be."""
    events = events.sort_values(ascending=False, kind="stable")
    own = [str(name) for name in events.index[events >= fewest]] if len(events) > 1 else [str(events.index[0])]
    while own and len(own) < len(events) and events.iloc[len(own) :].sum() < FEWEST_EVENTS * 5:
        own.pop()
    groups = {name: [name] for name in sorted(own)}
    if len(own) < len(events):
        groups[OTHER] = sorted(map(str, events.index[len(own) :]))
        assume(
            f"These types have too few prepayments for a model each, and share the model '{OTHER}': {listing(groups[OTHER])}."
        )
    return groups


def _of_types(rows: pd.DataFrame, types: list[str]) -> pd.Series:
    return rows["type"].isin(types)


def fit_hazards(
    formula: str,
    panel: Table,
    fewest: int = EVENTS_FOR_OWN_FIT,
    weights: str | None = None,
    starts: Hazards | None = None,
    terms: Definitions | None = None,
) -> Hazards:
    """A hazard for each loan type with at least `fewest` prepayments, and one called "other" for the rest.

    Terms that the data lacks or cannot identify are left out, and named. `weights` names a column. `starts` are
    earlier hazards: a type whose fit there was sound is searched from it alone, which is quicker. `terms` defines names for the formula,
    as in {"cheap": "rate < 0.03"}; each fit keeps those that it uses.

    >>> fit_hazards("prepaid ~ incentive", panel, fewest=10**6)["other"].params["factor"].index.tolist()
    ['Intercept', 'incentive']
    """
    by_type = totals(panel, "type", "prepaid")["prepaid"]
    if (events := int(by_type.sum())) < FEWEST_EVENTS:
        raise EstimationError(
            f"There are too few events to estimate prepayment: {counted(events, 'prepayment')} among "
            f"{counted(len(totals(panel, 'loan_id')), 'loan')}, and it takes at least {FEWEST_EVENTS}. Give a history with more loans, with the column exit."
        )
    own = papers_terms(formula, terms, panel)
    defined = [*own.definitions.values(), *id_columns(panel)] if own.definitions else []
    fits, used = {}, mentioned(panel, formula, "age prepaid", weights or "", *defined)
    for name, types in _groups(by_type, fewest).items():
        # Partitions are written once more, so that a fit's many passes read only its own rows.
        rows = where(panel, partial(_of_types, types=types), ["type"], used)
        part = derive(rows, own.added_to, "Sorting by type")
        start = (starts or {}).get(name)
        start = start if start and start.converged and not start.options.get("unidentified") else None
        fits[name] = fit_supported(partial(prepayment_hazard, data=part, weights=weights, start=start), formula, part)
        if own.definitions:
            own.kept_with(fits[name], some_loans(part, USUAL_ROWS))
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
        yield fit, rows, table.loc[rows, [name for name in Equations.of(fit).sources if name in table]]


def predict(hazards: Hazards, panel: pd.DataFrame) -> np.ndarray:
    """Each row's monthly hazard. A year that the fit did not see takes the nearest year's effect.

    >>> panel = panel.assign(fitted=predict(hazards, panel))
    """
    hazard = np.empty(len(panel))
    for fit, rows, part in by_hazard(hazards, panel):
        hazard[rows] = Equations.of(fit).predict(part)
    return hazard


def given_seasoning(fit: Fit) -> Fit:
    """For drawing parameters. A loose curve trades off against the constant along a bend, so it is held at its estimate."""
    v = fit._covariance
    if not (np.isfinite(v).all() and v[0, 0] > LOOSE_SEASONING**2):
        return fit
    conditional = v[2:, 2:] - v[2:, :2] @ np.linalg.pinv(v[:2, :2]) @ v[:2, 2:]
    held = fit.options | {"unidentified": "seasoning"}
    return replace(fit, options=held, _covariance=linalg.block_diag(np.zeros((2, 2)), conditional))


def burnout_test(plain: Hazards, with_burnout: Hazards) -> pd.DataFrame:
    """The likelihood-ratio test of burnout, for each type whose two fits differ by that term alone.

    >>> test = burnout_test(hazards, fit_hazards("prepaid ~ incentive + december + burnout", panel))
    """
    rows = [
        (name, fit.options["events"], plain[name].llf, fit.llf, fit.params["factor"]["burnout"])
        for name, fit in with_burnout.items()
        if "burnout" in fit.params["factor"] and len(fit.params) == len(plain[name].params) + 1
    ]
    table = pd.DataFrame(rows, columns=["type", "prepayments", "llf", "llf_with_burnout", "burnout"])
    statistic = (2 * (table["llf_with_burnout"] - table["llf"])).clip(lower=0).astype(float)
    return table.assign(statistic=statistic, pvalue=special.chdtrc(1, statistic))


def published_hazard(published: Published, column: str) -> Fit:
    """Table 5's "savings" or "interest_only" column without burnout, per thousand euros, with a calibrated constant.

    >>> published_hazard(step.published("prepayment"), "savings").response
    'prepaid'
    """
    terms = completed(published, column)
    equations = {
        "seasoning": {"Intercept": terms["seasoning"], "age": terms["age"]},
        "factor": {"Intercept": terms["constant"], **terms.drop(["seasoning", "age", "constant"])},
    }
    return given_fit("prepayment_hazard", "prepaid", equations, published.source(column))


def _with_bands(table: pd.DataFrame) -> pd.DataFrame:
    n, events, z2 = table["loan_months"], table["prepayments"], Z_95**2
    middle, reach = (events + z2 / 2) / (n + z2), np.sqrt(z2 * (events * (n - events) / n + z2 / 4)) / (n + z2)
    rates = {
        "actual": events / n,
        "fitted": table["fitted"] / table["known"],
        "actual_lower": (middle - reach).clip(0),
        "actual_upper": middle + reach,
    }
    return table[["loan_months", "prepayments"]].assign(**{name: cpr(rate) for name, rate in rates.items()})


def cpr_by(
    hazards: Hazards, panel: Table, views: dict[str, Callable[[pd.DataFrame], pd.Series]]
) -> dict[str, pd.DataFrame]:
    """Actual and `fitted` CPR by loan count, with a 95% Wilson band. Each view gives the rows' groups, in a column of its name.

    >>> by_year = cpr_by(hazards, panel, {"year": lambda rows: rows.year})["year"]
    """

    def sums(piece: pd.DataFrame) -> dict[str, pd.DataFrame]:
        fitted = predict(hazards, piece)
        columns = {"loan_months": 1, "prepayments": piece["prepaid"], "fitted": fitted, "known": ~np.isnan(fitted)}
        values = pd.DataFrame(columns)
        return {name: values.groupby(view(piece).rename(name), observed=True).sum() for name, view in views.items()}

    found = each(panel, sums)
    return {name: _with_bands(added(piece[name] for piece in found)).reset_index() for name in views}
