"""Borrowers in segments by a column, with the small ones pooled so that no table shows them."""

import re
import warnings
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from mortgagelab.data.files.columns import snake_case
from mortgagelab.data.tables.common.borrowers import borrower_ids, by_borrower
from mortgagelab.errors import InputError, caution, suggest
from mortgagelab.evaluation.disclosure import FEWEST, can_show, given_away, hidden
from mortgagelab.portfolio.statistics import column, per, weighted_quantile
from mortgagelab.portfolio.survey import Survey

DERIVED = ("income", "age", "ltv", "vintage")
BANDS: dict[str, tuple[list[float], str]] = {
    "age": ([35, 45, 55, 65], "{:.0f}"),
    "ltv": ([0.6, 0.8, 0.9, 1.0], "{:.0%}"),
}
FEW_VALUES, MOST_SEGMENTS, ADULT = 12, 100, 18
CODE_NAMES = re.compile(r"zip|post|code|region|county|msa|branch|_id$")
UNKNOWN, POOLED = "unknown", "pooled to hide small segments"
Figures = Callable[[np.ndarray], dict[str, float]]  # of the rows in a segment


def check_columns(by: list[str], columns: set[str]) -> None:
    """Before a run: each must be in some table of records."""
    known = sorted({*columns, *DERIVED, "first_time_buyer"} - {""})
    for name in map(snake_case, by):
        if name not in known:
            raise InputError(f"by = {name}: your records have no such column. {suggest(name, known)}")


def with_traits(table: pd.DataFrame, owner: object, **derived: object) -> pd.DataFrame:
    """A user's own column of one of these names comes first."""
    return table.assign(
        **{name: np.asarray(x) for name, x in derived.items() if name not in table}, _owner=np.asarray(owner)
    )


def household_traits(survey: Survey) -> pd.DataFrame:
    """A row a household, with its first adult's columns."""
    homes, people = survey.households, survey.members
    heads = people.iloc[np.lexsort((people["age"] < ADULT, people["home"]))].drop_duplicates("home").set_index("home")
    homes = homes.join(heads[[name for name in heads if name not in (*homes, "income_y")]])
    vintage = np.where(
        np.isnan(year := column(homes, "mortgage_year", np.nan)), column(homes, "purchase_year", np.nan), year
    )
    ltv = per(homes["mortgage_balance"], homes["house_value"])
    return with_traits(homes, survey.household_units, income=survey.income_y, ltv=ltv, vintage=vintage)


def loan_traits(loans: pd.DataFrame) -> pd.DataFrame:
    """A row a part with a balance. Income, age and LTV are its borrower's."""
    loans = loans[loans["balance"] > 0].reset_index(drop=True)
    owner = pd.factorize(borrower_ids(loans))[0]
    own = by_borrower(loans, owner).take(owner)
    return with_traits(
        loans, owner, income=own["income_y"], age=own["age"], ltv=own["ltv"], vintage=loans["origination"].dt.year
    )


def _banded(values: np.ndarray, edges: list[float], form: Callable[[float], str]) -> pd.Categorical:
    """A band holds its lower edge."""
    middle = [f"{form(low)} to under {form(high)}" for low, high in pairwise(edges)]
    names = [f"under {form(edges[0])}", *middle, f"{form(edges[-1])} and over"]
    return pd.Categorical.from_codes(
        np.where(np.isnan(values), -1, np.searchsorted(edges, values.round(9), "right")), names
    )


