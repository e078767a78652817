"""Bridge equations: PD and LGD from a scenario alone, as polynomials in logits (Gross et al., 2022, Table 5)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.data import lineage
from mortgagelab.data.files.published import Published
from mortgagelab.errors import assume, caution
from mortgagelab.portfolio.scenarios import LACKING, Drivers
from mortgagelab.studies.default_risk.paths import stack
from mortgagelab.studies.default_risk.settings import Rules

DRIVERS = {
    "pd": ["unemployment", "short_rate", "wage_growth", "stock_growth", "house_growth"],
    "lgd": ["house_growth", "cure_rate", "short_rate"],
}
GROWTH = {"wage_growth": "wages", "stock_growth": "stock_prices", "house_growth": "house_prices"}
PUBLISHED_STRATEGIC = 0.5  # behind Table 5's term in house prices
TERMS = [f"{outcome}_{driver}{power}" for outcome, names in DRIVERS.items() for driver in names for power in ("", "_2")]
_RANGES = {
    "unemployment": (0.03, 0.15),
    "short_rate": (0.0, 0.10),
    "wage_growth": (-0.10, 0.20),
    "stock_growth": (-0.50, 0.25),
    "house_growth": (-0.50, 0.25),
    "cure_rate": (0.05, 0.40),
}


def grid_range(driver: str, country: str) -> tuple[float, float]:
    """Section IV of the paper, and its footnote 15 for Greece."""
    return (0.10, 0.25) if (driver, country) == ("unemployment", "GR") else _RANGES[driver]


def yearly_drivers(drivers: Drivers, rules: Rules) -> dict[str, pd.DataFrame]:
    """For PD, each year's mean levels and log growth. For LGD, prices and rates until the sale."""
    with lineage.deferred():
        tables = _yearly_drivers(drivers, rules)
    origins = {name: drivers._origins.get(GROWTH.get(name, name), ()) for name in _RANGES}
    behind = origins["unemployment"]
    if not np.ptp(drivers._paths["unemployment"]) and all(table != "scenario" for table, _ in behind):
        # Held flat, it gives the anchor at any level, so the history's last value moves nothing.
        origins["unemployment"] = {origin for origin in behind if origin[0] == LACKING}
    return {outcome: lineage.tagged(table, origins) for outcome, table in tables.items()}


def _reach(driver: str, value: float, country: str) -> tuple[str, str]:
    """In words: how far a driver goes, and its grid. Growth is in logs, and is quoted as the change that it makes."""
    shown = np.array([value, *grid_range(driver, country)])
    if driver in GROWTH:
        value, low, high = np.expm1(shown)
        return f"{GROWTH[driver].replace('_', ' ')} change by {value:+.1%}", f"{low:+.0%} to {high:+.0%}"
    return f"{driver.replace('_', ' ')} reaches {value:.1%}", f"{shown[1]:.0%} to {shown[2]:.0%}"


