"""The improved hazard: terms free of the currency, lock-in, damped burnout, a recent level, and shrinkage on thin data."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table, each, gather, totals, where
from mortgagelab.errors import EstimationError, ModelWarning, assume, caution, counted
from mortgagelab.estimators.design import parse_terms, split_formula
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.hazard import FEWEST_EVENTS, prepayment_hazard, seasoned_hazard
from mortgagelab.portfolio.equations import Equations
from mortgagelab.portfolio.formulas import fit_supported, join_terms, mentioned
from mortgagelab.portfolio.histories import id_columns, picked
from mortgagelab.portfolio.statistics import column
from mortgagelab.portfolio.terms import MONTH_NAMES, Definitions, Terms, without_clashes
from mortgagelab.studies.prepayment.hazards import given_seasoning
from mortgagelab.studies.prepayment.terms import DEEPEST_LOCK_IN, OF_LOANS, OUTCOMES, UNFITTED, WORKED_OUT

DAMPINGS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8)  # the values of k tried, per point and year passed up
SEASONING_START = (-0.4, 0.125)  # the paper's curve for interest-only loans
MOST_ROWS, MOST_EVENTS = 130_000, 50_000  # that a fit reads

# The rules for thin data. They were fixed before any test, and are no settings.
THIN_EVENTS, THIN_MONTHS = 100, 3  # either alone halves the hazard's weight
LEVEL_EVENTS = 30  # so many prepayments in the last twelve months move the level half-way
SEASON_MONTHS, SEASON_EVENTS = 24, 600  # Each calendar month is seen twice, with fifty prepayments.
EVENTS_A_TERM = 15

ALWAYS_READ = "prepaid month age rate_gap loan_id borrower_id"
RISING = ("refinance", "lock_in")  # Falling rates must not slow prepayment.


@dataclass(frozen=True)
class Improved:
    """h = weight × level × the fit's hazard + (1 − weight) × rival. Store `vars(model)`, and restore it with `Improved(**stored)`.

    >>> model = fit_improved("prepaid ~ refinance + lock_in", panel)
    >>> bool((Improved(**vars(model)).predict(panel) > 0).all())
    True
    """

    fit: Fit
    damping: float = 0.0  # k
    level: float = 1.0  # actual ÷ fitted in the last twelve months
    weight: float = 1.0
    rival: float = 0.0  # the monthly rate of those months
    usual: dict[str, float] = field(default_factory=dict)  # each term's median, for rows that lack it
    deepest: float = DEEPEST_LOCK_IN  # Lock-in goes no deeper than the data did.

    @property
    def _equations(self) -> Equations:
        constants = {"damping": self.damping, "deepest": self.deepest}
        return Equations(
            self.fit, Terms(self.fit.options.get("terms", OF_LOANS), constants, self.usual).only(self.fit.variables)
        )

    def terms(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The columns that the fit reads."""
        return self._equations.terms.added_to(rows)[self.fit.variables]

    def fitted(self, rows: pd.DataFrame) -> np.ndarray:
        """The fit's own hazard, before the level and the shrinkage."""
        return self._equations.predict(rows)

    def scaled(self, fitted: np.ndarray) -> np.ndarray:
        """From the fit's own hazard to the model's."""
        return np.asarray(np.minimum(self.weight * self.level * fitted + (1 - self.weight) * self.rival, 1.0))

    def predict(self, rows: pd.DataFrame) -> np.ndarray:
        """The monthly hazard of each row of `loan_months`."""
        return self.scaled(self.fitted(rows))

    def drawn(self, rows: pd.DataFrame, count: int, seed: int) -> Iterator[np.ndarray]:
        """`predict` under draws of the fit's parameters."""
        equations = replace(self._equations, fit=given_seasoning(self.fit))
        return map(self.scaled, equations.drawn(rows, count, seed, "improved hazard"))


def trust(events: float, months: int) -> float:
    """The hazard's weight against the benchmark."""
    return 1 / (1 + THIN_EVENTS / events + THIN_MONTHS / months)


