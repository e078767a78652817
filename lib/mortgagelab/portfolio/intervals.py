"""The months in which a history's loans were at risk: a row for every month that its rows cover."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortgagelab.data.draws import Draws, unit_keys
from mortgagelab.data.partitions.table import Table, added, each
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.common.months import first_rows, month_number, month_start
from mortgagelab.data.tables.common.reporting import Reporting, months_covered
from mortgagelab.portfolio.loan_book import LoanBook
from mortgagelab.portfolio.market_rates import MarketRates
from mortgagelab.portfolio.national import StudySettings

REPORTED = "_reported"  # the month in which a row's outcome became known; no column of a user's starts so
EXITS_MISSED = 3  # A month that could show exits, and should have so many, has none one time in twenty.


def _as_last_reported(history: pd.DataFrame) -> pd.DataFrame:
    """Covariates that no contract rolls forward stand as at the report before, for leavers and stayers alike."""
    names = [name for name in history if name not in TABLES["history"].columns or name in ("income_y", "credit_score")]
    before = np.arange(len(history)) - ~first_rows(history["loan_id"])
    earlier = history[names].take(before).set_axis(history.index)
    return pd.concat([history.drop(columns=names), earlier], axis=1)[list(history)]


def _seen_again(piece: pd.DataFrame) -> pd.DataFrame:
    """By month: the loans that had not left at their next row, the sum of those rows' months, and the loans with no next row and no exit."""
    stays, has_next = piece["exit"].isna().to_numpy(), ~np.roll(first_rows(piece["loan_id"]), -1)
    again = has_next & np.roll(stays, -1)
    counts = {"again": again, "next": again * np.roll(month_number(piece["month"]), -1), "last": stays & ~has_next}
    return pd.DataFrame(counts, piece.index).groupby(piece["month"]).sum()


