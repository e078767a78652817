"""CPR of the live loans under paths of the mortgage rate."""

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table
from mortgagelab.data.tables.common.contracts import live_at_the_end
from mortgagelab.data.tables.common.months import month_number, month_start
from mortgagelab.data.tables.common.reporting import Reporting
from mortgagelab.errors import assume, caution
from mortgagelab.kernels import speeds
from mortgagelab.portfolio.equations import Equations
from mortgagelab.portfolio.histories import at_random, check_last_month, histories_of
from mortgagelab.portfolio.intervals import Intervals
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.market_rates import MarketRates
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.studies.prepayment.hazards import Hazards, by_hazard, given_seasoning, predict
from mortgagelab.studies.prepayment.improved import Improved
from mortgagelab.studies.prepayment.panel import panel_of
from mortgagelab.studies.prepayment.settings import PrepaymentSettings

MOST_LOANS = 4000
PARAMETER_DRAWS = 40


def psa(age: np.ndarray | pd.Series, speed: float = 1.0) -> np.ndarray:
    """The monthly hazard of the PSA curve: at a speed of 1, CPR rises to 6% over 30 months.

    >>> round(float(1 - (1 - psa(np.array(15))) ** 12), 4)
    0.03
    """
    return np.asarray(speeds.smm(np.minimum(speed * 0.06 * np.clip(age, 0, 30) / 30, 0.999)))


