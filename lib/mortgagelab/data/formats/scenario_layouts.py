"""The layouts in which scenarios are published, each as one list of cells with their labels and periods."""

import re
from dataclasses import dataclass

import pandas as pd

from mortgagelab.data.files import dates
from mortgagelab.data.files.columns import bare
from mortgagelab.data.files.problems import Findings
from mortgagelab.data.files.sheet import as_text
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import file_stem
from mortgagelab.data.formats.series_labels import meaning_of, plain
from mortgagelab.errors import InputError

HISTORY = "history"
CELLS = ["scenario", "area", "label", "heading", "period", "cell", "row"]
_ROLES = {
    "period": "date|year|quarter|period|time|timeperiod|month|yearquarter|jaar|jahr",
    "scenario": "scenario|scenarioname|scenarios",
    "area": "country|countrycode|countryname|geo|iso|area",
    "label": "variable|variables|variablename|series|indicator|item",
    "heading": "unit|units|measure",
    "cell": "value|obsvalue",
}
_SCENARIO = re.compile(r"\b(severely adverse|severe|adverse|baseline|base|central|stress|downside|upside|mild)\b")
_PAST = re.compile(r"histor|actual|outturn|^starting point")
_AHEAD = re.compile(r"(stress )?(projections?|projected|scenario|forecasts?)( begins?| starts?)?")
_MARK = re.compile(r"(?i)(?<=\d)( ?(\([\w. ]+\)|[aefp]|\*+|[¹²³⁴⁵⁶⁷⁸⁹]+\)?)| \d\))$")  # of a forecast or a footnote
_UNIT = re.compile(
    r"(annual |quarterly )?((percent(age)? |% ?)changes?|growth( rates?)?)(?=\W*($|%|in |unless))|year.on.year"
)
_SPAN = re.compile(r"(?:19|20)(\d\d)\W+(?:19|20)?(\d\d)\b")
_FIGURE = re.compile(r"\W*\d[\d\W]*(e[-+]?\d+)?")
_SUMMARY = re.compile(r"cumulat|minimum|maximum|peak|total|average$|level (of )?deviation")


def is_period(cell: str) -> bool:
    return not dates.SERIAL.fullmatch(cell) and dates.parse(dates.tidy(_period(cell))) is not None


def _period(cell: str) -> str:
    return _MARK.sub("", cell.strip())


def _marked_as_past(periods: list[str]) -> list[bool]:
    """Those marked actual, as 2024A is, and those before the first that is marked as a forecast."""
    marks = [found[0].strip(" ()").lower() if (found := _MARK.search(period.strip())) else "" for period in periods]
    ahead = next((i for i, mark in enumerate(marks) if re.fullmatch(r"[fp]|proj.*|forecast", mark)), 0)
    return [i < ahead or mark == "a" or bool(_PAST.search(mark)) for i, mark in enumerate(marks)]


def _role(header: str) -> str:
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, bare(header))), "")


def _scenario_in(text: str) -> str:
    """A deviation from the starting point is published for the adverse scenario alone."""
    if found := _SCENARIO.search(plain(text)):
        return found[1]
    return HISTORY if _PAST.search(plain(text)) else "adverse" * ("deviation from" in plain(text))


def _scenario_of_sheet(title: str) -> str:
    """The Bank of England names it in brackets, or after a dash."""
    outside, *inside = re.split(r"\(| - ", title.removesuffix(")"), maxsplit=1)
    if inside and not _SCENARIO.search(plain(outside)):
        return {"b": "base", "s": "stress"}.get(inside[0].strip(), inside[0].strip())
    return HISTORY if _scenario_in(title) == HISTORY else title * bool(_scenario_in(title))


def sheet_title(source: Source) -> str:
    return source.name.removeprefix(f"{source.workbook}[").removesuffix("]").strip() if source.workbook else ""


