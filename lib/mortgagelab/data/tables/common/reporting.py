"""How often a history reports its loans."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table, added, each, where
from mortgagelab.data.tables.common.months import first_rows, month_number

BY_MONTH = "a history by month"  # in a notebook's `needs`
FEW_HOLES, HOLES_SHARE = 12, 0.005  # So many skipped months, or this share of them, are holes in a monthly history.


def months_covered(history: pd.DataFrame) -> np.ndarray:
    """Since the loan's row before; NaN in its first."""
    return np.where(first_rows(history["loan_id"]), np.nan, np.diff(month_number(history["month"]), prepend=0))


class Reporting(NamedTuple):
    """Counts of a history's rows by the months that they cover: those of loans that go on, and those with an exit."""

    months: np.ndarray
    staying: np.ndarray
    leaving: np.ndarray

    @classmethod
    def of(cls, history: Table) -> Reporting:
        def counts(piece: pd.DataFrame) -> pd.DataFrame:
            leaving = piece["exit"].notna().to_numpy()
            return pd.DataFrame({"staying": ~leaving, "leaving": leaving}).groupby(months_covered(piece)).sum()

        table = added(each(history, counts, ["loan_id", "month", "exit"]))
        return cls(table.index.to_numpy(float), table["staying"].to_numpy(float), table["leaving"].to_numpy(float))

    @property
    def rows(self) -> np.ndarray:
        return np.asarray(self.staying + self.leaving)

    @property
    def usual_months(self) -> int:
        """That most rows cover."""
        return int(self.months[self.rows.argmax()])

    @property
    def mean_months(self) -> float:
        return float(np.average(self.months, weights=self.rows)) if len(self.months) else 1.0

    @property
    def is_mostly_monthly(self) -> bool:
        return bool(2 * self.rows[self.months == 1].sum() >= self.rows.sum())

    @property
    def has_only_holes(self) -> bool:
        """Whether so many rows cover one month that a loan's first row does too."""
        return bool(self.rows[self.months == 1].sum() >= 0.9 * self.rows.sum())

    @property
    def is_monthly(self) -> bool:
        skipped = self.rows @ (self.months - 1)
        return self.is_mostly_monthly and skipped <= max(FEW_HOLES, HOLES_SHARE * self.rows.sum())

    @property
    def usual(self) -> str:
        """In words."""
        months = self.usual_months
        if self.rows.max() < 0.8 * self.rows.sum() or months == 1:
            return "at uneven intervals"
        return {3: "by quarter", 6: "by half-year", 12: "by year"}.get(months, f"every {months} months")

    @property
    def dates_exits(self) -> bool:
        """Whether an exit's row bears its own month. It then covers about half of an interval, and not a whole one."""
        if not (self.staying.any() and self.leaving.any()):
            return False
        whole = np.average(self.months, weights=self.staying * self.months)
        return bool(np.average(self.months, weights=self.leaving) < (3 * whole + 1) / 4)


def reporting_features(history: Table) -> set[str]:
    """A model by month is tested on the last twelve, and forecasts from them."""
    since = max(each(history, lambda piece: piece["month"].max(), ["month"])) - pd.DateOffset(months=12)
    last_year = where(history, lambda piece: piece["month"] >= since, ["month"], ["loan_id", "month", "exit"])
    return {BY_MONTH} if all(Reporting.of(rows).is_mostly_monthly for rows in (history, last_year)) else set()
