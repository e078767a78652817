"""Survey households driven by realised history, against the delinquency rate (the paper's Figure 12)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mortgagelab.data.tables.macro import resample
from mortgagelab.errors import InputError, assume, caution, listing
from mortgagelab.studies.default_risk.drivers import FALLBACK, LEVELS, RATES, Drivers
from mortgagelab.studies.default_risk.model import Model
from mortgagelab.studies.default_risk.paths import anchored
from mortgagelab.studies.default_risk.policy import Case
from mortgagelab.studies.statistics import ratio

STRATEGIC = np.linspace(0, 1, 101)
CARRY_QUARTERS = np.arange(1, 41)
RATE_MEMORY = 20  # quarters of mortgage rates behind the loans of a wave that reports none
RESTART_YEARS = 3  # the SCF's rhythm, for a single wave


@dataclass(frozen=True)
class Backtest:
    """`table` has a row a quarter. `scores` has a row a model and period, with the fitted settings."""

    table: pd.DataFrame
    scores: pd.DataFrame


def _history(macro: pd.DataFrame, last_year: int) -> tuple[pd.DataFrame, pd.Series]:
    history = resample(macro, "Q")
    if lacking := [name for name in ("delinquency", "unemployment") if name not in history]:
        raise InputError(f"The back-test needs {listing(lacking)} in --macro.")
    actual = history.loc[history["unemployment"].notna() & (history.index.year <= last_year), "delinquency"].dropna()
    if len(actual) < 12 or len(actual) != (actual.index[-1] - actual.index[0]).n + 1:
        raise InputError(
            f"The back-test needs 12 or more unbroken quarters of delinquency and unemployment up to {last_year}."
        )
    return history.drop(columns="delinquency"), actual


def _realised(history: pd.DataFrame, start: pd.Period, end: pd.Period) -> Drivers:
    span, paths = history.reindex(pd.period_range(start, end), columns=[*RATES, *LEVELS]).astype(float), {}
    for name, path in span.items():
        if path.isna().any():
            assume(f"The back-test holds {name} flat where the history lacks it.")
        filled = path.ffill().bfill().fillna(FALLBACK.get(str(name), 1.0)).to_numpy()
        paths[str(name)] = np.log(filled / filled[0]) if name in LEVELS else filled
    return Drivers(**paths)


def _at_the_time(model: Model, history: pd.DataFrame, start: pd.Period) -> Model:
    rates = history.reindex(columns=["mortgage_rate"]).loc[start - RATE_MEMORY + 1 : start, "mortgage_rate"].dropna()
    if rates.empty or model.rules.settings.mortgage_rate is not None:
        return model
    return replace(model, rules=replace(model.rules, mortgage_rate=float(rates.mean())))


def _flows(models: dict[int, Model], history: pd.DataFrame, quarters: pd.Index) -> np.ndarray:
    """Raw quarterly PD as ([calm, realised], strategic chance, quarter). Each model starts at its year's end."""
    starts = [pd.Period(f"{year}Q4") for year in models]
    pieces = []
    for model, start, end in zip(models.values(), starts, [*starts[1:], quarters[-1]], strict=True):
        realised = _realised(history, start, end)
        cases = [
            Case(drivers, strategic_default=chance) for chance in (0.0, 1.0) for drivers in (realised.calm(), realised)
        ]
        sums = _at_the_time(model, history, start).defaults(cases, period=1).sum(axis=(0, 1, 2))
        # The choice is drawn once a household, so exposure is linear in its chance.
        mixed = np.multiply.outer(1 - STRATEGIC, sums[:, :2]) + np.multiply.outer(STRATEGIC, sums[:, 2:])
        pieces.append(ratio(mixed[:, 0], mixed[:, 1]))
    return np.concatenate(pieces, axis=2).transpose(1, 0, 2)[:, :, -len(quarters) :]


def delinquency(flows: np.ndarray, start: float) -> np.ndarray:
    """The stock as (strategic chance, mean time to cure or sale, quarter). Calm times keep it at its start."""
    leaving = 1 / CARRY_QUARTERS
    anchor = start * leaving / (1 - start)
    stock = np.full((len(STRATEGIC), len(leaving), flows.shape[2]), start)
    for q in range(1, flows.shape[2]):
        inflow = anchored(flows[1, :, q, None], flows[0, :, q, None], anchor)
        stock[:, :, q] = stock[:, :, q - 1] * (1 - leaving) + inflow * (1 - stock[:, :, q - 1])
    return stock


