"""Macro series under labels in words, as supervisors publish their scenarios, in any of `scenario_layouts`."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mortgagelab.data.files.columns import bare, snake_case
from mortgagelab.data.files.problems import FILE, ROW, Findings, Problem
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import Request
from mortgagelab.data.formats.mapping import Rule
from mortgagelab.data.formats.own_columns import read_column, source_columns
from mortgagelab.data.formats.scenario_layouts import HISTORY, Layout
from mortgagelab.data.formats.series_labels import Meaning, area_of, meaning_of, plain
from mortgagelab.data.tables.common.checks import check_values
from mortgagelab.data.tables.common.growth import GROWTH, check_growth_and_levels
from mortgagelab.data.tables.common.schema import EURO_AREA
from mortgagelab.data.tables.macro import SERIES, by_period_growth, spacing
from mortgagelab.errors import InputError, listing

NAME = "scenario table"
KINDS = ["macro"]
_LEVEL_OF = {growth: level for level, growth in GROWTH.items()}
# Stock prices and swap rates are published for a currency or a continent.
_WIDER = {"stock_prices": ["eu", "euro area"], "short_rate": ["euro area"]}


def recognises(source: Source) -> bool:
    return Layout.of(source) is not None


def gives_way(source: Source, request: Request) -> bool:
    """To the reader of our own columns: a file that has nothing but those, and one whose date a mapping places."""
    if request.kind not in KINDS:
        return True
    layout, rules = Layout.of(source), request.table_mapping.columns
    if layout is None or layout.across:
        return False
    header = {bare(label): label for label in layout.header}
    if "date" in rules:
        return all(bare(part) in header for part in source_columns("date", rules["date"]))
    mapped = {bare(part) for name, rule in rules.items() for part in source_columns(name, rule)}
    others = [label for name, label in header.items() if name not in {*mapped, *map(bare, SERIES)}]
    if len(others) < len(header) and "date" in header:  # Beside our own names, one such as hpi_sa is an extra column.
        others = [label for label in others if not label.isidentifier()]
    return "date" in header and not any(map(meaning_of, others)) and not {"variable", "value"} <= set(header)


def _swap_rates(cells: pd.DataFrame) -> pd.DataFrame:
    """The EBA's sheet has a row a currency and tenor. The three-month rate is the short rate."""
    is_swap = cells["label"].str.contains("(?i)swap") & cells["area"].str.contains("|", regex=False)
    tenor, currency = cells["area"].str.partition("|")[2], cells["area"].str.partition("|")[0]
    area = currency.replace({"EUR": "euro area", "GBP": "uk", "USD": "us"})
    return cells.assign(
        label=cells["label"].mask(is_swap, "Swap rate " + tenor), area=cells["area"].mask(is_swap, area)
    )


def _of_one_area(cells: pd.DataFrame, name: str, request: Request) -> pd.DataFrame:
    """Those of the area that the setting `series` names, with the series that have no area."""
    own = cells["area"].mask(cells["area"] == "", cells["label"].map(area_of))
    names = own.map(
        {area: frozenset(area_of(part, whole=True) for part in area.split("|") if part) for area in own.unique()}
    )
    column = cells["meaning"].map(lambda meaning: meaning and _LEVEL_OF.get(meaning.column, meaning.column))
    national = names[column.notna() & ~column.isin(list(_WIDER)) & (own != "")]
    offered = national if len(national) else names[column.notna() & (own != "")]
    asked = {area_of(word, whole=True) for word in request.mapping.reading.series}
    chosen = next((area for area in offered.unique() if area & asked), None)
    if chosen is None and offered.nunique() > 1:
        is_british = (cells["label"].map(plain) == "bank rate").any() and not asked
        if not is_british:
            areas = [area.replace("|", " ").strip() for area in own[offered.index].unique()]
            raise InputError(
                f"{name} holds several countries: {listing(areas, most=12)}. Choose one with the setting country, "
                f'or series="{own[offered.index[0]].split("|")[-1]}".'
            )
        chosen = frozenset(["uk"])
    if chosen is None and len(offered) and any(len(word) == 2 for word in asked) and "euro area" not in offered.iloc[0]:
        text = f"The scenario is another country's. {name} holds {listing(sorted(offered.iloc[0])).upper()}, and not {listing(sorted(asked)).upper()}."
        request.findings.note(text, kind="caution")
    chosen = chosen or next(iter(offered), frozenset())
    if offered.nunique() > 1:
        request.findings.note(f"{name} holds several countries, and {listing(sorted(chosen)).upper()} is read.")
    keep = (own == "") | names.map(lambda area: bool(area & (chosen | asked)))
    codes = {word.upper() for word in chosen}
    for series, wider in _WIDER.items():
        is_member = bool(codes & {*EURO_AREA, "EURO AREA"}) or (series == "stock_prices" and not chosen & {"uk", "us"})
        if is_member and not (keep & (column == series)).any():
            keep |= (column == series) & names.map(lambda area, wider=wider: not area.isdisjoint(wider))
    request.findings.unread += [
        snake_case(label) for label in cells.loc[~cells["label"].isin(cells["label"][keep]), "label"].unique()
    ]
    return cells[keep]


