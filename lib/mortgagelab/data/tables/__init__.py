"""A module a table, named for it. Each declares a `TABLE`, and its docstring's first line is its option's help."""

from importlib import import_module

from mortgagelab.data import table_names
from mortgagelab.data.tables.common.table import Table

TABLES: dict[str, Table] = {name: import_module(f"{__name__}.{name}").TABLE for name in table_names()}