def _of_numbers(name: str, values: np.ndarray, weight: np.ndarray) -> pd.Categorical:
    distinct = np.unique(values[~np.isnan(values)])
    is_whole = (distinct % 1 == 0).all()
    is_year = name.endswith(("vintage", "year")) and is_whole and distinct[0] > 1850 and distinct[-1] < 2200
    if name in BANDS and (name != "ltv" or weighted_quantile(values, weight, 0.5) < 5):
        return _banded(values, BANDS[name][0], BANDS[name][1].format)
    few = len(distinct) <= MOST_SEGMENTS and name != "income" and not is_year
    if len(distinct) <= FEW_VALUES or (is_whole and (few or CODE_NAMES.search(name))):
        return pd.Categorical(values).rename_categories([f"{value:.12g}" for value in distinct])
    if is_year:
        first = values // 5 * 5
        return pd.Categorical(first).rename_categories(lambda year: f"{year:.0f} to {year + 4:.0f}")
    if distinct[0] == 0 and weight[values == 0].sum() >= 0.2 * weight[~np.isnan(values)].sum():
        rest = _of_numbers(name, np.where(values == 0, np.nan, values), weight)
        return pd.Categorical.from_codes(np.where(np.isnan(values), -1, rest.codes + 1), ["none", *rest.categories])
    # Fifths, at edges of two digits, which are no one's own figure.
    edges = sorted({float(f"{edge:.2g}") for edge in weighted_quantile(values, weight, [0.2, 0.4, 0.6, 0.8])})
    return _banded(values, edges, lambda edge: f"{edge:,.12g}")


def _labels(name: str, values: pd.Series, weight: np.ndarray) -> pd.Categorical:
    if pd.api.types.is_datetime64_any_dtype(values):
        found = _of_numbers("year", values.dt.year.to_numpy(float), weight)
    elif pd.api.types.is_bool_dtype(values):
        found = pd.Categorical(values.map({True: "yes", False: "no"}))
    elif pd.api.types.is_numeric_dtype(values):
        found = _of_numbers(name, values.to_numpy(float, na_value=np.nan), weight)
    else:
        found = pd.Categorical(values.astype("str"))
    if found.isna().any():
        found = found.add_categories([] if UNKNOWN in found.categories else [UNKNOWN]).fillna(UNKNOWN)
    return found.remove_unused_categories()


def _pooled(codes: np.ndarray, owner: np.ndarray, earlier: list[np.ndarray]) -> np.ndarray:
    """The hidden segments take one code after the last. They hold at least ten borrowers, and all still add up."""
    counts = pd.Series(owner).groupby(codes).nunique().to_numpy()
    pool = np.r_[hidden(counts), False]
    for segment in np.argsort(counts, kind="stable"):  # One borrower can stand in several segments.
        if not pool.any() or can_show(len(np.unique(owner[pool[codes]]))):
            break
        pool[segment] = True
    while True:
        codes = np.where(pool[codes], len(counts), codes)
        if not (more := next(filter(None, (given_away(other, codes, owner) for other in earlier)), None)):
            return codes
        pool[more] = True


def by_segment(
    traits: pd.DataFrame,
    by: list[str] | str,
    figures: Figures,
    weight: np.ndarray | None = None,
    beside: Sequence[np.ndarray] = (),
) -> pd.DataFrame:
    """`by, segment` and the figures. `weight` says what each row stands for, in the fifths. `beside` holds other tables' cells."""
    owner, rows, earlier = traits["_owner"].to_numpy(), list[dict[str, object]](), list(beside)
    if not can_show(len(np.unique(owner))) and by:
        caution(f"There are no segments: it takes {FEWEST} borrowers to hide each one.")
        by = []
    for name in dict.fromkeys(map(snake_case, [by] if isinstance(by, str) else by)):
        if name not in traits or traits[name].isna().all():
            caution(f"There are no segments by {name}: this study's data has no value of it.")
            continue
        labels = _labels(name, traits[name], np.ones(len(traits)) if weight is None else weight)
        shown = np.unique(codes := _pooled(labels.codes.astype(int), owner, []))
        if len(shown) > MOST_SEGMENTS:
            raise InputError(
                f"by = {name} gives {len(shown):,} segments, and the limit is {MOST_SEGMENTS}. Use a coarser column."
            )
        earlier.append(codes := _pooled(labels.codes.astype(int), owner, earlier) if earlier else codes)
        names = [*map(str, labels.categories), POOLED]
        with warnings.catch_warnings(action="ignore"):  # They repeat the whole book's.
            rows += [{"by": name, "segment": names[code], **figures(codes == code)} for code in np.unique(codes)]
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["by", "segment"])
