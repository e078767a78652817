"""Finding the table in a grid: its header, and the rows that are not data."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mortgagelab.data.files import limits
from mortgagelab.data.files.columns import bare
from mortgagelab.data.files.problems import Findings
from mortgagelab.data.files.sources import TOTAL, Source
from mortgagelab.errors import InputError, counted, listing

_VALUE = re.compile(r"[\W_]*(?:eur|usd)?[\W_]*\d[\d\W]*(?:[eqmt][\d\W]+)?(?:eur|usd)?", re.IGNORECASE)


def _values(row: Iterable[object]) -> int:
    """How many cells look like a number or a date."""
    return sum(bool(_VALUE.fullmatch(str(cell).strip())) for cell in row)


def find_header(source: Source, known: Iterable[str]) -> int:
    """The row with the most known names; failing that, the first full row of words."""
    wanted = {bare(name) for name in known}
    hits = [len(wanted & {bare(cell) for cell in row}) for row in source.head]
    if max(hits, default=0):
        return int(np.argmax(hits))
    filled = [sum(bool(cell.strip()) for cell in row) for row in source.head]
    full = [i for i, row in enumerate(source.head) if filled[i] >= min(2, max(filled)) and not _values(row)]
    return max(full, key=lambda i: filled[i], default=0)


def header_names(source: Source, known: Iterable[str]) -> set[str]:
    return {bare(cell) for cell in source.head[find_header(source, known)]} if source.head else set()


def is_text(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.StringDtype)


def _blank(column: pd.Series) -> np.ndarray:
    if is_text(column) or column.dtype == object:
        column = column.mask(column.astype("str").str.strip() == "")
    return column.isna().to_numpy()


def check_cells(name: str, cells: pd.DataFrame) -> None:
    for label, column in cells.items():
        if is_text(column) and (long := column.str.len() > limits.CELL_CHARACTERS).any():
            raise InputError(
                f"{name}, row {long.idxmax()}, column {label}: the cell has more than {limits.CELL_CHARACTERS:,} "
                "characters. Look for a quote that is never closed."
            )


def data_rows(name: str, cells: pd.DataFrame, findings: Findings, first_chunk: bool) -> pd.DataFrame:
    """Without empty rows, repeated headers, descriptions, totals and footnotes, each counted in a note."""
    if cells.empty:
        return cells
    filled = np.sum([~_blank(column) for _, column in cells.items()], axis=0)
    width = cells.shape[1]
    # A column of dates or numbers holds no word, and is slow to spell out.
    leading = [
        c.astype("str") if c.dtype.kind not in "Mifb" else pd.Series("", c.index, name=c.name)
        for _, c in cells.iloc[:, :3].items()
    ]
    header = np.all([c.str.strip().str.lstrip("\ufeff") == str(c.name).strip() for c in leading], axis=0)
    distinct = [pd.Series(c.unique()) for c in leading]  # A history repeats its ids.
    total = np.any([c.isin(w[w.str.fullmatch(TOTAL)]) for c, w in zip(leading, distinct, strict=True)], axis=0)
    # A total has blanks or stands last; a lender called Total Mortgage has neither, or is not alone.
    last = np.arange(len(cells)) > np.flatnonzero((filled > 1) & ~total).max(initial=-1)
    alone = last[total].all() and not pd.concat([c[total] for c in leading], axis=1).duplicated().any()
    total &= (filled < np.median(filled[~total]) if (~total).any() else False) | (last & alone & (total.sum() <= 3))
    wordy = np.zeros(len(cells), bool)
    lone = np.flatnonzero((filled == 1) & (width > 1))
    for i in [*lone[:1000], *(range(min(3, len(cells) - 1)) if first_chunk else ())]:
        above_is_data = filled[i] > 1 and (~wordy[:i] & (filled[:i] > 0)).any()
        sentence = filled[i] > 1 or " " in "".join(cells.iloc[i].dropna().map(str)).strip()
        if sentence and not above_is_data and not _values(cells.iloc[i]):
            wordy[i] = filled[i] == 1 or any(map(_values, cells.iloc[i + 1 : i + 5].to_numpy()))
    skipped = filled == 0
    for kind, rows in {"repeated header": header, "total row": total, "row of description": wordy}.items():
        if (rows := rows & ~skipped).any():
            what = counted(int(rows.sum()), kind).replace("row of descriptions", "rows of description")
            findings.note(f"{name}: skipped {what} (row {listing(cells.index[rows], most=3)}).")
            skipped |= rows
    return cells[~skipped] if skipped.any() else cells
