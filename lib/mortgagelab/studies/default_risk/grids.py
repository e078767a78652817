"""The microsimulation along grids of its drivers, and bridge equations fitted to it."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.data.draws import Draws
from mortgagelab.portfolio.scenarios import FALLBACK, RATES, Drivers
from mortgagelab.studies.default_risk.anchoring import anchored
from mortgagelab.studies.default_risk.bridge import DRIVERS, GROWTH, TERMS, Bridge, grid_range
from mortgagelab.studies.default_risk.employment import unemployment_rate
from mortgagelab.studies.default_risk.model import Model
from mortgagelab.studies.default_risk.policy import Case, Relief
from mortgagelab.studies.default_risk.trigger import DoubleTrigger

POINTS = 20
HYPOTHETICAL_STRATEGIC = 0.5  # for the house-price grid of a full-recourse country, as in the paper
OFF_GRID = 15  # joint shocks of each size


def _logit(values: pd.Series, anchor: float) -> np.ndarray:
    """A simulated PD can be exactly zero."""
    return np.asarray(special.logit(np.clip(values, anchor / 100, 0.999)))


@dataclass(frozen=True)
class Grids:
    """First-year anchored PD and economic LGD as one driver moves away from a calm start.

    The start is the survey's unemployment and `short_rate`. Levels jump at once, and growth is spread evenly:
    over the year for PD, and until the sale for LGD.

    >>> Grids(model).along("pd", "unemployment").simulated.is_monotonic_increasing
    True
    """

    model: Model | DoubleTrigger
    short_rate: float = FALLBACK["short_rate"]

    @cached_property
    def calm(self) -> dict[str, float]:
        low, high = grid_range("unemployment", self.model.rules.country)
        start = float(np.clip(unemployment_rate(self.model.survey) or FALLBACK["unemployment"], low, high))
        growth = dict.fromkeys(["wage_growth", "stock_growth", "house_growth"], 0.0)
        return {"unemployment": start, "short_rate": self.short_rate, "cure_rate": self.model.cure_rate, **growth}

    def _drivers(self, point: dict[str, float], quarters: int) -> Drivers:
        elapsed = np.minimum(np.arange(max(quarters, 4) + 1) / max(quarters, 1), 1.0)
        rates = {name: np.where(elapsed > 0, point[name], self.calm[name]) for name in RATES}
        return Drivers.of(rates | {level: point[growth] * elapsed for growth, level in GROWTH.items()})

    def simulate(
        self, outcome: str, points: pd.DataFrame, relief: Relief | None = None, strategic: float | None = None
    ) -> np.ndarray:
        """ "pd" or "lgd" at each row of `points`. A driver that is absent or NaN stays calm."""
        rows = [self.calm, *points.reindex(columns=list(self.calm)).fillna(self.calm).to_dict("records")]
        rules = self.model.rules
        if outcome == "pd":
            cases = [
                Case(self._drivers(row, 4), (relief if i else None) or Relief(), strategic)
                for i, row in enumerate(rows)
            ]
            raw = self.model.raw_pd(cases)[:, 0]
            return anchored(raw[1:], raw[0], rules.pd_anchor)
        raw = self._uncured._first_lgd([Case(self._drivers(row, rules.settings.sale_quarters)) for row in rows])
        raw *= [1 - row["cure_rate"] for row in rows]
        return anchored(raw[1:], raw[0], rules.lgd_anchor)

    @cached_property
    def _uncured(self) -> Model | DoubleTrigger:
        return self.model.changed(lgd_mode="economic", cure_rate=0.0)

    def _axis(self, driver: str, points: int = POINTS) -> np.ndarray:
        return np.linspace(*grid_range(driver, self.model.rules.country), points)

    def along(self, outcome: str, driver: str, relief: Relief | None = None) -> pd.DataFrame:
        """One driver's grid: `value` is the driver, and `simulated` the outcome."""
        hypothetical = driver == "house_growth" and self.model.rules.strategic_default == 0
        points = pd.DataFrame({driver: self._axis(driver)})
        simulated = self.simulate(outcome, points, relief, HYPOTHETICAL_STRATEGIC if hypothetical else None)
        columns = {"outcome": outcome, "driver": driver, "value": points[driver], "calm": self.calm[driver]}
        return pd.DataFrame({"country": self.model.rules.country, **columns, "simulated": simulated})

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every grid, stacked."""
        return pd.concat(
            [self.along(outcome, driver) for outcome in DRIVERS for driver in DRIVERS[outcome]], ignore_index=True
        )

    def surface(self, outcome: str, first: str, second: str, points: int = 7) -> pd.DataFrame:
        """The outcome over all pairs of two drivers' values."""
        pairs = pd.DataFrame(
            itertools.product(self._axis(first, points), self._axis(second, points)), columns=[first, second]
        )
        return pairs.assign(**{outcome: self.simulate(outcome, pairs)})

    def bridge(self) -> Bridge:
        """Least squares of each logit on its driver and the square, through the calm point."""
        from statsmodels.regression.linear_model import OLS

        rules, coefficients = self.model.rules, {}
        for (outcome, driver), rows in self.table.groupby(["outcome", "driver"]):
            anchor = rules.pd_anchor if outcome == "pd" else rules.lgd_anchor
            terms = np.c_[rows["value"] - rows["calm"], rows["value"] ** 2 - rows["calm"] ** 2]
            fitted = OLS(_logit(rows["simulated"], anchor) - special.logit(anchor), terms).fit().params
            coefficients[f"{outcome}_{driver}"], coefficients[f"{outcome}_{driver}_2"] = np.round(fitted, 7)
        return Bridge(pd.Series(coefficients)[TERMS], rules)

    def _off_grid(self, drivers: list[str]) -> pd.DataFrame:
        """Points between the grid's, and joint shocks up to a third of the way to its ends and over all of it."""
        single = [pd.DataFrame({d: (self._axis(d)[:-1] + self._axis(d)[1:])[1::4] / 2}) for d in drivers]
        draws = Draws(self.model.seed, "off the grid", OFF_GRID)
        anywhere = pd.DataFrame({d: np.interp(draws.uniform(d), [0, 1], self._axis(d, 2)) for d in drivers})
        calm = pd.Series(self.calm)[drivers]
        kinds = {
            "one driver": pd.concat(single),
            "joint, mild": calm + (anywhere - calm) / 3,
            "joint, severe": anywhere,
        }
        return pd.concat(kinds, names=["shock"]).fillna(calm).reset_index(level=0).reset_index(drop=True)

    def errors(self, bridge: Bridge) -> pd.DataFrame:
        """The bridge beside the microsimulation at points that it was not fitted to. `error` is relative."""
        tables = []
        for outcome in DRIVERS:
            points = self._off_grid(bridge.drivers(outcome))
            simulated = self.simulate(outcome, points)
            predicted = bridge.predict(outcome, points, pd.DataFrame([self.calm]))
            error = np.divide(predicted, simulated, out=np.full(len(points), np.nan), where=simulated > 0) - 1
            labels = {"country": self.model.rules.country, "outcome": outcome}
            tables.append(points.assign(**labels, simulated=simulated, bridge=predicted, error=error))
        return pd.concat(tables, ignore_index=True)

    def structure(self) -> dict[str, float]:
        """What should explain the country's slopes (the paper's Figures 6 and 10)."""
        homes = self.model._sample.homes
        return {
            "replacement_rate": float(np.mean(self.model.rules.replacement_rates)),
            "variable_share": float(np.average(homes.variable, weights=homes.weight * homes.mortgage)),
            "median_ltv": float(self.model.survey.describe()["median_ltv"]),
        }


