"""The monthly hazard of default: a logit whose slopes are shrunk toward a prior, at the level of the last twelve months."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from mortgagelab.data import lineage
from mortgagelab.data.partitions.table import gather
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.errors import EstimationError, InputError, assume, caution, counted, listing, suggest
from mortgagelab.estimators.binary import logit
from mortgagelab.estimators.design import INTERCEPT, parse_terms, split_formula, term_columns
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.shrinkage import shrunk
from mortgagelab.evaluation.backtest import Fold, backtest, held_out_year
from mortgagelab.kernels.speeds import cpr
from mortgagelab.portfolio.collateral import owners
from mortgagelab.portfolio.equations import Equations
from mortgagelab.portfolio.formulas import fit_supported, join_terms, mentioned
from mortgagelab.portfolio.statistics import column, weighted_quantile
from mortgagelab.portfolio.terms import CALENDAR, Definitions, Terms, without_clashes
from mortgagelab.studies.default_risk.own_loans.arrears import arrears_effects
from mortgagelab.studies.default_risk.own_loans.events import WEIGHT
from mortgagelab.studies.default_risk.own_loans.panel import ARREARS, FALL, OUTCOMES, WORKED_OUT
from mortgagelab.studies.default_risk.settings import Rules

Prior = Mapping[str, tuple[float, float]]  # by term, a mean and a standard deviation

FEWEST_DEFAULTS = 50  # for slopes
FEWEST_AT_RISK = 30  # borrowers behind a rate that is shown. With fewer, one default would move it by points.
LEVEL_DEFAULTS = 30  # So many in the last twelve months move the level half-way.
LEAST_FALL = 0.05  # of house prices, from which a history has seen one
TRIAL_FALL = 0.25  # over which the equity term's slope is taken
USUAL_SPREAD = 0.25  # the prior's standard deviation of a slope, in log odds per standard deviation of its term
EQUITY_SPREAD, HELD = 2.0, 1e-6  # that of the slope of log_ltv; and of a slope that is set
SIGNS = {"log_ltv": 1, "house_growth": -1, "unemployment": 1}  # A worse scenario must not lower PD.


def _instalment(balance: str, rate: str, months: str) -> str:
    monthly = f"maximum({rate}, 1e-6) / 12"
    annuity = f"{monthly} / (1 - (1 + {monthly}) ** -maximum({months}, 1))"
    return f"{balance} * where(type == 'annuity', {annuity}, {monthly} + (type == 'linear') / maximum({months}, 1))"


DERIVED = CALENDAR | {
    "payment": _instalment("balance", "rate", "maturity - month + 1"),
    "first_payment": _instalment("original_balance", "first_rate", "maturity - origination"),
}


@dataclass(frozen=True)
class DefaultHazard:
    """h = level × the fit's hazard. Store `vars(hazard)`, and restore it with `DefaultHazard(**stored)`.

    With too few `defaults` there is no `fit`, and the book's own yearly `rate` gives the level of the national model.
    `arrears` holds their effect by the months since a report. `fallbacks` says what stands in for what the history lacks.
    `data` sums up that history's LTVs and economy, and `asked` keeps the formula, terms and prior for a back-test.

    >>> loans = ml.Step("17_default_hazard", "Who defaults?")
    >>> panel = ml.default_risk.default_months(loans.table("history"), None, loans.settings.default_risk)
    >>> hazard = DefaultHazard(**vars(fit_default("defaulted ~ age", panel, rules)))
    >>> bool(hazard.fitted(panel).min() > 0)
    True
    """

    fit: Fit | None
    level: float
    defaults: int
    rate: float
    arrears: pd.DataFrame
    fallbacks: list[str]
    data: dict[str, Any]
    asked: dict[str, Any]

    @property
    def _follows_the_economy(self) -> bool:
        return bool(self.data.get("follows_the_economy"))

    def by_year(self, panel: pd.DataFrame) -> pd.DataFrame:
        """The yearly rate of default by count: `actual`, with its 95% interval, and `fitted`. Thin years are left out."""
        weight = column(panel, WEIGHT)
        hazard = self.fitted(panel) if self.fit else np.nan
        rows = pd.DataFrame({"loan_months": weight, "defaults": weight * panel["defaulted"], "fitted": weight * hazard})
        years = panel["month"].dt.year.rename("year")
        borrowers = pd.Series(owners(panel), panel.index).groupby(years).nunique()
        sums = rows.groupby(years).sum(min_count=1)[borrowers >= FEWEST_AT_RISK]
        counts = {
            "actual": sums["defaults"],
            "actual_lower": special.gammaincinv(sums["defaults"], 0.025).fillna(0.0),  # Poisson's
            "actual_upper": special.gammaincinv(sums["defaults"] + 1, 0.975),
            "fitted": sums.pop("fitted"),
        }
        return sums.assign(
            **{name: cpr((x / sums["loan_months"]).clip(upper=1)) for name, x in counts.items()}
        ).reset_index()

    def held_out(self, panel: pd.DataFrame, rules: Rules, year: int | None = None) -> pd.Series:
        """The log loss a month ahead in a held-out year, by default the last: `ours`, and the `benchmark` of last year's rate.

        Empty if the months before it cannot carry slopes.
        """

        def losses(fold: Fold) -> pd.DataFrame:
            training, later = gather(fold.training()).reset_index(drop=True), gather(fold.held_out())
            refit = fit_default(self.asked["formula"], training, rules, self.asked["terms"], self.asked["prior"])
            if refit.fit is None:
                return pd.DataFrame()
            recent = training[training["month"] >= fold.origin - pd.DateOffset(months=12)]
            rate = (recent[WEIGHT] @ recent["defaulted"] + 0.5) / recent[WEIGHT].sum()
            chances = pd.DataFrame({"ours": refit.level * refit.fitted(later), "benchmark": rate}).fillna(rate)
            events, chances = column(later, "defaulted")[:, None], chances.clip(1e-12, 1 - 1e-12)
            loss = -(special.xlogy(events, chances) + special.xlog1py(1 - events, -chances))
            return pd.DataFrame([np.average(loss, axis=0, weights=later[WEIGHT])], columns=chances.columns)

        table = backtest({"both": losses}, panel, [held_out_year(panel, year)] if self.fit else [], 12)
        return table.iloc[0][["ours", "benchmark"]].astype(float) if len(table) else pd.Series(dtype=float)

    def fitted(self, panel: pd.DataFrame) -> np.ndarray:
        """The fit's monthly hazard for each row of `default_months`, before the level and the effect of arrears."""
        if self.fit is None:
            raise InputError("This history had too few defaults for a hazard. Its `rate` is the book's own.")
        return Equations.of(self.fit).predict(panel)


