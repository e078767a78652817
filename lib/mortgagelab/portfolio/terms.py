"""A model's terms: named expressions over a loan's columns and its state in a month. A fit stores them as text."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.tables import TABLES
from mortgagelab.errors import InputError, caution, listing, suggest
from mortgagelab.estimators.expressions import columns_in
from mortgagelab.estimators.fit import Fit
from mortgagelab.portfolio.expressions import Expression, Parser, apply, column, evaluate, number

MONTH_NAMES = [pd.Timestamp(2000, month, 1).month_name().lower() for month in range(1, 13)]
# A date counts in months from January 1970.
CALENDAR = {
    "year": "1970 + floor(month / 12)",
    "month_of_year": "month - 12 * floor(month / 12) + 1",
    **{name: f"month_of_year == {place}" for place, name in enumerate(MONTH_NAMES, 1)},
}
OPTIONAL = {*TABLES["loans"].columns, *TABLES["history"].columns}  # A term may read these where the data lacks them.
Definitions = Mapping[str, str]


@dataclass(frozen=True)
class Terms:
    """`constants` are fitted numbers that a definition may name. `usual` fills the gaps of what a formula reads."""

    definitions: Definitions = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    usual: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.definitions, Mapping):
            raise InputError('Terms are a dict of texts by name, such as {"cheap": "rate < 0.03"}.')
        for name, text in self.definitions.items():
            if not (isinstance(text, str) and str(name).isidentifier()):
                raise InputError(f'The term {name!r} needs a plain name and a text, as in {{"cheap": "rate < 0.03"}}.')

    @classmethod
    def of(cls, fit: Fit) -> Terms:
        return cls(fit.options.get("terms", {}), usual=fit.options.get("usual", {}))

    def _reached(self, names: Iterable[str], path: tuple[str, ...] = ()) -> list[str]:
        """These names, and all that their definitions read."""
        found = []
        for name in names:
            if name in path:
                raise InputError(f"The term {name} is defined by itself. Give it a name that no column or term has.")
            read = columns_in(self.definitions[name]) if name in self.definitions else []
            found += [name, *self._reached(read, (*path, name))]
        return list(dict.fromkeys(found))

    def sources(self, names: Iterable[str]) -> list[str]:
        """The columns behind these names."""
        return [name for name in self._reached(names) if name not in self.definitions and name not in self.constants]

    def only(self, names: Iterable[str]) -> Terms:
        """With the definitions that these names need."""
        needed = self._reached(names)
        return replace(self, definitions={name: text for name, text in self.definitions.items() if name in needed})

    def used_in(self, *formulas: str) -> Terms:
        words = set(re.findall(r"\w+", " ".join(formulas)))
        return self.only(name for name in self.definitions if name in words)

    def check(self, table: Iterable[str], known: Collection[str] = (), withheld: Collection[str] = ()) -> None:
        """Refuse a term with a column's name, and one that reads a name which means nothing. `known` may be absent.

        `withheld` are the columns of a tape or history that this study's rows never hold.
        """
        columns = list(table)
        if clashes := [name for name in self.definitions if name in columns or name in known]:
            raise InputError(
                f"{listing(clashes)} is both a term and a column of the data. Rename the term, or the column with a mapping."
            )
        for term in self.definitions:
            for name in self.sources([term]):
                if name in withheld and name not in columns:
                    raise InputError(
                        f"The term {term} reads {name}, which this model's rows do not hold. {suggest(name, columns)}"
                    )
                if name not in (*columns, *known, *OPTIONAL):
                    hint = suggest(name, [*columns, *known, *self.definitions])
                    raise InputError(f"The term {term} reads {name}, which is no column and no term. {hint}")

    def _expression(self, name: str, flags: Mapping[str, bool]) -> Expression:
        if name in self.definitions:
            found = Parser(self.definitions[name], lambda inner: self._expression(inner, flags)).expression()
            return replace(found, is_flag=name in MONTH_NAMES)  # Other terms are columns of floats.
        if name in self.constants:
            return number(self.constants[name])
        return column(name, flags[name]) if name in flags else number(np.nan)

    def expression(self, name: str, flags: Mapping[str, bool]) -> Expression:
        """`flags` has every column that there is, and says whether it is a flag. Any other is missing."""
        self._reached([name])
        found = self._expression(name, flags)
        return apply("fill", found, self.usual[name], is_flag=found.is_flag) if name in self.usual else found

    def added_to(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with each term that has a column to read, and with the usual values in its gaps."""
        flags = flags_of(table)
        found = {name: self.expression(name, flags) for name in [*self.definitions, *self.usual]}
        found = {name: x for name, x in found.items() if x.columns or name in self.usual}
        lacking = [name for name in self.definitions if name not in found]
        with lineage.deferred():
            values = evaluate(list(found.values()), table)
        added = table.drop(columns=lacking, errors="ignore").assign(**dict(zip(found, values, strict=True)))
        return lineage.tagged(added, {name: lineage.behind(table, x.columns) for name, x in found.items()})

    def kept_with(self, fit: Fit, rows: pd.DataFrame) -> Fit:
        """The fit, holding the terms that it reads and their medians in these rows, for loans that lack one."""
        if definitions := dict(self.only(fit.variables).definitions):
            usual = rows[[name for name in fit.variables if name in definitions]].median()
            fit.options |= {"terms": definitions, "usual": usual.dropna().to_dict()}
        return fit


def flags_of(table: pd.DataFrame) -> dict[str, bool]:
    return {str(name): pd.api.types.is_bool_dtype(kind) for name, kind in table.dtypes.items()}


def calendar_of(month: np.ndarray) -> dict[str, np.ndarray]:
    """CALENDAR's terms, for month numbers."""
    first = int(month.min(initial=0))
    months = pd.DataFrame({"month": np.arange(first, int(month.max(initial=0)) + 1)})
    table, position = Terms(CALENDAR).added_to(months), month.astype(np.intp) - first
    return {name: table[name].to_numpy(bool if name in MONTH_NAMES else np.int32)[position] for name in CALENDAR}


def without_clashes(table: pd.DataFrame, ours: Collection[str], study: str) -> pd.DataFrame:
    """Without the user's columns that have the name of something that the study works out."""
    if clashes := [name for name in table if name in ours and name not in OPTIONAL]:
        caution(
            f"In {study}, {listing(clashes)} means what the study works out, and your column of that name is not used. "
            "To use yours, rename it with a mapping."
        )
    return table.drop(columns=clashes)
