"""What Fannie Mae's and Freddie Mac's files share: columns by position, pairs of files, and US contract rules."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortgagelab.data.files.columns import bare
from mortgagelab.data.files.problems import FILE, Findings
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.files.workbooks import SheetSource
from mortgagelab.data.formats.base import Request, unmodelled
from mortgagelab.data.formats.unused import Unused, by_field
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.common.contracts import tapes_of
from mortgagelab.data.tables.common.months import month_number, month_start
from mortgagelab.data.tables.common.schema import EXITS
from mortgagelab.data.tables.history import finish_history, join_contracts, note_contracts_only, note_unseen
from mortgagelab.errors import InputError, counted

RATE = TABLES["loans"].columns["rate"]
MASKED_MONTHS = 12  # the mask covers the first six rows, which can start some months after origination


def _is_indexed(source: Source) -> bool:
    """Whether the first column counts the rows, as pandas and R write it."""
    first = [row[0].removesuffix(".0") for row in source.first_rows if row]
    first = first[1:] if first and (first[0] in ("", "index") or first[0].startswith("Unnamed")) else first
    return bool(first) and any(first == [str(i + start) for i in range(len(first))] for start in (0, 1))


def _without_empty_rows(cells: pd.DataFrame, key: str) -> pd.DataFrame:
    """A row that lacks only its key stays, so that the checks name it."""
    keyless = cells[cells[key].isna() | (cells[key] == "")]
    empty = (keyless.isna() | (keyless == "")).all(axis=1)
    return cells.drop(index=empty.index[empty]) if empty.any() else cells


@dataclass(frozen=True)
class Layout:
    widths: range
    marks: dict[int, str]  # patterns by position from 1, which tell the layout apart
    fields: str  # each with its position, as the publisher's guide numbers them
    shortest: int = 0  # the width that can be left when a spreadsheet drops empty columns at the end
    unused: str = ""  # likewise, those that bear on money or dates and are not read
    name: str = ""  # for the note on those

    def _has_marks(self, row: list[str], resaved: bool) -> bool:
        """A program may have made 7.0 of 7, and a spreadsheet a date of 01/2020."""
        cells = ((row[i - 1].strip(), mark) for i, mark in self.marks.items())
        trimmed = resaved and 0 < self.shortest <= len(row) < self.widths.start
        return (len(row) in self.widths or trimmed) and all(
            re.fullmatch(rf"(?:{mark})(?:\.0)?", cell) or (resaved and "/" in mark and re.match(r"\d{4}-\d\d-01", cell))
            for cell, mark in cells
        )

    def start(self, source: Source) -> tuple[int, int] | None:
        """The first row and column. Before them stand a header and an index that someone added."""
        rows = source.first_rows
        for column in (1, 0) if _is_indexed(source) else (0,):
            for number, row in enumerate(rows[:5]):
                # Under a header of words, so loose a match could be the user's own table.
                unheaded = not any(cell[:1].isalpha() for above in rows[:number] for cell in above)
                if self._has_marks(row[column:], isinstance(source, SheetSource) and unheaded):
                    return number, column
        return None

    def fits(self, source: Source) -> bool:
        return self.start(source) is not None

    def unused_fields(self, request: Request) -> Unused:
        return Unused(by_field(self.unused, "column "), request)

    def sheets(
        self, source: Source, request: Request, key: str = "loan_id", unused: Unused | None = None
    ) -> Iterator[Sheet]:
        (skip, shift), findings, known = self.start(source) or (0, 0), request.findings, len(request.findings.problems)
        if source.typed and not skip:
            raise InputError(
                f"{source.name} has a row of data as its columns' names. Read the original with header=None."
            )
        if skip and not source.typed:
            findings.note(f"{source.name}: the data starts in row {skip + 1}; the rows above it are skipped.")
        options, last, cells_in_row = request.mapping.reading.changed(decimal="."), 0, len(source.first_rows[skip])
        places = {name: int(place) for place, name in by_field(self.fields).items()}
        watched = unused.blank_so_far if unused else []
        for place in by_field(self.unused):
            if f"column {place}" in watched or f"column{place}" in map(bare, request.mapped_names):
                places[f"column {place}"] = int(place)
        width = max(cells_in_row, self.widths.start + shift)  # An older release lacks the last fields.
        positions = {name: place - 1 + shift for name, place in places.items() if place - 1 + shift < width}
        for chunk in source.body(skip, cells_in_row, list(positions.values()), findings):
            cells = chunk.set_axis(list(positions), axis=1)
            if unused:
                unused.look_at(Sheet(source, cells, options, findings))
                cells = cells.drop(columns=watched, errors="ignore")
            cells, last = _without_empty_rows(cells, key), max(last, max(cells.index, default=0))
            yield request.mapped(Sheet(source, cells, options, findings))
        problems = findings.problems[known:]
        if ragged := [p for p in problems if not p.column and p.rows is not None and list(p.rows) == [last + 1]]:
            findings.problems = [p for p in findings.problems if p is not ragged[0]]
            text = f"{source.name} is cut off in mid-row. Dropped that row; its loan counts as censored."
            findings.note(text, kind="dropped rows")


def count(sheet: Sheet, name: str, missing_from: float = np.inf) -> pd.Series:
    """A number, where letters, negative numbers and a row of nines are codes for unknown."""
    codes, values = pd.factorize(sheet.text(name))
    numbers = pd.Series(np.r_[pd.to_numeric(values, errors="coerce"), np.nan][codes], index=sheet.cells.index)
    return numbers.where((numbers >= 0) & (numbers < missing_from))


def exits(sheet: Sheet, words: dict[str, list[int]]) -> pd.Series:
    forms = ["{}", "{:02}", "{}.0", "{:02}.0"]
    return sheet.code("exit", {word: [f.format(n) for n in codes for f in forms] for word, codes in words.items()})


def is_one_of(sheet: Sheet, name: str, *codes: str) -> pd.Series:
    return sheet.text(name).isin(codes) if name in sheet else pd.Series(False, index=sheet.cells.index)


def _constant(word: str, index: pd.Index) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(len(index), np.int8), [word])


def _adjustable(sheet: Sheet) -> dict[str, pd.Series]:
    """The terms of the adjustable-rate loans that give their next reset."""
    if "next_reset" not in sheet or not (dated := sheet.text("next_reset").notna()).any():
        return {}
    first, margin, rise = (sheet.rate(name, RATE, "percent") for name in ("original_rate", "margin", "lifetime_cap"))
    terms = {"reset_months": sheet.number("reset_months"), "margin": margin, "coupon_cap": first + rise.where(rise > 0)}
    return {"next_reset": sheet.date("next_reset", "%m%Y")} | {name: x.where(dated) for name, x in terms.items()}


def _interest_only_until(sheet: Sheet) -> dict[str, pd.Series]:
    if "first_instalment" not in sheet or sheet.text("first_instalment").isna().all():
        return {}
    until = month_start(month_number(sheet.date("first_instalment", "%m%Y")) - 1)
    return {"interest_only_until": pd.Series(until, sheet.cells.index)}


def written_down(sheet: Sheet) -> dict[str, pd.Series]:
    forgiven = sheet.total("forgiven")
    return {"written_down": forgiven} if forgiven.any() else {}


def workout(sheet: Sheet, costs: pd.Series, proceeds: pd.Series, **more: pd.Series) -> dict[str, pd.Series]:
    """Columns from which `_with_losses` takes a default's loss, once it has the loan's earlier rows."""
    removed = sheet.total("removed").where(lambda balance: balance > 0)
    return {"_removed": removed, "_net_costs": costs - proceeds, **more}


def _with_losses(months: pd.DataFrame) -> pd.DataFrame:
    """The balance, unpaid interest and costs, less the proceeds. Of a `_stated` loss they give only the sign."""
    if "_net_costs" not in months:
        return months
    known = months[["balance", "rate"]].where(lambda values: values > 0).groupby(months["loan_id"]).ffill()
    owed = months["_removed"].fillna(known["balance"])
    loss = owed * (1 + known["rate"].fillna(0.0) / 12 * months.get("_unpaid_months", 0.0)) + months["_net_costs"]
    if "_stated" in months:
        loss = months["_stated"].abs() * np.where(loss < 0, -1, 1)
    loss = loss.round(2).where(months["exit"] == "defaulted")
    resolved = months.get("_sold", months["month"]).fillna(months["month"]).where(loss.notna())
    months = months.drop(columns=["_removed", "_net_costs", "_unpaid_months", "_stated", "_sold"], errors="ignore")
    return months.assign(loss=loss, resolved=resolved) if loss.notna().any() else months


def contract(sheet: Sheet) -> dict[str, object]:
    """US rules: no penalty, a curtailment that shortens the term, and a rate that is fixed for life unless a reset is given."""
    index, interest_only = sheet.cells.index, is_one_of(sheet, "interest_only", "Y")
    terms = {"next_reset": pd.Series(pd.NaT, index=index, dtype="datetime64[s]")} | _adjustable(sheet)
    terms |= _interest_only_until(sheet)
    if (undated := is_one_of(sheet, "rate_type", "ARM") & terms["next_reset"].isna()).any():
        sheet.note(
            f"adjustable-rate loans ({counted(int(undated.sum()), 'row')}) are treated as fixed at their current rate."
        )
    features = {
        "an adjustable rate with no reset date (taken as fixed)": undated,
        "a limit on each change of rate": sheet.total("first_cap", "periodic_cap") > 0,
        "a balloon payment": is_one_of(sheet, "balloon", "Y"),
        "a prepayment penalty": is_one_of(sheet, "penalty", "Y"),
        "an interest-only period with no end date (taken to last)": interest_only
        & pd.isna(terms.get("interest_only_until")),
    }
    return {
        "type": pd.Categorical.from_codes(interest_only.astype(np.int8), ["annuity", "interest_only"]),
        "original_balance": sheet.number("original_balance"),
        "original_term": sheet.number("original_term"),
        "original_ltv": count(sheet, "ltv", 999) / 100,
        **terms,
        **unmodelled(features),
        "penalty_free_share": 1.0,
        "after_curtailment": _constant("shorten", index),
        "country": _constant("US", index),
        "credit_score": count(sheet, "credit_score", 9999),
        "borrowers": count(sheet, "borrowers", 99),
        "flat": is_one_of(sheet, "property", "CO", "CP"),
        "first_time_buyer": is_one_of(sheet, "first_time_buyer", "Y"),
        "rented": is_one_of(sheet, "occupancy", "I"),
    }


def _settle_months(months: pd.DataFrame) -> pd.DataFrame:
    """A zero balance in the first months is masked, and code 01 at maturity is no prepayment."""
    month, ends = month_number(months["month"]), months["exit"].notna()
    masked = ~ends & (months["balance"] == 0) & (month - month_number(months["origination"]) <= MASKED_MONTHS)
    maturity = months["maturity"].fillna(months.groupby("loan_id")["maturity"].transform("max"))
    matured = (months["exit"] == "prepaid") & (month >= month_number(maturity))
    exit_ = months["exit"].astype(pd.CategoricalDtype(list(EXITS)))
    return months.assign(balance=months["balance"].mask(masked), exit=exit_.mask(matured, "matured"))


Readers = list[tuple[Layout, Callable[[Sheet], dict[str, object]]]]


def _whole_loans(chunks: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """A chunk's last loan may go on in the next, so it waits for it."""
    waiting: list[pd.DataFrame] = []
    for chunk in filter(len, chunks):
        table = pd.concat([*waiting, chunk], ignore_index=True)
        last = (table["loan_id"] == table["loan_id"].iloc[-1]).to_numpy()
        waiting = [table[last]]
        yield table[~last]
    yield from waiting