def equity_term(ltv: np.ndarray, rules: Rules) -> np.ndarray:
    """The double trigger's factor on the hazard."""
    sigma = rules._house_spread()
    return np.asarray(
        rules.equity_floor + (1 - rules.equity_floor) * special.ndtr(np.log(np.maximum(ltv, 1e-6)) / sigma)
    )


def _equity_slope(ltvs: np.ndarray, rules: Rules) -> float:
    """Of the log of these loans' mean equity term, on log LTV."""
    rise = equity_term(ltvs / (1 - TRIAL_FALL), rules).mean() / equity_term(ltvs, rules).mean()
    return float(np.log(rise) / -np.log1p(-TRIAL_FALL))


def _terms_of(formula: str, given: Definitions | None, panel: pd.DataFrame) -> Terms:
    response, right = split_formula(formula)
    if response != "defaulted":
        raise InputError(f"The default hazard explains `defaulted`, and not {response}.")
    terms = Terms({**DERIVED, **Terms(given or {}).definitions}).used_in(formula)
    named = [name for term in parse_terms(right) for name in term_columns(term)]
    if "months_delinquent" in terms.sources(named):
        raise InputError(
            "Arrears cannot be a term of the default hazard, because a projection does not know later ones. Their effect is estimated beside it."
        )
    columns = without_clashes(
        pd.DataFrame(columns=list(panel)), {*terms.definitions} & {*DERIVED}, "the default hazard"
    )
    terms.check(columns, WORKED_OUT, OUTCOMES)
    return terms


def _checked(prior: Prior | None, formula: str, terms: Definitions | None) -> dict[str, list[float]]:
    known = [*(terms or {}), *WORKED_OUT, *map(str, parse_terms(split_formula(formula)[1]))]
    for name, given in (prior or {}).items():
        if name not in known:
            raise InputError(f"The prior names {name}, which is no term. {suggest(name, known)}")
        if np.shape(given) != (2,) or not given[1] > 0:
            raise InputError(f"The prior of {name} needs a mean and a standard deviation above zero, as in (0, 1).")
    return {name: [float(x) for x in given] for name, given in (prior or {}).items()}


def _without(formula: str, terms: Terms, source: str) -> str:
    response, right = split_formula(formula)
    return join_terms(response, [str(t) for t in parse_terms(right) if source not in terms.sources(term_columns(t))])


