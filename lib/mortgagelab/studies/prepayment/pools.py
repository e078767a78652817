"""Prepayment of pools: their months at risk, the hazards fitted to them, forecasts, and the test by rolling origin."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import gather
from mortgagelab.data.tables.common.months import at_start, first_rows, month_number, month_start
from mortgagelab.errors import EstimationError, InputError, assume, caution, counted, listing
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.hazard import prepayment_hazard
from mortgagelab.evaluation.backtest import Fold, backtest
from mortgagelab.kernels import speeds
from mortgagelab.kernels.annuities import ANNUITY
from mortgagelab.kernels.refinancing import Offer
from mortgagelab.portfolio.equations import Equations
from mortgagelab.portfolio.formulas import fit_supported
from mortgagelab.portfolio.histories import check_last_month
from mortgagelab.portfolio.market_rates import MarketRates
from mortgagelab.portfolio.statistics import column
from mortgagelab.portfolio.terms import Definitions
from mortgagelab.studies.prepayment.improved import Improved, fit_shape, terms_of
from mortgagelab.studies.prepayment.incentive import free_amount, rate_terms
from mortgagelab.studies.prepayment.panel import borrower_terms
from mortgagelab.studies.prepayment.settings import PrepaymentSettings
from mortgagelab.studies.prepayment.terms import OF_POOLS, papers_terms
from mortgagelab.studies.prepayment.validation import year_ends

USUAL_TERM = 360
SETTLED_MONTHS = 48  # after so many, the paper's fit at one origin is a safe start for the next
COUNTDOWNS = ("months_left", "months_fixed")
ROLLING = ["model", "year", "pool_id", "actual", "predicted", "balance"]


def _uncovered(month: np.ndarray, macro: pd.DataFrame) -> np.ndarray:
    """A rate stands for its month, quarter or year. The last also serves the month after, as borrowers act with a lag."""
    known = np.unique(month_number(macro["date"][macro.filter(like="mortgage_rate").notna().any(axis=1)]))
    period = np.median(np.diff(known)) if len(known) > 1 else 1
    since = month - known[np.maximum(np.searchsorted(known, month, "right") - 1, 0)]
    return np.asarray(np.abs(since) >= period + (month > known[-1]))


def _market(pools: pd.DataFrame, macro: pd.DataFrame | None, settings: PrepaymentSettings) -> MarketRates:
    """The rates, which must cover every row."""
    market, outside = MarketRates.of(macro, settings), np.ones(len(pools), bool)
    if macro is not None and market is not None:
        outside = _uncovered(month_number(pools["month"]), macro)
    if market is None or outside.any():
        bad, files = pools[outside], listing(pools.attrs.get("files") or ["The pools"])
        row = f", row {bad['file_row'].iloc[0]:.0f}" if "file_row" in bad else ""
        raise InputError(
            f"{files}{row}, column month: pool {bad['pool_id'].iloc[0]} has no market rate in {bad['month'].iloc[0]:%Y-%m} "
            f"({counted(len(bad), 'row')} in all). Give --macro a mortgage_rate from {bad['month'].min():%Y-%m} to "
            f"{bad['month'].max():%Y-%m}, or remove those rows."
        )
    return market


def _panel(pools: pd.DataFrame, market: MarketRates, settings: PrepaymentSettings) -> pd.DataFrame:
    month, first, age = month_number(pools["month"]), first_rows(pools["pool_id"]), column(pools, "age_months")
    left = column(pools, "months_left", np.nan)
    if np.isnan(left).any():
        assume(f"Where a pool has no months_left, its loans run for {USUAL_TERM} months in all.")
    left = np.maximum(np.where(np.isnan(left), USUAL_TERM - age, left) + 1, 1)
    fixed = np.clip(column(pools, "months_fixed", np.inf) + 1, 1, left)
    free = free_amount(column(pools, "penalty_free_share", settings.pool_penalty_free_share), 1.0)
    rate = at_start(column(pools, "rate"), first)
    seen = np.clip(month - settings.rate_lag_months, market.first_month, market.last_month)
    offered, ones = market.at(seen, fixed), np.ones(len(pools))
    offers = Offer(np.full(len(pools), ANNUITY), ones, 0.0, free, rate, offered, offered + settings.penalty_spread, left, fixed, 0.0, 0.0, 0.0)  # fmt: skip
    # A mean age can stand still for a month, so the months at the coupon are counted from the pool's first row.
    elapsed = month + pd.Series(np.where(first, np.maximum(age - 1, 0) - month, np.nan)).ffill().to_numpy()
    terms = {"prepaid": pools["smm"], "age": age, "opening": at_start(column(pools, "balance"), first)}
    calendar = borrower_terms(pools[[]], month)
    return pools.assign(**terms, market_rate=offered, **rate_terms(offers, market, seen, elapsed, first), **calendar)


def pool_months(pools: pd.DataFrame, macro: pd.DataFrame | None, settings: PrepaymentSettings) -> pd.DataFrame:
    """A row a pool and month, with the share `prepaid`, the `opening` balance, and the rate terms of `loan_months`.

    >>> bool(pool_months(pools, pool_rates, settings).prepaid.between(0, 1).all())
    True
    """
    market = _market(pools, macro, settings)
    if "months_fixed" not in pools:
        assume("The pools have no months_fixed, so their loans are annuities that are fixed for life.")
    if "penalty_free_share" not in pools:
        assume(
            f"{settings.pool_penalty_free_share:.0%} of a pool is free of penalty (setting pool_penalty_free_share)."
        )
    if (called := (pools["smm"] >= 1) & (pools["balance"] == 0)).any():
        assume(
            f"Left out: {counted(int(called.sum()), 'row')} in which a whole pool is redeemed, which is the issuer's call and not "
            f"the borrowers': {listing(pools['pool_id'][called].unique(), most=5)}."
        )
    return _panel(pools[~called].sort_values(["pool_id", "month"], ignore_index=True), market, settings)


def _mean(rows: pd.DataFrame, name: str) -> float:
    return float(np.average(rows[name], weights=rows["opening"]))


def _yearly(rows: pd.DataFrame, smm: np.ndarray | pd.Series) -> pd.Series:
    """Each pool's CPR over these rows."""
    stays = pd.Series(np.log1p(-np.minimum(np.asarray(smm), 1 - 1e-12)), rows.index)
    return speeds.cpr(-np.expm1(stays.groupby(rows["pool_id"]).mean()))