def pooled_bridge(grids: list[Grids]) -> pd.DataFrame:
    """One set of slopes for all countries, with country effects. Errors are clustered by country if there are three.

    >>> pooled_bridge([Grids(model)]).term[0]
    'pd_unemployment'
    """
    from linearmodels.panel import PanelOLS

    tables = []
    for outcome, drivers in DRIVERS.items():
        panels = {}
        for grid in grids:
            rows, rules = grid.table[grid.table["outcome"] == outcome].reset_index(), grid.model.rules
            levels = {d: rows["value"].where(rows["driver"] == d, grid.calm[d]) for d in drivers}
            terms = {
                f"{outcome}_{d}{suffix}": x**power for d, x in levels.items() for suffix, power in (("", 1), ("_2", 2))
            }
            panels[rules.country] = pd.DataFrame(terms).assign(
                y=_logit(rows["simulated"], getattr(rules, f"{outcome}_anchor"))
            )
        panel = pd.concat(panels)
        errors: dict = {"cov_type": "clustered", "cluster_entity": True} if len(grids) > 2 else {"cov_type": "robust"}
        fit = PanelOLS(panel["y"], panel.drop(columns="y"), entity_effects=True).fit(**errors)
        tables.append(pd.DataFrame({"estimate": fit.params, "se": fit.std_errors}))
    return pd.concat(tables).round(6).rename_axis("term").reset_index()
