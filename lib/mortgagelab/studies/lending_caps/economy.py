"""The yearly scenario with its targets: the paper's Table 5, the user's scenario, or realised history."""

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.files.published import Published
from mortgagelab.data.tables.macro import resample
from mortgagelab.errors import InputError, assume, listing
from mortgagelab.kernels.budgets import Economy
from mortgagelab.portfolio.scenarios import has_growth, scenario_drivers, series_before
from mortgagelab.studies.lending_caps.settings import LendingCapsSettings

PAPER_YEAR, HIGHEST_INFLATION = 2017, 0.3
GROWTH = {"inflation": "cpi", "wage_growth": "wages", "house_growth": "house_prices", "stock_growth": "stock_prices"}
COLUMNS = ["unemployment", *GROWTH, "mortgage_rate", "debt_growth", "new_loan_growth", "mean_new_ltv"]
OPTIONAL = ["capital_income_growth"]  # eq. 20
TREND_YEARS = 3


def completed(table: pd.DataFrame, settings: LendingCapsSettings) -> pd.DataFrame:
    follows = {
        "inflation": "wage_growth", "stock_growth": "inflation", "debt_growth": "wage_growth",
        "new_loan_growth": "house_growth",
    }  # fmt: skip
    table = table if settings.debt_growth is None else table.assign(debt_growth=settings.debt_growth)
    for name, other in follows.items():
        if name not in table or table[name].hasnans:
            assume(f"The scenario has no {name}, so it follows {other}.")
            table = table.assign(**{name: table[other]})
    return table.assign(mean_new_ltv=table.get("mean_new_ltv", settings.mean_new_ltv)).filter(
        ["year", *COLUMNS, *OPTIONAL]
    )


def _inflation(name: str, cpi: pd.Series, before: float) -> np.ndarray:
    """`cpi` is quarterly, and `before` is its level in the quarter before."""
    rates = np.expm1(np.diff(np.log([before, *cpi[3::4]])))
    if not abs(rates[0]) < HIGHEST_INFLATION:
        assume(
            f"No history gives cpi before the scenario '{name}' on its base, so its first year's inflation is taken from the quarters that follow."
        )
        rates[0] = rates[1] if len(rates) > 1 else (cpi.iloc[3] / cpi.iloc[0]) ** (4 / 3) - 1
    return np.asarray(rates)


