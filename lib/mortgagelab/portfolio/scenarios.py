"""A scenario as the five quarterly paths that drive the model."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mortgagelab.data.files import limits
from mortgagelab.data.tables.macro import resample, spacing
from mortgagelab.errors import InputError, assume, caution, listing

RATES = ["unemployment", "short_rate"]
# The largest first-quarter move, in logs, that is a shock rather than a change of the index's base.
LEVELS = {"house_prices": 0.3, "wages": 0.2, "stock_prices": 0.9}
FALLBACK = {"unemployment": 0.05, "short_rate": 0.02}
UNEMPLOYMENT_RANGE = (1e-3, 0.6)


@dataclass(frozen=True)
class Drivers:
    """Each path starts with the quarter before the scenario. Prices and wages are logs, 0 at that start."""

    unemployment: np.ndarray
    short_rate: np.ndarray
    house_prices: np.ndarray
    wages: np.ndarray
    stock_prices: np.ndarray
    start: pd.Period | None = None  # that quarter, if it is known
    past: "Drivers | None" = None  # from the survey up to it, if the households are to be aged

    @classmethod
    def flat(cls, unemployment: float, short_rate: float, quarters: int) -> "Drivers":
        levels = {"unemployment": unemployment, "short_rate": short_rate} | dict.fromkeys(LEVELS, 0.0)
        return cls.of({name: np.full(quarters + 1, level) for name, level in levels.items()})

    @classmethod
    def of(
        cls, paths: dict[str, np.ndarray], start: pd.Period | None = None, past: "Drivers | None" = None
    ) -> "Drivers":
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
    def quarters(self) -> int:
        return len(self.unemployment) - 1

    def calendar_years(self, survey_year: int = 0) -> np.ndarray:
        """Of each whole year's middle. A scenario without a date follows the survey, or else this year."""
        start = self.start or pd.Period(f"{survey_year or pd.Timestamp.today().year}Q4")
        return (start + 3).year + np.arange(self.quarters // 4)

    def in_words(self) -> str:
        """As the start of a sentence: "If unemployment rises to 10% and house prices fall 30%"."""
        highest, fall, rate = self.unemployment.max(), -np.expm1(self.house_prices.min()), self.short_rate.max()
        moves = {
            f"unemployment rises to {highest:.0%}": highest > self.unemployment[0] + 0.01,
            f"house prices fall {fall:.0%}": fall > 0.01,
            f"interest rates rise {100 * (rate - self.short_rate[0]):.1f} points": rate > self.short_rate[0] + 0.01,
        }
        *others, last = [words for words, happens in moves.items() if happens] or [""]
        return f"If {', '.join(others)}{' and ' * bool(others)}{last}" if last else "In the scenario"

    def calm(self) -> "Drivers":
        """Rates and unemployment as before the scenario, and no growth."""
        return self.of(self.flat(self.unemployment[0], self.short_rate[0], self.quarters).paths, self.start, self.past)

    def scaled(self, multiple: float) -> "Drivers":
        """Every departure from the calm case, times `multiple`."""
        paths = {name: path[0] + multiple * (path - path[0]) for name, path in self.paths.items()}
        paths["unemployment"] = np.clip(paths["unemployment"], *UNEMPLOYMENT_RANGE)
        return self.of(paths, self.start, self.past)

    def since_the_survey(self) -> "Drivers":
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
        paths = {name: np.expm1(path) if name in LEVELS else path for name, path in self.paths.items()}
        return pd.DataFrame({"quarter": np.arange(self.quarters + 1), **paths})


def _quarterly(name: str, scenario: pd.DataFrame) -> pd.DataFrame:
    table = resample(scenario, "Q")
    present = [column for column in [*RATES, *LEVELS] if column in table]
    if not present:
        raise InputError(f"The scenario '{name}' has none of {listing([*RATES, *LEVELS])}. Add at least one.")
    for column in present:
        if table[column].isna().any():
            gaps = listing(table.index[table[column].isna()], most=4)
            raise InputError(f"The scenario '{name}' has a gap: column {column} has no value for {gaps}. Fill it in.")
    if not 4 <= len(table) <= 4 * limits.HORIZON_YEARS:
        raise InputError(
            f"The scenario '{name}' spans {len(table)} quarters. Give 4 to {4 * limits.HORIZON_YEARS}, in two rows or more."
        )
    if absent := [column for column in [*RATES, *LEVELS] if column not in present]:
        assume(f"The scenario '{name}' has no {listing(absent)}: held flat.")
    return table


def _row_quarters(scenario: pd.DataFrame) -> int:
    return 4 if spacing(pd.Index(scenario["date"])) == 12 else 1


def _level_path(name: str, table: pd.DataFrame, column: str, before: float, lead: int) -> np.ndarray:
    """`lead` is the number of quarters in which the scenario's first row is reached."""
    path = np.log(table[column].to_numpy())
    if f"fed_{column}_growth" in table:
        return np.r_[0.0, path - path[0] + table[f"fed_{column}_growth"].iloc[0]]
    if np.isnan(before):
        caution(
            f"No history gives {column} before the scenario '{name}', so its first {'year' if lead > 1 else 'quarter'} is "
            "assumed to bring no change. A shock in it is missed: give the history that belongs to the scenario with --macro."
        )
        return np.r_[0.0, path - path[0]]
    if abs(path[0] - np.log(before)) > LEVELS[column] * np.sqrt(lead):
        raise InputError(
            f"{column} jumps from {before:,.1f} in the history to {np.exp(path[0]):,.1f} in the first row of the "
            f"scenario '{name}'. Put both on one base, or give the history that belongs to the scenario."
        )
    return np.r_[0.0, (path - np.log(before)) * np.minimum(np.arange(1, len(path) + 1) / lead, 1.0)]


def _last_known(history: pd.DataFrame, quarter: pd.Period) -> pd.Series:
    """Each driver in that quarter or, failing that, in the three before it."""
    recent = history.reindex(pd.period_range(quarter - 3, quarter), columns=[*RATES, *LEVELS]).astype(float)
    for column, values in recent.items():
        if (last := values.last_valid_index()) not in (None, quarter):
            assume(f"The history of {column} ends in {last}. That value stands in for {quarter}.")
    return recent.ffill().iloc[-1]


def _as_levels(name: str, scenario: pd.DataFrame, history: pd.DataFrame, survey: dict[str, float]) -> Drivers:
    table, lead = _quarterly(name, scenario), _row_quarters(scenario)
    before = _last_known(history, table.index[0] - 1)
    paths = {
        c: _level_path(name, table, c, before[c], lead) if c in table else np.zeros(len(table) + 1) for c in LEVELS
    }
    for column in RATES:
        start = before[column]
        if np.isnan(start):
            origin = "the survey" if column in survey else "its first quarter" if column in table else "our default"
            start = survey.get(column, table[column].iloc[0] if column in table else FALLBACK[column])
            (caution if origin == "its first quarter" else assume)(
                f"No history gives {column} for {table.index[0] - 1}, so the scenario '{name}' starts from {start:.2%} ({origin})."
            )
        paths[column] = np.r_[start, table[column] if column in table else np.full(len(table), start)]
    if len(table) % 4:
        assume(f"The scenario '{name}' has {len(table)} quarters. Its last part-year gets no PD or LGD of its own.")
    return Drivers.of(paths, table.index[0] - 1)


def _as_changes(name: str, scenario: pd.DataFrame, history: pd.DataFrame, survey: dict[str, float]) -> Drivers:
    table = _quarterly(name, scenario).iloc[_row_quarters(scenario) - 1 :]
    if len(table) < 5:
        raise InputError(f"The scenario '{name}' needs a starting row and at least four quarters after it.")
    paths = {c: np.log(table[c] / table[c].iloc[0]).to_numpy() if c in table else np.zeros(len(table)) for c in LEVELS}
    for column in RATES:
        own = table[column].to_numpy() if column in table else np.full(len(table), FALLBACK[column])
        known = history[column].dropna() if column in history else []
        start = known.iloc[-1] if len(known) else survey.get(column, own[0])  # type: ignore[union-attr]
        origin = "the history's last quarter" if len(known) else "the survey" if column in survey else "their first row"
        assume(f"The scenarios in params/scenarios/macro/ are changes from {column} = {start:.2%} ({origin}).")
        paths[column] = start + own - own[0]
    paths["unemployment"] = np.clip(paths["unemployment"], *UNEMPLOYMENT_RANGE)
    return Drivers.of(paths, history["unemployment"].last_valid_index() if "unemployment" in history else None)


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
            found[name] = replace(drivers, past=_past(name, drivers.start, quarterly, pd.Period(f"{survey_year}Q4")))
        else:
            assume(f"The households are not aged, because the {'scenario' if survey_year else 'survey'} has no date.")
    return found


def is_baseline(name: str) -> bool:
    return "base" in name.lower()