def _chosen_labels(cells: pd.DataFrame, name: str) -> dict[str, Meaning]:
    """For each of our series, the one label that stands for it."""
    known = cells.dropna(subset="meaning")
    meanings = dict(zip(known["label"], known["meaning"], strict=True))
    chosen = {}
    for column in dict.fromkeys(meaning.column for meaning in meanings.values()):
        own = {label: meaning for label, meaning in meanings.items() if meaning.column == column}
        best = [label for label, meaning in own.items() if meaning.rank == min(m.rank for m in own.values())]
        if len(best) > 1:
            raise InputError(
                f"{name}: {listing(map(repr, best))} could each be {column}. Remove the others, or choose in a mapping: "
                f'under [macro.columns], {column} = "{best[0]}".'
            )
        chosen[best[0]] = own[best[0]]
    return chosen


def _yearly_growth(values: pd.DataFrame, meaning: Meaning, label: str, name: str) -> dict[str, pd.Series]:
    """A series as our columns. Growth that is not over a year becomes an index, with its growth by period beside it."""
    growth, months = values["value"], spacing(pd.Index(values["date"].unique()))
    if meaning.measure == "as stated" or (months == 12 and meaning.measure == "annualised"):
        return {meaning.column: growth}
    if meaning.measure == "since the start":
        logs = np.log1p(growth)
        steps = logs - logs.groupby(values["scenario"]).shift(fill_value=0.0)
    elif months == 3:
        steps = np.log1p(growth) / (4 if meaning.measure == "annualised" else 1)
    else:
        raise InputError(
            f"{name}: '{label}' is growth by quarter, and the periods are not quarters. Give growth over a year."
        )
    if months == 12:
        return {meaning.column: np.expm1(steps)}
    level = _LEVEL_OF[meaning.column]
    return {level: 100 * np.exp(steps.groupby(values["scenario"]).cumsum()), by_period_growth(level): steps}


def _series(cells: pd.DataFrame, meaning: Meaning | None, rule: Rule, sheet: Sheet, request: Request) -> pd.DataFrame:
    """One label's cells as our columns, by scenario and date. Each fault is named by the file's own row."""
    label, file = cells["label"].iloc[0], sheet.source.name
    name = meaning.column if meaning else snake_case(label)
    headed = label + " (%)" * ("%" in cells["heading"].iloc[0] and "%" not in label)
    own = Sheet(sheet.source, pd.DataFrame({headed: cells["cell"]}), sheet.options, Findings(), sheet.decided)
    values = read_column(own, name, SERIES.get(name), rule.model_copy(update={"source": headed}))
    rows = cells[["scenario", "date"]].assign(value=values, **{FILE: file, ROW: cells["row"]}).dropna(subset="value")
    for problem in own.findings.problems:
        found = None if problem.rows is None else np.unique(cells.loc[problem.rows, "row"])
        request.findings.problems.append(
            Problem(file, label, re.sub(r" \(row \d+\)", "", problem.text), problem.remedy, found)
        )
    request.findings.notes += [note for note in own.findings.notes if note not in request.findings.notes]
    request.findings.origins.setdefault(file, {})[name] = label
    checked = rows.rename(columns={"value": name})
    check_growth_and_levels(checked, request.findings)
    check_values(checked.drop(columns="scenario"), request.table, request.findings)
    rows = rows.drop_duplicates(["scenario", "date", "value"])
    rows = rows[(rows["scenario"] != HISTORY) | ~rows.duplicated(["scenario", "date"])]  # Each sheet may repeat it.
    remedy = "Keep one, or tell them apart by a column scenario or country."
    request.findings.flag(
        rows, rows.duplicated(["scenario", "date"]) & bool(meaning), name, "the series has this period twice", remedy
    )
    rows = rows.drop_duplicates(["scenario", "date"]).sort_values("date")
    columns = _yearly_growth(rows, meaning, label, file) if meaning and len(rows) else {name: rows["value"]}
    return pd.DataFrame(columns).set_index([rows["scenario"], rows["date"]])


