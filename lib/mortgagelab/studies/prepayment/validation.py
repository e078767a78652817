"""The hazards against their benchmarks: a month ahead in the held-out year, and a year ahead from each year's end."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.data.partitions.table import Table, added, each, totals, where
from mortgagelab.data.tables.common.contracts import live_at_the_end, month_range
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.errors import assume, caution, counted
from mortgagelab.evaluation.backtest import Fold, backtest, held_out_year, score
from mortgagelab.kernels.speeds import cpr, cpr_over
from mortgagelab.portfolio.formulas import mentioned
from mortgagelab.portfolio.histories import among, between
from mortgagelab.portfolio.intervals import REPORTED
from mortgagelab.portfolio.market_rates import MarketRates
from mortgagelab.portfolio.terms import Definitions, Terms
from mortgagelab.studies.prepayment.forecast import followed, future_months, hazard_of, psa, survivors_smm
from mortgagelab.studies.prepayment.hazards import Hazards, fit_hazards, predict
from mortgagelab.studies.prepayment.improved import ALWAYS_READ, Improved, fit_improved, thinned
from mortgagelab.studies.prepayment.settings import PrepaymentSettings
from mortgagelab.studies.prepayment.terms import OF_LOANS

FEWEST_TRAINING_MONTHS = 3
FEWEST_MONTHS = 6  # before an origin, and after it
COLUMNS = ["model", "year", "actual", "predicted", "months"]


def _columns(panel: Table, formulas: list[str], terms: Definitions | None) -> list[str]:
    defined = Terms({**OF_LOANS, **(terms or {})}).used_in(*formulas).definitions
    return mentioned(panel, *formulas, *defined.values(), ALWAYS_READ, "type")


def _held_out(panel: Table, year: int | None) -> pd.Timestamp:
    """A history too short to spare twelve months holds out its last third."""
    origin, (first, last) = held_out_year(panel, year), month_range(panel)
    if year is None and origin < first + pd.DateOffset(months=FEWEST_TRAINING_MONTHS):
        months = max(int(np.ptp(month_number([first, last])) + 1) // 3, 1)
        assume(f"The history is short, so the test holds out only its last {counted(months, 'month')}.")
        return last - pd.DateOffset(months=months - 1)
    return origin


def _month_ahead(fold: Fold, formula: str, improved: str | None, terms: Definitions | None) -> pd.DataFrame:
    """By model and month, over the rows that all models can predict: the sums of hazards, log losses and prepayments."""
    used = _columns(fold.panel, [formula, improved or ""], terms)
    training = fold.training(used)
    hazards = fit_hazards(formula, training, terms=terms)
    challengers = {"improved": fit_improved(improved, training, terms)} if improved else {}
    ages = totals(training, "age", "prepaid")
    rate = ages["prepaid"].sum() / ages["rows"].sum()
    speed = float(cpr(rate) / cpr(np.average(psa(ages.index.to_numpy()), weights=ages["rows"])))

    def sums(held: pd.DataFrame) -> pd.DataFrame:
        predictions = {"hazard": predict(hazards, held), "constant": rate, "psa": psa(held["age"], speed)}
        predictions |= {name: model.predict(held) for name, model in challengers.items()}
        hazard = pd.DataFrame(predictions, index=held.index).dropna()
        events, chance = held["prepaid"][hazard.index].to_numpy(float)[:, None], hazard.clip(1e-9)
        loss = -(special.xlogy(events, chance) + special.xlog1py(1 - events, -chance))
        parts = {"expected": hazard, "loss": loss, "events": 0 * hazard + events, "rows": 0 * hazard + 1}
        return pd.concat(
            {name: x.groupby(held["month"]).sum() for name, x in parts.items()}, axis=1, names=[None, "model"]
        )

    return added(each(fold.held_out(used), sums)).stack("model").reset_index()


def out_of_time(
    formula: str,
    panel: Table,
    holdout_year: int | None = None,
    improved: str | None = None,
    terms: Definitions | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Refit before the held-out year, and predict its months beside a constant CPR and the PSA curve.

    Both benchmarks are scaled to the training months. Returns CPR by month, and each model's scores; both are empty
    if the training months are too thin. `hazard` is the paper's model; the formula `improved` adds the model of that name.

    >>> monthly, scores = out_of_time("prepaid ~ incentive + december", panel)
    >>> scores.model.tolist()
    ['hazard', 'constant', 'psa']
    """
    table = backtest(
        {"all": partial(_month_ahead, formula=formula, improved=improved, terms=terms)},
        panel,
        [_held_out(panel, holdout_year)],
        12,
        on_failure=lambda _, error: caution(f"There is no out-of-time test. {error}"),
    )
    if table.empty:
        return pd.DataFrame(), pd.DataFrame()
    table = table.assign(predicted=cpr(table["expected"] / table["rows"]), actual=cpr(table["events"] / table["rows"]))
    sums = table.groupby("model", sort=False)[["expected", "loss", "events", "rows"]].sum()
    scores = {
        "cpr": cpr(sums["expected"] / sums["rows"]),
        "actual": cpr(sums["events"] / sums["rows"]),
        "rmse": score(table)["rmse"],
        "log_loss": sums["loss"] / sums["rows"],
        "prepayments": sums["events"].astype(int),
    }
    monthly = table.pivot(index="month", columns="model", values="predicted")[sums.index].rename_axis(columns=None)
    monthly["actual"] = table.groupby("month")["actual"].first()
    return monthly.reset_index(), pd.DataFrame(scores).reset_index()


