"""From a history to the loan-months at risk of default, with covariates from the start of each month."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.files.notes import notes_of
from mortgagelab.data.partitions.table import Table, each, where
from mortgagelab.data.tables.common.contracts import MONTHLY, month_range
from mortgagelab.data.tables.common.months import at_start, before, first_rows, month_number
from mortgagelab.errors import assume, caution, counted
from mortgagelab.kernels.credit import STATE
from mortgagelab.portfolio.collateral import borrower_ltvs, owners, valuation_months
from mortgagelab.portfolio.economy import Economy
from mortgagelab.portfolio.intervals import REPORTED, AtRisk
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.market_rates import MarketRates
from mortgagelab.portfolio.statistics import column
from mortgagelab.portfolio.terms import without_clashes
from mortgagelab.studies.default_risk.own_loans.events import WEIGHT, first_defaults, sample_of
from mortgagelab.studies.default_risk.settings import DefaultRiskSettings

MOST_OF_DEFAULTERS, MOST_OF_OTHERS = 600_000, 250_000  # loan-months that a fit reads
OUTCOMES = (*(name for name in MONTHLY if name not in STATE), "prepaid", "defaulted", "written_down")
WORKED_OUT = {*STATE, "first_rate", "coupon_spread", "prepaid", WEIGHT}
CARRIED = ("months_delinquent", "modified", "house_value", "original_ltv", "credit_score")  # to a tape that lacks them
FALL = "_fall"  # of house prices from their peak since the history began; NaN without an index
ARREARS = "_arrears"  # months behind as the month began; NaN if that was between two reports


def opening_balances(book: LoanBook) -> np.ndarray:
    """A row's own balance would give its outcome away, so an unknown one comes from the schedule."""
    balance = before(column(book.table, "balance", np.nan), first_rows(book.table["loan_id"]))
    balance[np.isnan(balance)] = book.on_schedule(np.isnan(balance))
    return balance


def net_debts(book: LoanBook, balance: np.ndarray) -> np.ndarray:
    history = book.table
    saved = before(column(history, "savings_balance", np.nan), first_rows(history["loan_id"]))
    return np.asarray(balance - book.saved(balance, book.at_start(column(history, "rate")), saved))


def opening_ltvs(book: LoanBook, net_debt: np.ndarray, economy: Economy) -> np.ndarray:
    history = book.table
    if not {"house_value", "original_ltv"} & set(history):
        return np.full(len(history), np.nan)
    valued = np.minimum(book.at_start(valuation_months(history)), book.now)
    houses = history.assign(house_value=book.at_start(column(history, "house_value", np.nan)))
    in_month = pd.factorize(owners(history) * 10_000 + (book.now - book.now.min()).astype(np.int64))[0]
    since = (economy.price_ratio(start, book.now) for start in (valued, book.origination))
    return borrower_ltvs(houses, net_debt, in_month, *since)


def coupon_spreads(book: LoanBook, market: MarketRates | None) -> np.ndarray:
    """In points: the coupon less the market rate of the month in which it was set. NaN if that is not known."""
    if market is None:
        return np.full(len(book), np.nan)
    month = book.now - book.months_at_coupon
    offered = market.for_resets(month, np.where(np.isinf(book.fixed), book.term, book.reset_months))[0]
    return np.where(
        month >= market.first_month - 12, 100 * (book.at_start(column(book.table, "rate")) - offered), np.nan
    )


def without_later_values(history: Table) -> Table:
    """A house_value that was joined on from a tape is that of the tape's date, and would give later prices away."""
    attrs = history.attrs
    if (
        "house_value" not in history
        or "house_value" not in attrs.get("joined", ())
        or notes_of(attrs, "contracts only")
    ):
        return history
    assume(
        "The tape's house_value is not known for the months before it, so the models of PD and LGD are fitted without it."
    )
    return where(history, _all_rows, ["loan_id"], [name for name in history if name != "house_value"])


def _all_rows(piece: pd.DataFrame) -> np.ndarray:
    return np.ones(len(piece), bool)


def _on_record(piece: pd.DataFrame) -> pd.DataFrame:
    first = first_rows(piece["loan_id"])
    last, known = np.roll(first, -1), {"first_rate": column(piece, "rate")[first]}
    known |= {name: column(piece, name, np.nan)[last] for name in CARRIED if name in piece}
    known["month"] = month_number(piece["month"])[last]
    if "modified" in piece:
        known["modified"] = np.maximum.reduceat(column(piece, "modified"), np.flatnonzero(first))
    if "credit_score" in piece:
        known["first_score"] = column(piece, "credit_score", np.nan)[first]
    if "house_value" in piece:
        known["valued"] = valuation_months(piece)[last]
    return pd.DataFrame(known, piece["loan_id"][first])


def on_record(history: Table) -> pd.DataFrame:
    """By loan, what a tape may not say: its first coupon and score, its last `month`, and when its house was last `valued`."""
    history = without_later_values(history)
    needs = [name for name in ("loan_id", "month", "rate", *CARRIED) if name in history]
    with lineage.deferred():  # Whoever takes a column counts it.
        return lineage.tagged(pd.concat(each(history, _on_record, needs)), _origins(history))


def _origins(history: Table) -> lineage.Origins:
    return {name: own for name, own in lineage.origins_of(history).items() if name in CARRIED}