def _from_macro(name: str, scenario: pd.DataFrame, history: pd.DataFrame | None, published: Published) -> pd.DataFrame:
    drivers, quarterly = scenario_drivers({name: scenario}, history)[name], resample(scenario, "Q")
    years, lead = drivers.quarters // 4, len(quarterly) - drivers.quarters  # A table of changes has a starting row.
    past = pd.DataFrame(columns=["cpi", "mortgage_rate"]) if history is None else resample(history, "Q")
    past, ahead = past.reindex(columns=["cpi", "mortgage_rate"]), quarterly[lead : lead + 4 * years]
    logs = {growth: getattr(drivers, level) for growth, level in GROWTH.items() if level != "cpi"}
    table = pd.DataFrame({growth: np.expm1(np.diff(log[::4])) for growth, log in logs.items()})
    table["unemployment"] = drivers.unemployment[1 : 4 * years + 1].reshape(-1, 4).mean(axis=1)
    if has_growth(ahead, "cpi"):
        table["inflation"] = ahead["inflation"].to_numpy()[3::4]
    elif "cpi" in ahead:
        earlier = quarterly["cpi"] if lead else series_before(scenario, past, "cpi")
        before = earlier.get(ahead.index[0] - 1, np.nan)
        table["inflation"] = _inflation(name, ahead["cpi"], before)
    means = ahead.groupby(np.arange(len(ahead)) // 4).mean()
    table = table.join(means.filter(["mortgage_rate", "debt_growth", "new_loan_growth", "mean_new_ltv", *OPTIONAL]))
    with lineage.only_if(lead or "mortgage_rate" not in table):
        start = [published["mortgage_rate"].iloc[0], *past["mortgage_rate"].dropna()][-1]
    if "mortgage_rate" not in table:
        assume(f"The scenario '{name}' has no mortgage_rate. It starts at {start:.2%} and moves with the short rate.")
        short_rate = drivers.short_rate[1 : 4 * years + 1].reshape(-1, 4).mean(axis=1)
        table["mortgage_rate"] = start + short_rate - drivers.short_rate[0]
    elif lead:
        table["mortgage_rate"] += start - quarterly["mortgage_rate"].iloc[lead - 1]
    return table


def _gain_on_wages(history: pd.DataFrame | None) -> float | None:
    """How much faster than wages the history's mortgage_debt grew in its last years."""
    if history is None or not {"mortgage_debt", "wages"} <= set(history):
        return None
    levels = yearly_history(history).reindex(columns=["mortgage_debt", "wages"]).dropna()[-TREND_YEARS - 1 :]
    if len(levels) < 2:
        return None
    ratio = levels["mortgage_debt"] / levels["wages"]
    return float((ratio.iloc[-1] / ratio.iloc[0]) ** (1 / np.ptp(levels.index)) - 1)


def yearly_scenario(
    published: Published,
    settings: LendingCapsSettings,
    survey_year: int,
    scenario: tuple[str, pd.DataFrame] | None = None,
    history: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """A row for each year after the survey: unemployment, rates and growth as fractions, and the three targets.

    It is Table 5, counted from the survey; or a macro `scenario`, given as (name, table), in its own years.

    >>> yearly_scenario(published, options, 2017).debt_growth[0].item()
    0.046
    """
    first = (survey_year or PAPER_YEAR) + 1
    if scenario:
        table = _from_macro(*scenario, history, published)
        if not scenario[1].attrs.get("relative") and (start := scenario[1]["date"].min().year) != first:
            first = start
            assume(
                f"The households enter the scenario in {first} as they were surveyed, and amounts are in the survey's money."
            )
        if (
            "debt_growth" not in table
            and settings.debt_growth is None
            and (gain := _gain_on_wages(history)) is not None
        ):
            assume(
                f"Debt grows as wages do, {gain:+.1%} a year, as the history's mortgage_debt lately has (setting debt_growth)."
            )
            table["debt_growth"] = (1 + table["wage_growth"]) * (1 + gain) - 1
    else:
        table = pd.DataFrame({name: published[name].to_numpy() for name in COLUMNS if name in published.quantities})
        assume(
            "The scenario is Table 5 of Barasińska, Ludwig and Vogel (2021): five good German years and three of recession, counted from the survey."
        )
    return completed(table.assign(year=first + np.arange(len(table))), settings)


def yearly_history(history: pd.DataFrame) -> pd.DataFrame:
    quarterly = resample(history, "Q")
    return quarterly.groupby(quarterly.index.year).mean()


def arrays_of(scenario: pd.DataFrame, settings: LendingCapsSettings) -> Economy:
    if lacking := [name for name in ["year", *COLUMNS] if name not in scenario or scenario[name].hasnans]:
        raise InputError(f"The yearly scenario lacks {listing(lacking)} in some year. Fill it in.")
    if (large := scenario[COLUMNS].abs().max() > 1).any():
        raise InputError(f"The yearly scenario's {listing(large.index[large])} must be fractions: 0.05 for 5%.")
    indices = {level: np.r_[1.0, np.cumprod(1 + scenario[growth].to_numpy())] for growth, level in GROWTH.items()}
    rate, ltv = (np.r_[scenario[name].iloc[0], scenario[name]] for name in ("mortgage_rate", "mean_new_ltv"))
    return Economy(**indices, mortgage_rate=rate, consumer_rate=rate + settings.consumer_spread, mean_new_ltv=ltv)
