"""The two equations, and what the improved model adds to them."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table, added, derive, each, gather, where
from mortgagelab.errors import EstimationError, InputError, assume, counted, listing
from mortgagelab.estimators.beta import beta_regression
from mortgagelab.estimators.binary import logit
from mortgagelab.estimators.fit import Fit
from mortgagelab.kernels.beta import LINKS
from mortgagelab.portfolio.equations import Equations
from mortgagelab.portfolio.formulas import fit_supported, mentioned, supported
from mortgagelab.portfolio.histories import some_loans
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.portfolio.terms import CALENDAR, MONTH_NAMES, OPTIONAL, Terms
from mortgagelab.studies.curtailment.benchmarks import last_year, monthly_totals, rate_and_retention
from mortgagelab.studies.curtailment.determinants import USABLE

FEWEST_EVENTS = 30
QUANTILES = 100
HALF_TRUST_EVENTS = 500  # curtailments, at which the evidence counts half
UNKNOWN_DRIFT = 0.03  # a month
_KEYS = ["event", "rate", "precision", "links", "full_band", "given_a_year", "tie_level", "terms"]
# What a term may read beside the panel's columns.
DERIVED = {"balance": "opening", "year": CALENDAR["year"], "month_of_year": CALENDAR["month_of_year"]}
USUAL_ROWS = 200_000  # from which a term's median is taken


def at_risk(panel: Table, columns: list[str] | None = None) -> Table:
    return where(panel, lambda piece: piece["at_risk"], ["at_risk"], columns)


def segment(rows: Any) -> np.ndarray:
    """0, 1 and 2 for those who have curtailed never, once, and more often."""
    return np.minimum(np.asarray(rows["curtailments"]), 2).astype(np.int64)


@dataclass(frozen=True)
class Model:
    """A logit for the event and a beta regression for its rate.

    `spread` holds, by segment, quantiles of the actual rate over the fitted one; their mean corrects the beta's
    bias in cash. `month_shock` is the standard deviation, in logs, of what is common to a month, and `amount_error`
    the relative error of that correction. `level` is actual over fitted cash in the last twelve months. A month's
    total is drawn toward that of the benchmark, `rival`, by as much as the data is thin. The paper's model has none of these.

    >>> cash = Model(**step.load("curtailment")["improved"]).expected_cash(held_out.query("at_risk"))
    """

    event: Fit
    rate: Fit
    exit_rate: float  # a month
    spread: Any = ((1.0,),) * 3
    month_shock: float = 0.0
    amount_error: float = 0.0
    level: float = 1.0
    drift_error: float = 0.0  # of the log of the level, a month
    rival: dict[str, Any] | None = None  # its `rates` by calendar month, its monthly `retention`, and its `weight`

    @property
    def converged(self) -> bool:
        return self.event.converged and self.rate.converged

    @property
    def _sources(self) -> list[str]:
        """The panel's columns that it reads."""
        return list(dict.fromkeys(name for fit in (self.event, self.rate) for name in Equations.of(fit).sources))

    def blended(self, cash: np.ndarray, base: np.ndarray, calendar_month: np.ndarray) -> np.ndarray:
        """The weighted mean of this model's monthly cash and the benchmark's on these balances. January is 0."""
        if not self.rival:
            return cash
        theirs = np.array(self.rival["rates"])[calendar_month.astype(int)] * base
        return np.asarray((1 - self.rival["weight"]) * cash + self.rival["weight"] * theirs)

    def chance_and_rate(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The rate is the beta's mean, before `spread`. A row that lacks a term gets the others' mean."""
        chance, rate = (pd.Series(Equations.of(fit).predict(rows)) for fit in (self.event, self.rate))
        return np.array(chance.fillna(chance.mean())), np.array(rate.fillna(rate.mean()))

    def moments(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's chance of a curtailment, and the mean and variance of its cash."""
        (chance, rate), spread, which = self.chance_and_rate(rows), np.array(self.spread), segment(rows)
        amount = self.level * rate * rows["base"].to_numpy()
        mean = chance * np.minimum(amount * spread.mean(axis=1)[which], rows["base"].to_numpy())
        return chance, mean, np.maximum(chance * amount**2 * (spread**2).mean(axis=1)[which] - mean**2, 0)

    def expected_cash(self, rows: pd.DataFrame) -> np.ndarray:
        return self.moments(rows)[1]

    def _cash_gradient(
        self, rows: pd.DataFrame, chance: np.ndarray, cash: np.ndarray, month: np.ndarray, months: int
    ) -> np.ndarray:
        """Of each month's cash by the event's coefficients, as (month, term)."""
        if not self.amount_error:
            return np.zeros((months, len(self.event.params)))
        terms, slope = Equations.of(self.event).matrix("main", rows), cash * (1 - chance)
        terms[:, np.isnan(terms.sum(axis=0))] = 0.0
        if months == 1:
            return np.asarray(terms @ slope)[None]
        return np.array([np.bincount(month, slope * x, months) for x in terms]).T

    def _common_error(self, gradient: np.ndarray, cash: float) -> float:
        """The relative error that one month's rows share: the month's shock, and the parameters by the delta method."""
        if not self.amount_error or not cash > 0:
            return 0.0
        of_parameters = gradient @ self.event._covariance @ gradient / cash**2
        return float(np.sqrt(self.month_shock**2 + self.amount_error**2 + of_parameters))


def _spread(rate: Fit, events: pd.DataFrame) -> tuple[np.ndarray, float]:
    events = events.assign(fitted=rate.predict(events)).dropna(subset="fitted")
    weight = (events["fitted"] * events["base"]).to_numpy()
    relative = (events["curtailment_rate"] / events["fitted"]).to_numpy()
    spread = []
    for which in range(3):
        rows = segment(events) == which
        rows = rows if rows.sum() >= FEWEST_EVENTS else rows | True
        # Means within equal slices of cash, so that their mean is actual cash over fitted cash.
        order = np.argsort(relative[rows], kind="stable")
        share, cash = (np.r_[0, np.cumsum(x[rows][order])] / weight[rows].sum() for x in (weight, weight * relative))
        spread.append(QUANTILES * np.diff(np.interp(np.linspace(0, 1, QUANTILES + 1), share, cash)))
    residual = weight * (relative - np.mean(spread, axis=1)[segment(events)])
    by_loan = pd.Series(residual).groupby(events["loan_id"].to_numpy()).sum()
    return np.array(spread), float(np.sqrt((by_loan**2).sum()) / events["amount"].sum())


def _fitted_months(model: Model, rows: Table) -> pd.DataFrame:
    def by_month(piece: pd.DataFrame) -> pd.DataFrame:
        chance, mean, variance = model.moments(piece)
        counts = {"count": piece["curtailed"].to_numpy(), "count_mean": chance, "count_variance": chance * (1 - chance)}
        cash = {"cash": piece["amount"].to_numpy(), "cash_mean": mean, "cash_variance": variance}
        leaving = {"leaving": mean * piece["ends"].to_numpy()}
        return pd.DataFrame(counts | cash | leaving, copy=False).groupby(piece["month"].to_numpy()).sum()

    return added(each(rows, by_month))


def _month_shock(sums: pd.DataFrame, seasonal_terms: int) -> float:
    """The spread of monthly totals about their fitted values, beyond what chance explains."""
    free = max(len(sums) - 1 - seasonal_terms, 1) / len(sums)

    def excess(name: str) -> float:
        actual, mean, variance = (sums[name + part].to_numpy(float) for part in ("", "_mean", "_variance"))
        return float(ratio(((actual - mean) ** 2).sum() / free - variance.sum(), (mean**2).sum()))

    # Regular curtailers are counted often and pay little, so counts and cash are both measured, and the larger stands.
    return float(np.sqrt(max(excess("count"), excess("cash"), 0)))


def _drift_error(level: pd.Series) -> float:
    """How fast a level could move: its trend over the last two years, and that trend's error."""
    recent = level.to_numpy(float)[-24:]
    relative = ratio(recent, recent.mean())
    if len(relative) < 4:
        return UNKNOWN_DRIFT
    (slope, _), covariance = np.polyfit(np.arange(len(relative)), relative, 1, cov=True)
    return float(min(np.sqrt(slope**2 + covariance[0, 0]), UNKNOWN_DRIFT))


def _tied(model: Model, sums: pd.DataFrame, totals: pd.DataFrame) -> Model:
    """With its level and exits from the last twelve months, and the benchmark to fall back on. Both count by their evidence.

    The model gets no weight until there is more than a year, since nothing then shows how its terms behave over one.
    """
    recent, months, events = last_year(sums).sum(), len(totals), totals["events"].sum()
    believed = recent["count"] / (recent["count"] + HALF_TRUST_EVENTS)
    trust = max(1 - 12 / months, 0) * events / (events + HALF_TRUST_EVENTS)
    rate, retention = rate_and_retention(totals)
    season, fitted = np.ones(12), last_year(sums)["cash_mean"] / last_year(totals)["base"]
    if len(fitted) == 12 and set(model.event.variables) & set(MONTH_NAMES):  # The benchmark borrows the model's season.
        season[fitted.index.month - 1] = fitted / np.average(fitted, weights=last_year(totals)["base"])
    theirs = totals["amount"] / totals["base"] / season[totals.index.month - 1]
    return replace(
        model,
        level=float(1 + believed * (recent["cash"] / recent["cash_mean"] - 1)),
        exit_rate=float(recent["leaving"] / recent["cash_mean"]),
        drift_error=float(trust * _drift_error(sums["cash"] / sums["cash_mean"]) + (1 - trust) * _drift_error(theirs)),
        rival={"rates": (rate * season).tolist(), "retention": retention, "weight": float(1 - trust)},
    )


def _best_rate(formula: str, precision: str, links: list[str], events: pd.DataFrame) -> Fit:
    precision = supported(f"precision ~ {precision}", events).partition("~")[2]

    def fitted(link: str, terms: str) -> Fit:
        return fit_supported(lambda f: beta_regression(f, events, link, terms, cluster="loan_id"), formula, events)

    def attempt(link: str) -> Fit:
        try:
            with warnings.catch_warnings(action="ignore"):
                fit = fitted(link, precision)
        except EstimationError:
            return fitted(link, "1")
        return fit if fit.converged else fitted(link, "1")

    best = max(map(attempt, links), key=lambda fit: fit.llf)
    return fitted(best.options["link"], best._designs["precision"].formula)  # Once more, aloud.


def fit_model(specification: dict[str, Any], panel: Table) -> Model:
    """Fit both equations, with errors clustered by loan.

    `specification` has the formulas `event` and `rate`, and may have `precision`, `links` (the one with the highest
    likelihood is taken) and `full_band` (add the rate's spread, the parameters' error and month shocks). `given_a_year` holds further
    terms by equation, which need twelve months of data. `tie_level` ties the level to the last twelve months. `terms`
    defines names for the formulas, as in {"small": "balance < 50000"}.

    >>> fit_model({"event": "curtailed ~ december", "rate": "curtailment_rate ~ 1"}, held_out).event.variables
    ['december']
    """
    if unknown := set(specification) - set(_KEYS):
        raise InputError(f"A specification has {listing(_KEYS)}; not {listing(unknown)}.")
    totals, further = monthly_totals(panel), specification.get("given_a_year", {})
    if further and len(totals) < 12:
        assume(f"A fit on {len(totals)} months leaves out the season, and the other terms that need twelve.")
        further = {}
    formulas = [" + ".join(filter(None, [specification[part], further.get(part)])) for part in ("event", "rate")]
    formulas.append(specification.get("precision", "1"))
    predicted = formulas if specification.get("full_band") or specification.get("tie_level") else formulas[:1]
    derived = {name: text for name, text in DERIVED.items() if name not in panel}
    own = Terms({**derived, **Terms(specification.get("terms", {})).definitions}).used_in(*formulas)
    own.check(panel, withheld=OPTIONAL - {*USABLE, "birth_year", "house_value", "balloon"})
    defined = list(own.definitions.values())
    rows = at_risk(panel, mentioned(panel, *predicted, *defined, "loan_id month base amount ends curtailments"))
    used = mentioned(panel, *formulas, *defined, "loan_id base amount curtailments")
    events = gather(where(panel, lambda piece: piece["curtailed"], ["curtailed"], used))
    if defined:
        rows, events = derive(rows, own.added_to, "Working out the terms"), own.added_to(events)
    if len(events) < FEWEST_EVENTS:
        raise EstimationError(
            f"There are too few events to estimate curtailment: {counted(len(events), 'curtailment')}, and it takes at least "
            f"{FEWEST_EVENTS}. Give a history with more loans, or hold out a later year (holdout_year)."
        )
    event = fit_supported(lambda formula: logit(formula, rows, cluster="loan_id"), formulas[0], rows)
    rate = _best_rate(formulas[1], formulas[2], specification.get("links", LINKS[:1]), events)
    if defined:
        event, rate = own.kept_with(event, some_loans(rows, USUAL_ROWS)), own.kept_with(rate, events)
    exits, months = np.sum(each(rows, lambda piece: (piece["ends"].sum(), len(piece)), ["ends"]), axis=0)
    model = Model(event, rate, float(exits / months))
    if specification.get("full_band"):
        spread, amount_error = _spread(model.rate, events)
        model = replace(model, spread=spread, amount_error=amount_error)
    elif not specification.get("tie_level"):
        return model
    sums, seasonal_terms = _fitted_months(model, rows), len(set(event.variables) & set(MONTH_NAMES))
    if specification.get("full_band"):
        model = replace(model, month_shock=_month_shock(sums, seasonal_terms))
    return _tied(model, sums, totals) if specification.get("tie_level") else model
