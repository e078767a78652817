"""From the sources of PD and LGD to the kernel's."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.errors import assume, caution, counted, listing, passed_over
from mortgagelab.kernels.annuities import ANNUITY, SAVINGS, scheduled_shares
from mortgagelab.kernels.credit import SHARED_STATE, STATE, Credit, ForcedSale, recovery_table
from mortgagelab.kernels.expressions import Index
from mortgagelab.kernels.loan_path import DEBT_STEP, DEBT_STEPS
from mortgagelab.portfolio.collateral import borrower_ltvs, owners
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.projection import index_of, static_covariates
from mortgagelab.portfolio.statistics import column
from mortgagelab.studies.cash_flows.default import Default
from mortgagelab.studies.cash_flows.market import Market
from mortgagelab.studies.default_risk.own_loans.arrears import SPANS
from mortgagelab.studies.default_risk.own_loans.events import DEFAULT_MONTHS
from mortgagelab.studies.default_risk.own_loans.panel import CARRIED, coupon_spreads

FIRST_SCORE = "_first_score"
BEYOND = {"house_growth": 0.03, "unemployment": 0.01}  # A scenario that passes the data by so much has left its range.


def _on_record(book: LoanBook, default: Default) -> pd.DataFrame:
    """What the history knows of each of the tape's loans."""
    if default._on_record is None:
        return pd.DataFrame(index=range(len(book)))
    return default._on_record.reindex(book.table["loan_id"]).reset_index(drop=True)


def with_the_record(tape: pd.DataFrame, default: Default) -> pd.DataFrame:
    """A column that the tape lacks comes from the history, if that ends in the tape's month."""
    if default._on_record is None or not (lacking := [n for n in CARRIED if n in default._on_record and n not in tape]):
        return tape
    known = default._on_record.reindex(tape["loan_id"]).set_axis(tape.index)
    if not (is_today := known["month"] == month_number(tape["as_of"])).any():
        return tape
    assume(f"The tape has no {listing(lacking)}, so that of the history's last month is taken.")
    return tape.assign(**{name: known[name].where(is_today) for name in lacking})


def other_debts(book: LoanBook, loans: np.ndarray, order: np.ndarray, out: np.ndarray) -> None:
    """Fills (part, step) with what the borrower's other parts will owe by their schedule, net of savings."""
    owner, left = owners(book.table)[order], loans["left"].astype(float)
    kind = np.where(loans["kind"] == SAVINGS, ANNUITY, loans["kind"]).astype(np.int64)
    for step in range(DEBT_STEPS if len(owner) > owner.max() + 1 else 0):
        to_go = left - step * DEBT_STEP
        share = scheduled_shares(kind, loans["coupon"] / 12, to_go, left)
        owed = (((loans["balance"] - loans["saved"]) * share + book.deferred) * (to_go > 0))[order]
        out[order, step] = np.maximum(np.bincount(owner, owed)[owner] - owed, 0.0)


def uncovered_shares(tape: pd.DataFrame, failed: np.ndarray, default: Default) -> np.ndarray:
    """What multiplies each part's LGD: a guarantee lowers it, and a long time in default raises it."""
    settings, severity = default._settings, default._severity
    if settings.lgd is not None:
        return np.ones(len(tape))
    covered = severity._guarantee_share(settings.guarantee_share) if severity else settings.guarantee_share
    shares = 1 - covered * (column(tape, "guaranteed") > 0)
    if severity and severity.cures and failed.any():
        assume("A loan in default cures as those in the history did that had been in default for as long.")
        shares = shares * severity._for_months_in_default(
            failed * (column(tape, "months_delinquent") - DEFAULT_MONTHS).clip(0)
        )
    return np.asarray(shares)