@dataclass(frozen=True)
class Intervals:
    reporting: Reporting
    dates: np.ndarray  # of the whole history, as month numbers
    shows_new_loans: bool  # also those that left before their first report, which stacked tapes do not
    final_dates: np.ndarray  # after which the loans that stayed have not been reported again
    next_dates: np.ndarray  # on which those that stayed after each of `dates` were reported again, on average

    @classmethod
    def of(cls, history: Table, reporting: Reporting, shows_new_loans: bool) -> Intervals:
        counts = added(each(history, _seen_again, ["loan_id", "month", "exit"])).sort_index()
        dates, is_final = month_number(counts.index), counts["again"] < counts["last"]
        next_dates = (counts["next"] / counts["again"]).ffill().round().to_numpy()
        return cls(reporting, dates, shows_new_loans, dates[is_final], next_dates)

    def _without_early_news(self, history: pd.DataFrame) -> pd.DataFrame:
        """An exit that is known before the stayers' next report would count months at risk for leavers alone."""
        previous = month_number(history["month"]) - months_covered(history)
        is_early = np.isin(previous, self.final_dates) | (previous > max(self.final_dates, default=np.inf))
        return history[~(history["exit"].notna() & is_early)].reset_index(drop=True)

    def _from_origination(self, history: pd.DataFrame) -> pd.DataFrame:
        """A loan that was made since the last report gets a row for its origination."""
        month, born = month_number(history["month"]), month_number(history["origination"])
        previous = self.dates[np.maximum(np.searchsorted(self.dates, month) - 1, 0)]
        since = np.maximum(np.minimum(previous, month - self.reporting.usual_months), self.dates[0])
        new = first_rows(history["loan_id"]) & (born >= since) & (born < month) & self.shows_new_loans
        made = history[new].assign(month=month_start(born[new]), balance=history["original_balance"][new])
        made = made.assign(
            **{
                name: made[name].where(np.zeros(len(made), bool))
                for name in ("exit", "savings_balance", "months_delinquent")
                if name in made
            }
        )
        return pd.concat([made, history]).sort_values(["loan_id", "month"], ignore_index=True)

    def _months_to_exit(self, rows: pd.DataFrame, covered: np.ndarray, to_maturity: np.ndarray) -> np.ndarray:
        """An exit fell in one of the months that its row covers. That month is drawn at the book's own rate of leaving."""
        if self.reporting.dates_exits:
            return covered
        months, staying, leaving = self.reporting
        rate = np.clip(leaving.sum() / (staying @ months + leaving @ (months + 1) / 2), 1e-9, 0.5)
        possible = np.where(to_maturity >= 1, np.minimum(covered, to_maturity), covered)
        chance = Draws(0, "history", unit_keys(rows["loan_id"])).uniform("month of exit") * (1 - (1 - rate) ** possible)
        drawn = np.ceil(np.log1p(-chance) / np.log1p(-rate)).clip(1, possible)
        return np.where(rows["exit"] == "matured", possible, drawn)

    def _reported(self, history: pd.DataFrame) -> np.ndarray:
        """When each row's outcome counts as known. An exit with its own date waits for the stayers' next report, for the same reason."""
        month = month_number(history["month"])
        previous = np.searchsorted(self.dates, month - np.nan_to_num(months_covered(history)), "right") - 1
        waits = history["exit"].notna().to_numpy() & self.reporting.dates_exits & ~first_rows(history["loan_id"])
        return month_start(np.where(waits, np.fmax(month, self.next_dates[previous.clip(0)]), month))

    def every_month(self, history: pd.DataFrame, market: MarketRates | None, settings: StudySettings) -> pd.DataFrame:
        """Between two reports a loan pays its schedule."""
        history = self._without_early_news(self._from_origination(history))
        month, covered = month_number(history["month"]), np.nan_to_num(months_covered(history), nan=1.0)
        ends, reported = np.flatnonzero(history["exit"].notna() & (covered > 1)), self._reported(history)
        to_maturity = month_number(history["maturity"])[ends - 1] - month[ends - 1]
        covered[ends] = self._months_to_exit(history.iloc[ends], covered[ends], to_maturity)
        month[ends] = month[ends - 1] + covered[ends]
        later = np.flatnonzero(covered > 1)
        between = LoanBook.of_rows(history.iloc[later - 1], settings).roll_forward(
            covered[later] - 1, market, keep_distance=True
        )
        between = between.assign(**{REPORTED: reported[later[between.index]]}).reset_index(drop=True)
        between["balance"] = between["balance"].where(between["balance"] > 0)  # A loan past its maturity still owes.
        whole = pd.concat(
            [_as_last_reported(history).assign(month=month_start(month), **{REPORTED: reported}), between]
        )
        return whole.sort_values(["loan_id", "month"], ignore_index=True)


def _starts_with_a_tape(history: Table) -> bool:
    """Stacked tapes list the loans that are alive, so their first month shows no exit however many the next ones do."""

    def counts(piece: pd.DataFrame) -> pd.DataFrame:
        return piece.groupby("month")["exit"].agg(["size", "count"])

    months = added(each(history, counts, ["month", "exit"])).sort_index()
    if len(months) < 2 or months["count"].iloc[0] > 0:
        return False
    following = months.iloc[1:4].sum()
    return bool(months["size"].iloc[0] * following["count"] / following["size"] >= EXITS_MISSED)


@dataclass(frozen=True)
class AtRisk:
    reporting: Reporting
    intervals: Intervals | None  # None for a monthly history
    stacked: bool

    @classmethod
    def of(cls, history: Table) -> AtRisk:
        reporting, stacked = Reporting.of(history), _starts_with_a_tape(history)
        shows_new_loans = not (reporting.has_only_holes or stacked)
        intervals = None if reporting.is_monthly else Intervals.of(history, reporting, shows_new_loans)
        return cls(reporting, intervals, stacked)

    @property
    def seen_first(self) -> bool:
        """Whether a loan is at risk only after its first row."""
        return self.stacked or bool(self.intervals and not self.reporting.has_only_holes)

    def every_month(self, history: pd.DataFrame, market: MarketRates | None, settings: StudySettings) -> pd.DataFrame:
        return history if self.intervals is None else self.intervals.every_month(history, market, settings)
