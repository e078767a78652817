"""A survey's implicates are copies of one sample, so a fit on all at once counts each household several times."""

import pandas as pd

from mortgagelab.data.partitions.table import Table, each

# Ours, then those of the HFCS, R's mice, SAS and Stata.
_NAMES = ("implicate", "im0100", ".imp", "_imputation_", "_mi_m", "imputation")
_HOUSEHOLD = ("country", "survey_year", "household_id")


def stacked_implicates(table: Table) -> list[str]:
    """A note, if the table holds more than one."""
    columns = list(table.columns)
    name = next((name for name in columns if str(name).lower() in _NAMES and columns.count(name) == 1), None)
    if name is None:
        return []
    # Waves may each come with another implicate. That repeats no household.
    household = [key for key in _HOUSEHOLD if columns.count(key) == 1] if "household_id" in columns else []
    pieces = each(table, lambda piece: piece[[*household, name]].drop_duplicates(), [*household, name])
    found = pd.concat(pieces).dropna(subset=name).drop_duplicates()
    if not (found.duplicated(household).any() if household else len(found) > 1):
        return []
    return [
        f"The rows hold {found[name].nunique()} implicates, so the errors are too small. Fit each and combine them: "
        f"ml.pool(fit(rows) for _, rows in data.groupby({name!r}))."
    ]
