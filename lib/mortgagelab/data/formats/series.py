"""The layouts of statistical downloads, each as a list of series."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from mortgagelab.data.files.columns import bare
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import Request

ECB_KEY = re.compile(r"\b[A-Z]{2,5}\d?(?:\.\w+){4,}")
_BIS_KEY = re.compile(r"[AQM]\.\w\w(?:\.\w+)+")
_YEAR = r"(?:19|20)\d\d"
_PERIOD = re.compile(rf"{_YEAR}(?:-?Q[1-4]|-\d\d|\.0|-\d\d-\d\d(?: 00:00:00)?)?|\d\d?[/.]\d\d?[/.]{_YEAR}")
_CODE = re.compile(r"[a-z][a-z\d_]*|[A-Z][A-Z\d_]*")
_AREAS = ["geo", "refarea", "referencearea"]
_NO_DIMENSION = ["lastupdate", "date", "action", "breaks", "coverage", "index", ""]
_FREQUENCIES = {"A": "Y", "Q": "Q", "M": "M"}


@dataclass(frozen=True)
class Series:
    dimensions: dict[str, str]  # by bare name; an ECB series has just its `key`
    rows: pd.DataFrame  # date, value, and the file's row

    @property
    def key(self) -> str:
        return self.dimensions.get("key", "")

    @property
    def text(self) -> str:
        return " | ".join(self.dimensions.values()).lower()

    @property
    def words(self) -> set[str]:
        """What the setting `series` can name: a whole code or label, or a part of a key."""
        values = [value.lower() for value in self.dimensions.values()]
        return {part.strip() for value in values for part in [value, *value.split(":"), *self.key.lower().split(".")]}

    @property
    def area_names(self) -> set[str]:
        named = [self.area, *(self.dimensions[name] for name in _AREAS if name in self.dimensions)]
        return {part.strip().lower() for name in named for part in [name, *name.split(":")]}

    @property
    def area(self) -> str:
        named = [self.dimensions[name] for name in _AREAS if name in self.dimensions]
        codes = self.key.split(".")
        place = 1 if _BIS_KEY.fullmatch(self.key) else 3 if codes[0] == "MNA" else 2
        return [*named, *codes[place : place + 1], "all"][0].partition(":")[0]


def _name(label: str) -> str:
    """The BIS's flat files head a column "CODE:Its label"."""
    name = bare(label.partition(":")[0])
    return "key" if name == "serieskey" else "" if name.startswith("unnamed") else name


def _names(header: list[str]) -> list[str]:
    """Where each dimension has a column of codes and then one of labels, as FREQ and Frequency, both get its name."""
    names = list(map(_name, header))
    if "freq" in names and {"frequency", "timefrequency"} & set(names):
        for i, (code, label) in enumerate(pairwise(header), start=1):
            is_label = label[:1].isupper() and not label.isupper()
            if is_label and _CODE.fullmatch(code) and names[i - 1] not in _NO_DIMENSION:
                names[i] = names[i - 1]
    return names


def header_row(source: Source) -> tuple[int, str] | None:
    """The row that names the series, and the layout."""
    for number, row in enumerate(source.head[:8]):
        names = set(map(_name, row))
        if {"timeperiod", "obsvalue"} <= names:
            return number, "long"
        if names & set(_AREAS) and "freq" in names and any(_PERIOD.fullmatch(cell) for cell in row):
            return number, "by period"
        keyed = [cell for cell in row[1:] if ECB_KEY.search(cell)]
        if keyed and (not _name(row[0]) or names & {"date", "timeperiod"}) and len(keyed) >= sum(map(bool, row)) - 3:
            return number, "by series"
    return None


