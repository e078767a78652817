"""The papers' tables in params/published/: each quantity with its unit and source."""

from pathlib import Path
from typing import Any

import pandas as pd

from mortgagelab.data.files.strict import Strict, read_toml
from mortgagelab.errors import InputError, suggest


class Quantity(Strict):
    unit: str
    source: str
    note: str = ""
    value: float | list[float] | dict[str, float]


class Published:
    """`published["tax_rate"]` is a number, a list, or a Series by country or term."""

    def __init__(self, path: Path) -> None:
        stored = read_toml(path)
        if (version := stored.pop("format", 1)) != 1:
            raise InputError(f"{path} has format {version}, but this release reads 1. Upgrade mortgagelab.")
        self.path = path
        self.quantities = {name: Quantity.checked(entry, f"{path}, [{name}]") for name, entry in stored.items()}

    def __getitem__(self, name: str) -> Any:
        if name not in self.quantities:
            raise InputError(f"{self.path} lacks [{name}]. Restore the file. {suggest(name, self.quantities)}")
        value = self.quantities[name].value
        return pd.Series(value, name=name) if isinstance(value, dict) else value

    def source(self, name: str) -> str:
        return self.quantities[name].source

    def row(self, country: str) -> pd.Series:
        """Every quantity that is given for this country."""
        tables = {name: q.value for name, q in self.quantities.items() if isinstance(q.value, dict)}
        found = {name: values[country] for name, values in tables.items() if country in values}
        if not found:
            known = next(iter(tables.values()), {})
            raise InputError(f"The paper does not cover the country '{country}'. {suggest(country, known)}")
        return pd.Series(found, name=country)