def ltvs_of(
    book: LoanBook, net_debt: np.ndarray, order: np.ndarray, market: Market, default: Default
) -> tuple[np.ndarray, np.ndarray]:
    """The borrower's today, and what it would be had prices grown as was expected at origination."""
    tape, economy, owner = book.table, market._economy, owners(book.table)
    ratios, growth = [np.ones(len(book))] * 2, 0.0
    if default._indexes_houses and economy.has_prices:
        known, growth = _on_record(book, default), default._settings.long_run_growth
        is_same = column(known, "house_value", np.nan) == column(tape, "house_value", np.nan)
        valued = np.fmin(np.where(is_same, column(known, "valued", np.nan), np.nan), book.now)
        economy.check_prices(book.now.max())
        ratios = [economy.price_ratio(start, book.now) for start in (valued, book.origination)]
    today = borrower_ltvs(tape, net_debt, owner, ratios[0], ratios[1], order)
    with lineage.deferred():  # It can only move a stage.
        expected = (1 + growth) ** ((book.now - book.origination) / 12)
        first = borrower_ltvs(tape.drop(columns="house_value", errors="ignore"), net_debt, owner, 1.0, expected, order)
    _name_ltvs(today, default)
    if default._hazard and (usual := default._hazard.data["ltvs"]):
        today = np.nan_to_num(today, nan=np.median(usual))
    return today, np.where(np.isnan(first), today, first)


def _name_ltvs(ltv: np.ndarray, default: Default) -> None:
    lacking = int(np.isnan(ltv).sum())
    if default._follows_equity and lacking < len(ltv):
        assume(
            f"PD and LGD follow each borrower's LTV, around those at {default._settings.reference_ltv:.0%} (setting reference_ltv)."
        )
    if lacking and default._indexes_houses:
        assume(
            f"With no house_value or original_ltv, {counted(lacking, 'part')} start from the history's usual LTV, if it has any."
        )
    elif lacking and default._follows_equity:
        assume(f"With no house_value or original_ltv, {counted(lacking, 'part')} take the country's PD and LGD.")


def static_of(book: LoanBook, market: Market, default: Default) -> pd.DataFrame:
    """The default hazard's static covariates."""
    if (model := default._equations) is None:
        return pd.DataFrame(index=range(len(book)))
    known, table = _on_record(book, default), book.table.reset_index(drop=True)
    if "first_rate" in model.sources:
        table["first_rate"] = known.get("first_rate", table["rate"]).fillna(table["rate"])
    if "coupon_spread" in model.sources:
        table["coupon_spread"] = coupon_spreads(book, market._today.history)
    static = static_covariates([model], table, STATE)
    if "credit_score" in static and "first_score" in known:
        static = static.assign(**{FIRST_SCORE: known["first_score"].fillna(static["credit_score"])})
    return static


def terms_of(default: Default, static: pd.DataFrame) -> Index:
    model = default._equations
    return index_of([(model, "main", 0, slice(None))] if model else [], static, STATE, SHARED_STATE, ("month", "age"))


def terms_at_origination(default: Default, static: pd.DataFrame, today: Index) -> Index:
    """With the credit score that was first on record."""
    if FIRST_SCORE not in static or static[FIRST_SCORE].equals(static["credit_score"]):
        return today
    return terms_of(default, static.assign(credit_score=static[FIRST_SCORE]))


def _has_own_effect(default: Default, behind: int) -> bool:
    if default._hazard is None or (behind and default._settings.is_set("arrears_multiples")):
        return False
    return bool((default._hazard.arrears["months_behind"] == behind).any())


def months_behind(tape: pd.DataFrame, performing: np.ndarray, default: Default) -> np.ndarray:
    behind = np.floor(column(tape, "months_delinquent")) * performing
    if (late := behind > 0).any():
        with lineage.deferred():
            share = np.average(late, weights=column(tape, "balance") + 1e-9)
        if default._settings.cdr is not None:
            passed_over(
                f"Arrears of under {DEFAULT_MONTHS} months raise no PD, since that is a constant: loans with {share:.1%} of the balance have them."
            )
        elif not all(_has_own_effect(default, int(months)) for months in np.unique(behind[late])):
            one, two = default._settings.arrears_multiples
            assume(
                f"Loans with {share:.1%} of the balance are in arrears. One month makes the first year's PD {one:g} times as high, "
                f"and two months {two:g} times (setting arrears_multiples)."
            )
    if not _has_own_effect(default, 0):
        return np.asarray(behind)
    unknown = np.isnan(column(tape, "months_delinquent", np.nan)) & performing
    if unknown.all():
        caution(
            "The history shows arrears and the tape does not, so no loan counts as late. Add months_delinquent to it.",
            True,
        )
    return np.where(unknown, DEFAULT_MONTHS, behind)


