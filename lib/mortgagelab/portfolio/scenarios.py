"""A scenario as the five quarterly paths that drive the model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.files import limits
from mortgagelab.data.scenarios import history_in
from mortgagelab.data.tables.common.growth import GROWTH, chained
from mortgagelab.data.tables.macro import by_period, by_period_growth, resample, spacing
from mortgagelab.errors import InputError, assume, caution, listing, passed_over

RATES = ["unemployment", "short_rate"]
# The largest first-quarter move, in logs, that is a shock rather than a change of the index's base.
LEVELS = {"house_prices": 0.3, "wages": 0.2, "stock_prices": 0.9}
FALLBACK = {"unemployment": 0.05, "short_rate": 0.02}
UNEMPLOYMENT_RANGE = (1e-3, 0.6)
LACKING = "lacking"  # In the account of inputs, the table of a driver that the user's scenario has no path for.
MOST_APART = 0.005  # of growth from its own index, which rounding explains
LEAST_EFFECT = 0.01  # of a figure, from which a driver is said to have moved it


@dataclass(frozen=True)
class Drivers:
    """Each path starts with the quarter before the scenario. Prices and wages are logs, 0 at that start."""

    unemployment: np.ndarray
    short_rate: np.ndarray
    house_prices: np.ndarray
    wages: np.ndarray
    stock_prices: np.ndarray
    start: pd.Period | None = None  # that quarter, if it is known
    past: Drivers | None = None  # from the survey up to it, if the households are to be aged
    _origins: Mapping[str, set[lineage.Origin]] = field(default_factory=dict, repr=False, compare=False)

    def __getattribute__(self, name: str) -> Any:
        """Whoever takes a path reads the columns behind it. The methods here take `_paths`, which does not count."""
        if name in LEVELS or name in RATES:
            lineage.count(self._origins.get(name, ()))
        return super().__getattribute__(name)

    @classmethod
    def flat(cls, unemployment: float, short_rate: float, quarters: int) -> Drivers:
        levels = {"unemployment": unemployment, "short_rate": short_rate} | dict.fromkeys(LEVELS, 0.0)
        return cls.of({name: np.full(quarters + 1, level) for name, level in levels.items()})

    @classmethod
    def of(cls, paths: dict[str, np.ndarray], start: pd.Period | None = None, past: Drivers | None = None) -> Drivers:
        return cls(
            paths["unemployment"],
            paths["short_rate"],
            paths["house_prices"],
            paths["wages"],
            paths["stock_prices"],
            start,
            past,
        )

    @property
    def paths(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in (*RATES, *LEVELS)}

    @property
    def _paths(self) -> dict[str, np.ndarray]:
        return {name: vars(self)[name] for name in (*RATES, *LEVELS)}

    def _with(self, **changes: Any) -> Drivers:
        return Drivers(**vars(self) | changes)

    @property
    def quarters(self) -> int:
        return len(self._paths["unemployment"]) - 1

    def calendar_years(self, survey_year: int = 0) -> np.ndarray:
        """Of each whole year's middle. A scenario without a date follows the survey, or else this year."""
        start = self.start or pd.Period(f"{survey_year or pd.Timestamp.today().year}Q4")
        return (start + 3).year + np.arange(self.quarters // 4)

    def in_words(self, figure: Callable[[Drivers], float] | None = None) -> str:
        """As the start of a sentence: "If unemployment rises to 9.5% and house prices fall 30%".

        With the `figure` that the sentence quotes, a driver is named only if that figure would be lower with the driver flat.
        """
        paths = self._paths
        highest, rise = paths["unemployment"].max(), paths["short_rate"].max() - paths["short_rate"][0]
        falls = {name: -np.expm1(paths[name].min()) for name in LEVELS}
        moves = {
            "unemployment": f"unemployment rises to {round(100 * highest, 1):g}%"
            * bool(highest > paths["unemployment"][0] + 0.01),
            "house_prices": f"house prices fall {falls['house_prices']:.0%}" * bool(falls["house_prices"] > 0.01),
            "short_rate": f"interest rates rise {100 * rise:.1f} points" * bool(rise > 0.01),
        }
        named = {name: words for name, words in moves.items() if words}
        if figure is not None:
            named |= {"wages": f"wages fall {falls['wages']:.0%}"} if falls["wages"] > 0.02 else {}
            whole, calm = figure(self), self.calm()._paths
            effects = {name: whole - figure(self._with(**{name: calm[name]})) for name in named}
            named = {name: named[name] for name in named if effects[name] > LEAST_EFFECT * abs(whole)}
        *others, last = list(named.values()) or [""]
        return f"If {', '.join(others)}{' and ' * bool(others)}{last}" if last else "In the scenario"

    def calm(self) -> Drivers:
        """Rates and unemployment as before the scenario, and no growth."""
        return self._with(**self.flat(*(self._paths[name][0] for name in RATES), self.quarters)._paths)  # type: ignore[call-arg]

    def scaled(self, multiple: float) -> Drivers:
        """Every departure from the calm case, times `multiple`."""
        paths = {name: path[0] + multiple * (path - path[0]) for name, path in self._paths.items()}
        paths["unemployment"] = np.clip(paths["unemployment"], *UNEMPLOYMENT_RANGE)
        return self._with(**paths)

    def since_the_survey(self) -> Drivers:
        """The past and then the scenario, with prices and wages at 0 in the survey's quarter."""
        if self.past is None:
            return self
        joined = {}
        for name, before in self.past.paths.items():
            base = before[-1] if name in LEVELS else 0.0
            joined[name] = np.r_[before, base + self.paths[name][1:]]
        return self.of(joined)

    def table(self) -> pd.DataFrame:
        """By quarter, with prices and wages as their change since the start."""
        paths = {name: np.expm1(path) if name in LEVELS else path for name, path in self._paths.items()}
        return pd.DataFrame({"quarter": np.arange(self.quarters + 1), **paths})


def _drivers_of(path_of: Callable[[str], np.ndarray], scenario: pd.DataFrame, start: pd.Period | None) -> Drivers:
    """Each path remembers the columns that were read for it."""
    paths, origins = {}, {}
    for name in (*LEVELS, *RATES):
        with lineage.deferred() as read:
            paths[name] = path_of(name)
            lineage.count(lineage.behind(scenario, ["date"] * _has(scenario, name)))
        is_lacking = bool(lineage.origins_of(scenario)) and not _has(scenario, name)
        origins[name] = read | ({(LACKING, name)} if is_lacking else set())
    return Drivers.of(paths, start)._with(_origins=origins)


def _has(scenario: pd.DataFrame, name: str) -> bool:
    with lineage.deferred():
        return any(column in scenario and scenario[column].notna().any() for column in (name, GROWTH.get(name, name)))


def has_drivers(scenario: pd.DataFrame) -> bool:
    return any(_has(scenario, name) for name in (*RATES, *LEVELS))


def _check_one_path(name: str, scenario: pd.DataFrame) -> None:
    if (is_past := history_in(scenario)).any():
        first = scenario["date"][~is_past].min()
        raise InputError(
            f"The scenario '{name}' holds history, from {scenario['date'].min():%Y} until {first:%Y-%m}. "
            "Give the earlier rows as the history, and the rest as the scenario."
        )
    if "scenario" in scenario and scenario["scenario"].nunique() > 1 and scenario["date"].duplicated().any():
        raise InputError(f"The table '{name}' holds several scenarios. Give each its own table: groupby('scenario').")


def _quarterly(name: str, scenario: pd.DataFrame) -> pd.DataFrame:
    with lineage.deferred():
        _check_one_path(name, scenario)
        table = resample(scenario, "Q")
        present = [column for column in [*RATES, *LEVELS] if _has(table, column)]
        if not present:
            raise InputError(f"The scenario '{name}' has none of {listing([*RATES, *LEVELS])}. Add at least one.")
        for column in present:
            given = [c for c in (GROWTH.get(column), column) if c in table]
            if all(table[c].hasnans for c in given):
                gaps = listing(table.index[table[given[0]].isna()], most=4)
                raise InputError(
                    f"The scenario '{name}' has a gap: column {given[0]} has no value for {gaps}. Fill it in."
                )
    if not 4 <= len(table) <= 4 * limits.HORIZON_YEARS:
        raise InputError(
            f"The scenario '{name}' spans {len(table)} quarters. Give 4 to {4 * limits.HORIZON_YEARS}, in two rows or more. "
            "Periods before the first that is marked as a forecast count as history."
        )
    if absent := [column for column in [*RATES, *LEVELS] if column not in present]:
        assume(f"The scenario '{name}' has no {listing(absent)}: held flat.")
    return table


def _row_quarters(scenario: pd.DataFrame) -> int:
    return 4 if spacing(pd.Index(scenario["date"])) == 12 else 1


def series_before(scenario: pd.DataFrame, history: pd.DataFrame, column: str) -> pd.Series:
    """A series by quarter before the scenario. Its file's own history goes first, since that is on its base."""
    if own := scenario.attrs.get("history", {}).get(column):
        return by_period(pd.Series(list(own.values()), pd.to_datetime(list(own)), name=column), "Q")
    return history[column] if column in history else pd.Series(index=pd.PeriodIndex([], freq="Q"), dtype=float)


def _last_known(earlier: pd.Series, quarter: pd.Period) -> float:
    """In that quarter or, failing that, in the three before it."""
    recent = earlier.reindex(pd.period_range(quarter - 3, quarter)).astype(float)
    if (last := recent.last_valid_index()) not in (None, quarter):
        assume(f"The history of {earlier.name} ends in {last}. That value stands in for {quarter}.")
    return float(recent.ffill().iloc[-1])


def has_growth(table: pd.DataFrame, level: str) -> bool:
    """Whether a quarterly table gives this index as growth over a year, all the way."""
    with lineage.deferred():
        return GROWTH[level] in table and not table[GROWTH[level]].hasnans


def _growth_path(
    name: str, scenario: pd.DataFrame, table: pd.DataFrame, history: pd.DataFrame, column: str
) -> np.ndarray:
    growth = table[GROWTH[column]].to_numpy()
    apart = (table[column] / table[column].shift(4) - 1 - growth)[3::4].abs() > MOST_APART if column in table else []
    if any(apart):
        raise InputError(f"In the scenario '{name}', {GROWTH[column]} is not the growth of {column}. Keep one of them.")
    if _row_quarters(scenario) == 4:
        return np.r_[0.0, np.cumsum(np.log1p(growth) / 4)]
    year_before = np.log(series_before(scenario, history, column).reindex(table.index[:4] - 4).to_numpy(float))
    if np.isnan(year_before).any():
        assume(
            f"No history gives {column} in the year before the scenario '{name}', so {GROWTH[column]} counts from a flat year. "
            "That moves no year's end."
        )
        year_before = np.zeros(4)
    return np.r_[0.0, chained(growth, year_before - year_before[-1])]


def _level_path(
    name: str, scenario: pd.DataFrame, table: pd.DataFrame, history: pd.DataFrame, column: str
) -> np.ndarray:
    """In logs, from the quarter before the scenario. `table` and `history` are by quarter."""
    if has_growth(table, column):
        return _growth_path(name, scenario, table, history, column)
    if column not in table:
        return np.zeros(len(table) + 1)
    path, lead = np.log(table[column].to_numpy()), _row_quarters(scenario)
    if by_period_growth(column) in table:
        return np.r_[0.0, path - path[0] + table[by_period_growth(column)].iloc[0]]
    before = _last_known(series_before(scenario, history, column), table.index[0] - 1)
    if np.isnan(before):
        (caution if np.isclose(path[0], np.log(100)) else passed_over)(  # An index that opens at 100 has not moved yet.
            f"No history gives {column} before the scenario '{name}', so its first {'year' if lead > 1 else 'quarter'} is "
            f"assumed to bring no change. A shock in it is missed: give the history that belongs to the scenario with --macro, or {GROWTH[column]}."
        )
        return np.r_[0.0, path - path[0]]
    if abs(path[0] - np.log(before)) > LEVELS.get(column, np.inf) * np.sqrt(lead):
        raise InputError(
            f"{column} jumps from {before:,.1f} in the history to {np.exp(path[0]):,.1f} in the first row of the "
            f"scenario '{name}'. Put both on one base, or give the history that belongs to the scenario."
        )
    return np.r_[0.0, (path - np.log(before)) * np.minimum(np.arange(1, len(path) + 1) / lead, 1.0)]


def level_path(name: str, scenario: pd.DataFrame, history: pd.DataFrame | None, column: str) -> np.ndarray:
    """One index by quarter, in logs, from 0 in the quarter before the scenario."""
    return _level_path(name, scenario, resample(scenario, "Q"), _by_quarter(history), column)


def _as_levels(name: str, scenario: pd.DataFrame, history: pd.DataFrame, survey: dict[str, float]) -> Drivers:
    table = _quarterly(name, scenario)
    before = table.index[0] - 1

    def path_of(column: str) -> np.ndarray:
        if column in LEVELS:
            return _level_path(name, scenario, table, history, column)
        if np.isnan(start := _last_known(series_before(scenario, history, column), before)):
            origin = "the survey" if column in survey else "its first quarter" if column in table else "our default"
            start = survey.get(column, table[column].iloc[0] if column in table else FALLBACK[column])
            (partial(caution, beside_headline=True) if origin == "its first quarter" else assume)(
                f"No history gives {column} for {before}, so the scenario '{name}' starts from {start:.2%} ({origin})."
            )
        return np.r_[start, table[column] if column in table else np.full(len(table), start)]

    drivers = _drivers_of(path_of, scenario, before)
    if len(table) % 4:
        assume(f"The scenario '{name}' has {len(table)} quarters. Its last part-year gets no PD or LGD of its own.")
    return drivers


def _as_changes(name: str, scenario: pd.DataFrame, history: pd.DataFrame, survey: dict[str, float]) -> Drivers:
    table = _quarterly(name, scenario).iloc[_row_quarters(scenario) - 1 :]
    if len(table) < 5:
        raise InputError(f"The scenario '{name}' needs a starting row and at least four quarters after it.")

    def path_of(column: str) -> np.ndarray:
        if column in LEVELS:
            return np.log(table[column] / table[column].iloc[0]).to_numpy() if column in table else np.zeros(len(table))
        own = table[column].to_numpy() if column in table else np.full(len(table), FALLBACK[column])
        known = history[column].dropna() if column in history else []
        start = known.iloc[-1] if len(known) else survey.get(column, own[0])  # type: ignore[union-attr]
        origin = "the history's last quarter" if len(known) else "the survey" if column in survey else "their first row"
        assume(f"The scenarios in params/scenarios/macro/ are changes from {column} = {start:.2%} ({origin}).")
        path = start + own - own[0]
        return np.asarray(np.clip(path, *UNEMPLOYMENT_RANGE) if column == "unemployment" else path)

    with lineage.deferred():
        start = history["unemployment"].last_valid_index() if "unemployment" in history else None
    return _drivers_of(path_of, scenario, start)


def _by_quarter(history: pd.DataFrame | None) -> pd.DataFrame:
    return pd.DataFrame(index=pd.PeriodIndex([], freq="Q")) if history is None else resample(history, "Q")


def scenario_drivers(
    scenarios: dict[str, pd.DataFrame], history: pd.DataFrame | None = None, survey_unemployment: float | None = None
) -> dict[str, Drivers]:
    """Each macro table as quarterly drivers, starting from the history's quarter before it.

    A table with `attrs["relative"]`, as those in params/scenarios/macro/ have, gives changes from its first row.

    >>> table = pd.DataFrame({"date": pd.date_range("2030", periods=12, freq="QS"), "unemployment": 0.08})
    >>> scenario_drivers({"adverse": table})["adverse"].quarters
    12
    """
    past = _by_quarter(history)
    survey = {} if survey_unemployment is None else {"unemployment": survey_unemployment}
    return {
        name: (_as_changes if table.attrs.get("relative") else _as_levels)(name, table, past, survey)
        for name, table in scenarios.items()
    }


def realised(history: pd.DataFrame, start: pd.Period, end: pd.Period) -> tuple[Drivers, list[str]]:
    """A quarterly history as drivers, and the series that had to be held flat where it lacks them."""
    span = history.reindex(pd.period_range(start, end), columns=[*RATES, *LEVELS]).astype(float)
    filled = span.interpolate(limit_direction="both").fillna(FALLBACK).fillna(1.0)
    filled[list(LEVELS)] = np.log(filled[list(LEVELS)] / filled[list(LEVELS)].iloc[0])
    return Drivers.of({name: filled[name].to_numpy() for name in filled}, start), list(span.columns[span.isna().any()])


def _past(name: str, start: pd.Period, history: pd.DataFrame, surveyed: pd.Period) -> Drivers | None:
    gap = f"{abs((start - surveyed).n) / 4:g} years"
    if start < surveyed - 4:
        caution(
            f"The scenario '{name}' starts {gap} before the survey of {surveyed.year}, whose households are taken as they are."
        )
    if start <= surveyed:
        return None
    # The last three quarters may be missing, as they may for the scenario's starting values.
    needed = history.reindex(
        pd.period_range(surveyed + 1, max(start - 3, surveyed + 1)), columns=["unemployment", "house_prices"]
    )
    if lacking := list(needed.columns[needed.isna().any()]):
        caution(
            f"The survey of {surveyed.year} is {gap} older than the scenario '{name}', and its households are not aged: "
            f"--macro lacks {listing(lacking)} for that time. Equity built up or lost since then is missed."
        )
        return None
    past, flat = realised(history, surveyed, start)
    held = f" Held flat where it lacks them: {listing(flat)}." if flat else ""
    assume(
        f"The double trigger carries the households through the history from {surveyed} to {start}, with renewal.{held}"
    )
    return past


def aged(scenarios: dict[str, Drivers], history: pd.DataFrame | None, survey_year: int) -> dict[str, Drivers]:
    """Each scenario with the history since the survey's last quarter, which the double trigger lives through first.

    >>> table = pd.DataFrame({"date": pd.date_range("2030", periods=4, freq="QS"), "unemployment": 0.08})
    >>> aged(scenario_drivers({"adverse": table}), None, survey_year=2017)["adverse"].past is None
    True
    """
    quarterly, found = _by_quarter(history), dict(scenarios)
    for name, drivers in scenarios.items():
        if survey_year and drivers.start is not None:
            found[name] = drivers._with(past=_past(name, drivers.start, quarterly, pd.Period(f"{survey_year}Q4")))
        else:
            assume(f"The households are not aged, because the {'scenario' if survey_year else 'survey'} has no date.")
    return found


def is_baseline(name: str) -> bool:
    return "base" in name.lower()
