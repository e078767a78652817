"""From one survey wave to the next under realised history (section 8), beside a forecast of no change."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from mortgagelab.errors import AssumptionWarning, assume, caution, listing
from mortgagelab.kernels.budgets import Paths
from mortgagelab.portfolio.statistics import ratio, weighted_quantile
from mortgagelab.portfolio.survey import Survey
from mortgagelab.studies.lending_caps import scale
from mortgagelab.studies.lending_caps.calibration import calibrate
from mortgagelab.studies.lending_caps.economy import GROWTH, completed, yearly_history
from mortgagelab.studies.lending_caps.estimates import estimate
from mortgagelab.studies.lending_caps.indicators import stock_ratios
from mortgagelab.studies.lending_caps.model import Model
from mortgagelab.studies.lending_caps.owners import Stock

LONGEST_GAP, QUARTILES = 8, [0.25, 0.5, 0.75]
NEEDED = ["unemployment", "cpi", "wages", "house_prices", "mortgage_rate"]


def quartiles(model: Model, stocks: list[Stock], year: int) -> pd.Series:
    ltv, dti, dsti, _, weight = np.hstack([np.array(stock_ratios(s, model._economy))[:, year] for s in stocks])
    ratios = {"ltv": ltv, "dti": dti, "dsti": dsti}
    return pd.Series({(name, q): weighted_quantile(x, weight, q) for name, x in ratios.items() for q in QUARTILES})


def _with_withdrawal(stock: Stock, shortfall: float) -> Stock:
    """The debt that buyers could not supply, as if the surveyed mortgagors had borrowed it in proportion."""
    factor = 1 + max(shortfall, 0) / stock.debt[-1]
    paths = stock.paths._replace(mortgage=stock.paths.mortgage * factor, payment=stock.paths.payment * factor)
    return replace(stock, paths=paths)


def _scaled(early: Stock, late: Stock) -> Stock:
    """The earlier wave's mortgagors, with each amount grown as its mean over mortgagors grew."""

    def grown(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        means = [
            np.average(x[0], weights=s.weight[0] * (s.paths.mortgage[0] > 0))
            for x, s in ((before, early), (after, late))
        ]
        return np.asarray(before * ratio(means[1], means[0]))

    paths = Paths(*map(grown, early.paths, late.paths, strict=True))
    return replace(early, paths=paths, income=grown(early.income, late.income))


def _nearest(series: pd.Series, year: int) -> float:
    return float(series.iloc[np.abs(series.index - year).argmin()])


def _realised(history: pd.DataFrame, first: int, last: int) -> pd.DataFrame:
    growth = {name: history[level].pct_change() for name, level in GROWTH.items() if level in history}
    table = history[["unemployment", "mortgage_rate"]].assign(**growth)
    return table.loc[first + 1 : last].rename_axis("year").reset_index()


def _debt(wave: Survey) -> float:
    homes = wave.households
    return float((homes["weight"] * homes["mortgage_balance"] * (homes["house_value"] > 0)).sum())


def _compared(start: Model, late: Survey, money_scale: float) -> pd.DataFrame:
    """The later wave's quartiles, beside the model's for that year. `money_scale` is the later wave's."""
    with warnings.catch_warnings(
        action="ignore" if start.owners_borrow else None
    ):  # Renters alone often miss the targets.
        paper = calibrate(start.changed(owners_borrow=False))
    baseline = calibrate(start) if start.owners_borrow else paper
    end = replace(start, survey=late, estimates=start.estimates | {"kappa": start.kappa, "money_scale": money_scale})
    old, new = paper.model._stock, paper._buyers.stock(paper._buyers.planned)
    withdrawn = _with_withdrawal(old, _debt(late) - old.debt[-1] - new.debt[-1])
    buyers = baseline._buyers
    columns = {
        "actual": quartiles(end, [end._stock], 0),
        "simulated": quartiles(start, [buyers.standing(), buyers.stock(buyers.planned)], -1),
        "no_change": quartiles(start, [old], 0),
        "with_withdrawal": quartiles(start, [withdrawn, new], -1),
        "paper": quartiles(start, [old, new], -1),
        "scaled": quartiles(start, [_scaled(old, end._stock)], 0),
    }
    table = pd.DataFrame(columns).rename_axis(["ratio", "quantile"]).reset_index()
    waves = f"{start.survey.years[0]} to {late.years[0]}"
    return table.assign(waves=waves, targets_met=baseline.parameters["met"].all())


def validate(model: Model, waves: Survey, macro: pd.DataFrame | None) -> pd.DataFrame:
    """For each pair of waves up to eight years apart, the later one's quartiles: `actual`, `simulated`, and those of rivals.

    `model` lends its formulas and settings, and is fitted anew on the earlier wave. Of the later wave it is given one total,
    mortgage debt. `paper` has renters alone, and `with_withdrawal` gives its surveyed mortgagors the debt that they could not
    supply. `no_change` repeats the earlier wave. `scaled` grows its debts, houses, incomes and payments by the later wave's means.
    The table is empty if there is no such pair, or no history to drive it.

    >>> validate(germany, step.survey(), step.table("macro")).empty  # The synthetic survey has one wave.
    True
    """
    country, s = model.survey.country, model.settings
    years = waves.where(waves.households["country"] == country).years
    pairs = [(first, last) for first, last in itertools.pairwise(years) if last - first <= LONGEST_GAP]
    history = (pd.DataFrame() if macro is None else yearly_history(macro)).dropna(axis=1, how="all")
    price_year = scale.price_year(waves, s)
    tables = []
    for first, last in pairs:
        covered = history.reindex(range(first, last + 1), columns=NEEDED)
        if lacking := [name for name in NEEDED if covered[name].hasnans]:
            caution(
                f"The waves of {first} and {last} are not compared, because --macro lacks {listing(lacking)} for those years."
            )
            continue
        cpi = history["cpi"].dropna()
        early, late = waves.select(country, first), waves.select(country, last)
        if price_year:
            assume(
                f"The waves are in the prices of {price_year} (setting price_year), and the CPI turns each into its own year's money."
            )
            early = early.rescaled(cpi[first] / _nearest(cpi, price_year))
            late = late.rescaled(cpi[last] / _nearest(cpi, price_year))
        # Amounts in the settings are in the money of the model's own survey.
        deflator = cpi[first] / _nearest(cpi, price_year or model.scenario["year"].iloc[0] - 1)
        given = {name: amount for name in ("mean_new_loan", "money_scale") if (amount := getattr(model.settings, name))}
        s = model.settings.changed(**{name: float(amount * deflator) for name, amount in given.items()})
        debt_growth = np.divide(_debt(late), _debt(early)) ** (1 / (last - first)) - 1
        realised = _realised(history, first, last).assign(debt_growth=debt_growth)
        rules = replace(model.rules, mortgage_rate=float(history["mortgage_rate"].loc[first - 4 : first].mean()))
        with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
            s = scale.own_scale(s, early)
            scenario = completed(realised, s.changed(debt_growth=None))
            estimates = estimate(model.estimates["formulas"], early, model.published, s, macro)
            start = replace(model, survey=early, estimates=estimates, scenario=scenario, rules=rules, settings=s)
            tables.append(_compared(start, late, estimates["money_scale"] * cpi[last] / cpi[first]))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
