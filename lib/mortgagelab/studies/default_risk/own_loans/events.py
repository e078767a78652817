"""When a loan of a history defaults, and a sample of borrowers that keeps those who do."""

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table, each, gather, where
from mortgagelab.data.tables.common.months import first_rows
from mortgagelab.portfolio.collateral import owners
from mortgagelab.portfolio.histories import id_columns, picked
from mortgagelab.portfolio.statistics import column

DEFAULT_MONTHS = 3  # of arrears
WEIGHT = "sample_weight"


def marks(history: Table) -> list[str]:
    """The columns that show a default."""
    return [name for name in ("exit", "months_delinquent", "defaulted") if name in history]


def in_default(history: pd.DataFrame) -> np.ndarray:
    flagged = "defaulted" in history and pd.api.types.is_numeric_dtype(history["defaulted"])
    late = column(history, "months_delinquent") >= DEFAULT_MONTHS
    return np.asarray(
        (history["exit"] == "defaulted").to_numpy() | late | (flagged and column(history, "defaulted") > 0)
    )


def so_far(happens: np.ndarray, first: np.ndarray) -> np.ndarray:
    """How many of each loan's rows have it, up to and with this one."""
    total = np.cumsum(happens)
    return np.asarray(total - (total - happens)[first][np.cumsum(first) - 1])


def first_defaults(history: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The row of each loan's first default, and the rows after it."""
    marked = in_default(history)
    count = so_far(marked, first_rows(history["loan_id"]))
    is_first = marked & (count == 1)
    return is_first, (count > 0) & ~is_first


def _of_defaulters(piece: pd.DataFrame) -> np.ndarray:
    owner = owners(piece)
    return np.asarray(np.bincount(owner, in_default(piece))[owner] > 0)


def sample_of(history: Table, most_of_defaulters: float, most_of_others: float) -> pd.DataFrame:
    """Whole borrowers with about so many rows, and a weight that makes them stand for all."""
    needs = [*id_columns(history), *marks(history)]
    others, defaulters = np.sum(each(history, lambda piece: np.bincount(_of_defaulters(piece), minlength=2), needs), 0)
    rare, common = min(most_of_defaulters / max(defaulters, 1), 1.0), min(most_of_others / max(others, 1), 1.0)

    def keep(piece: pd.DataFrame) -> np.ndarray:
        return np.where(_of_defaulters(piece), picked(piece, rare), picked(piece, common) & (common > 0))

    rows = gather(where(history, keep, needs)).reset_index(drop=True)
    return rows.assign(**{WEIGHT: 1 / np.where(_of_defaulters(rows), rare, common or 1.0)})
