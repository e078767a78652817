"""The layouts of statistical downloads, each as a list of series."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from mortgagelab.data.files.columns import bare
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import Request

ECB_KEY = re.compile(r"\b[A-Z]{2,5}\d?(?:\.\w+){4,}")
_PERIOD = re.compile(r"(?:19|20)\d\d(?:-?Q[1-4]|-\d\d|\.0)?")
_AREAS = ["geo", "refarea", "referencearea"]
_NO_DIMENSION = ["lastupdate", "date", "action", "breaks", "coverage", ""]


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
        return [*named, *self.key.split(".")[2:3], "all"][0].partition(":")[0]


def _name(label: str) -> str:
    """The BIS's flat files head a column "CODE:Its label"."""
    name = bare(label.partition(":")[0])
    return "key" if name == "serieskey" else "" if name.startswith("unnamed") else name


def header_row(source: Source) -> tuple[int, str] | None:
    """The row that names the series, and the layout."""
    for number, row in enumerate(source.head[:8]):
        names = set(map(_name, row))
        if {"timeperiod", "obsvalue"} <= names:
            return number, "long"
        if names & set(_AREAS) and "freq" in names and any(_PERIOD.fullmatch(cell) for cell in row):
            return number, "by period"
        keyed = [cell for cell in row[1:] if ECB_KEY.search(cell)]
        if keyed and (not row[0].strip() or names & {"date", "timeperiod"}) and len(keyed) >= sum(map(bool, row)) - 3:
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


def series_in(source: Source, request: Request) -> Iterator[Series]:
    top, layout = header_row(source) or (0, "")
    sheet = _sheet(source, top, request)
    names = dict(zip(sheet.cells.columns, map(_name, source.head[top]), strict=True))
    labels = {name: label for label, name in reversed(names.items())}
    if layout == "long":
        sheet = sheet.rows(sheet.text(labels["timeperiod"]).notna())
        # Dimensions stand before the period and attributes after it, unless someone moved the columns.
        order = list(names.values())
        moved = order.index("obsvalue") < order.index("timeperiod") or "timeperiod" in order[:2]
        before = list(names)[: None if moved else order.index("timeperiod")]
        before = [label for label in before if not names[label].startswith(("obs", "conf", "timeperiod"))]
        named = [labels["key"]] if "key" in labels else [*before, *(labels[n] for n in ["unitmeasure"] if n in labels)]
        dimensions = _dimensions(sheet, {label: names[label] for label in named})
        rows = _rows(sheet.date(labels["timeperiod"]), sheet.number(labels["obsvalue"], "rate"), sheet.cells.index)
        for _, own in rows.groupby(dimensions.assign(all=0).groupby([*dimensions, "all"], sort=False).ngroup()):
            yield Series(dimensions.loc[own.index[0]].to_dict(), own)
    elif layout == "by period":
        periods = [label for label in names if _PERIOD.fullmatch(label)]
        dates = Sheet(source, pd.DataFrame({"period": periods}), sheet.options, sheet.findings).date("period")
        values = pd.DataFrame({i: sheet.number(label, "rate") for i, label in enumerate(periods)})
        for row, found in _dimensions(sheet, {k: n for k, n in names.items() if k not in periods}).iterrows():
            yield Series(found.to_dict(), _rows(dates, values.loc[row], row))
    else:
        date = labels.get("timeperiod") or labels.get("date") or next(iter(names))
        sheet = sheet.rows(sheet.text(date).str.contains(r"\d"))  # Lines of titles and units stand above the dates.
        dates = sheet.date(date)
        for label in names:
            if keys := ECB_KEY.findall(label):
                yield Series({"key": keys[-1]}, _rows(dates, sheet.number(label, "rate"), sheet.cells.index))
