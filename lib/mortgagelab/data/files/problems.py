"""What a reading found: notes on what it did, and problems by file, row and column."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.files.notes import Count, Note, NoteKind
from mortgagelab.errors import InputError, counted, listing

# Every table carries its rows' origin until it has been checked.
FILE, ROW = "_file", "_row"
MOST_SHOWN, MOST_CAUSES = 30, 12


@dataclass(frozen=True)
class Problem:
    file: str
    column: str
    text: str
    remedy: str
    rows: np.ndarray | None = None  # None: the whole column, which no dropping can mend

    def __str__(self) -> str:
        rows = "" if self.rows is None else f", row{'s' * (len(self.rows) > 1)} {listing(self.rows, most=5)}"
        column = f", column {self.column}" if self.column else ""
        return f"{self.file}{rows}{column}: {self.text}. {self.remedy}"


@dataclass
class Findings:
    notes: list[Note] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    # For each file, the user's name of each of our columns.
    origins: dict[str, dict[str, str]] = field(default_factory=dict)
    seen: set[str] = field(default_factory=set)  # the bare names of the columns met in any file
    unread: list[str] = field(default_factory=list)  # a file's series that its format has no column for

    def note(self, *parts: str | Count, kind: NoteKind = "remark") -> None:
        if (note := Note(parts, kind)) not in self.notes:
            self.notes.append(note)

    def flag(self, table: pd.DataFrame, bad: Any, column: str, text: str, remedy: str = "Correct it.") -> None:
        bad = np.asarray(pd.Series(bad).fillna(False), bool)
        if bad.any():
            for file, rows in table.loc[bad, [FILE, ROW]].groupby(FILE, observed=True)[ROW]:
                name = self.origins.get(str(file), {}).get(column, column)
                self.problems.append(Problem(str(file), name, text, remedy, np.unique(rows)))

    def flagged(self, table: pd.DataFrame) -> np.ndarray:
        bad = np.zeros(len(table), bool)
        for problem in self.problems:
            if problem.rows is not None:
                bad |= (table[FILE] == problem.file).to_numpy() & table[ROW].isin(problem.rows).to_numpy()
        return bad

    def stop_if_unreadable(self) -> None:
        if any(problem.rows is None for problem in self.problems):
            raise self.error()

    def error(self) -> InputError:
        lines = list(dict.fromkeys(str(problem) for problem in self.problems))
        if len(lines) > MOST_SHOWN:
            lines[MOST_SHOWN:] = [f"... and {counted(len(lines) - MOST_SHOWN, 'more problem')}."]
        if any(problem.rows is not None for problem in self.problems):
            lines.append("To drop and count such rows instead, use the setting bad_rows=drop.")
        return InputError("\n".join(lines))

    def settle(self, table: pd.DataFrame, bad_rows: str) -> pd.DataFrame:
        """Stop with every problem at once, or drop the rows and count them."""
        if not self.problems:
            return table
        self.stop_if_unreadable()
        if bad_rows == "stop":
            raise self.error()
        for file in dict.fromkeys(problem.file for problem in self.problems):
            self._note_dropped(file)
        kept = table[~self.flagged(table)]
        self.problems = []
        return kept

    def _note_dropped(self, file: str) -> None:
        """Notes reach the report, so they give counts and no cell's content."""
        found = [(p.column, p.rows) for p in self.problems if p.file == file and p.rows is not None]
        total = len(np.unique(np.concatenate([rows for _, rows in found])))
        causes: list[str | Count] = []
        for column, rows in found[:MOST_CAUSES]:
            causes += [", " if causes else " (", Count(len(rows)), f" for {column or 'their shape'}"]
        if len(found) > MOST_CAUSES:
            causes += [" and ", Count(len(found) - MOST_CAUSES), " more"]
        self.note(f"{file}: dropped ", Count(total, "bad row"), *causes, ").", kind="dropped rows")
