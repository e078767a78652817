"""The `read_*` functions: a table from files, or from pandas, Polars or Arrow, with a warning for any rows dropped."""

from collections.abc import Iterable

import pandas as pd
from narwhals.stable.v2.typing import IntoFrame

from mortgagelab.data.files.notes import notes_of
from mortgagelab.data.formats.mapping import MappingLike
from mortgagelab.data.reader import PathArg, read_table
from mortgagelab.errors import caution

Given = PathArg | IntoFrame


def _read_aloud(kind: str, paths: Iterable[Given], mapping: MappingLike) -> pd.DataFrame:
    table = read_table(kind, paths, mapping)
    for note in (*notes_of(table.attrs, "dropped rows"), *notes_of(table.attrs, "caution")):
        caution(note)
    return table


def read_loans(*paths: Given, mapping: MappingLike = None) -> pd.DataFrame:
    """A row a loan part, with its yearly `rate` as a fraction. Of stacked tapes, the latest counts.

    >>> dates = {"as_of": "2023-12-31", "origination": "2018-12", "maturity": "2048-12"}
    >>> terms = {"type": "annuity", "original_balance": 220_000, "balance": 200_000, "rate": "4%"}
    >>> pd.DataFrame([{"loan_id": "A", **dates, **terms}]).to_csv("tape.csv", index=False)
    >>> read_loans("tape.csv")["rate"].tolist()
    [0.04]
    """
    return _read_aloud("loans", paths, mapping)


def read_history(*paths: Given, mapping: MappingLike = None) -> pd.DataFrame:
    """A row a loan part and month, sorted by both, with the month-end balance. A file of contracts is joined on.

    >>> pd.DataFrame({"loan_id": "A", "month": ["2024-02", "2024-01"], "balance": [90, 100]}).to_csv("months.csv")
    >>> read_history("months.csv")["balance"].tolist()
    [100.0, 90.0]
    """
    return _read_aloud("history", paths, mapping)


def read_households(*paths: Given, mapping: MappingLike = None) -> pd.DataFrame:
    """A row a household and implicate. Weights add to the population over all implicates together.

    `mapping` is a TOML file or a dict. `attrs["notes"]` lists what the reading skipped or converted.

    >>> home = {"house_value": 300_000, "mortgage_balance": 200_000, "mortgage_payment_m": 950, "deposits": 8000}
    >>> pd.DataFrame([{"household_id": 1, "wgt": 2500, **home}]).to_csv("homes.csv", index=False)
    >>> read_households("homes.csv", mapping={"households": {"columns": {"weight": "wgt"}}})["weight"].tolist()
    [2500.0]
    """
    return _read_aloud("households", paths, mapping)


def read_members(*paths: Given, mapping: MappingLike = None) -> pd.DataFrame:
    """A row a person and implicate, with yearly gross income in the data's currency.

    >>> pd.DataFrame([{"household_id": 1, "age": 40, "status": "Working", "income_y": 52_000}]).to_csv("people.csv")
    >>> read_members("people.csv")["status"].tolist()
    ['employed']
    """
    return _read_aloud("members", paths, mapping)


def read_macro(*paths: Given, mapping: MappingLike = None) -> pd.DataFrame:
    """A row a date, with rates as fractions and indices as levels. Where files overlap, the later one wins.

    >>> pd.DataFrame({"DATE": ["2024-01-01", "2024-02-01"], "UNRATE": [3.7, 3.9]}).to_csv("fred.csv", index=False)
    >>> read_macro("fred.csv")["unemployment"].tolist()
    [0.037, 0.039]
    """
    return _read_aloud("macro", paths, mapping)


def read_curve(*paths: Given, mapping: MappingLike = None) -> pd.DataFrame:
    """A row a tenor, in months, with its `zero_rate` as a fraction a year; and a `date` if the file has several curves.

    >>> pd.DataFrame({"tenor_months": [12, 120], "zero_rate": [2.1, 2.6]}).to_csv("curve.csv", index=False)
    >>> read_curve("curve.csv")["zero_rate"].tolist()
    [0.021, 0.026]
    """
    return _read_aloud("curve", paths, mapping)


def read_pools(*paths: Given, mapping: MappingLike = None) -> pd.DataFrame:
    """A row a pool and month, with its month-end balance, and both `cpr` and `smm` as fractions.

    >>> pool = {"pool_id": "A", "month": "2024-01", "balance": 9e8, "rate": 0.03, "age_months": 40, "smm": 0.01}
    >>> pd.DataFrame([pool]).to_csv("pools.csv", index=False)
    >>> read_pools("pools.csv")["cpr"].round(4).tolist()
    [0.1136]
    """
    return _read_aloud("pools", paths, mapping)


def read_regions(*paths: Given, mapping: MappingLike = None) -> pd.DataFrame:
    """A row a region and date, with the macro table's series.

    >>> pd.DataFrame([{"region": "North", "date": "2009Q4", "delinquency": "4%"}]).to_csv("regions.csv", index=False)
    >>> read_regions("regions.csv")["delinquency"].tolist()
    [0.04]
    """
    return _read_aloud("regions", paths, mapping)