def _until_default(history: pd.DataFrame) -> pd.DataFrame:
    """A first default ends the loan. One that was in default at its first row was never seen at risk."""
    is_first, after = first_defaults(history)
    on_entry = is_first & first_rows(history["loan_id"]) & (history["exit"] != "defaulted").to_numpy()
    ended = history.assign(exit=history["exit"].astype(object).mask(is_first, "defaulted"))
    return ended[~(after | on_entry)].reset_index(drop=True)


def _state(book: LoanBook, market: MarketRates | None, economy: Economy) -> dict[str, Callable[[], np.ndarray]]:
    history, first, balance = book.table, first_rows(book.table["loan_id"]), opening_balances(book)

    def rate() -> np.ndarray:
        return book.at_start(column(history, "rate"))

    def rate_gap() -> np.ndarray:
        if market is None:
            return np.full(len(book), np.nan)
        seen = book.now + 1 - book.settings.shared("rate_lag_months", 1)
        return 100 * (rate() - market.at(seen, np.clip(book.fixed, 1, book.left)))

    return {
        "age": lambda: book.now + 1 - book.origination,
        "balance": lambda: balance,
        "rate": rate,
        "first_rate": lambda: column(history, "rate")[first][np.cumsum(first) - 1],
        "rate_gap": rate_gap,
        "coupon_spread": lambda: coupon_spreads(book, market),
        "ltv": lambda: opening_ltvs(book, net_debts(book, balance), economy),
        "house_growth": lambda: economy.house_growth(book.now),
        FALL: lambda: economy.fall_from_peak(book.now),
        "unemployment": lambda: economy.unemployment(book.now),
    }


def _panel(book: LoanBook, market: MarketRates | None, economy: Economy) -> pd.DataFrame:
    history, first = book.table, first_rows(book.table["loan_id"])
    state, origins = {}, {}
    for name, values in _state(book, market, economy).items():
        with lineage.deferred() as origins[name]:
            state[name] = values()
    own = history[[name for name in history if name not in (*OUTCOMES, *state)]]
    if REPORTED not in history:  # Else they stand as at the report before already.
        own = own.take(np.arange(len(own)) - ~first).set_axis(own.index)
    outcomes = {name: (history["exit"] == name).to_numpy() for name in ("defaulted", "prepaid")}
    panel = own.assign(month=history["month"], **state, **outcomes)
    if "months_delinquent" in history:
        is_report = history.get(REPORTED, history["month"]) == history["month"]
        behind = at_start(column(history, "months_delinquent"), first)
        panel[ARREARS] = np.where(np.roll(is_report.to_numpy(), 1), behind, np.nan)
    return lineage.tagged(panel, origins)


def default_months(history: Table, macro: pd.DataFrame | None, settings: DefaultRiskSettings) -> pd.DataFrame:
    """A row for each month in which a loan was at risk of its first default, with `defaulted` and `prepaid`.

    Default is an exit as defaulted, or the first month at 90 days. Beside the history's columns, the state at the month's
    start is `age` in months, `balance`, `rate`, `first_rate` (the loan's first coupon on record), `rate_gap` and `coupon_spread` in points,
    the borrower's indexed `ltv`, last year's `house_growth` in logs, and `unemployment`. Of a large history it keeps the
    borrowers who default and a sample of the others, with a `sample_weight`.

    >>> loans = ml.Step("17_default_hazard", "Who defaults?")
    >>> panel = default_months(loans.table("history"), loans.table("macro"), loans.settings.default_risk)
    >>> bool(panel.groupby("loan_id").defaulted.sum().max() == 1)
    True
    """
    history = without_later_values(history)
    at_risk, (start, last) = AtRisk.of(history), month_range(history)
    market = MarketRates.of(None if macro is None else macro[macro["date"] <= last + pd.offsets.MonthEnd(0)], settings)
    economy, covered = Economy(macro, month_number([last])[0]), at_risk.reporting.mean_months
    economy.check_prices(month_number([start])[0])
    sample = sample_of(history, MOST_OF_DEFAULTERS / covered, MOST_OF_OTHERS / covered)
    weights, sample = sample[WEIGHT], without_clashes(sample.drop(columns=WEIGHT), WORKED_OUT, "the default hazard")
    if len(sample) < len(history):
        assume(
            f"The default hazard is fitted on {len(sample):,} of the history's {len(history):,} rows: whole borrowers, weighted to stand for all."
        )
    rows = at_risk.every_month(_until_default(sample.assign(**{WEIGHT: weights})), market, settings)
    panel = _panel(LoanBook.of_history(rows, settings), market, economy)
    # Arrears are not known before a loan's first row, and no loan can reach 90 days in it.
    if at_risk.seen_first or "months_delinquent" in history:
        panel = panel[~first_rows(rows["loan_id"])].reset_index(drop=True)
    if lost := int(first_defaults(sample)[0].sum() - panel["defaulted"].sum()):
        caution(
            f"The default hazard leaves out {counted(lost, 'default')} whose time at risk is not known: they stand in "
            "a loan's first row, or come before the next report of the loans that stayed."
        )
    if at_risk.intervals:
        assume(
            f"The history reports {at_risk.reporting.usual}. A row is at risk of default for the months that it covers."
        )
    return panel
