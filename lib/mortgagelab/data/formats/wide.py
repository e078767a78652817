"""A file with a row a loan and a column a period, as a history.

The columns of one pattern, such as bal_{period}, are stacked and read as one, so that they share a unit and a decimal
mark. A stacked cell's place is its period's number times the number of loans, plus its loan's.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mortgagelab.data.files.columns import bare
from mortgagelab.data.files.layout import find_header
from mortgagelab.data.files.notes import Count
from mortgagelab.data.files.problems import FILE, ROW, Findings
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.mapping import PERIOD, Rule, TableMapping, is_by_period, source_columns
from mortgagelab.data.formats.period_names import columns_of, families, is_date, is_numbered, period_in
from mortgagelab.data.formats.rules import read_column, tally
from mortgagelab.data.tables.common.checks import check_values
from mortgagelab.data.tables.common.contracts import MONTHLY
from mortgagelab.data.tables.common.months import month_number, month_start
from mortgagelab.data.tables.common.table import Table
from mortgagelab.data.tables.history import lost_exits, origin_key
from mortgagelab.errors import listing

CELLS_AT_ONCE = 2_000_000
_MONTH = Rule.model_validate(PERIOD)


def _patterns(name: str, rule: Rule) -> list[str]:
    return [part for part in source_columns(name, rule) if PERIOD in part]


def _balance_patterns(mapping: TableMapping) -> list[str]:
    return _patterns("balance", mapping.columns.get("balance", Rule()))


def is_wide(source: Source, mapping: TableMapping) -> bool:
    """Whether the file has the mapping's balances."""
    header = source.head[find_header(source, source_columns("loan_id", mapping.columns.get("loan_id", Rule())))]
    periods = [period_in(cell, pattern) for pattern in _balance_patterns(mapping) for cell in header]
    return any(period and (is_date(period) or period.removesuffix(".0").isdigit()) for period in periods)