def _yearly_drivers(drivers: Drivers, rules: Rules) -> dict[str, pd.DataFrame]:
    starts = 4 * np.arange(drivers.quarters // 4)
    sale = rules.settings.sale_quarters

    def mean(path: np.ndarray, quarters: int) -> np.ndarray:
        return np.asarray(
            path[np.minimum(np.add.outer(starts, np.arange(1, quarters + 1)), drivers.quarters)].mean(axis=1)
        )

    growth = {
        name: getattr(drivers, level)[starts + 4] - getattr(drivers, level)[starts] for name, level in GROWTH.items()
    }
    if rules.rule == "double_trigger":  # Equity follows the level of prices, not their latest change.
        growth["house_growth"] = drivers.house_prices[starts + 4]
    levels = {"unemployment": mean(drivers.unemployment, 4), "short_rate": mean(drivers.short_rate, 4)}
    for_lgd = {
        "house_growth": drivers.house_prices[np.minimum(starts + sale, drivers.quarters)],
        "cure_rate": rules.cure_rate,
        "short_rate": mean(drivers.short_rate, max(sale, 1)),
    }
    return {
        "pd": pd.DataFrame(levels | growth),
        "lgd": pd.DataFrame(for_lgd),
    }


@dataclass(frozen=True)
class Bridge:
    """One country's coefficients, named as `pd_unemployment` and `pd_unemployment_2`. Drivers are fractions.

    There is no intercept: it is solved so that the calm case gives the anchor. LGD is in economic mode.

    >>> Bridge.published(published, rules).paths(scenarios).year.tolist()
    [1, 2, 3, 1, 2, 3]
    """

    coefficients: pd.Series
    rules: Rules
    _published: bool = False

    @classmethod
    def published(cls, published: Published, rules: Rules) -> Bridge:
        """Table 5 for the rules' country."""
        return cls(published.row(rules.country).reindex(TERMS, fill_value=0.0), rules, True)

    def _index(self, outcome: str, values: pd.DataFrame) -> np.ndarray:
        index = np.zeros(len(values))
        for driver in self._terms(outcome):
            x = np.clip(values[driver].to_numpy(), *grid_range(driver, self.rules.country))
            index += self.coefficients[f"{outcome}_{driver}"] * x + self.coefficients[f"{outcome}_{driver}_2"] * x**2
        return index

    def drivers(self, outcome: str) -> list[str]:
        """Under the paper's rule, house prices move PD only where there is strategic default."""
        hypothetical = outcome == "pd" and self.rules.rule == "paper" and self.rules.strategic_default == 0
        return [driver for driver in DRIVERS[outcome] if not (hypothetical and driver == "house_growth")]

    def _terms(self, outcome: str) -> list[str]:
        return [d for d in self.drivers(outcome) if self.coefficients[[f"{outcome}_{d}", f"{outcome}_{d}_2"]].any()]

    def predict(self, outcome: str, values: pd.DataFrame, calm: pd.DataFrame) -> np.ndarray:
        """ "pd" or "lgd" at these values of the drivers, which are held to the grid."""
        anchor = self.rules.pd_anchor if outcome == "pd" else self.rules.lgd_anchor
        if self._published:
            calm = calm.assign(cure_rate=self.rules.published_cure_rate)  # Table 4's anchor belongs to Table 4's rate.

        def at(drivers: pd.DataFrame) -> np.ndarray:
            return np.asarray(
                special.expit(special.logit(anchor) + self._index(outcome, drivers) - self._index(outcome, calm))
            )

        if not (self._published and outcome == "pd" and self.rules.strategic_default):
            return at(values)
        # The choice is drawn once a household, so the defaults that house prices add are in proportion to its chance.
        without = at(values.assign(house_growth=0.0))
        added = (at(values) - without) * self.rules.strategic_default / PUBLISHED_STRATEGIC
        return np.asarray(np.clip(without + added, np.minimum(at(values), without), 1.0))

    def _outside(self, drivers: Drivers) -> list[tuple[str, float]]:
        """Each driver that leaves its grid, with its furthest value."""
        values, calm, found = yearly_drivers(drivers, self.rules), yearly_drivers(drivers.calm(), self.rules), []
        for outcome in DRIVERS:
            for driver in self._terms(outcome):
                low, high = grid_range(driver, self.rules.country)
                with lineage.deferred():
                    path = np.r_[values[outcome][driver], calm[outcome][driver]]
                furthest = path[np.abs(path - (low + high) / 2).argmax()]
                if not low - 1e-9 <= furthest <= high + 1e-9:
                    found.append((driver, furthest))
        return found

    def clipped(self, scenarios: dict[str, Drivers]) -> set[str]:
        """The drivers that `paths` holds at the edge of their grid."""
        return {driver for drivers in scenarios.values() for driver, _ in self._outside(drivers)}

    def cause(self, scenario: Drivers) -> str:
        """Why the equations cannot be trusted in this scenario. Empty if it stays within their grids."""
        reaches = (_reach(driver, value, self.rules.country) for driver, value in self._outside(scenario))
        beyond = [f"{reach}, outside the grid of {grid}" for reach, grid in reaches]
        return "; ".join(dict.fromkeys(beyond))

    def paths(self, scenarios: dict[str, Drivers]) -> pd.DataFrame:
        """PD and LGD by scenario and year. The equations are anchored already, so raw and anchored are equal."""
        rules, tables = self.rules, {}
        origin = (
            "the double trigger's own"
            if rules.rule == "double_trigger"
            else "settings pd_anchor and lgd_anchor; by default Gross et al., 2022, Table 4"
        )
        houses = "move" if "house_growth" in self.drivers("pd") else "do not move"
        scaled = ", in proportion to the setting strategic_default" * (self._published and houses == "move")
        assume(
            f"The bridge equations give PD {rules.pd_anchor:.2%} and LGD {rules.lgd_anchor:.0%} in calm times ({origin}). "
            f"Their LGD is in economic mode, and house prices {houses} their PD{scaled}."
        )
        for name, drivers in scenarios.items():
            for driver, furthest in self._outside(drivers):
                reach, grid = _reach(driver, furthest, rules.country)
                caution(
                    f"In the scenario '{name}', {reach}. The bridge equations hold that to their "
                    f"grid of {grid}, because a quadratic can turn outside it."
                )
            values, calm = yearly_drivers(drivers, rules), yearly_drivers(drivers.calm(), rules)
            columns: dict[str, np.ndarray] = {"year": np.arange(1, drivers.quarters // 4 + 1)}
            origins = {}
            for outcome in DRIVERS:
                with lineage.deferred() as origins[outcome]:
                    found = self.predict(outcome, values[outcome], calm[outcome])
                columns[f"raw_{outcome}"] = columns[outcome] = found
            tables[name] = lineage.tagged(
                pd.DataFrame(columns), origins | {f"raw_{k}": own for k, own in origins.items()}
            )
        return stack(tables, "scenario")

    def slopes(self) -> pd.Series:
        """The mean slope of each logit across its driver's grid, by (outcome, driver)."""
        slopes = {
            (outcome, driver): self.coefficients[f"{outcome}_{driver}"]
            + self.coefficients[f"{outcome}_{driver}_2"] * sum(grid_range(driver, self.rules.country))
            for outcome, names in DRIVERS.items()
            for driver in names
        }
        return pd.Series(slopes).rename_axis(["outcome", "driver"])
