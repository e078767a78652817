"""The periods in the names of columns, such as bal_2023_01, Jan 2023 and BAL7."""

import re
from collections.abc import Iterable

import pandas as pd

from mortgagelab.data.files import dates
from mortgagelab.data.files.columns import Column, bare
from mortgagelab.data.files.problems import Findings
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.formats.mapping import PERIOD, Rule
from mortgagelab.data.formats.rules import read_column
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.errors import InputError, listing

NUMBER = re.compile(r"-?\d{1,4}(\.0)?")
_WORD = re.compile(r"[^\W\d_]+|\d+")
_MOST_WORDS = 6  # in a date with a time


def as_date_text(period: str) -> str:
    return dates.tidy(period.replace("_", "-"))


def is_date(period: str) -> bool:
    text = as_date_text(period)
    return not dates.SERIAL.fullmatch(text) and any(dates.parse(text, order) for order in ("dmy", "mdy"))


def period_in(label: str, pattern: str) -> str | None:
    """What stands for the period, if the label fits. Case, spaces and underscores do not count."""
    before, after = ("[ _]*".join(map(re.escape, re.split(r"[\s_]+", side))) for side in pattern.split(PERIOD))
    found = re.fullmatch(f"{before}[ _]*(.+?)[ _]*{after}", " ".join(label.split()), re.IGNORECASE)
    return found[1] if found else None


def _pattern_of(label: str) -> str | None:
    """With the longest date in the label, or else its last number, as the period."""
    words = [word.span() for word in _WORD.finditer(label)]
    spans = [(start, end) for i, (start, _) in enumerate(words) for _, end in words[i : i + _MOST_WORDS]]
    dated = sorted((span for span in spans if is_date(label[slice(*span)])), key=lambda span: span[1] - span[0])
    numbers = [span for span in words if NUMBER.fullmatch(label[slice(*span)])]
    if not dated and not numbers:
        return None
    start, end = (dated or numbers)[-1]
    return label[:start] + PERIOD + label[end:].removeprefix(".0")


def families(labels: Iterable[str], fewest: int = 3) -> dict[str, list[str]]:
    """The patterns that so many labels share, each with its labels."""
    found: dict[str, list[str]] = {}
    for label in labels:
        if pattern := _pattern_of(label):
            found.setdefault(pattern, []).append(label)
    return {pattern: own for pattern, own in found.items() if len(own) >= fewest}


def _as_written(sheet: Sheet) -> dict[str, str]:
    """Each label's cell in the header. A label has a number added where another differs from it in punctuation alone."""
    cells = {cell.strip() for row in sheet.source.head for cell in row}
    return {label: label if label in cells else label.rpartition(" ")[0] for label in sheet.cells}


def is_numbered(month: Rule) -> bool:
    return month.source != PERIOD


def _periods(sheet: Sheet, texts: pd.Series, pattern: str, month: Rule) -> pd.Series:
    """Each text's number, or its month's; NaN for a text that is none."""
    if is_numbered(month):
        return texts.where(texts.str.fullmatch(NUMBER.pattern)).astype(float)
    if not month.date_format and not month.codes:
        texts = texts.map(lambda text: as_date_text(text) if is_date(text) else "").astype("str")
    names = Sheet(sheet.source, texts.to_frame(pattern), sheet.options, Findings(notes=sheet.findings.notes))
    rule = month.model_copy(update={"source": pattern, "add_years": 0, "add_months": 0})
    months = read_column(names, "month", Column("date"), rule)
    names.findings.problems = [problem for problem in names.findings.problems if problem.rows is None]
    names.findings.stop_if_unreadable()
    return pd.Series(month_number(months), index=texts.index)


def columns_of(sheet: Sheet, pattern: str, month: Rule, taken: set[str]) -> dict[float, str]:
    """The label for each period."""
    file = sheet.source.name
    fitting = {label: period_in(text, pattern) for label, text in _as_written(sheet).items() if bare(text) not in taken}
    texts = pd.Series(fitting, dtype="str").dropna()
    periods = _periods(sheet, texts, pattern, month)
    # A name such as bal_orig is another column, but bal_2023_13 is a slip that would lose a month.
    like_the_others = texts.map(_shape).isin(texts[periods.notna()].map(_shape))
    unread = texts.index[periods.isna() & (like_the_others | ~texts.str.contains(r"[^\W\d_]"))]
    if len(unread) and is_numbered(month):
        raise InputError(
            f"{file}, column {unread[0]}: its name holds no whole number. Rename it, or mend the rule for month."
        )
    if len(unread):
        raise InputError(
            f"{file}, column {unread[0]}: '{texts[unread[0]]}' is not a date. Rename it, or give a rule such as "
            f'month = {{ from = "{PERIOD}", date_format = "%y%m" }}, or for numbered periods '
            f'month = {{ value = "2019-12", add_months = "{PERIOD}" }}, with the month of number 0.'
        )
    periods = periods.dropna()
    if periods.empty:
        raise InputError(
            f"{file} has no columns like '{pattern}'. Its columns are {listing(sheet.cells.columns)}. "
            f"Write one's name in the mapping, with {PERIOD} for its date or number."
        )
    if (twice := periods[periods.duplicated(keep=False)]).size:
        both = listing(_as_written(sheet)[label] for label in twice.index[twice == twice.iloc[0]])
        raise InputError(f"{file}: the columns {both} are for one month. Remove all but one, or check date_order.")
    return dict(zip(periods, periods.index, strict=True))


def _shape(text: str) -> str:
    """Jan 2023 and Jna 2023 have one shape."""
    return re.sub(r"[^\W\d_]", "a", re.sub(r"\d", "9", text)) if re.search(r"\d", text) else text