def in_parts(sheet: Sheet, mapping: TableMapping) -> Iterator[Sheet]:
    """A chunk of a wide file holds far more months than rows, so it is read a part at a time."""
    loans = max(1, CELLS_AT_ONCE // sheet.cells.shape[1])
    if not _balance_patterns(mapping) or len(sheet.cells) <= loans:
        yield sheet
        return
    for start in range(0, len(sheet.cells), loans):
        yield replace(sheet, cells=sheet.cells.iloc[start : start + loans])


def _so_far(cells: np.ndarray) -> np.ndarray:
    """By period and loan: whether this period or an earlier one is true."""
    return np.logical_or.accumulate(cells, axis=0)


def _still_to_come(cells: np.ndarray) -> np.ndarray:
    return _so_far(cells[::-1])[::-1]


@dataclass(frozen=True)
class WideSheet:
    sheet: Sheet
    rules: dict[str, Rule]  # of the columns that change by period
    labels: dict[str, dict[float, str]]  # by pattern and period
    periods: list[float]  # the earliest first

    @classmethod
    def of(cls, sheet: Sheet, rules: dict[str, Rule]) -> WideSheet:
        moving = {"month": _MONTH} | {name: rule for name, rule in rules.items() if is_by_period(name, rule)}
        month = moving["month"]
        taken = {
            bare(part) for name, rule in rules.items() for part in source_columns(name, rule) if PERIOD not in part
        }
        patterns = [part for name, rule in moving.items() if name != "month" for part in _patterns(name, rule)]
        labels = {pattern: columns_of(sheet, pattern, month, taken) for pattern in patterns}
        sheet.findings.seen |= {bare(pattern) for pattern in [*patterns, PERIOD]}
        periods = {period for own in labels.values() for period in own}
        return cls(sheet, moving, labels, sorted(periods, reverse=is_numbered(month) and month.scale < 0))

    def static_columns(self, rules: dict[str, Rule]) -> Sheet:
        """Without the columns by period. One that no rule names would show each month what comes after it."""
        named = {bare(part) for name, rule in rules.items() for part in source_columns(name, rule)}
        stacked = {label for own in self.labels.values() for label in own.values()}
        free = [label for label in self.sheet.cells if label not in stacked and bare(label) not in named]
        unused = families(free, fewest=max(2, min(3, len(self.periods))))
        # Nor can a loan's one value stand for each month's arrears, say.
        monthly = {bare(name) for name in [*MONTHLY, *self.rules] if name != "exit" or name in self.rules}
        unused |= {label: [label] for label in free if bare(label) in monthly}
        if unused:
            self.sheet.note(f"the mapping does not name the columns {listing(unused)}, so they are left out.")
        left_out = [*stacked, *(label for own in unused.values() for label in own)]
        return replace(self.sheet, cells=self.sheet.cells.drop(columns=left_out))

    def _stacked_cells(self, name: str, part: str) -> pd.Series:
        cells = self.sheet.cells
        if name == "month" and part == PERIOD:
            periods = self.periods if is_numbered(self.rules["month"]) else month_start(self.periods)
            return pd.Series(np.repeat(periods, len(cells)))
        if part not in self.labels:
            return pd.concat([cells[self.sheet.label(part)]] * len(self.periods), ignore_index=True)
        labels = self.labels[part]
        blank = cells[next(iter(labels.values()))].iloc[:0].reindex(cells.index)
        return pd.concat([cells[labels[p]] if p in labels else blank for p in self.periods], ignore_index=True)

    def _read(self, name: str, schema: Table, findings: Findings) -> pd.Series:
        rule = self.rules[name]
        cells = pd.DataFrame({part: self._stacked_cells(name, part) for part in source_columns(name, rule)})
        # Stata's labels for the codes.
        words = self.sheet.cells.attrs.get("labels", {})
        cells.attrs["labels"] = {part: words.get(next(iter(own.values())), {}) for part, own in self.labels.items()}
        stacked = replace(self.sheet, cells=cells, findings=findings)
        stacked.__dict__ |= {"_sample": self.sheet._sample, "_file_decimal": self.sheet._file_decimal}
        return read_column(stacked, name, schema.columns.get(name), rule)

    def _origin(self, name: str) -> str:
        """A month is named by its balance."""
        name = "balance" if name == "month" else name
        return "+".join(source_columns(name, self.rules[name]))

    def _label(self, origin: str, period: float) -> str:
        parts = [origin] if origin in self.labels else origin.split("+")
        return "+".join(self.labels.get(part, {}).get(period, part) for part in parts)

    def _report(self, stacked: Findings) -> None:
        """The problems of stacked cells, by the file's own rows and columns."""
        rows, problems = self.sheet.cells.index.to_numpy(), self.sheet.findings.problems
        for problem in stacked.problems:
            if problem.rows is None:
                text = re.sub(r"\brow (\d+)", lambda found: f"row {rows[int(found[1]) % len(rows)]}", problem.text)
                problems.append(replace(problem, text=text))
                continue
            period, loan = np.divmod(problem.rows, len(rows))
            for number in np.unique(period):
                # The text quotes the first bad cell, which stands in one column alone.
                text = (
                    problem.text
                    if number == period[0]
                    else re.sub(r"""^(['"]).*\1 (?=is )""", "the cell ", problem.text)
                )
                label = self._label(problem.column, self.periods[number])
                problems.append(replace(problem, column=label, text=text, rows=np.unique(rows[loan[period == number]])))

    def _by_loan(self, values: pd.Series) -> np.ndarray:
        return values.to_numpy().reshape(len(self.periods), -1)

    def _dated_exits(self, exits: pd.Series, balance: pd.Series) -> pd.Series:
        """A loan's one status falls in the period after its last balance, which is that of a month's end."""
        owing = self._by_loan(balance > 0)
        ends = ~_still_to_come(owing) & np.roll(owing, 1, axis=0)
        ends[0] = False
        beyond = Count(int((exits.notna().to_numpy() & owing[-1]).sum()), "loan")
        tally(
            self.sheet,
            "a loan's exit is put in the period after its last balance. It is left blank for ",
            beyond,
            " with a balance in the last period.",
        )
        return pd.concat([exits] * len(self.periods), ignore_index=True).where(ends.ravel())

    def _in_life(self, months: pd.DataFrame) -> np.ndarray:
        """From a loan's first balance or exit to its last. The cells around them are counted."""
        blank = self._by_loan(months["balance"].isna())
        zero = self._by_loan(months["balance"] == 0)
        ends = self._by_loan(months["exit"].notna()) if "exit" in months else np.zeros_like(blank)
        started = _so_far(~(blank | zero) | ends)
        in_life = started & _still_to_come(~blank | ends)
        counts = [
            (blank & ~in_life, "blank balance", " before a loan's start or after its end."),
            (zero & ~in_life, "zero balance", " before a loan's start."),
            (~started[-1], "loan", " with no balance in any period."),
        ]
        for cells, noun, why in counts:
            if cells.any():
                tally(self.sheet, "left out ", Count(int(cells.sum()), noun), why, kind="dropped rows")
        if masked := int((blank & in_life & ~ends).sum()):
            tally(self.sheet, "kept ", Count(masked, "blank balance"), " within a loan's life, as masked.")
        return in_life.ravel()

    def _check(self, rows: pd.DataFrame, schema: Table, stacked: Findings) -> None:
        """While the cells' places are known. The history's own checks could name the row, but not the column."""
        places = rows[[*self.rules, FILE]].assign(**{ROW: rows.index})
        check_values(places.drop(columns="month"), schema, stacked)
        if "origination" in rows:
            early = month_number(rows["month"]) < month_number(rows["origination"])
            stacked.flag(places, early, "month", "the date is before the loan's origination", "Correct one of the two.")

    def _name_origins(self, months: pd.Series) -> None:
        origins = self.sheet.findings.origins[self.sheet.source.name]
        origins |= {name: self._origin(name) for name in self.rules}
        by_period = self._by_loan(months)
        if (by_period == by_period[:, :1]).all():  # Unless each loan counts from a date of its own.
            for period, month in zip(self.periods, pd.DatetimeIndex(by_period[:, 0]), strict=True):
                origins[origin_key("balance", month)] = self._label(origins["balance"], period)

    def history(self, loans: pd.DataFrame, schema: Table) -> pd.DataFrame:
        """A row a loan and period, from the `loans` that the static columns gave."""
        if loans.empty:
            return loans
        findings = self.sheet.findings
        stacked = Findings(notes=findings.notes, origins=findings.origins)
        # A rate that can be near zero takes its unit from the others, so it is read after them.
        order = sorted(self.rules, key=lambda name: name in schema.columns and schema.columns[name].near_zero)
        months = pd.DataFrame({name: self._read(name, schema, stacked) for name in order})
        self._name_origins(months["month"])
        if "exit" in loans:
            months["exit"] = self._dated_exits(loans["exit"], months["balance"])
        months = months[self._in_life(months)]
        repeated = loans.drop(columns=list(months), errors="ignore").iloc[months.index % len(loans)]
        rows = pd.concat([repeated.set_axis(months.index), months], axis=1)
        self._check(rows, schema, stacked)
        self._report(stacked)
        # A bad cell costs the file's row, and so the whole loan.
        bad = findings.flagged(rows)
        if "exit" in rows and (lost := rows.loc[bad & rows["exit"].notna(), ROW].nunique()):
            tally(self.sheet, *lost_exits(lost), kind="caution")
        return rows[~bad]