def _fitted(flows: np.ndarray, actual: np.ndarray, training: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
    stock = delinquency(flows, actual[0])
    errors = ((stock - actual)[:, :, training] ** 2).sum(axis=2)
    i, j = np.unravel_index(errors.argmin(), errors.shape)
    if i == len(STRATEGIC) - 1 or j == len(CARRY_QUARTERS) - 1:
        caution(
            "A setting fitted in the back-test lies at the upper end of its range: the model defaults too few households."
        )
    return stock[i, j], {"strategic_default": float(STRATEGIC[i]), "carry_quarters": float(CARRY_QUARTERS[j])}


def _score(actual: np.ndarray, predicted: np.ndarray) -> dict[str, float]:
    error = predicted - actual
    varies = len(actual) > 2 and predicted.std() > 0 and actual.std() > 0
    return {
        "r2": np.corrcoef(actual, predicted)[0, 1] ** 2 if varies else np.nan,
        "r2_sse": 1 - (error**2).mean() / actual.var() if varies else np.nan,
        "rmse": float(np.sqrt((error**2).mean())),
        "bias": float(error.mean()),
    }


def _restarts(wave: Model, quarters: pd.Index) -> dict[int, Model]:
    return dict.fromkeys(range(quarters[0].year - 1, quarters[-1].year, RESTART_YEARS), wave)


def _own_waves(waves: dict[int, Model], quarters: pd.Index) -> dict[int, Model]:
    """For each stretch, the latest wave that ended before it. Years before the first wave borrow that one."""
    before, last, years = quarters[0].year - 1, quarters[-1].year, sorted(waves)
    first = max((year for year in years if year <= before), default=None)
    if first is None:
        caution(
            f"No wave precedes {quarters[0]}, so the {years[0] or 'only'} wave stands in for all years before it. That looks ahead, also where they are held out."
        )
    borrowed = range(before, min(years[0] or last, last), RESTART_YEARS) if first is None else [first]
    return {year: waves[first or years[0]] for year in borrowed} | {
        year: waves[year] for year in years if before < year < last
    }


def backtest(waves: dict[int, Model], macro: pd.DataFrame, fit_until: int, last_year: int) -> Backtest:
    """Predict delinquency from each period's latest earlier wave, from the latest wave alone, and from unemployment.

    The strategic-default chance and the mean quarters until cure or sale are fitted up to `fit_until`. Given
    those two, a prediction uses no delinquency figure but the first. `r2` is the squared correlation, and
    `r2_sse` is 1 − SSE/SST.

    >>> history = ml.Step("15_backtest", "?", {"countries": ["NL"]})
    >>> _, macro = history.survey(), history.table("macro")
    >>> backtest({2017: model}, macro, fit_until=2009, last_year=2019).table.columns[:3].tolist()
    ['quarter', 'actual', 'predicted']
    """
    history, observed = _history(macro, last_year)
    quarters, actual = observed.index, observed.to_numpy()
    training = np.asarray(quarters.year <= fit_until)
    if training.sum() < 8:
        raise InputError(
            f"Delinquency starts in {quarters[0]}, too late to fit up to {fit_until}. Raise backtest_fit_until."
        )
    own = _own_waves(waves, quarters)
    table, settings = pd.DataFrame({"quarter": quarters, "actual": actual}), {}
    for name, models in {"predicted": own, "one_wave": _restarts(waves[max(waves)], quarters)}.items():
        table[name], settings[name] = _fitted(_flows(models, history, quarters), actual, training)
    unemployment = history.loc[quarters, "unemployment"].to_numpy()
    table["unemployment_only"] = np.polyval(np.polyfit(unemployment[training], actual[training], 1), unemployment)
    periods = {"all": training | True, "fitted": training, "held out": ~training}
    scores = [
        {"model": name, "period": period, "years": f"{quarters[rows][0].year}–{quarters[rows][-1].year}"}
        | _score(actual[rows], table[name].to_numpy()[rows])
        | settings.get(name, {})
        for name in ("predicted", "one_wave", "unemployment_only")
        for period, rows in periods.items()
        if rows.any()
    ]
    return Backtest(table, pd.DataFrame(scores))