def thinned(panel: Table, columns: list[str]) -> pd.DataFrame:
    """The rows of some borrowers, and the prepayments of many more, with a `sample_weight` that makes them stand for all."""
    counts = totals(panel, "month", "prepaid").sum()
    common, rare = min(MOST_ROWS / max(counts["rows"], 1), 1.0), min(MOST_EVENTS / max(counts["prepaid"], 1), 1.0)

    def keep(piece: pd.DataFrame) -> np.ndarray:
        prepaid = piece["prepaid"].to_numpy(bool)
        kept = picked(piece, common) & ~prepaid
        if prepaid.any():
            kept[prepaid] = picked(piece[prepaid], rare)
        return np.asarray(kept)

    needs = ["prepaid", *id_columns(panel)]
    rows = gather(where(panel, keep, needs, columns) if common < 1 else panel, columns)
    return rows.assign(sample_weight=np.where(rows["prepaid"], 1 / rare, 1 / common))


def _affordable(formula: str, rows: pd.DataFrame, events: float, months: int) -> str:
    """No season from too few months, and no more terms than the prepayments can carry. The first named stay."""
    response, right = split_formula(formula)
    terms = [str(term) for term in parse_terms(right)]
    if (months < SEASON_MONTHS or events < SEASON_EVENTS) and set(terms) & set(MONTH_NAMES):
        assume(f"The improved hazard has no season: that takes {SEASON_MONTHS} months and {SEASON_EVENTS} prepayments.")
        terms = [term for term in terms if term not in MONTH_NAMES]
    varying = [term for term in terms if term in rows and rows[term].nunique() > 1]
    if spare := varying[max(int(min(events / EVENTS_A_TERM, len(varying))), 1) :]:
        assume(f"With under {EVENTS_A_TERM} prepayments a term, the improved hazard leaves out {', '.join(spare)}.")
    return join_terms(response, [term for term in terms if term not in spare])


def _without(formula: str, names: list[str]) -> str:
    response, right = split_formula(formula)
    return join_terms(response, [str(term) for term in parse_terms(right) if str(term) not in names])


def _attempt(estimate: Callable[[], Fit]) -> Fit | None:
    """None if it fails or does not converge. Its warnings would describe a fit that may not be kept."""
    try:
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            fit = estimate()
    except EstimationError:
        return None
    return fit if fit.converged and np.isfinite(fit.bse).all() else None


def _has_seasoning(fit: Fit | None) -> bool:
    return fit is not None and not fit.options.get("unidentified") and fit.params["seasoning"]["age"] > 0


def _wrong_signs(fit: Fit) -> list[str]:
    return [name for name in RISING if fit.params["factor"].get(name, 0.0) < 0]


def _sound_fit(formula: str, rows: pd.DataFrame, weights: str, cluster: str | None) -> Fit:
    """With a seasoning curve if the data shows one, else without it, and at worst a constant."""
    flat = partial(seasoned_hazard, data=rows, weights=weights, cluster=cluster)
    simple = fit_supported(flat, formula, rows)
    if simple.converged and "lock_in" in _wrong_signs(simple):  # It will be fitted again without that term.
        return simple
    start = replace(simple, params=simple.params.copy())
    start.params.iloc[:2] = SEASONING_START
    full = _attempt(partial(prepayment_hazard, simple.formula, rows, weights=weights, cluster=cluster, start=start))
    if full is not None and _has_seasoning(full):
        return full
    if simple.converged:
        return simple
    caution("The improved hazard did not converge, so a constant rate takes its place.")
    return flat(f"{simple.response} ~ 1")


def _best_damping(fit: Fit, rows: pd.DataFrame, terms: Terms, weights: str, cluster: str | None) -> tuple[Fit, float]:
    """Climb the profile likelihood of k from 0, where `fit` was made."""
    best, terms = 0.0, terms.only(fit.variables)
    for damping in DAMPINGS[1:] if "damping" in replace(terms, constants={}).sources(fit.variables) else ():
        damped = replace(terms, constants={**terms.constants, "damping": damping}).added_to(rows)
        estimator = partial(prepayment_hazard, start=fit) if _has_seasoning(fit) else seasoned_hazard
        other = _attempt(partial(estimator, fit.formula, damped, weights=weights, cluster=cluster))
        if other is None or other.llf <= fit.llf or _has_seasoning(other) != _has_seasoning(fit):
            break
        fit, best = other, damping
    return fit, best