def _likelihood_fit(formula: str, terms: Terms, panel: pd.DataFrame) -> Fit:
    """With errors that allow for shocks which all loans share in a quarter: one cycle says little, however many they are."""
    rows = terms.added_to(panel[mentioned(panel, formula, *terms.definitions.values(), WEIGHT, "month")])
    numbers = rows[mentioned(rows, split_formula(formula)[1])].select_dtypes(["number", "bool", "boolean"])
    usual = numbers.astype(float).loc[:, numbers.notna().mean() >= 0.5].median().to_dict()
    if gaps := [name for name in usual if rows[name].hasnans]:
        assume(f"Where {listing(gaps)} is missing, the default hazard takes the median.")
    rows = replace(terms, usual=usual).added_to(rows.drop(columns=list(terms.definitions), errors="ignore"))
    rows["_quarter"] = month_number(rows["month"]) // 3
    fit = fit_supported(partial(logit, data=rows, weights=WEIGHT), formula, rows)
    if not fit.converged:
        raise EstimationError("The default hazard did not converge.")
    if rows["_quarter"].nunique() > 1:
        with warnings.catch_warnings(
            action="ignore"
        ):  # Of few clusters, for which the sum with the rows' own errors allows.
            shared = logit(fit.formula, rows, WEIGHT, "_quarter")
        fit = replace(fit, _covariance=fit._covariance + shared._covariance, cov_type="by row plus by quarter")
    own = {
        "terms": dict(terms.only(fit.variables).definitions),
        "usual": {n: usual[n] for n in fit.variables if n in usual},
    }
    return replace(fit, options=fit.options | own, _data=())


def _posterior(fit: Fit, panel: pd.DataFrame, prior: Prior) -> Fit:
    """A slope of the wrong sign is set to zero. The intercept then gives the history's own number of defaults."""
    matrix, weight = np.nan_to_num(Equations.of(fit).matrix("main", panel)), column(panel, WEIGHT)
    spread = pd.Series(USUAL_SPREAD / np.maximum(matrix.std(axis=1), 1e-12), fit.params.index).drop(INTERCEPT)
    mean = 0 * spread
    for name in spread.index.intersection(list(prior)):
        mean[name], spread[name] = prior[name]
    while True:
        found = shrunk(fit, mean, spread, "The slopes are shrunk toward a prior.")
        if not (wrong := [n for n, sign in SIGNS.items() if sign * found.params.get(n, 0) < 0 and spread[n] > HELD]):
            break
        assume(f"The default hazard's slope of {wrong[0]} is set to 0: as fitted, a worse scenario would lower PD.")
        mean[wrong[0]], spread[wrong[0]] = 0.0, HELD
    params = found.params.mask((spread == HELD).reindex(found.params.index, fill_value=False), mean)
    index, actual = params.to_numpy() @ matrix, weight @ column(panel, "defaulted")
    params[INTERCEPT] += optimize.brentq(
        lambda shift: weight @ special.expit(index + shift) - actual, -40, 40, xtol=1e-13
    )
    return replace(found, params=params)


def _range(panel: pd.DataFrame, name: str) -> list[float]:
    with lineage.deferred():  # It only decides on a caution.
        known = panel[name].dropna()
    return [float(known.min()), float(known.mean()), float(known.max())] if len(known) else []


def _ltvs(panel: pd.DataFrame) -> list[float]:
    """Forty that stand for the book's, by balance."""
    weight = column(panel, WEIGHT) * column(panel, "balance")
    found = weighted_quantile(panel["ltv"], weight, (np.arange(40) + 0.5) / 40)
    return [round(float(ltv), 2) for ltv in found if ltv == ltv]


