"""CPR of the live loans under paths of the mortgage rate, and a test out of time."""

import warnings

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.data.partitions.table import Table, added, each, totals
from mortgagelab.data.tables.common.contracts import live_at_the_end, month_range
from mortgagelab.data.tables.common.months import month_number, month_start
from mortgagelab.errors import EstimationError, assume, caution, counted
from mortgagelab.estimators.uncertainty import drawn_predictions
from mortgagelab.kernels import contracts as arithmetic
from mortgagelab.portfolio.formulas import mentioned
from mortgagelab.portfolio.histories import at_random, between, check_last_month, held_out_months, histories_of
from mortgagelab.portfolio.loan_book import Contracts
from mortgagelab.portfolio.market_rates import MarketRates
from mortgagelab.portfolio.statistics import column, ratio
from mortgagelab.studies.prepayment.hazards import Hazards, by_hazard, cpr, fit_hazards, given_seasoning, predict
from mortgagelab.studies.prepayment.improved import SOURCES, Improved, fit_improved
from mortgagelab.studies.prepayment.panel import panel_of
from mortgagelab.studies.prepayment.settings import PrepaymentSettings

MOST_LOANS = 4000
PARAMETER_DRAWS = 40
FEWEST_TRAINING_MONTHS = 3


def psa(age: np.ndarray | pd.Series, speed: float = 1.0) -> np.ndarray:
    """The monthly hazard of the PSA curve: at a speed of 1, CPR rises to 6% over 30 months.

    >>> round(float(1 - (1 - psa(np.array(15))) ** 12), 4)
    0.03
    """
    return np.asarray(1 - (1 - np.minimum(speed * 0.06 * np.clip(age, 0, 30) / 30, 0.999)) ** (1 / 12))


def _future(last: pd.DataFrame, market: MarketRates | None, months: int) -> pd.DataFrame:
    """The history that these loans would write if they paid their schedule, and reset to the market rate."""
    now = month_number(last["month"])
    contracts = Contracts(last, now)
    kind, rate, fixed = contracts.kind, column(last, "rate"), np.maximum(contracts.fixed(), 1)
    balance = column(last, "balance", np.nan)
    balance = np.where(np.isnan(balance), column(last, "original_balance"), balance)
    saved, steps = contracts.saved(balance, rate), []
    for step in range(1, months + 1):
        left = contracts.left - step + 1
        balloon = np.minimum(contracts.balloon, balance)
        balance = balloon + (balance - balloon) * arithmetic.scheduled_shares(kind, rate / 12, left - 1, left)
        # What the pot still lacks runs off as an annuity.
        unsaved = (balance - saved) * arithmetic.scheduled_shares(0 * kind, rate / 12, left - 1, left)
        saved = np.where(kind == arithmetic.SAVINGS, balance - unsaved, 0.0)
        resets = fixed == step
        if market is not None and resets.any():
            rate = np.where(resets, market.at(now + step, contracts.reset_months), rate)
        fixed = fixed + resets * contracts.reset_months
        dates = {"month": month_start(now + step), "next_reset": month_start(now + fixed)}
        steps.append(pd.DataFrame(dates | {"balance": balance, "rate": rate, "savings_balance": saved})[left > 1])
    moved = pd.concat(steps)
    return last.iloc[moved.index].assign(**{name: moved[name].to_numpy() for name in moved if name in last})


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
    whole = pd.concat([past, _future(last, market, months)]).sort_values(["loan_id", "month"], ignore_index=True)
    panel = panel_of(whole, market, settings)
    return panel[panel["month"] > last["month"].max()]


def tape_months(loans: pd.DataFrame, macro: pd.DataFrame | None, settings: PrepaymentSettings) -> pd.DataFrame:
    """The rows of `loan_months` for the month after a tape's date, sorted by loan. A hazard can predict from them.

    >>> len(tape_months(step.table("loans").head(5), macro, settings))
    5
    """
    now = month_number(loans["as_of"])
    tape, market = loans.drop(columns="as_of").assign(exit=None), MarketRates.of(macro)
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
        complete = part.notna().all(axis=1).to_numpy()
        predictions = drawn_predictions(
            given_seasoning(fit), part[complete], PARAMETER_DRAWS, seed, f"hazard {fit.nobs}"
        )
        drawn[:, np.flatnonzero(rows)[complete]] = list(predictions)
    return drawn