@dataclass(frozen=True)
class Layout:
    """`top` is the header's row from 0. Periods run `across` it, or else down the rows."""

    source: Source
    top: int
    across: bool

    @classmethod
    def of(cls, source: Source) -> Layout | None:
        """A scenario's table names a series that we know; or, in a workbook with a sheet a series, its scenarios."""
        head = [[cell.strip() for cell in row] for row in source.head]
        for top, row in enumerate(head):
            periods = [i for i, cell in enumerate(row) if is_period(cell)]
            if len(periods) > 1 and not any(re.fullmatch(r"[-+\d.,%]+", cell) for cell in row[: periods[0]]):
                labels = [cell for below in head[top + 1 :] for cell in below[: periods[0]]]
                above = [cell for before in head[:top] for cell in before]
                named = any(map(meaning_of, [*labels, *above, sheet_title(source), file_stem(source)]))
                is_typed = len(head) == 1 and periods[0] > 0  # Its head holds no row, so no label can be seen here.
                if is_typed or (labels and (named or (source.workbook and any(map(_scenario_in, above))))):
                    return cls(source, top, True)
            roles, below = set(map(_role, row)), [cells[0] for cells in head[top + 1 : top + 6] if cells]
            if "period" in roles and ({"label", "cell"} <= roles or any(map(meaning_of, row))):
                return cls(source, top, False)
            is_title = "period" in map(_role, below)
            if any(map(is_period, below)) and any(map(meaning_of, row[1:])) and not is_title:
                return cls(source, top, False)
        return None

    @property
    def header(self) -> list[str]:
        return [cell.strip().removesuffix(".0") for cell in self.source.head[self.top]]

    @property
    def _title(self) -> str:
        """What stands alone in a row above the header."""
        rows = [[cell.strip() for cell in row if cell.strip()] for row in self.source.head[: self.top]]
        return " ".join(row[0] for row in rows if len(row) == 1)

    @property
    def _unit(self) -> str:
        """What a title says of all the figures, such as "annual percentage changes". Its other words are no label's."""
        return found[0] if (found := _UNIT.search(plain(self._title))) else ""

    def cells(self, findings: Findings) -> pd.DataFrame:
        width = len(self.header)
        chunks = list(self.source.body(self.top + 1, width, list(range(width)), findings))
        if not chunks:
            return pd.DataFrame(columns=CELLS)
        grid = pd.concat(chunks).astype(object)
        grid = grid.where(grid.notna(), "")
        texts = grid.map(lambda cell: as_text(cell).strip())
        found = self._across(grid, texts) if self.across else self._down(grid, texts, findings)
        return found.reindex(columns=CELLS, fill_value="")

    def _column_headings(self, first: int) -> pd.Series:
        """The row above the periods, in which a heading stands over the first column of its group."""
        above = pd.Series([cell.strip() for cell in self.source.head[self.top - 1]] if self.top else [], dtype="str")
        above = above.reindex(range(len(self.header))).replace("", None)[first:]
        return above.ffill().fillna("")

    def _period_columns(self, texts: pd.DataFrame) -> list[int]:
        """A span after the last period, such as 2025-27, sums up the path. Any other year that is no period is a slip."""
        periods = [i for i, cell in enumerate(self.header) if is_period(cell)]
        for i, cell in enumerate(self.header):
            span = _SPAN.match(cell)
            is_span = span and (len(span[0]) > 8 or (i > periods[-1] and int(span[2]) - int(span[1]) > 1))
            if i not in periods and not is_span and re.match(r"(19|20)\d\d", cell) and (texts[i] != "").any():
                place = f"{self.source.name}, row {self.top + 1}, column {i + 1}"
                raise InputError(f"{place}: '{cell}' is not a period. Write it as 2026 or 2026Q1.")
        return periods

    def _row_labels(self, left: pd.DataFrame, is_data: pd.Series) -> pd.DataFrame:
        """The scenario, area, heading and label of each row of figures, from the cells to the `left` of them."""
        roles = {i: _role(self.header[i]) for i in left}
        for i in left:
            values = [plain(value).removesuffix(" scenario") for value in left.loc[is_data & (left[i] != ""), i]]
            if roles[i] in ("", "label") and values and all(map(_SCENARIO.fullmatch, values)):
                roles[i] = "scenario"
        # A row without figures heads those below it, and a blank at the left repeats the cell above.
        section = left.agg(" ".join, axis=1).str.strip().where(~is_data).replace("", None).ffill().fillna("")
        filled = left[is_data].copy()
        filled.iloc[:, :-1] = filled.iloc[:, :-1].replace("", None).ffill().fillna("")

        def joined(*wanted: str) -> pd.Series:
            own = filled[[i for i in filled if roles[i] in wanted]]
            return pd.Series(["|".join(row) for row in own.to_numpy()], own.index, dtype="str")

        rows = pd.DataFrame({"scenario": joined("scenario"), "area": joined("area"), "heading": joined("heading")})
        rows["label"], section = joined("label", "").str.replace("|", " ").str.strip(), section[is_data]
        if not rows["label"].map(meaning_of).any():  # The rows are countries, and a title names the series.
            titles = [sheet_title(self.source), self._title, file_stem(self.source)]
            title = next(filter(meaning_of, titles), next(filter(None, titles)))
            rows["area"] = joined("area", "label", "")
            rows["label"] = section.where(section.map(meaning_of).notna(), title)
        for named in (section.map(_scenario_in), _scenario_of_sheet(sheet_title(self.source))):
            rows["scenario"] = rows["scenario"].mask(rows["scenario"] == "", named)
        rows["heading"] += " " + section + " " + self._unit
        return rows

    def _across(self, grid: pd.DataFrame, texts: pd.DataFrame) -> pd.DataFrame:
        periods = self._period_columns(texts)
        headings, left = self._column_headings(periods[0]), texts.iloc[:, : periods[0]]
        is_data = texts[periods].map(lambda text: bool(re.search(r"\d", text))).any(axis=1)
        rows, found = self._row_labels(left.loc[:, (left != "").any()], is_data), []
        for i, is_past in zip(periods, _marked_as_past([self.header[i] for i in periods]), strict=True):
            heading, named = plain(headings[i]), HISTORY if is_past else _scenario_in(headings[i])
            # A summary, such as the cumulative growth up to the last year, has a heading of its own over one column.
            is_summary = named != HISTORY and _SUMMARY.search(heading) and (headings[periods] == headings[i]).sum() == 1
            if not is_summary and not re.search("revision|from (the )?baseline", heading):
                scenario = rows["scenario"].mask((rows["scenario"] == "") | (named == HISTORY), named)
                own = {"scenario": scenario, "heading": heading + " " + rows["heading"], "cell": grid.loc[is_data, i]}
                found.append(rows.assign(**own, period=_period(self.header[i]), row=rows.index))
        return pd.concat(found, ignore_index=True) if found else pd.DataFrame()

    def _row_periods(self, texts: pd.DataFrame, dated: list[int]) -> pd.Series:
        """A year and a quarter, or a year and a month, may stand in two columns."""
        period, parts = texts[dated[0]], {bare(self.header[i]): texts[i] for i in dated}
        if "year" in parts and (finer := [name for name in ("date", "quarter", "month") if name in parts]):
            period = parts[finer[0]]
            if period.str.fullmatch(r"(?i)q?\d{0,2}").all():
                year = parts["year"].replace("", None).ffill().fillna("")
                period = (year + "-" + "Q" * (finer[0] == "quarter") + period.str.lstrip("qQ")).where(period != "", "")
        return period

    def _row_scenarios(self, named: pd.Series | None, words: pd.Series) -> pd.Series:
        """`words` are those of the rows without figures. They may head a scenario, the history, or what follows that."""
        section = words.map(lambda text: _scenario_in(text) if len(text) < 30 else "").replace("", None)
        if (divider := words.map(plain).str.fullmatch(_AHEAD.pattern)).any():
            section = section.mask(divider & section.isna(), "").mask(divider.cumsum() == 0, HISTORY)
        if named is None:
            named = pd.Series(_scenario_of_sheet(sheet_title(self.source)), words.index)
        section = section.ffill().fillna("")
        return named.mask((named == "") | (section == HISTORY), section)

    def _series_columns(self, rows: pd.DataFrame, grid: pd.DataFrame, units: pd.Series) -> list[pd.DataFrame]:
        """Columns such as "Unemployment baseline" and "Unemployment adverse" are one series in two scenarios."""
        named = {i: found[1] for i in units.index if (found := _SCENARIO.search(plain(self.header[i])))}
        named = {i: name for i, name in named.items() if name not in ("base", "central") and meaning_of(self.header[i])}
        scenarios, columns = list(dict.fromkeys(named.values())), []
        for i, unit in units.items():
            own = rows.assign(label=self.header[i], heading=f"{unit} {self._unit}".strip(), cell=grid[i])
            if len(scenarios) < 2:
                columns.append(own)
                continue
            if i in named:
                own["label"] = plain(re.sub(rf"[(\[]?{named[i]}( scenario)?[)\]]?", "", plain(self.header[i]))).strip(
                    ",:- "
                )
            is_past = rows["scenario"] == HISTORY
            columns += [
                own.assign(scenario=own["scenario"].where(is_past, name))
                for name in scenarios
                if named.get(i, name) == name
            ]
        return columns

    def _down(self, grid: pd.DataFrame, texts: pd.DataFrame, findings: Findings) -> pd.DataFrame:
        roles = {i: _role(header) for i, header in enumerate(self.header)}
        dated = [i for i in roles if roles[i] == "period"] or [0]
        period, others = self._row_periods(texts, dated), texts.drop(columns=dated)
        is_data = others.map(lambda text: bool(_FIGURE.fullmatch(text))).any(axis=1)
        is_data |= period.map(is_period) & (others != "").any(axis=1)
        labels = {role: texts[i] for i, role in roles.items() if role in ("scenario", "area", "label", "heading")}
        rows = pd.DataFrame({"period": period.map(_period), "row": texts.index, **labels})
        rows["scenario"] = self._row_scenarios(labels.get("scenario"), period.where(~is_data, ""))
        is_past = pd.Series(_marked_as_past(list(period[is_data])), rows.index[is_data])
        for i in [i for i in roles if not roles[i] and i not in dated]:  # A column may say "actual" or "forecast".
            kinds = texts.loc[is_data, i].map(plain)
            if (past := kinds.str.match(_PAST.pattern)).any() and (past | kinds.str.fullmatch(_AHEAD.pattern)).all():
                is_past, roles[i] = is_past | past, "kind"
        rows.loc[is_past.index[is_past], "scenario"] = HISTORY
        if skipped := int((~is_data & (texts != "").any(axis=1)).sum()):
            findings.note(f"{self.source.name}: skipped {skipped} of its rows, which hold no figure.")
        if "label" in rows and "cell" in roles.values():
            return rows.assign(cell=grid[next(i for i in roles if roles[i] == "cell")])[is_data]
        series = [i for i in roles if not roles[i] and i not in dated and self.header[i]]
        units = texts[series].iloc[0]  # They may stand in a row of their own, below the labels.
        if is_data.iloc[0] or plain(period.iloc[0]) not in ("", "unit", "units"):
            units = pd.Series("", series)
        found = self._series_columns(rows[is_data], grid[is_data], units)
        return pd.concat(found, ignore_index=True) if found else pd.DataFrame()
