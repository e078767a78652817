"""From each December, two years of defaults and losses as forecast from what was then known, against what followed."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.files.published import Published
from mortgagelab.data.partitions.table import Table, gather, totals, where
from mortgagelab.data.tables.common.contracts import month_range, tapes_of
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.data.tables.macro import LEVELS, RATES, resample
from mortgagelab.errors import EstimationError, caution
from mortgagelab.evaluation.backtest import Fold, backtest, score
from mortgagelab.evaluation.disclosure import FEWEST
from mortgagelab.kernels.speeds import cpr
from mortgagelab.portfolio.histories import among, at_random, some_loans
from mortgagelab.portfolio.statistics import auc, column, ratio
from mortgagelab.studies import default_risk, prepayment
from mortgagelab.studies.cash_flows.behaviour import Behaviour, Curtailment, Prepayment
from mortgagelab.studies.cash_flows.book import Book
from mortgagelab.studies.cash_flows.default import Default
from mortgagelab.studies.cash_flows.losses import losses_of
from mortgagelab.studies.cash_flows.market import Market
from mortgagelab.studies.default_risk.own_loans.events import WEIGHT, in_default, marks
from mortgagelab.studies.default_risk.own_loans.panel import without_later_values
from mortgagelab.studies.default_risk.settings import Rules
from mortgagelab.studies.prepayment.validation import year_ends

HORIZON = 24
LEAST_RESOLVED = 0.1  # of a cohort's defaults, for its losses to be known
MOST_PARTS = 100_000  # that a forecast follows
PREPAYMENT_ROWS = 200_000  # of the history, that its prepayment is fitted on
COLUMNS = ["origin", "months", "model", "measure", "predicted", "actual", "loans", "defaults", "open", "ranked_by"]


def _realised(macro: pd.DataFrame | None, origin: pd.Timestamp, months: int) -> pd.DataFrame | None:
    """The history from the origin as a scenario, for as far as each series goes and then flat."""
    series = [] if macro is None else [name for name in (*RATES, *LEVELS) if name in macro]
    if macro is None or not (macro["date"] >= origin).any():
        return None
    quarterly = resample(macro[["date", *series]], "Q").ffill()
    first = pd.Period(origin + pd.DateOffset(months=1), "Q")
    ahead = quarterly.reindex(pd.period_range(first, periods=max(months // 3, 4)), method="ffill").dropna(axis=1)
    return ahead.to_timestamp().rename_axis("date").reset_index() if ahead.shape[1] else None


@dataclass
class _TwoYearsAhead:
    """Each origin's models are fitted on the history cut off there, so that nothing later can reach them."""

    history: Table
    macro: pd.DataFrame | None
    hazard: default_risk.DefaultHazard
    speeds: dict[str, Any] | None
    rules: Rules
    published: Callable[[str], Published]
    settings: Any
    needs_slopes: bool = True  # An origin counts only if its hazard has slopes, or only if it has none.

    def __post_init__(self) -> None:
        self.cases = default_risk.workouts(self.history, None, self.settings.default_risk)

    def _prepayment(self, past: Table, macro: pd.DataFrame | None, last_year: float) -> Prepayment:
        settings, own = self.settings, self.settings.cash_flows
        if self.speeds is not None and own.cpr is None and own.psa_speed is None:
            fit = self.speeds["improved"]["fit"]
            asked = self.speeds.get("asked", {"formula": fit.formula, "terms": fit.options.get("terms")})
            panel = prepayment.loan_months(some_loans(past, PREPAYMENT_ROWS), macro, settings.prepayment)
            try:
                model = prepayment.fit_improved(asked["formula"], panel, asked["terms"])
                saved = {"leading": "improved", "improved": vars(model)}
                return Prepayment.of(saved, self.published("prepayment"), settings, past, macro)
            except EstimationError:
                pass  # Too few prepayments so far.
        if own.cpr is None and own.psa_speed is None:
            settings = settings.model_copy(update={"cash_flows": own.changed(cpr=float(cpr(last_year)))})
        return Prepayment.of(None, self.published("prepayment"), settings)

    def _cohort(self, past: Table) -> pd.DataFrame:
        """The loans that were alive at the origin, and had never defaulted."""
        tape = tapes_of(past, [0])
        failed = gather(where(past, in_default, marks(past), ["loan_id"]))["loan_id"]
        is_due = month_number(tape["maturity"]) < month_number(tape["as_of"])
        tape = tape[~(among(tape["loan_id"], failed) | is_due) & (tape["balance"] > 0)]
        return tape[among(tape["loan_id"], at_random(tape, MOST_PARTS))].reset_index(drop=True)

    def _outcomes(self, tape: pd.DataFrame, fold: Fold) -> tuple[dict[str, float], np.ndarray, dict[str, int]]:
        """A workout that is still open counts at the LGD of the others among these loans."""
        cases = self.cases[self.cases["loan_id"].isin(tape["loan_id"]) & (self.cases["month"] < fold.end)]
        weight, exposure, is_open = column(cases, WEIGHT), column(cases, "exposure"), column(cases, "open")
        defaulted, resolved = weight @ exposure / tape["balance"].sum(), weight @ (exposure * (1 - is_open))
        has_losses = "loss" in self.history and resolved >= LEAST_RESOLVED * (weight @ exposure)
        losses = defaulted * ratio(weight @ column(cases, "loss"), resolved) if has_losses else np.nan
        counts = {"loans": len(tape), "defaults": len(cases), "open": int(is_open.sum())}
        return {"defaults": defaulted, "losses": losses}, among(tape["loan_id"], cases["loan_id"]), counts

    def __call__(self, fold: Fold) -> pd.DataFrame:
        past, settings, risk = fold.training(), self.settings, self.settings.default_risk
        macro = None if self.macro is None else self.macro[self.macro["date"] < fold.origin]
        panel, asked = default_risk.default_months(past, macro, risk), self.hazard.asked
        hazard = default_risk.fit_default(asked["formula"], panel, self.rules, asked["terms"], asked["prior"])
        if not hazard.defaults or bool(hazard.fit) != self.needs_slopes or len(tape := self._cohort(past)) < FEWEST:
            return pd.DataFrame()
        severity = default_risk.fit_lgd(default_risk.workouts(past, macro, risk), self.rules)
        recent = panel[panel["month"] > panel["month"].max() - pd.DateOffset(months=12)]
        at_risk = column(recent, WEIGHT) * column(recent, "balance")
        default_rate, prepayment_rate = (np.average(recent[name], weights=at_risk) for name in ("defaulted", "prepaid"))

        realised = _realised(self.macro, fold.origin, fold.months + 3 * risk.sale_quarters)
        scenario = None if realised is None else ("realised", realised)
        market = Market.of(tape, None, macro, scenario, self.published("cash-flows"), settings)
        behaviour = Behaviour(
            self._prepayment(past, macro, prepayment_rate),
            Curtailment.of(None, tape, None, None, settings),
            Default.of(None, self.published("default-risk"), self.rules, settings, vars(hazard), vars(severity), past),
        )
        book = Book.of(tape, market, behaviour)
        found = losses_of([book], fold.months, for_life=False)
        tape = tape.take(pd.Index(tape["loan_id"]).get_indexer(book._ids))
        ranked_by, ranking = _simple_ranking(tape, book)
        ours = {
            "defaults": found.by_month["defaulted"].sum() / book.balance,
            "losses": found.by_month["loss"].sum() / book.balance,
        }

        leaving = default_rate + prepayment_rate
        simple = ratio(default_rate, leaving) * (1 - (1 - leaving) ** fold.months)
        benchmark = {"defaults": simple, "losses": simple * severity.range.get("resolved", self.rules.lgd_anchor)}
        actual, defaulted, counts = self._outcomes(tape, fold)
        if 0 < defaulted.sum() < len(tape):
            ours["auc"], benchmark["auc"] = (
                auc(x, defaulted, np.ones(len(tape))) for x in (found.by_loan["pd_near"][0], ranking)
            )
        rows = [
            {
                "model": model,
                "measure": measure,
                "predicted": float(value),
                "actual": float(actual.get(measure, np.nan)),
            }
            for model, figures in {"ours": ours, "benchmark": benchmark}.items()
            for measure, value in figures.items()
        ]
        return pd.DataFrame(rows).assign(**counts, ranked_by=ranked_by)