def terms_of(formula: str, given: Definitions | None, shipped: Definitions, panel: Table) -> Terms:
    """Those that the formula needs, checked against the panel. A shipped term comes before a column of its name."""
    terms = Terms({**shipped, **Terms(given or {}).definitions}, UNFITTED).used_in(formula)
    columns = without_clashes(
        pd.DataFrame(columns=list(panel)), {*terms.definitions} & {*shipped}, "the improved hazard"
    )
    terms.check(columns, WORKED_OUT, OUTCOMES)
    return terms


def fit_shape(
    formula: str, terms: Terms, sample: pd.DataFrame, events: float, months: int, weights: str, cluster: str | None
) -> Improved:
    """The fit, k and the weight; the level and the benchmark are still to be set."""
    rows = terms.added_to(sample)
    formula = _affordable(formula, rows, events, months)
    numbers = rows[mentioned(rows, split_formula(formula)[1])].select_dtypes(["number", "bool", "boolean"])
    usual = numbers.astype(float).loc[:, numbers.notna().mean() >= 0.5].median().to_dict()
    if gaps := [name for name in usual if rows[name].hasnans]:
        assume(f"Where {', '.join(gaps)} is missing, the improved hazard takes the median.")
    terms = replace(terms, usual=usual)
    rows = terms.added_to(sample)
    while True:
        fit, damping = _sound_fit(formula, rows, weights, cluster), 0.0
        if "lock_in" not in _wrong_signs(fit):  # Damping can mend only the other sign.
            fit, damping = _best_damping(fit, sample, terms, weights, cluster)
        if not (wrong := _wrong_signs(fit)[-1:]):
            break
        assume(f"The improved hazard leaves out {wrong[0]}: as fitted, falling rates would slow prepayment.")
        formula = _without(fit.formula, wrong)
    if not _has_seasoning(fit):
        assume("The data shows no seasoning curve, so the improved hazard has none.")
    usual = {name: value for name, value in usual.items() if name in fit.variables}
    deepest = float(np.clip(column(sample, "rate_gap").min(), DEEPEST_LOCK_IN, 0))
    options = fit.options | {"terms": dict(terms.only(fit.variables).definitions)}
    return Improved(
        replace(fit, options=options, _data=()), damping, weight=trust(events, months), usual=usual, deepest=deepest
    )


def fit_improved(formula: str, panel: Table, terms: Definitions | None = None) -> Improved:
    """The improved hazard for all loan types together. Name the terms that matter most first: thin data keeps those.

    Beside the panel's columns, a formula may use `refinance`, `lock_in`, `log_age`, `share_left`, `log_balance`, `ltv`
    and `in_arrears`; `terms` adds others or defines these anew. Terms that the data lacks or cannot carry are left out, and named.

    >>> fit_improved("prepaid ~ refinance + december", panel).fit.formula
    'prepaid ~ refinance + december'
    """
    by_month = totals(panel, "month", "prepaid").sort_index()
    events = int(by_month["prepaid"].sum())
    if events < FEWEST_EVENTS:
        raise EstimationError(
            f"There are too few events to estimate prepayment: {counted(events, 'prepayment')}, and it takes {FEWEST_EVENTS}. "
            "Give a history with more loans, with the column exit."
        )
    own = terms_of(formula, terms, OF_LOANS, panel)
    used = mentioned(panel, formula, ALWAYS_READ, *own.definitions.values())
    model = fit_shape(formula, own, thinned(panel, used), events, len(by_month), "sample_weight", None)
    since = by_month.index[-1] - pd.DateOffset(months=11)

    def sums(piece: pd.DataFrame) -> np.ndarray:
        fitted = model.fitted(piece)
        known = ~np.isnan(fitted)
        return np.array([piece["prepaid"][known].sum(), fitted[known].sum(), known.sum()])

    recent = where(panel, lambda piece: piece["month"] >= since, ["month"], used)
    actual, fitted, rows = np.sum(each(recent, sums), axis=0)
    overall = events / by_month["rows"].sum()
    level = (actual + LEVEL_EVENTS) / (fitted + LEVEL_EVENTS)
    benchmark = (actual + LEVEL_EVENTS) / (rows + LEVEL_EVENTS / overall)
    return replace(model, level=float(level), rival=float(benchmark))
