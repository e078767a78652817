"""Choosing among a download's series. They are never averaged."""

import re

import pandas as pd

from mortgagelab.data.files.problems import FILE, ROW
from mortgagelab.data.formats.base import Request
from mortgagelab.data.formats.series import Series
from mortgagelab.errors import InputError, listing

_EURO_AREA = re.compile(r"U2|I\d+|EA\d*|Euro area.*")


def of_area(found: list[Series], name: str, request: Request) -> list[Series]:
    """Those of the area that the setting `series` names. The euro area's short rate is every member's."""
    asked = {word.lower() for word in request.mapping.reading.series}
    if any(series.area_names & asked for series in found):
        shared = [s for s in found if _EURO_AREA.fullmatch(s.area) and s.key.startswith(("FM.", "YC."))]
        return [series for series in found if series.area_names & asked or any(series is s for s in shared)]
    if asked and found:
        request.findings.note(f"{name} holds {listing(_areas(found))}, which the setting `series` does not name.")
    return found


def narrowed(found: list[Series], request: Request) -> list[Series]:
    """By the words of the setting `series` that tell these apart. The others are for other files."""
    for word in request.mapping.reading.series:
        found = [series for series in found if word.lower() in series.words] or found
    return found


def _areas(found: list[Series]) -> list[str]:
    return list(dict.fromkeys(series.area for series in found))


def _the_one(found: list[Series], column: str, name: str) -> Series:
    if len(found) > 1:
        differing = (list(dict.fromkeys(s.dimensions[d] for s in found)) for d in found[0].dimensions)
        choices = _areas(found) if len(_areas(found)) > 1 else next((v for v in differing if len(v) > 1), [""])
        raise InputError(
            f"{name} holds {len(found)} series that could be {column}: {listing(choices, most=12)}. "
            f'Choose with the setting series="{choices[0]}", or a list of such codes and labels.'
        )
    return found[0]


def as_table(by_column: dict[str, list[Series]], name: str, request: Request) -> pd.DataFrame:
    """A row a date; for the regions table, a row an area and date."""
    pieces = []
    national = [s for column, found in by_column.items() for s in found if column != "short_rate"]
    if request.kind != "regions" and len(_areas(national)) > 1:
        _the_one(national, listing(by_column), name)
    for column, found in by_column.items():
        groups = (
            [[s for s in found if s.area == area] for area in _areas(found)] if request.kind == "regions" else [found]
        )
        for series in (_the_one(group, column, name) for group in groups):
            percent = request.table.columns[column].kind == "rate"
            rows = series.rows.assign(value=(series.rows["value"] / 100).round(14) if percent else series.rows["value"])
            pieces.append(rows.assign(region=series.area, column=column))
            if request.kind != "regions":
                request.findings.note(
                    f"{name}: {column} is {listing(filter(None, series.dimensions.values()), most=9)}."
                )
    long = pd.concat(pieces, ignore_index=True).rename(columns={"row": ROW}).assign(**{FILE: name})
    key = ["region", "date"] if request.kind == "regions" else ["date"]
    long = long.drop_duplicates([*key, "column", "value"])
    request.findings.flag(long, long.duplicated([*key, "column"]), "date", "the series has this date twice")
    wide = long.pivot_table("value", key, "column", aggfunc="first").rename_axis(columns=None)
    return wide.join(long.groupby(key)[[FILE, ROW]].first()).reset_index()