def _simple_ranking(tape: pd.DataFrame, book: Book) -> tuple[str, np.ndarray]:
    """The usual single column, of those that the book has. The tape is in the book's order."""
    choices = {"the credit score": -column(tape, "credit_score", np.nan), "the LTV": book._parts["ltv"]}
    for name, values in choices.items():
        if not np.isnan(values).all():
            return name, np.nan_to_num(values, nan=np.nanmedian(values))
    return "the coupon", column(tape, "rate")


def backtest_losses(
    history: Table,
    macro: pd.DataFrame | None,
    hazard: dict[str, Any] | None,
    speeds: dict[str, Any] | None,
    rules: Rules,
    published: Callable[[str], Published],
    settings: Any,
) -> pd.DataFrame:
    """From each December: the `defaults` and `losses` of two years as shares of the balance then alive, and the `auc` for who defaults.

    The stored default `hazard` and prepayment `speeds` give only their formulas. Of the later years, only the prices and rates
    in `macro` are used. The benchmark is last year's rates of default and prepayment with the mean LGD so far, and for the
    AUC the one column `ranked_by`. A history without two whole years after a December is tested on fewer `months`.

    >>> history = step.table("history").query("month < '2022'")
    >>> panel = ml.default_risk.default_months(history, None, settings.default_risk)
    >>> hazard = vars(ml.default_risk.fit_default("defaulted ~ age", panel, rules))
    >>> backtest_losses(history, None, hazard, None, rules, step.published, settings).measure.unique().tolist()
    ['defaults', 'losses', 'auc']
    """
    if hazard is None or not (model := default_risk.DefaultHazard(**hazard)).defaults:
        return pd.DataFrame(columns=COLUMNS)
    history = without_later_values(history)
    first, last = month_range(history)
    staying = where(history, lambda piece: piece["exit"].isna(), ["exit"], ["month"])
    origins = year_ends(totals(staying, "month").index, pd.date_range(first, last, freq="MS"))
    whole = [origin for origin in origins if origin + pd.DateOffset(months=HORIZON - 1) <= last]
    forecasts = _TwoYearsAhead(history, macro, model, speeds, rules, published, settings)
    # The kind of model in use is tested where there is room for it, and else the one that was to be had.
    for forecasts.needs_slopes, tried in product(
        [True, False] if model.fit else [False], [whole, origins[len(whole) :]]
    ):
        if len(table := backtest({"all": forecasts}, history, tried, HORIZON)):
            break
    else:
        caution(
            "There is no back-test of defaults: it takes a December with defaults before it, and six months after it."
        )
    if len(table) and model.fit and not forecasts.needs_slopes:
        caution(
            "The back-test is of the book's own level with the national shape, since no December had enough defaults for slopes."
        )
    if "loss" in history and "resolved" not in history:
        caution(
            "Without `resolved`, the back-test takes each loss as known in the month of its row, which may flatter it."
        )
    return table.reindex(columns=COLUMNS)


def loss_scores(table: pd.DataFrame) -> pd.DataFrame:
    """By measure of `backtest_losses`, for `ours` and the `benchmark`: the RMSE in points of the balance, or the mean AUC.

    >>> rows = pd.DataFrame({"model": ["ours", "benchmark"], "measure": "losses", "predicted": [0.02, 0.05], "actual": 0.01})
    >>> loss_scores(rows).round(6).to_dict("index")
    {'losses': {'ours': 1.0, 'benchmark': 4.0}}
    """
    found = {}
    for measure, rows in table.groupby("measure", sort=False):
        if measure == "auc":
            found[measure] = rows.groupby("model")["predicted"].mean()
        elif len(known := rows.dropna(subset="actual")):
            found[measure] = 100 * score(known)["rmse"]
    return pd.DataFrame(found).T.reindex(columns=["ours", "benchmark"])