def _one_path(model: Hazards | Improved, panel: pd.DataFrame, origin: float, months: int, seed: int) -> pd.DataFrame:
    smm = survivors_smm(hazard_of(model, panel), panel, origin, months)
    smms = survivors_smm(_drawn(model, panel, seed), panel, origin, months)
    whole_years = 12 * (months // 12)

    def yearly(monthly: np.ndarray) -> np.ndarray:
        return np.asarray(1 - np.prod(1 - monthly[..., :whole_years].reshape(*monthly.shape[:-1], -1, 12), axis=-1))

    ahead = np.arange(months)
    table = pd.DataFrame({"month": month_start(origin + 1 + ahead), "year": 1 + ahead // 12, "cpr": cpr(smm)})
    table["year_cpr"] = table["year"].map(dict(enumerate(yearly(smm), 1)))
    for end, q in (("lower", 0.025), ("upper", 0.975)):
        table[f"cpr_{end}"] = cpr(np.quantile(smms, q, axis=0))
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
    (past, last), market, tables = followed(history, last), MarketRates.of(macro), {}
    for name, shifts in paths.items():
        extended = market and market.extended(int(origin), np.asarray(shifts, float))
        panel = future_months(past, last, extended, len(shifts), settings)
        tables[name] = _one_path(hazards, panel, origin, len(shifts), seed)
    return pd.concat(tables, names=["path"]).reset_index(level=0).reset_index(drop=True)


def _held_out(panel: Table, year: int | None) -> tuple[pd.Timestamp, pd.Timestamp]:
    """A history too short to spare twelve months holds out its last third."""
    (start, end), (first, last) = held_out_months(panel, year), month_range(panel)
    if year is None and start < first + pd.DateOffset(months=FEWEST_TRAINING_MONTHS):
        months = max(int(np.ptp(month_number([first, last])) + 1) // 3, 1)
        assume(f"The history is short, so the test holds out only its last {counted(months, 'month')}.")
        start = last - pd.DateOffset(months=months - 1)
    return start, end


def out_of_time(
    formula: str, panel: Table, holdout_year: int | None = None, improved: str | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Refit before the held-out year, and predict its months beside a constant CPR and the PSA curve.

    Both rivals are scaled to the training months. Returns CPR by month, and each model's scores; both are empty
    if the training months are too thin. `hazard` is the paper's model; the formula `improved` adds the model of that name.

    >>> monthly, scores = out_of_time("prepaid ~ incentive + december", panel)
    >>> scores.model.tolist()
    ['hazard', 'constant', 'psa']
    """
    start, end = _held_out(panel, holdout_year)
    used = mentioned(panel, formula, "age prepaid type month loan_id", f"{improved} {SOURCES}" if improved else "")
    training = between(panel, None, start, used)
    try:
        with warnings.catch_warnings(action="ignore"):  # They repeat those of the full fit.
            hazards = fit_hazards(formula, training)
            better = {"improved": fit_improved(improved, training)} if improved else {}
    except EstimationError as error:
        caution(f"There is no out-of-time test. {error}")
        return pd.DataFrame(), pd.DataFrame()
    ages = totals(training, "age", "prepaid")
    rate = ages["prepaid"].sum() / ages["rows"].sum()
    speed = float(cpr(rate) / cpr(np.average(psa(ages.index.to_numpy()), weights=ages["rows"])))

    def sums(held: pd.DataFrame) -> pd.DataFrame:
        predictions = {"hazard": predict(hazards, held), "constant": rate, "psa": psa(held["age"], speed)}
        predictions |= {name: model.predict(held) for name, model in better.items()}
        rivals = pd.DataFrame(predictions, index=held.index).dropna()
        y, p = held["prepaid"][rivals.index].to_numpy(float)[:, None], rivals.clip(1e-9)
        losses = -(special.xlogy(y, p) + special.xlog1py(1 - y, -p)).add_prefix("loss_")
        return rivals.join(losses).assign(actual=y[:, 0], rows=1).groupby(held["month"]).sum()

    table, names = added(each(between(panel, start, end, used), sums)), ["hazard", "constant", "psa", *better]
    monthly = table[[*names, "actual"]].div(table["rows"], axis=0).apply(cpr)
    means = table.sum() / table["rows"].sum()
    scores = {
        "cpr": cpr(means[names]),
        "actual": cpr(means["actual"]).item(),
        "rmse": np.sqrt((monthly[names].sub(monthly["actual"], axis=0) ** 2).mean()),
        "log_loss": means.filter(like="loss_").to_numpy(),
        "prepayments": int(table["actual"].sum()),
    }
    return monthly.reset_index(), pd.DataFrame(scores).rename_axis("model").reset_index()
