"""Choosing among a download's series. They are never averaged."""

import pandas as pd

from mortgagelab.data.files.problems import FILE, ROW
from mortgagelab.data.formats.base import Request
from mortgagelab.data.formats.series import Series
from mortgagelab.errors import InputError, listing


def narrowed(found: list[Series], name: str, request: Request) -> list[Series]:
    """By the words of the setting `series` that tell these apart. The others are for other files."""
    asked = request.mapping.reading.series
    for word in asked:
        found = [series for series in found if word.lower() in series.words] or found
    if asked and not any(word.lower() in series.words for word in asked for series in found):
        request.findings.note(f"{name}: no series is called {listing(asked)}. It holds {listing(_areas(found))}.")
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