def _histories(
    chunks: Iterator[pd.DataFrame], terms: pd.DataFrame | None, findings: Findings
) -> Iterator[pd.DataFrame]:
    first = None if terms is None else terms.drop_duplicates("loan_id").set_index("loan_id")
    seen = np.zeros(0 if first is None else len(first), bool)
    for months in filter(len, _whole_loans(chunks)):
        if first is not None:
            own = first.index.isin(months["loan_id"].unique())
            joined = join_contracts(months, first[own].drop(columns=["rate", "maturity"]).reset_index(), findings)
            months, seen = joined.assign(**{n: _filled(joined, n, first[n]) for n in ("rate", "maturity")}), seen | own
        elif "origination" not in months:
            raise InputError(
                f"{months[FILE].iloc[0]} is a performance file. Give its acquisition or origination file with it."
            )
        yield _with_losses(_settle_months(months))
    note_unseen(int((~seen).sum()), findings)
    note_contracts_only(findings)


def read_files(sources: list[Source], request: Request, monthly: Readers, static: Readers) -> Iterator[pd.DataFrame]:
    """A history, or for the loans table its last month; from a file of contracts alone, the loans at origination."""

    def pieces(readers: Readers) -> Iterator[pd.DataFrame]:
        unused = [layout.unused_fields(request) for layout, _ in readers]
        for source in sources:
            for (layout, read), fields in zip(readers, unused, strict=True):
                if layout.fits(source):
                    yield from (sheet.table(read(sheet)) for sheet in layout.sheets(source, request, unused=fields))
        for (layout, _), fields in zip(readers, unused, strict=True):
            fields.note(layout.name)

    findings, contracts = request.findings, list(pieces(static))
    terms = pd.concat(contracts, ignore_index=True) if contracts else None
    findings.note("US contract rules apply: no prepayment penalty, and a curtailment shortens the term.")
    tables: Iterable[pd.DataFrame] = _histories(pieces(monthly), terms, findings)
    if terms is not None and not any(layout.fits(source) for source in sources for layout, _ in monthly):
        if request.kind == "history":
            raise InputError(f"{sources[0].name} holds contracts only. Give the performance file with it.")
        findings.note("Without a performance file, each loan stands at its origination.")
        tables = [terms.assign(as_of=terms["origination"], balance=terms["original_balance"])]
    elif request.kind == "loans":
        tables = [tapes_of(finish_history(pd.concat(tables, ignore_index=True), findings), months_back=[0])]
    for table in tables:
        for _, rows in table.groupby(FILE, observed=True):
            yield rows


def _filled(history: pd.DataFrame, name: str, at_origination: pd.Series) -> pd.Series:
    """Only a loan that never reports it falls back on the contract; other blanks carry on from the month before."""
    never = history[name].notna().groupby(history["loan_id"]).transform("sum") == 0
    if not never.any():
        return history[name]
    return history[name].mask(never, history.loc[never, "loan_id"].map(at_origination))
