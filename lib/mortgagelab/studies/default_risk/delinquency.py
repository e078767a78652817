"""What the back-tests share: the history, the wave that carries each stretch of it, and the scores."""

from dataclasses import dataclass, replace

import pandas as pd

from mortgagelab.data.tables.macro import resample
from mortgagelab.errors import InputError, assume, caution, listing
from mortgagelab.evaluation.backtest import score
from mortgagelab.portfolio.scenarios import Drivers, realised
from mortgagelab.portfolio.survey import Survey
from mortgagelab.studies.default_risk.employment import fit_employment
from mortgagelab.studies.default_risk.model import Model

RATE_MEMORY = 20  # quarters of mortgage rates behind the loans of a wave that reports none
RESTART_YEARS = 3  # the SCF's rhythm, for a single wave
FEWEST_QUARTERS = 8  # to fit on


@dataclass(frozen=True)
class Backtest:
    """`table` has a row a quarter. `scores` has a row a model and period, with the fitted settings."""

    table: pd.DataFrame
    scores: pd.DataFrame


def wave_models(latest: Model, survey: Survey) -> dict[int, Model]:
    """The model of a country's latest wave, and one like it for each other wave, with an employment logit of its own.

    >>> list(wave_models(model, survey))
    [2017]
    """
    country, found = latest.survey.country, {}
    for year in survey.where(survey.households["country"] == country).years:
        if year not in latest.survey.years:
            wave = survey.select(country, year)
            employment = latest.employment and fit_employment(latest.employment.formula, wave)
            found[year] = replace(latest, survey=wave, employment=employment)
    return dict(sorted((found | {latest.survey.years[-1]: latest}).items()))


def national_history(macro: pd.DataFrame, fit_until: int, last_year: int) -> tuple[pd.DataFrame, pd.Series]:
    """The drivers by quarter, and the delinquency to predict."""
    history = resample(macro, "Q")
    if lacking := [name for name in ("delinquency", "unemployment") if name not in history]:
        raise InputError(f"The back-test needs {listing(lacking)} in --macro.")
    actual = history.loc[history["unemployment"].notna() & (history.index.year <= last_year), "delinquency"].dropna()
    if len(actual) < 12 or len(actual) != (actual.index[-1] - actual.index[0]).n + 1:
        raise InputError(
            f"The back-test needs 12 or more unbroken quarters of delinquency and unemployment up to {last_year} (setting backtest_last_year)."
        )
    if (actual.index.year <= fit_until).sum() < FEWEST_QUARTERS:
        raise InputError(
            f"Delinquency starts in {actual.index[0]}, too late to fit up to {fit_until}. Raise backtest_fit_until."
        )
    return history.drop(columns="delinquency"), actual


def driven(history: pd.DataFrame, start: pd.Period, end: pd.Period) -> Drivers:
    drivers, flat = realised(history, start, end)
    for name in flat:
        assume(f"The back-test holds {name} flat where the history lacks it.")
    return drivers


def restarts(wave: Model, quarters: pd.Index) -> dict[int, Model]:
    return dict.fromkeys(range(quarters[0].year - 1, quarters[-1].year, RESTART_YEARS), wave)


def own_waves(waves: dict[int, Model], quarters: pd.Index) -> dict[int, Model]:
    """For each stretch, the latest wave that ended before it. Years before the first wave borrow that one."""
    before, last, years = quarters[0].year - 1, quarters[-1].year, sorted(waves)
    later = {year: waves[year] for year in years if before < year < last}
    if earlier := [year for year in years if 0 < year <= before]:
        return {earlier[-1]: waves[earlier[-1]]} | later
    caution(
        f"No wave precedes {quarters[0]}, so the {years[0] or 'only'} wave stands in for all years before it. That looks ahead, also where they are held out."
    )
    return dict.fromkeys(range(before, min(years[0] or last, last), RESTART_YEARS), waves[years[0]]) | later


def stretches(
    models: dict[int, Model], history: pd.DataFrame, last: pd.Period
) -> list[tuple[Model, pd.Period, pd.Period]]:
    """Each model from its year's end to the next one's, with the mortgage rate of its time."""
    starts, found = [pd.Period(f"{year}Q4") for year in models], []
    for model, start, end in zip(models.values(), starts, [*starts[1:], last], strict=True):
        rates = (
            history.reindex(columns=["mortgage_rate"]).loc[start - RATE_MEMORY + 1 : start, "mortgage_rate"].dropna()
        )
        if len(rates) and model.rules.settings.mortgage_rate is None:
            model = replace(model, rules=replace(model.rules, mortgage_rate=float(rates.mean())))
        found.append((model, start, end))
    return found


def scored(table: pd.DataFrame, fit_until: int, models: dict[str, dict[str, float]]) -> Backtest:
    """`models` names the columns to score, each with its fitted settings."""
    year = table["quarter"].dt.year
    periods = {"all": table, "fitted": table[year <= fit_until], "held out": table[year > fit_until]}
    tests = [
        pd.DataFrame({"model": name, "period": period, "actual": rows["actual"], "predicted": rows[name]})
        for name in models
        for period, rows in periods.items()
    ]
    scores = score(pd.concat(tests), ["model", "period"])[["r2", "r2_sse", "rmse", "bias"]].reset_index()
    years = {period: f"{rows.quarter.dt.year.min()}–{rows.quarter.dt.year.max()}" for period, rows in periods.items()}
    scores.insert(2, "years", scores["period"].map(years))
    return Backtest(table, scores.join(pd.DataFrame([models[name] for name in scores["model"]])))