def _arrears(default: Default) -> tuple[np.ndarray, np.ndarray]:
    multiple, excess = np.ones((DEFAULT_MONTHS + 1, SPANS[-1])), np.zeros((DEFAULT_MONTHS + 1, SPANS[-1]))
    if default._settings.cdr is None:
        multiple[1:DEFAULT_MONTHS, :12] = np.array(default._settings.arrears_multiples)[:, None]
    for row in default._hazard.arrears.itertuples() if default._hazard else ():
        if _has_own_effect(default, row.months_behind):
            months = np.s_[row.months_behind, row.first_month - 1 : row.last_month]
            multiple[months], excess[months] = row.multiple, row.excess
    return multiple, excess


def _check_range(name: str, path: np.ndarray, default: Default, scenario: str) -> None:
    if not (default._hazard and (seen := default._hazard.data[name])):
        return
    low, _, high = seen
    if name == "house_growth" and path.min() < low - BEYOND[name]:
        reach = f"house prices change by {np.expm1(path.min()):+.0%} in a year, and the worst in the history is {np.expm1(low):+.0%}"
    elif name == "unemployment" and path.max() > high + BEYOND[name]:
        reach = f"unemployment reaches {path.max():.1%}, and the highest in the history is {high:.1%}"
    else:
        return
    caution(f"In the scenario '{scenario}' {reach}, so the default hazard is extrapolated.", True)


def _economy(default: Default, market: Market, months: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log prices until the last sale, and by month their growth and unemployment."""
    model, economy, reversion = default._equations, market._economy, default._reversion_months
    reads, sale_months = set(model.sources if model else ()), 3 * int(default._forced_sale.get("quarters", 0))
    with lineage.only_if(default._forced_sale or reads & {"ltv", "house_growth"}):
        prices = economy.prices_ahead(
            market._drivers, default._settings.long_run_growth, reversion, months + sale_months
        )
    with lineage.only_if("house_growth" in reads):
        growth = economy.growth_ahead(prices)[:months]
    unemployment = np.zeros(months)
    if default._hazard and "unemployment" in reads:
        unemployment = economy.unemployment_ahead(
            market._drivers, default._hazard.data["unemployment"][1], reversion, months
        )
        _check_range("unemployment", unemployment, default, market._scenario)
    if reads & {"ltv", "house_growth"}:
        _check_range("house_growth", growth, default, market._scenario)
    if default._forced_sale or reads & {"ltv", "house_growth", "unemployment"}:
        jobs = ", and unemployment to the history's mean" * ("unemployment" in reads)
        assume(
            f"Over {reversion / 12:g} years after a scenario, the growth of house prices goes to "
            f"{default._settings.long_run_growth:.1%} a year{jobs} (settings reversion_years and long_run_growth)."
        )
    return prices, growth, unemployment


def _forced_sale(default: Default, prices: np.ndarray) -> ForcedSale:
    if not (default._severity and (own := default._forced_sale)):
        return ForcedSale(np.zeros(0), np.zeros(0), 0.0, 0.0, 0.0, 0.0)
    months = 3 * int(own["quarters"])
    proceeds, mean = (1 - own["discount"]) * np.exp(prices[months:]), float(default._severity.mean or 0.0)
    return ForcedSale(
        recovery_table(own["spread"]), proceeds, 1.0 - own["cure_rate"], float(own["cost"]), float(months), mean
    )


def credit_of(default: Default, market: Market, months: int) -> Credit:
    """Its `terms` are still to be filled in, block by block."""
    prices, growth, unemployment = _economy(default, market, months)
    return Credit(
        default._equity(market, months),
        _forced_sale(default, prices),
        None,  # type: ignore[arg-type]
        default._hazard.level if default._hazard and default._equations else 0.0,
        np.exp(prices[:months]),
        growth,
        unemployment,
        *_arrears(default),
    )


def credit_at_origination(default: Default, market: Market, months: int) -> Credit:
    """The long run from the start: steady growth, mean unemployment, no arrears and no recent level."""
    credit, steady = credit_of(default, replace(market, _drivers=None), months), np.ones(months)
    growth = np.log1p(default._settings.long_run_growth)
    unemployment = default._hazard.data["unemployment"][1:2] if default._hazard else []
    return credit._replace(
        sale=credit.sale._replace(recoveries=np.zeros(0)),
        equity=credit.equity._replace(uncured=0.0),
        level=float(credit.level > 0),
        house_growth=growth * steady,
        unemployment=(unemployment or [0.0])[0] * steady,
    )
