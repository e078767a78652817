"""What a study tells the workbench about itself."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mortgagelab.data.files.published import Published
from mortgagelab.data.files.strict import Strict
from mortgagelab.data.synthetic.book import synthetic_book
from mortgagelab.data.tables.common.contracts import latest_tape, tapes_of

Tables = dict[str, pd.DataFrame]
Needs = list[list[str]]  # any one of these sets of inputs will do

# Features of a run, beside its inputs: it has no microdata, so synthetic records may serve; and it names its studies.
NO_RECORDS, NAMED = "no records", "named"
ON_REQUEST = [NO_RECORDS, NAMED]
LIVE = 12_000  # parts in the synthetic book, which give the held-out year over 2,000 curtailments and 700 prepayments


@dataclass(frozen=True)
class Recipe:
    """All that a study's synthetic tables may depend on."""

    seed: int
    country: str
    settings: Any  # the study's own section
    published: Callable[[str], Published]


@dataclass(frozen=True)
class Paths:
    """A table in a study's outputs that `compare` draws: these columns against `x`, with a line for each value of `by`."""

    file: str
    x: str
    columns: tuple[str, ...]
    by: str | None = None
    only: str | None = None  # a query


@dataclass(frozen=True)
class Study:
    number: int  # the first digit of its notebooks
    title: str
    settings: type[Strict]
    needs: dict[str, Needs]  # by notebook
    synthetic: Callable[[Recipe], Tables]
    after: tuple[str, ...] = ()  # studies or notebooks that run with it, because it builds on their estimates
    reads: dict[str, list[str]] = field(
        default_factory=dict
    )  # by notebook, studies whose estimates it takes if they are there
    synthetic_country: str | None = None  # where its synthetic data can be of one country only
    synthetic_by_notebook: dict[str, Callable[[Recipe], Tables]] = field(default_factory=dict)
    paths: tuple[Paths, ...] = ()
    apart: tuple[str, ...] = ()  # notebooks that answer a second question, with a headline of their own


def labelled(tables: Tables, description: str, *ingredients: object) -> Tables:
    """Mark tables as synthetic. The hash is of the ingredients, not of the digits, so it is the same on every machine."""
    digest = hashlib.sha256(json.dumps(ingredients, default=str).encode()).hexdigest()[:16]
    for table in tables.values():
        table.attrs |= {"synthetic": True, "format": "synthetic", "files": [], "notes": [description], "hash": digest}
    return tables


def shared_book(recipe: Recipe) -> Tables:
    """The synthetic book of the studies that take a history."""
    paper = recipe.published("prepayment")
    drawn = synthetic_book(paper, recipe.seed, LIVE)
    loans = latest_tape(tapes_of(drawn.history, months_back=[0]))
    tables = {"history": drawn.history, "macro": drawn.macro, "planted": drawn.planted, "loans": loans}
    description = (
        "Synthetic Dutch book, mortgage rates and house prices. Prepayment is drawn from Table 5 of Charlier and van Bussel (2001), "
        "without burnout or year effects; curtailment from hidden borrower types; arrears and losses from the LTV. Its loans differ in day count, "
        "and in what a curtailment does to the payment and the maturity, which some do not state."
    )
    return labelled(tables, description, "untidy book with losses", LIVE, recipe.seed, paper.quantities)