@dataclass(frozen=True)
class PoolModels:
    """What `fit_pools` returns: both hazards, and the benchmarks. The series are by pool."""

    improved: Improved
    paper: Fit | None  # None if it could not be fitted, or did not converge
    levels: pd.Series
    last_year: pd.Series
    constant: float

    def predict(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The monthly hazard by each model."""
        model, pool = self.improved, rows["pool_id"]
        own = pool.map(self.last_year).astype(float).fillna(model.rival)
        scaled = pool.map(self.levels).astype(float).fillna(model.level) * model.fitted(rows)
        hazards = {"improved": (model.weight * scaled + (1 - model.weight) * own).clip(upper=1)}
        if self.paper is not None:
            hazards["paper"] = Equations.of(self.paper).predict(rows)
        return pd.DataFrame(hazards | {"own_last_year": own, "book_last_year": model.rival, "constant": self.constant})


def _paper(formula: str, panel: pd.DataFrame, start: Fit | None, terms: Definitions | None) -> Fit | None:
    own = papers_terms(formula, terms, panel)
    panel = own.added_to(panel)
    estimator = partial(prepayment_hazard, data=panel, weights="opening", cluster="month")
    try:
        fit = fit_supported(partial(estimator, start=start), formula, panel)
        if start and not fit.converged:
            fit = fit_supported(estimator, formula, panel)
    except EstimationError as error:
        caution(f"The paper's hazard cannot be fitted to the pools. {error}")
        return None
    return own.kept_with(fit, panel) if fit.converged else None


def fit_pools(
    formulas: dict[str, str], panel: pd.DataFrame, start: Fit | None = None, terms: Definitions | None = None
) -> PoolModels:
    """The `paper` and `improved` formulas, weighted by balance and with errors clustered by month.

    A pool's level is the geometric mean of its own actual ÷ fitted and the book's, in the last twelve months. With
    fewer months, its own counts for less. `start` is an earlier fit of the paper's hazard, to search from. `terms` is as in `fit_improved`.

    >>> fit_pools(pool_formulas, pool_months(pools, pool_rates, settings)).improved.fit.formula
    'prepaid ~ refinance + lock_in'
    """
    panel = panel[panel["opening"] > 0]
    own_terms = terms_of(formulas["improved"], terms, OF_POOLS, panel)
    model = fit_shape(formulas["improved"], own_terms, panel, np.inf, panel["month"].nunique(), "opening", "month")
    recent = panel[month_number(panel["month"]) > month_number(panel["month"]).max() - 12]
    recent = recent.assign(fitted=model.fitted(recent))
    book = _mean(recent, "prepaid") / _mean(recent, "fitted")
    by_pool = recent.groupby("pool_id")
    own = (by_pool["prepaid"].sum() / by_pool["fitted"].sum()).clip(book / 10, book * 10)
    say = by_pool.size() / 12 / 2
    return PoolModels(
        improved=replace(model, level=book, rival=_mean(recent, "prepaid")),
        paper=_paper(formulas["paper"], panel, start, terms),
        levels=own**say * book ** (1 - say),
        last_year=speeds.smm(_yearly(recent, recent["prepaid"])),
        constant=_mean(panel, "prepaid"),
    )


def _ahead(
    past: pd.DataFrame, origin: int, months: int, market: MarketRates, settings: PrepaymentSettings
) -> pd.DataFrame:
    """The months that follow, for the pools alive at the origin, each with its balance then."""
    alive = past[(month_number(past["month"]) == origin) & (past["balance"] > 0)]
    future = alive.loc[alive.index.repeat(months)].reset_index(drop=True)
    step = np.tile(np.arange(1, months + 1), len(alive))
    moved = {name: (future[name] - step).clip(lower=0) for name in COUNTDOWNS if name in future}
    future = future.assign(month=month_start(origin + step), age_months=future["age_months"] + step, **moved)
    whole = _panel(pd.concat([past, future]).sort_values(["pool_id", "month"], ignore_index=True), market, settings)
    return whole[month_number(whole["month"]) > origin]


def rolling_pools(
    formulas: dict[str, str],
    panel: pd.DataFrame,
    macro: pd.DataFrame | None,
    settings: PrepaymentSettings,
    terms: Definitions | None = None,
) -> pd.DataFrame:
    """Fit to each December, and forecast the next year's CPR of every pool then alive, from that year's market rates alone.

    `balance` is that at the origin. The data's last year may be a part of one. `actual` is blank for a pool that is not seen again.

    >>> rolling_pools(pool_formulas, pool_months(pools, pool_rates, settings), pool_rates, settings).columns.tolist()
    ['model', 'year', 'pool_id', 'actual', 'predicted', 'balance']
    """
    market, months = _market(panel, macro, settings), pd.DatetimeIndex(panel["month"].unique())
    starts: list[Fit | None] = [None]

    def forecasts(fold: Fold) -> pd.DataFrame:
        past, last = gather(fold.training()), int(month_number([fold.origin])[0]) - 1
        if not (past["balance"][month_number(past["month"]) == last] > 0).any():
            return pd.DataFrame()
        models = fit_pools(formulas, past, starts[-1], terms)
        starts.append(models.paper if past["month"].nunique() >= SETTLED_MONTHS else None)
        ahead = _ahead(past, last, fold.months, market, settings)
        balance = ahead.groupby("pool_id")["balance"].first()
        tables = [
            _yearly(ahead, smm).to_frame("predicted").assign(model=name, balance=balance)
            for name, smm in models.predict(ahead).items()
        ]
        return pd.concat(tables).reset_index().assign(year=fold.origin.year)

    def outcomes(fold: Fold) -> pd.DataFrame:
        seen = gather(fold.held_out()).query("opening > 0")
        return _yearly(seen, seen["prepaid"]).rename("actual").reset_index()

    def failed(fold: Fold, error: EstimationError) -> None:
        caution(f"The pools are not tested in {fold.origin.year}. {error}")

    origins = year_ends(months[months.month == 12], months)
    return backtest({"all": forecasts}, panel, origins, 12, outcomes, failed).reindex(columns=ROLLING)


def forecast_pools(
    models: PoolModels, panel: pd.DataFrame, macro: pd.DataFrame | None, paths: dict[str, np.ndarray],
    settings: PrepaymentSettings,
) -> pd.DataFrame:  # fmt: skip
    """The live pools' CPR by model, path and month, weighted by what is left of today's balances. Paths are as in `forecast`.

    >>> months = pool_months(pools, pool_rates, settings)
    >>> ahead = forecast_pools(fit_pools(pool_formulas, months), months, pool_rates, {"flat": np.zeros(12)}, settings)
    >>> len(ahead[ahead.model == "improved"])
    12
    """
    check_last_month(panel, "pool")
    market, origin, tables = _market(panel, macro, settings), int(month_number(panel["month"]).max()), []
    if not (panel["balance"][month_number(panel["month"]) == origin] > 0).any():
        return pd.DataFrame(columns=["model", "path", "month", "year", "cpr", "year_cpr"])
    for path, shifts in paths.items():
        ahead = _ahead(panel, origin, len(shifts), market.extended(origin, np.asarray(shifts, float)), settings)
        for name, smm in models.predict(ahead).items():
            stays = (1 - smm).groupby(ahead["pool_id"]).shift(fill_value=1.0).groupby(ahead["pool_id"]).cumprod()
            left = ahead["balance"] * stays
            monthly = (left * smm).groupby(ahead["month"]).sum() / left.groupby(ahead["month"]).sum()
            year = 1 + np.arange(len(monthly)) // 12
            year_cpr = monthly.groupby(year).transform(speeds.cpr_over)
            columns = {
                "model": name,
                "path": path,
                "month": monthly.index,
                "year": year,
                "cpr": speeds.cpr(monthly.to_numpy()),
            }
            tables.append(pd.DataFrame(columns | {"year_cpr": year_cpr.to_numpy()}))
    return pd.concat(tables, ignore_index=True)
