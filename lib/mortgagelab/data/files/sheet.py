"""A table's raw cells, and their reading as numbers, rates, dates, flags and codes."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.files import dates, layout
from mortgagelab.data.files.columns import Column, bare
from mortgagelab.data.files.labels import FLAGS, by_column_name, is_non_answer, unnumbered, yes_or_no
from mortgagelab.data.files.notes import Count
from mortgagelab.data.files.numbers import Spelling, currencies, plain_values
from mortgagelab.data.files.options import ReadingOptions
from mortgagelab.data.files.problems import FILE, ROW, Findings, Problem
from mortgagelab.data.files.sources import Source
from mortgagelab.errors import InputError, listing, suggest

MISSING = [
    *("", ".", "..", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "nat", "null"),
    *("none", "missing", "unknown", "\\n", "(blank)"),
    *("nvt", "n.v.t.", "n.v.t", "onbekend", "#n/b", "k.a.", "k. a.", "#nv"),  # Dutch and German
]
_NO_DATA = r"nd,?[1-7](?:[,-].*)?"  # the ECB's and ESMA's codes
UNITS = {"fraction": 1.0, "percent": 100.0, "basis_points": 1e4}


def as_text(cell: Any) -> str:
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return cell.isoformat()[:10] if isinstance(cell, dt.date) else str(cell)


def _past_precision(column: pd.Series) -> pd.Series:
    """The cells that are floats so large that neighbouring whole numbers have become one."""
    if column.dtype.kind == "f":
        return column.abs() >= (2**24 if column.dtype == np.float32 else 2**53)
    if column.dtype == object:  # A spreadsheet keeps fifteen digits.
        return column.map(lambda cell: isinstance(cell, float) and abs(cell) >= 1e15).astype(bool)
    return pd.Series(False, index=column.index)


@dataclass
class Sheet:
    source: Source
    cells: pd.DataFrame
    options: ReadingOptions
    findings: Findings
    # Decimal marks, date orders and units once found hold for the file's later chunks too.
    decided: dict[tuple[str, str], str] = field(default_factory=dict)
    mapped: dict[str, pd.Series] = field(default_factory=dict)  # a mapping's columns, laid over a format's

    @cached_property
    def _labels(self) -> dict[str, list[str]]:
        labels: dict[str, list[str]] = {}
        for label in self.cells.columns:
            labels.setdefault(bare(label), []).append(label)
        return labels

    def __contains__(self, name: str) -> bool:
        return bare(name) in self._labels

    def label(self, name: str) -> str:
        """The file's own spelling of a column."""
        found = self._labels.get(bare(name), [])
        if not found:
            raise InputError(f"{self.source.name} has no column '{name}'. {suggest(name, self.cells.columns)}")
        if len(found) > 1:
            raise InputError(f"{self.source.name} has the columns {listing(found)}. Rename or remove all but one.")
        return found[0]

    def require(self, *names: str) -> None:
        for name in names:
            self.label(name)

    def note(self, *parts: str | Count) -> None:
        self.findings.note(f"{self.source.name}: ", *parts)

    def rows(self, keep: Any) -> Sheet:
        keep = np.asarray(keep, bool)
        mapped = {name: values[keep] for name, values in self.mapped.items()}
        return replace(self, cells=self.cells[keep], mapped=mapped)

    def only(self, name: str) -> Sheet:
        """One column, with the whole file's evidence. Work on it costs the same however wide the file is."""
        narrow = replace(self, cells=self.cells[self.label(name)].to_frame(), mapped={})
        narrow.__dict__ |= {"_sample": self._sample, "_file_decimal": self._file_decimal}
        return narrow

    def without_non_answers(self, keep: Iterable[str]) -> Sheet:
        """Codes that Stata labels "Don't know" or the like become missing, but for a zero and the columns to `keep`."""
        blanked, kept = {}, set(map(bare, keep))
        for label, words in self.cells.attrs.get("labels", {}).items():
            codes = [code for code, word in words.items() if code and is_non_answer(word)]
            if bare(label) not in kept and (found := self.cells[label].isin(codes)).any():
                said = listing(words[code] for code in codes)
                self.note(f"{label} is missing in ", Count(int(found.sum()), "row"), f" labelled {said}.")
                blanked[label] = self.cells[label].mask(found)
        return replace(self, cells=self.cells.assign(**blanked)) if blanked else self

    def optional(self, name: str, read: Callable[[str], pd.Series] | None = None, dtype: Any = float) -> pd.Series:
        """A number, or what `read` gives; blank if the file lacks the column."""
        return (read or self.number)(name) if name in self else pd.Series(index=self.cells.index, dtype=dtype)

    def optional_text(self, name: str) -> pd.Series:
        return self.optional(name, self.text, "str")

    def table(self, columns: dict[str, Any]) -> pd.DataFrame:
        """Our columns for these rows, with their origin."""
        file = pd.Categorical.from_codes(np.zeros(len(self.cells), np.int8), [self.source.name])
        return pd.DataFrame({**columns, **self.mapped, FILE: file, ROW: self.cells.index}, index=self.cells.index)

    def complain(self, name: str, text: str, remedy: str, bad: pd.Series | None = None) -> None:
        """`bad` holds the cells at fault; without it the whole column is."""
        if bad is None or len(bad):
            shown = "" if bad is None else repr(str(bad.iloc[0])[:40]) + " "
            rows = None if bad is None else bad.index.to_numpy()
            self.findings.problems.append(Problem(self.source.name, self.label(name), shown + text, remedy, rows))

    def text(self, name: str, missing: Iterable[str] = MISSING) -> pd.Series:
        """Trimmed, with NaN for every word that means missing."""
        column = self.cells[self.label(name)]
        codes, values = pd.factorize(column)
        texts = pd.Series(values if layout.is_text(column) else [*map(as_text, values)], dtype="str").str.strip()
        if not texts.str.isascii().all():
            texts = texts.str.normalize("NFC")  # A Mac can write é as e and an accent.
        if (guarded := texts.str.startswith(("'", '="'))).any():
            # Spreadsheets keep text from turning into a number or a formula by '007 or ="007".
            texts = texts.mask(guarded, texts.str.replace(r"""^'([-+=@\d].*)$|^="(.*)"$""", r"\1\2", regex=True))
        lower = texts.str.lower()
        absent = lower.isin([*missing, *(word.lower() for word in self.options.missing)])
        if missing is MISSING and lower.str.startswith("nd").any():
            absent |= lower.str.fullmatch(_NO_DATA)
        return pd.Series(texts.mask(absent).array.take(codes, allow_fill=True), index=column.index)

    def identifier(self, name: str) -> pd.Series:
        ids = self.text(name, missing=["", "n/a", "#n/a", "null", "nan", "."])
        suspects = ids[ids.str.contains("+", regex=False)]
        rounded = suspects[suspects.str.fullmatch(r"\d[.,]\d+[Ee]\+\d\d")]
        self.complain(name, "is an id that a spreadsheet has rounded", "Export the column as text.", rounded)
        too_long = ids[_past_precision(self.cells[self.label(name)]) & ids.notna()]
        text = "is an id with more digits than a floating-point number holds"
        self.complain(name, text, "Export the column as text, from the original.", too_long)
        # A program that held whole-number ids as floats writes 1.0 for 1.
        floats = ids.head(50).dropna().str.endswith(".0").all() and ids.dropna().str.fullmatch(r"\d+\.0").all()
        return ids.str.removesuffix(".0") if floats else ids

    @cached_property
    def _sample(self) -> list[str]:
        """Texts from all columns: evidence on the file's decimal mark and date order."""
        cells = self.cells.head(max(20, 20_000 // max(1, self.cells.shape[1]))).to_numpy().ravel()
        return list({cell.strip() for cell in cells if isinstance(cell, str)})

    @cached_property
    def _file_decimal(self) -> str | None:
        texts = pd.Series(self._sample, dtype="str")
        votes = Spelling.of(texts[~texts.str.fullmatch(r"\d\d?\.(?:19|20)\d\d|(?:19|20)\d\d\.\d\d")]).votes
        marks = [mark for mark, count in votes.items() if count]
        if not marks and self.source.delimiter == ",":
            return "."
        return marks[0] if len(marks) == 1 else None

    def _decimal(self, name: str, spelling: Spelling, kind: str) -> str:
        if known := self.options.decimal or self.decided.get((name, "decimal")):
            return known
        votes, doubtful = spelling.votes, spelling.open
        if any(votes.values()):
            return self.decided.setdefault((name, "decimal"), max(votes, key=lambda mark: votes[mark]))
        if doubtful.empty:
            return "."
        used = "." if "." in doubtful.iloc[0] else ","
        if kind == "rate":  # No rate runs into the thousands.
            return used
        # Money with three decimals throughout is likelier to be thousands from another locale.
        if self._file_decimal and not (kind == "money" and self._file_decimal == used):
            return self._file_decimal
        text = f"'{doubtful.iloc[0]}' in row {doubtful.index[0]} could have a decimal or a thousands mark"
        self.complain(name, text, 'Say which mark is the decimal one, with the setting decimal="." or decimal=",".')
        return "."

    def _has_comma(self, name: str) -> bool:
        return "," in (self.options.decimal, self.decided.get((name, "decimal")))

    def _quick_numbers(self, name: str, column: pd.Series) -> np.ndarray | None:
        if not layout.is_text(column) or self.options.missing or self._has_comma(name):
            return None
        return plain_values(column.mask(column == ""))

    def _numbers(self, name: str, kind: str) -> tuple[pd.Series, np.ndarray]:
        """The values as written, and which had a percent sign."""
        column = self.cells[self.label(name)]
        values, percent = np.full(len(column), np.nan), np.zeros(len(column), bool)
        if pd.api.types.is_numeric_dtype(column):
            # Stata's floats are single: 0.0415 must not become 0.04149999842.
            values[:] = column.astype("str").astype(float) if column.dtype == np.float32 else column.astype(float)
            if self.options.missing:
                values[self.text(name).isna().to_numpy()] = np.nan
        elif (quick := self._quick_numbers(name, column)) is not None:
            values = quick
        else:
            texts = self.text(name)
            written = texts.notna().to_numpy(copy=True)
            if not layout.is_text(column):
                typed = written & column.map(lambda cell: not isinstance(cell, str | dt.date)).to_numpy(bool)
                values[typed] = pd.to_numeric(column[typed], errors="coerce")
                written &= ~typed
            texts = texts[written]
            plain = None if self._has_comma(name) else plain_values(texts)
            if plain is None:
                spelling, written_in = Spelling.of(texts), currencies(texts)
                if written_in.nunique() > 1:
                    other = texts[written_in.notna() & (written_in != (usual := written_in.mode()[0]))]
                    self.complain(name, f"is in another currency than {usual}", "Convert it, or split the file.", other)
                plain, percent[written] = spelling.values(self._decimal(name, spelling, kind)), spelling.percent
            values[written] = plain
            remedy = "Correct it, use one decimal mark throughout, or list it under the setting `missing`."
            self.complain(name, "is not a number", remedy, texts[np.isnan(plain)])
        self.complain(name, "is not a finite number", "Correct it.", column[np.isinf(values)])
        return pd.Series(np.where(np.isinf(values), np.nan, values), index=column.index), percent

    def number(self, name: str, kind: str = "number") -> pd.Series:
        values, percent = self._numbers(name, kind)
        if kind == "extra":
            return values.mask(percent, values / 100)
        cells = self.cells[self.label(name)]
        self.complain(name, "is a percentage, not an amount", "Check the column.", cells[percent])
        return values

    def total(self, *names: str) -> pd.Series:
        """The sum of those of these amounts that the file has, with blank as nothing."""
        amounts = [self.number(name).fillna(0.0) for name in names if name in self]
        return sum(amounts, pd.Series(0.0, index=self.cells.index))

    def rate(self, name: str, column: Column, unit: str | None = None) -> pd.Series:
        """As a fraction, from 0.0415, 4.15 or '4,15%'."""
        values, percent = self._numbers(name, "rate")
        unit = unit or self.decided.get((name, "unit")) or self._unit(name, values[~percent].abs(), column)
        # Rounding undoes the division's last-digit error, so that 4.15 and 0.0415 are one number.
        divisor = np.where(percent, 100.0, UNITS[unit])
        return values.mask(divisor != 1, (values / divisor).round(14))

    def _unit(self, name: str, sizes: pd.Series, column: Column) -> str:
        fraction_up_to, percent_above = column.units
        sizes = sizes[sizes > 0]
        if sizes.empty:
            return "fraction"
        if column.by_median:
            sizes = sizes.sort_values().iloc[[(len(sizes) - 1) // 2]]
        small, large = sizes <= fraction_up_to, sizes > percent_above
        # Policy rates do range from 0.05% to 5%; contract rates of 0.04 beside 4 are two units.
        contractual = column.required and not column.near_zero
        two_groups = large.any() and (small | large).mean() > 0.98 and small.mean() > 0.02
        mixed = contractual and column.low < 0 and two_groups
        of_file, strays = self.decided.get(("", "unit")), 0.98 < small.mean() < 1
        # As fractions, one day's curve would span seven points. It is likelier to be near zero, in percent.
        steep = (
            column.required
            and column.near_zero
            and not of_file
            and len(sizes) <= 60
            and np.ptp(sizes) > max(0.07, 2 * sizes.min())
        )
        if "%" in self.label(name) and not (small.all() and self.source.delimiter == ""):
            unit = "percent"
        elif column.near_zero and of_file == "percent" and not (column.is_growth and small.all()):
            unit = "percent" if large.any() else self.options.rate_unit or "percent"  # One file has one unit.
        elif small.all() and not steep and not (column.is_growth and of_file == "percent"):
            unit = "fraction"
        elif strays and (of_file or not column.near_zero):
            unit = self.options.rate_unit or "fraction"
            if not (contractual or self.options.rate_unit):  # A contract's rate is left to the range check.
                self.complain(name, "stands among fractions", "Write it as one.", sizes[~small].map(as_text))
        elif large.any() and not (mixed or strays):
            unit = "percent"
        elif self.options.rate_unit:
            unit = self.options.rate_unit
        else:
            span = f"from {sizes.min():g} to {sizes.max():g} (row {sizes.idxmax()})"
            text = f"values {span} could be fractions or percent"
            self.complain(name, text, "Say which, with the setting rate_unit=fraction or rate_unit=percent.")
            return "percent"
        if unit == "fraction" and self.options.rate_unit == "percent":
            unit = "percent"
        if unit == "percent":
            self.note(f"{self.label(name)} is read as percent.")
        # Another interest rate says more of a rate near zero than unemployment does.
        if column.units == Column.units and column.low < 0 and not column.near_zero:
            self.decided["", "unit"] = unit
        elif column.units[1] == 1 > column.units[0]:
            self.decided.setdefault(("", "unit"), unit)
        return self.decided.setdefault((name, "unit"), unit)

    def _date_order(self, name: str, texts: list[str]) -> str:
        if known := self.options.date_order or self.decided.get((name, "order")):
            return known
        votes = dates.order_votes(texts)
        if votes["open"] and not votes["dmy"] + votes["mdy"]:
            others = dates.order_votes([dates.tidy(text) for text in self._sample])
            votes |= {order: others[order] for order in ("dmy", "mdy")}
        decisive = [order for order in ("dmy", "mdy") if votes[order]]
        if len(decisive) == 1:
            return self.decided.setdefault((name, "order"), decisive[0])
        if decisive or votes["open"]:
            example = next(text for text in texts if dates.parse(text, "dmy") != dates.parse(text, "mdy"))
            text = f"dates such as '{example}' {'come in both orders' if decisive else 'could have the day or the month first'}"
            self.complain(name, text, "Say which, with the setting date_order=dmy or date_order=mdy.")
        return "dmy"

    def _check_serials(self, name: str, texts: list[str]) -> None:
        if serials := list(filter(dates.SERIAL.fullmatch, texts)):
            if not self.source.epoch_is_excel or all(map(dates.SHORT_MONTH_YEAR.fullmatch, serials)):
                remedy = 'Save it as dates, or give the column a date_format in the mapping: "excel", "sas" or "%m%Y".'
                self.complain(name, f"the number {serials[0]} could be more than one date", remedy)
            self.note(f"numbers in {self.label(name)} are read as Excel dates.")
        if any(map(dates.SHORT_YEAR.fullmatch, texts)):
            self.note(f"two-digit years in {self.label(name)} are read as 1970 to 2069.")

    def _without_never(self, name: str, cells: pd.Series, never: pd.Series) -> pd.Series:
        if not never.any():
            return cells
        self.note(f"dates in the year 9999 or 2999 in {self.label(name)} are read as none.")
        return cells.mask(never)

    def date(self, name: str, date_format: str | None = None) -> pd.Series:
        column = self.cells[self.label(name)]
        if pd.api.types.is_datetime64_any_dtype(column):
            found = column.dt.tz_localize(None).dt.normalize().astype("datetime64[s]")
            return self._without_never(name, found, found.dt.year.isin([2999, 9999]))
        cells = self.text(name)
        cells = self._without_never(
            name, cells, cells.isin([v for v in cells.dropna().unique() if dates.NEVER.fullmatch(dates.tidy(v))])
        )
        codes, values = pd.factorize(cells)
        if date_format in ("excel", "sas"):
            epoch = pd.Timestamp("1899-12-30" if date_format == "excel" else "1960-01-01")
            days = pd.to_numeric(values, errors="coerce")
            parsed = list(epoch + pd.to_timedelta(days.where(abs(days) < 1e5), unit="D").floor("D"))
        elif date_format:
            padded = values.str.replace(r"^(\d{5,})\.0$", r"\1", regex=True).str.zfill(6 * (date_format == "%m%Y"))
            written = pd.Series(pd.to_datetime(padded, format=date_format, errors="coerce"))
            # A spreadsheet turns what it knows for a date into one.
            parsed = list(written.fillna(pd.Series(pd.to_datetime(values, format="%Y-%m-%d", errors="coerce"))))
        else:
            texts = [dates.tidy(value) for value in values]
            self._check_serials(name, texts)
            order = self._date_order(name, texts)
            parsed = [dates.parse(text, order) for text in texts]
        found = pd.Series(pd.DatetimeIndex([*parsed, None]).as_unit("s")[codes], index=column.index)
        self.complain(name, "is not a date", "Write it as YYYY-MM-DD.", cells[found.isna() & cells.notna()])
        return found

    def _value_labels(self, name: str) -> dict[str, str]:
        labels = self.cells.attrs.get("labels", {}).get(self.label(name), {})
        return {as_text(code): label for code, label in labels.items()}

    def code(self, name: str, words: dict[Any, list[str]]) -> pd.Series:
        """One of the keys of `words`, from itself or its other spellings in any case."""
        ours = list(words)
        lookup = {bare(word): i for i, key in enumerate(ours) for word in [as_text(key), *words[key]]}
        cells, labels = self.text(name), self._value_labels(name)

        def position(value: str) -> int:
            spellings = [unnumbered(labels[value])] if value in labels else []
            if not value.startswith("-"):  # Or -1 would pass for 1.
                spellings.append(unnumbered(value).removesuffix(".0"))
            return next((lookup[bare(word)] for word in spellings if bare(word) in lookup), -1)

        codes, values = pd.factorize(cells)
        known = np.array([*map(position, values), -1])
        found = pd.Series(pd.Categorical.from_codes(known[codes], ours), index=cells.index)
        remedy = f"Use {listing(ours)}, or give the column `codes` in a mapping."
        self.complain(name, "is not a known value", remedy, cells[found.isna() & cells.notna()])
        return found

    def flag(self, name: str) -> pd.Series:
        """Yes or no. A code that has a label means what the label says, since 1 may well be "Female"."""
        if not (labels := self._value_labels(name)):
            return self.code(name, FLAGS).astype(object).astype("boolean")
        cells, column = self.text(name), self.cells[self.label(name)]
        labels = {code: label for code, label in labels.items() if code == "0" or not is_non_answer(label)}
        meanings = {code: said for code, label in labels.items() if (said := yes_or_no(label)) is not None}
        if column.dtype != object:  # If it is, a mapping has rewritten the codes that the labels belong to.
            meanings = by_column_name(name, labels) | meanings
        if unclear := [code for code in labels if code not in meanings and (cells == code).any()]:
            shown = listing(f"{code} '{labels[code]}'" for code in unclear)
            remedy = (
                f"Give the column codes = {{ {unclear[0]} = true, ... }} in a mapping, with true or false for each."
            )
            self.complain(name, f"the labels do not say yes or no ({shown})", remedy)
        labelled = cells.isin(list(labels))
        others = self.rows(~labelled).code(name, FLAGS).astype(object)
        found = np.array(cells.map(meanings), dtype=object)
        found[~labelled.to_numpy()] = others.to_numpy()
        return pd.Series(found, index=cells.index).astype("boolean")


def _distinct(file: str, labels: dict[int, str], known: list[str]) -> dict[int, str]:
    """Of names that differ only in punctuation, such as RATE and RATE_, the one that is spelt as asked keeps it."""
    spelt, wanted = {name.strip().lower() for name in known}, {bare(name) for name in known}
    alike: dict[str, list[int]] = {}
    for i, name in labels.items():
        alike.setdefault(bare(name), []).append(i)
    for name, places in alike.items():
        exact = [i for i in places if labels[i].lower() in spelt]
        if len(places) > 1 and name in wanted and len(exact) != 1:
            raise InputError(f"{file} has more than one column '{name}'. Rename or remove all but one.")
        if len(places) > 1:
            labels = labels | {i: f"{labels[i]} {i + 1}" for i in places if i != (exact or places)[0]}
    return labels


def sheets(
    source: Source, known: Iterable[str], options: ReadingOptions, findings: Findings, only_known: bool = False
) -> Iterator[Sheet]:
    """The table under the header, in chunks."""
    known = list(known)
    top = layout.find_header(source, known)
    header = [cell.strip() for cell in source.head[top]]
    if not header:
        raise InputError(f"{source.name} has no header. Put the columns' names in its first row.")
    if any(cell.strip() for row in source.head[:top] for cell in row):
        findings.note(f"{source.name}: the header is in row {top + 1}; the rows above it are skipped.")
    wanted = {bare(name) for name in known}
    labels = {i: name or f"column {i + 1}" for i, name in enumerate(header) if not only_known or bare(name) in wanted}
    labels = _distinct(source.name, labels, known)
    decided: dict[tuple[str, str], str] = {}
    for number, chunk in enumerate(source.body(top + 1, len(header), list(labels), findings)):
        value_labels = {labels[i]: words for i, words in chunk.attrs.pop("labels", {}).items() if i in labels}
        cells = chunk.set_axis(list(labels.values()), axis=1)
        layout.check_cells(source.name, cells)
        cells = layout.data_rows(source.name, cells, findings, first_chunk=number == 0)
        cells.attrs["labels"] = value_labels
        yield Sheet(source, cells, options, findings, decided)


def whole_sheet(source: Source, columns: Iterable[str], options: ReadingOptions, findings: Findings) -> Sheet:
    """These columns of a file that is small enough to hold."""
    chunks = [sheet.cells for sheet in sheets(source, columns, options, findings, only_known=True)]
    if not chunks:
        raise InputError(f"{source.name} has a header but no rows. Export it again.")
    return Sheet(source, pd.concat(chunks), options, findings)