def _fallbacks(fit: Fit, panel: pd.DataFrame, lacks: str, is_supplied: bool) -> tuple[list[str], bool]:
    """What the fit cannot say of a downturn, and whether it says anything. `lacks` is why the history shows no fall in prices."""
    model, some = Equations.of(fit), panel[:: -(-len(panel) // 20_000)]
    with lineage.deferred():
        crash = some.assign(ltv=some["ltv"] / (1 - TRIAL_FALL), house_growth=some["house_growth"] - TRIAL_FALL / 2)
        slump = some.assign(unemployment=some["unemployment"] + 0.03)
        base, *shocked = (np.nanmean(model.predict(rows)) for rows in (some, crash, slump))
    prices, jobs = np.round(np.array(shocked) / base - 1, 6)
    if not (prices or jobs):
        return [
            "The history cannot show what house prices or jobs do to defaults, so a scenario moves them as it does the country's."
        ], False
    if is_supplied:
        slope = f"The double trigger's equity term gives the slope of log LTV, {fit.params['log_ltv']:.1f} (setting equity_floor)."
        texts = [f"The history {lacks}, so the effect of a fall on defaults is assumed. {slope}"]
    elif not prices:
        texts = ["The history shows no effect of house prices on defaults, so a fall in them does not raise PD."]
    else:
        texts = [
            f"The history {lacks}, so the effect of a fall on defaults is a guess. With the term log_ltv, the double trigger gives it."
        ] * bool(lacks)
    wrong = "As this formula is fitted, a downturn lowers PD. Give its terms a prior, or use log_ltv, house_growth and unemployment."
    return texts + [wrong] * bool(min(prices, jobs) < 0), True


def _with_slopes(plain: DefaultHazard, terms: Terms, panel: pd.DataFrame, rules: Rules) -> DefaultHazard:
    formula, prior = plain.asked["formula"], dict(plain.asked["prior"])
    with lineage.deferred():
        lacks = "never saw house prices fall" if panel[FALL].notna().any() else "comes with no house prices"
        lacks = "" if panel[FALL].max() >= LEAST_FALL else lacks
    fit = _likelihood_fit(_without(formula, terms, "house_growth") if lacks else formula, terms, panel)
    if INTERCEPT not in fit.params:
        raise InputError("The default hazard needs its intercept. Take the 0 or the -1 out of the formula.")
    if from_equity := "log_ltv" in fit.params and "log_ltv" not in prior and bool(plain.data["ltvs"]):
        prior["log_ltv"] = _equity_slope(np.array(plain.data["ltvs"]), rules), HELD if lacks else EQUITY_SPREAD
    fit = _posterior(fit, panel, prior)
    fallbacks, follows = _fallbacks(fit, panel, lacks, from_equity and bool(lacks))
    weight, hazard = column(panel, WEIGHT), np.nan_to_num(Equations.of(fit).predict(panel))
    recent = weight * (panel["month"] > panel["month"].max() - pd.DateOffset(months=12)).to_numpy()
    level = (recent @ column(panel, "defaulted") + LEVEL_DEFAULTS) / (recent @ hazard + LEVEL_DEFAULTS)
    arrears = arrears_effects(panel, hazard) if ARREARS in panel else plain.arrears
    data = plain.data | {"follows_the_economy": follows}
    return replace(plain, fit=fit, level=float(level), arrears=arrears, fallbacks=fallbacks, data=data)


def fit_default(
    formula: str, panel: pd.DataFrame, rules: Rules, terms: Definitions | None = None, prior: Prior | None = None
) -> DefaultHazard:
    """The hazard on `default_months`. Terms that the data lacks or cannot identify are left out, and named.

    `terms` defines names for the formula, and may use the instalments `payment` and `first_payment`. `prior` gives a term's
    mean and standard deviation. By default the mean is 0, but for `log_ltv` that of the double trigger under these `rules`.

    >>> loans = ml.Step("17_default_hazard", "Who defaults?")
    >>> panel = ml.default_risk.default_months(loans.table("history"), None, loans.settings.default_risk)
    >>> fit_default("defaulted ~ log_ltv", panel, rules, {"log_ltv": "log(ltv)"}).fit.params.index.tolist()
    ['Intercept', 'log_ltv']
    """
    own, weight = _terms_of(formula, terms, panel), column(panel, WEIGHT)
    asked = {"formula": formula, "terms": dict(terms or {}), "prior": _checked(prior, formula, terms)}
    defaults = float(weight @ column(panel, "defaulted"))
    rate = float(cpr(defaults / max(weight.sum(), 1.0)))
    with lineage.only_if(defaults):
        data = {name: _range(panel, name) for name in ("house_growth", "unemployment")} | {"ltvs": _ltvs(panel)}
    data["loan_years"] = weight.sum() / 12
    no_arrears = arrears_effects(panel[:0], np.zeros(0))
    plain = DefaultHazard(None, 1.0, round(defaults), rate, no_arrears, [], data, asked)
    if not defaults:
        text = "The history shows no default, so PD is the country's and not this book's. Mark defaults in exit, or give months_delinquent."
        return replace(plain, fallbacks=[text])
    cause = f"The history has only {counted(round(defaults), 'default')}"
    if defaults >= FEWEST_DEFAULTS:
        try:
            return _with_slopes(plain, own, panel, rules)
        except EstimationError as error:
            caution(str(error))
            cause = "No default hazard could be fitted"
    text = f"{cause}, so PD has the book's own level, {rate:.2%} a year, and the national model's shape. Slopes take {FEWEST_DEFAULTS} defaults."
    return replace(plain, fallbacks=[text])