def _sheet(source: Source, top: int, request: Request) -> Sheet:
    header = source.head[top]
    labels = [
        cell if bare(cell) and list(map(bare, header[:i])).count(bare(cell)) == 0 else f"{cell} column {i + 1}"
        for i, cell in enumerate(header)
    ]
    chunks = list(source.body(top + 1, len(header), list(range(len(header))), request.findings))
    cells = pd.concat(chunks).set_axis(labels, axis=1) if chunks else pd.DataFrame(columns=labels)
    options = request.mapping.reading
    return request.mapped(Sheet(source, cells, options.changed(missing=[*options.missing, ":"]), request.findings))


def _dimensions(sheet: Sheet, names: dict[str, str]) -> pd.DataFrame:
    """`names` gives each label's. Of a code and its label under one name, both stay."""
    found: dict[str, pd.Series] = {}
    for label, name in names.items():
        if name not in _NO_DIMENSION:
            text = sheet.text(label, missing=[""]).fillna("")
            found[name] = found[name] + ": " + text if name in found else text
    return pd.DataFrame(found, index=sheet.cells.index)


def _rows(dates: pd.Series, values: pd.Series, numbers: pd.Index | int) -> pd.DataFrame:
    return pd.DataFrame({"date": dates, "value": values, "row": numbers}).dropna()


def _series(dimensions: dict[str, str], rows: pd.DataFrame) -> Series:
    """The BIS's portal dates a quarter by its last day, and every other layout by its first."""
    key = dimensions.get("key", "")
    if _BIS_KEY.fullmatch(key):
        starts = rows["date"].dt.to_period(_FREQUENCIES[key[0]]).dt.start_time
        rows = rows.assign(date=starts.astype("datetime64[s]"))
    return Series(dimensions, rows)


def series_in(source: Source, request: Request) -> Iterator[Series]:
    top, layout = header_row(source) or (0, "")
    sheet = _sheet(source, top, request)
    names = dict(zip(sheet.cells.columns, _names(source.head[top]), strict=True))
    labels = {name: label for label, name in reversed(names.items())}
    if layout == "long":
        sheet = sheet.rows(sheet.text(labels["timeperiod"]).notna())
        # Dimensions stand before the period and attributes after it, unless someone moved the columns.
        order = list(names.values())
        moved = order.index("obsvalue") < order.index("timeperiod") or "timeperiod" in order[:2]
        before = list(names)[: None if moved else order.index("timeperiod")]
        before = [label for label in before if not names[label].startswith(("obs", "conf", "timeperiod"))]
        named = [*before, *(labels[name] for name in ("key", "unitmeasure") if name in labels)]
        if "key" in labels and not sheet.text(labels["key"]).head(1).str.fullmatch(_BIS_KEY.pattern).any():
            named = [labels["key"]]  # The ECB's says it all.
        dimensions = _dimensions(sheet, {label: names[label] for label in named})
        rows = _rows(sheet.date(labels["timeperiod"]), sheet.number(labels["obsvalue"], "rate"), sheet.cells.index)
        for _, own in rows.groupby(dimensions.assign(all=0).groupby([*dimensions, "all"], sort=False).ngroup()):
            yield _series(dimensions.loc[own.index[0]].to_dict(), own)
    elif layout == "by period":
        periods = [label for label in names if _PERIOD.fullmatch(label)]
        dates = Sheet(source, pd.DataFrame({"period": periods}), sheet.options, sheet.findings).date("period")
        values = pd.DataFrame({i: sheet.number(label, "rate") for i, label in enumerate(periods)})
        others = {label: name for label, name in names.items() if label not in periods and name != "timeperiod"}
        for row, found in _dimensions(sheet, others).iterrows():
            yield _series(found.to_dict(), _rows(dates, values.loc[row], row))
    else:
        date = labels.get("timeperiod") or labels.get("date") or next(iter(names))
        sheet = sheet.rows(sheet.text(date).str.contains(r"\d"))  # Lines of titles and units stand above the dates.
        dates = sheet.date(date)
        for label in names:
            if keys := ECB_KEY.findall(label):
                yield Series({"key": keys[-1]}, _rows(dates, sheet.number(label, "rate"), sheet.cells.index))
