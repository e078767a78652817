"""The paper's rule under realised history, against the delinquency rate (its Figure 12)."""

import numpy as np
import pandas as pd

from mortgagelab.errors import caution
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.studies.default_risk.anchoring import anchored
from mortgagelab.studies.default_risk.delinquency import (
    Backtest,
    driven,
    national_history,
    own_waves,
    restarts,
    scored,
    stretches,
)
from mortgagelab.studies.default_risk.model import Model
from mortgagelab.studies.default_risk.policy import Case

STRATEGIC = np.linspace(0, 1, 101)
CARRY_QUARTERS = np.arange(1, 41)


def _flows(models: dict[int, Model], history: pd.DataFrame, quarters: pd.Index) -> np.ndarray:
    """Raw quarterly PD as ([calm, realised], strategic chance, quarter). Each model starts at its year's end."""
    pieces = []
    for model, start, end in stretches(models, history, quarters[-1]):
        realised = driven(history, start, end)
        cases = [
            Case(drivers, strategic_default=chance) for chance in (0.0, 1.0) for drivers in (realised.calm(), realised)
        ]
        sums = model.defaults(cases, period=1).sum(axis=(0, 1, 2))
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
            "A setting fitted in the back-test of the paper's rule lies at the upper end of its range: that rule defaults too few households."
        )
    return stock[i, j], {"strategic_default": float(STRATEGIC[i]), "carry_quarters": float(CARRY_QUARTERS[j])}


def backtest(waves: dict[int, Model], macro: pd.DataFrame, fit_until: int, last_year: int) -> Backtest:
    """Predict delinquency from each period's latest earlier wave, from the latest wave alone, and from unemployment.

    The strategic-default chance and the mean quarters until cure or sale are fitted up to `fit_until`. Given
    those two, a prediction uses no delinquency figure but the first. `r2` is the squared correlation, and
    `r2_sse` is 1 − SSE/SST.

    >>> backtest({2017: model}, history, fit_until=2009, last_year=2012).table.columns.tolist()
    ['quarter', 'actual', 'predicted', 'one_wave', 'unemployment_only']
    """
    history, observed = national_history(macro, fit_until, last_year)
    quarters, actual = observed.index, observed.to_numpy()
    training = np.asarray(quarters.year <= fit_until)
    own = own_waves(waves, quarters)
    table, settings = pd.DataFrame({"quarter": quarters, "actual": actual}), {}
    for name, models in {"predicted": own, "one_wave": restarts(waves[max(waves)], quarters)}.items():
        table[name], settings[name] = _fitted(_flows(models, history, quarters), actual, training)
    unemployment = history.loc[quarters, "unemployment"].to_numpy()
    table["unemployment_only"] = np.polyval(np.polyfit(unemployment[training], actual[training], 1), unemployment)
    return scored(table, fit_until, settings | {"unemployment_only": {}})