def year_ends(dates: pd.Index, months: pd.Index) -> list[pd.Timestamp]:
    """The month after each year's last report, where enough of the panel's `months` lie before and after it."""
    last = pd.Series(dates).groupby(dates.year).max()
    inside = [date for date in last if min((months <= date).sum(), (months > date).sum()) >= FEWEST_MONTHS]
    return [date + pd.DateOffset(months=1) for date in inside]


class _YearAhead:
    """Forecasts of the CPR of the loans that are live at each origin."""

    def __init__(
        self,
        formulas: dict[str, str],
        terms: Definitions | None,
        history: Table,
        market: MarketRates | None,
        settings: PrepaymentSettings,
    ) -> None:
        self.formulas, self.terms, self.history, self.market, self.settings = formulas, terms, history, market, settings
        self.starts: Hazards | None = None  # the paper's hazards at the origin before
        self.fitted: set[pd.Timestamp] = set()
        self._cohort: tuple[pd.Timestamp, pd.DataFrame, pd.DataFrame] | None = None

    def _live(self, fold: Fold) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Their last rows, and the months ahead of those that a forecast follows."""
        if self._cohort is None or self._cohort[0] != fold.origin:
            since = None if REPORTED in fold.panel else fold.origin - pd.DateOffset(months=1)
            live = live_at_the_end(between(self.history, since, fold.origin))
            live = ahead = live[month_number(live["maturity"]) > month_number([fold.origin])[0]]
            if len(live):
                ahead = future_months(*followed(self.history, live), self.market, fold.months, self.settings)
            self._cohort = fold.origin, live, ahead
        return self._cohort[1:]

    def _training(self, fold: Fold) -> Table:
        return fold.training(_columns(fold.panel, list(self.formulas.values()), self.terms))

    def _forecast(self, model: Hazards | Improved, fold: Fold) -> pd.DataFrame:
        if (ahead := self._live(fold)[1]).empty:
            return pd.DataFrame()
        self.fitted.add(fold.origin)
        smm = survivors_smm(hazard_of(model, ahead), ahead, month_number([fold.origin])[0] - 1, fold.months)
        return pd.DataFrame({"predicted": [cpr_over(smm)]})

    def improved(self, fold: Fold) -> pd.DataFrame:
        return self._forecast(fit_improved(self.formulas["improved"], self._training(fold), self.terms), fold)

    def paper(self, fold: Fold) -> pd.DataFrame:
        formula, training = self.formulas["paper"], self._training(fold)
        sample = thinned(training, _columns(training, [formula], self.terms))
        self.starts = fit_hazards(formula, sample, weights="sample_weight", starts=self.starts, terms=self.terms)
        return self._forecast(self.starts, fold)

    def benchmarks(self, fold: Fold) -> pd.DataFrame:
        if fold.origin not in self.fitted:
            return pd.DataFrame()
        past = totals(fold.training(["month", "prepaid"]), "month", "prepaid").sort_index()
        rates = [cpr(months["prepaid"].sum() / months["rows"].sum()) for months in (past.tail(12), past)]
        return pd.DataFrame({"model": ["last_year", "constant"], "predicted": rates})

    def outcomes(self, fold: Fold) -> pd.DataFrame:
        alive = self._live(fold)[0]["loan_id"]
        rows = where(
            fold.held_out(["loan_id", "month", "prepaid"]), lambda piece: among(piece["loan_id"], alive), ["loan_id"]
        )
        by_month = totals(rows, "month", "prepaid")
        actual = cpr_over(by_month["prepaid"] / by_month["rows"]) if len(by_month) else np.nan
        return pd.DataFrame({"year": [(fold.origin + pd.DateOffset(months=5)).year], "actual": actual})


def rolling(
    formulas: dict[str, str],
    history: Table,
    panel: Table,
    macro: pd.DataFrame | None,
    settings: PrepaymentSettings,
    terms: Definitions | None = None,
) -> pd.DataFrame:
    """Fit the `paper` and `improved` formulas to each year's last report, and forecast the next year's CPR of the loans then alive.

    Of that year only the market rates are used. The benchmarks are `last_year` and `constant`. The last year may have as few as six `months`.

    >>> formulas = {"paper": "prepaid ~ incentive", "improved": "prepaid ~ refinance"}
    >>> rolling(formulas, history, panel, macro, settings).model.unique().tolist()
    ['improved', 'paper', 'last_year', 'constant']
    """
    staying = where(history, lambda piece: piece["exit"].isna(), ["exit"], ["month"])
    origins = year_ends(totals(staying, "month").index, totals(panel, "month").index)
    year = _YearAhead(formulas, terms, history, MarketRates.of(macro, settings), settings)
    models = {"improved": year.improved, "paper": year.paper, "benchmarks": year.benchmarks}
    return backtest(models, panel, origins, 12, year.outcomes).reindex(columns=COLUMNS)


def rolling_errors(table: pd.DataFrame) -> pd.Series:
    """Each model's RMSE of yearly CPR, in points, over the years that all have. A part-year counts by its months, and a pool by its balance.

    >>> rolling_errors(pd.DataFrame({"model": ["a"], "year": 2020, "actual": 0.1, "predicted": 0.13})).round(6).to_dict()
    {'a': 3.0}
    """
    table = table.dropna(subset=["actual", "predicted"])
    table = table[table.groupby("year")["model"].transform("nunique") == table["model"].nunique()]
    weight = table.get("balance", pd.Series(1.0, table.index)).astype(float) * table.get("months", 12)
    return 100 * score(table.assign(weight=weight))["rmse"].rename(None).sort_index()


def leading(errors: list[pd.Series], paper_converged: bool = True) -> str:
    """ "improved" if its error is below the paper's in most of the tests, or if the paper's fit is unusable; else "paper".

    Data that allows no test is too thin for the paper's model, which is not shrunk.

    >>> leading([pd.Series({"improved": 2.0, "paper": 3.0})]), leading([])
    ('improved', 'improved')
    """
    wins = [test["improved"] < test["paper"] for test in errors if {"improved", "paper"} <= set(test.index)]
    return "improved" if not (paper_converged and wins) or 2 * sum(wins) > len(wins) else "paper"
