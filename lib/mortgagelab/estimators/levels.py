"""A formula's levels and scaling for a table in partitions, as the whole table would give them."""

from collections.abc import Callable

import pandas as pd

from mortgagelab.data.partitions.table import Partitions, each
from mortgagelab.estimators.design import Design
from mortgagelab.estimators.expressions import columns_in


def learn(
    design: Design, table: Partitions, columns: list[str], usable: Callable[[pd.DataFrame], pd.DataFrame]
) -> None:
    """Levels need only a column's distinct values. A column under center, scale, poly or a spline is read whole."""
    pieces = (usable(load(columns)) for load in table._loaders) if design.variables else [pd.DataFrame(index=[0])]
    if (first := next(filter(len, pieces), None)) is None:
        return
    probe = Design(design.formula)
    probe.columns(first)
    factors = {name: [name] if name in first else columns_in(name) for name in [*probe.levels, *probe.transforms]}
    whole = set(probe.transforms)

    def values(piece: pd.DataFrame) -> dict[str, pd.DataFrame]:
        rows = usable(piece)
        return {f: rows[names] if f in whole else rows[names].drop_duplicates() for f, names in factors.items()}

    found = each(table, values, columns, "Finding the levels") if factors else []
    for factor in factors:
        alone = Design(f"0 + `{factor}`" if factor in first else f"0 + {factor}")
        alone.columns(pd.concat([piece[factor] for piece in found], ignore_index=True))
        design.levels |= alone.levels
        design.transforms |= alone.transforms
    design.columns(first)
