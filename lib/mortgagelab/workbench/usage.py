"""The account of inputs: each column that was given, whether a study read it, and what to say of those that it did not."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

from mortgagelab.data.lineage import Origin
from mortgagelab.data.tables import TABLES
from mortgagelab.errors import listing
from mortgagelab.portfolio.scenarios import LACKING
from mortgagelab.workbench.estimates import ESTIMATES
from mortgagelab.workbench.sections import Section

COLUMNS = ["study", "table", "column", "used"]
MOST_NAMED, MOST_OTHERS = 12, 4  # of a table's columns; of a scenario's series that are none of ours
# Words in our names that say nothing by themselves, and the field's other words for what ours hold.
_EMPTY_WORDS = (
    "id y m of as per year month months date time original other next after until first down last survey name"
)
_OTHER_WORDS = """arrears dpd delinq delinquency default fico pd lgd forbearance dti lti cltv salary collateral valuation
    coupon spread index fixed fixation penalty prepayment amortisation amortization grace lockout lock offset nhg guarantee
    step holiday moratorium io redraw ceiling collar teaser arm variable floating"""


def _words(name: str) -> set[str]:
    return {word.removesuffix("s") for word in name.split("_") if word not in _EMPTY_WORDS.split()}


def nearest_of_ours(table: str, column: str) -> str | None:
    ours = TABLES["macro" if table == "scenario" else table].columns
    return next(iter(difflib.get_close_matches(column, ours, n=1, cutoff=0.8)), None)


def looks_like_ours(table: str, column: str) -> bool:
    """Macro series share words such as rate and growth, so only a near spelling counts among them."""
    words = (
        set().union(*map(_words, [*TABLES[table].columns, *_OTHER_WORDS.split()])) if TABLES[table].records else set()
    )
    return bool(nearest_of_ours(table, column) or _words(column) & words)


def _would_matter(table: str, column: str) -> bool:
    """To an analyst. Required columns had to be given, and a history holds series for several studies."""
    if table == "scenario":
        return column not in TABLES["macro"].key
    if (ours := TABLES[table].columns.get(column)) is None:
        return looks_like_ours(table, column)
    names_rows = ours.kind in ("id", "text") or column in TABLES[table].key
    return TABLES[table].records and not (ours.required or names_rows)


def columns_read(own: Iterable[Section], every: list[Section]) -> set[Origin] | None:
    """By these sections, and for the estimates that they took. None if one is from a release that kept no account."""
    if any(section.columns_read is None for section in own):
        return None
    behind = {(ESTIMATES, name): origins for section in every for name, origins in section.behind_estimates.items()}
    found, new = set[Origin](), {origin for section in own for origin in section.columns_read or ()}
    while new:
        found |= new
        new = {origin for estimate in new for origin in behind.get(estimate, ())} - found
    return found


@dataclass(frozen=True)
class Usage:
    """Of one study."""

    given: list[Origin]
    read: set[Origin]

    @property
    def tables(self) -> dict[str, dict[str, bool]]:
        found: dict[str, dict[str, bool]] = {}
        for table, column in self.given:
            found.setdefault(table, {})[column] = (table, column) in self.read
        return found

    def _passed_over(self, table: str) -> str:
        columns = self.tables[table]
        names = [name for name, used in columns.items() if not used and _would_matter(table, name)]
        if table == "scenario":
            ours = [name for name in names if name in TABLES["macro"].columns or nearest_of_ours(table, name)]
            return listing(dict.fromkeys([*ours, *names]), len(ours) + MOST_OTHERS)
        # Names that are not ours come first: the user may think that they were understood.
        return listing(sorted(names, key=TABLES[table].columns.__contains__), MOST_NAMED) * any(columns.values())

    @property
    def lines(self) -> list[str]:
        """For beside the headline."""
        tables = sorted(self.tables, key=lambda table: table != "scenario")
        parts = [f"from the {t}, {names}" for t in tables if (names := self._passed_over(t))]
        flat = sorted(name for table, name in self.read if table == LACKING)
        lines = [f"Not used: {'; '.join(parts)}."] * bool(parts)
        return lines + [f"Held flat, for lack of a path in the scenario: {listing(flat)}."] * bool(flat)