def followed(history: Table, live: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of the live loans at an origin, those that a forecast follows: their months until then, and their last rows."""
    if len(live) > MOST_LOANS:
        assume(f"The CPR forecast follows about {MOST_LOANS:,} of the live loans, as whole borrowers at random.")
        live = live[live["loan_id"].isin(at_random(live, MOST_LOANS))]
    past = histories_of(history, live["loan_id"])
    return past[past["month"] <= live["month"].max()], live


def future_months(
    past: pd.DataFrame, last: pd.DataFrame, market: MarketRates | None, months: int, settings: PrepaymentSettings
) -> pd.DataFrame:
    """The panel's rows for the months after the origin, if the loans pay their schedule. The month of maturity is not at risk."""
    book = LoanBook.of_rows(last, settings)
    if not (reporting := Reporting.of(past)).is_monthly:
        past = Intervals.of(past, reporting, shows_new_loans=False).every_month(past, market, settings)
    future = book.roll_forward(np.minimum(book.now.max() - book.now + months, book.left - 1), market)
    whole = pd.concat([past, future]).sort_values(["loan_id", "month"], ignore_index=True)
    panel = panel_of(whole, market, settings)
    return panel[panel["month"] > last["month"].max()]


def tape_months(loans: pd.DataFrame, macro: pd.DataFrame | None, settings: PrepaymentSettings) -> pd.DataFrame:
    """The rows of `loan_months` for the month after a tape's date, sorted by loan. A hazard can predict from them.

    >>> len(tape_months(step.table("loans").head(5), macro, settings))
    5
    """
    now = month_number(loans["as_of"])
    tape, market = loans.drop(columns="as_of").assign(exit=None), MarketRates.of(macro, settings)
    both = pd.concat([tape.assign(month=month_start(now + step)) for step in (0, 1)])
    return panel_of(both.sort_values(["loan_id", "month"], ignore_index=True), market, settings)[1::2].reset_index(
        drop=True
    )


def hazard_of(model: Hazards | Improved, panel: pd.DataFrame) -> np.ndarray:
    return model.predict(panel) if isinstance(model, Improved) else predict(model, panel)


def survivors_smm(hazards: np.ndarray, panel: pd.DataFrame, origin: float, months: int) -> np.ndarray:
    """Each month's rate among the loans still alive. `hazards` is by row, or by (draw, row)."""
    loan, step = pd.factorize(panel["loan_id"])[0], (month_number(panel["month"]) - origin - 1).astype(int)

    def of_one(hazard: np.ndarray) -> np.ndarray:
        grid, seen = np.zeros((2, loan.max() + 1, months))
        grid[loan, step], seen[loan, step] = np.nan_to_num(hazard), ~np.isnan(hazard)
        alive = seen * np.c_[np.ones(len(grid)), np.cumprod(1 - grid, axis=1)[:, :-1]]
        return np.asarray(ratio((alive * grid).sum(axis=0), alive.sum(axis=0)))

    return np.apply_along_axis(of_one, -1, hazards)


def _drawn(model: Hazards | Improved, panel: pd.DataFrame, seed: int) -> np.ndarray:
    if isinstance(model, Improved):
        return np.array(list(model.drawn(panel, PARAMETER_DRAWS, seed)))
    drawn = np.full((PARAMETER_DRAWS, len(panel)), np.nan)
    for fit, rows, part in by_hazard(model, panel):
        predictions = Equations.of(given_seasoning(fit)).drawn(part, PARAMETER_DRAWS, seed, f"hazard {fit.nobs}")
        drawn[:, rows] = list(predictions)
    return drawn


def _one_path(model: Hazards | Improved, panel: pd.DataFrame, origin: float, months: int, seed: int) -> pd.DataFrame:
    smm = survivors_smm(hazard_of(model, panel), panel, origin, months)
    smms = survivors_smm(_drawn(model, panel, seed), panel, origin, months)
    whole_years = 12 * (months // 12)

    def yearly(monthly: np.ndarray) -> np.ndarray:
        return np.asarray(
            speeds.cpr_over(monthly[..., :whole_years].reshape(*monthly.shape[:-1], whole_years // 12, 12))
        )

    ahead = np.arange(months)
    table = pd.DataFrame({"month": month_start(origin + 1 + ahead), "year": 1 + ahead // 12, "cpr": speeds.cpr(smm)})
    table["year_cpr"] = table["year"].map(dict(enumerate(yearly(smm), 1)))
    for end, q in (("lower", 0.025), ("upper", 0.975)):
        table[f"cpr_{end}"] = speeds.cpr(np.quantile(smms, q, axis=0))
        table[f"year_cpr_{end}"] = table["year"].map(dict(enumerate(np.quantile(yearly(smms), q, axis=0), 1)))
    return table


def forecast(
    hazards: Hazards | Improved,
    history: Table,
    macro: pd.DataFrame | None,
    paths: dict[str, np.ndarray],
    settings: PrepaymentSettings,
    seed: int,
) -> pd.DataFrame:
    """CPR by loan count for each path and month, with 95% bands from the parameters' error.

    A path is the monthly change of the mortgage rate from its level in the history's last month, as fractions.
    `year_cpr` is the rate over each whole year of the forecast. The table is empty if no loan is live.

    >>> len(forecast(hazards, history, macro, {"down": np.full(12, -0.01)}, settings, seed=1))
    12
    """
    check_last_month(history)
    last = live_at_the_end(history)
    origin = month_number(last["month"]).max(initial=0)
    last = last[month_number(last["maturity"]) > origin + 1]
    if last.empty:
        caution("No loan is live at the end of the history, so there is no forecast.")
        return pd.DataFrame(columns=["path", "month", "year", "cpr", "year_cpr"])
    LoanBook.of_rows(last, settings).name_unmodelled()
    (past, last), market, tables = followed(history, last), MarketRates.of(macro, settings), {}
    for name, shifts in paths.items():
        extended = market and market.extended(int(origin), np.asarray(shifts, float))
        panel = future_months(past, last, extended, len(shifts), settings)
        tables[name] = _one_path(hazards, panel, origin, len(shifts), seed)
    return pd.concat(tables, names=["path"]).reset_index(level=0).reset_index(drop=True)


def sensitivity(ahead: pd.DataFrame, models: dict[str, float], past_error: float | None) -> dict[str, dict[str, float]]:
    """For `Step.hangs_on`: the first year's CPR of a forecast's first path, at both ends of each main assumption.

    `models` has that CPR by each of two models, and `past_error` is the RMSE of earlier forecasts, in points.

    >>> ahead = forecast(hazards, history, macro, {"flat": np.zeros(12)}, settings, seed=1)
    >>> list(sensitivity(ahead, {}, 2.0)["Next year's level, by past errors"])
    ['low', 'high']
    """
    first = ahead.drop_duplicates("path").set_index("path")
    now, ends = first.iloc[0], {"Mortgage rates": first["year_cpr"].iloc[1:].to_dict()}
    if "year_cpr_lower" in now:
        ends["The estimates, within their margin of error"] = {
            "low": now["year_cpr_lower"],
            "high": now["year_cpr_upper"],
        }
    ends["The model"] = models
    if past_error:
        low, high = (max(now["year_cpr"] + sign * past_error / 100, 0) for sign in (-1, 1))
        ends["Next year's level, by past errors"] = {"low": low, "high": high}
    return ends