def _dated(cells: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    periods = cells.drop_duplicates("period").set_index("row")[["period"]]
    if len(blank := periods.index[periods["period"] == ""]):
        raise InputError(f"{sheet.source.name}, row {blank[0]}: the period is missing. Fill it in.")
    unique = Sheet(sheet.source, periods, sheet.options, sheet.findings)
    return cells.assign(date=cells["period"].map(dict(zip(periods["period"], unique.date("period"), strict=True))))


def _table(sources: list[Source], request: Request) -> pd.DataFrame:
    name, findings, rules = sources[0].workbook or sources[0].name, request.findings, request.table_mapping.columns
    sheets = {source.name: Sheet(source, pd.DataFrame(), request.mapping.reading, findings) for source in sources}
    found = [(source, layout.cells(findings)) for source in sources if (layout := Layout.of(source))]
    if not any(len(cells) for _, cells in found):
        raise InputError(f"{name} has a header but no figures. Export it again.")
    cells = pd.concat(
        [_dated(cells, sheets[source.name]).assign(sheet=source.name) for source, cells in found if len(cells)],
        ignore_index=True,
    )
    cells = _swap_rates(cells)
    findings.seen |= {"date", *map(bare, cells["label"].unique())}
    mapped = {bare(rule.source or ours): ours for ours, rule in rules.items() if ours in SERIES}
    meanings = {
        (label, heading): Meaning(mapped[bare(label)], rank=-2) if bare(label) in mapped else meaning_of(label, heading)
        for label, heading in cells[["label", "heading"]].drop_duplicates().to_numpy()
    }
    cells["meaning"] = [meanings[key] for key in zip(cells["label"], cells["heading"], strict=True)]
    cells = _of_one_area(cells, name, request)
    chosen, pieces = _chosen_labels(cells, name), []
    # A rate that can be near zero takes its unit from the others, so it is read after them.
    for label in sorted(
        cells["label"].unique(), key=lambda label: label not in chosen or SERIES[chosen[label].column].near_zero
    ):
        own, meaning = cells[cells["label"] == label], chosen.get(label)
        if meaning is None and snake_case(label) in request.table.columns:
            findings.unread.append(f"{snake_case(label)}_{snake_case(own['heading'].iloc[0])}".strip("_"))
            continue
        if meaning:
            own = own[own["meaning"].map(meaning.__eq__).eq(True)]
            if bare(label) != bare(meaning.column):
                findings.note(f"{name}: '{label}' is read as {meaning.column}.")
        rule = rules.get(meaning.column, Rule()) if meaning and meaning.rank == -2 else Rule()
        pieces.append(_series(own, meaning, rule, sheets[own["sheet"].iloc[0]], request))
    if findings.problems:
        raise InputError("\n".join(dict.fromkeys(map(str, findings.problems))))  # No period can be dropped from a path.
    table = pd.concat(pieces, axis=1).reset_index()
    rows = cells.groupby(["scenario", "date"])["row"].first().rename(ROW)
    table = table.join(rows, on=["scenario", "date"]).assign(**{FILE: sources[0].name})
    if not (table["scenario"] != "").any():
        return table.drop(columns="scenario")
    return table.assign(scenario=table["scenario"].replace("", re.sub(r"(\.\w{1,8})+$", "", name)))


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    """A workbook's sheets make one table: they are its series, or its scenarios."""
    for book in dict.fromkeys(source.workbook or source.name for source in sources):
        yield _table([source for source in sources if (source.workbook or source.name) == book], request)
