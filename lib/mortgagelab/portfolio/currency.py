"""A book's one country and one currency."""

import re
from pathlib import Path

import pandas as pd

from mortgagelab.data.tables.common.schema import EURO_AREA
from mortgagelab.errors import InputError, assume, caution, listing
from mortgagelab.portfolio.national import NATIONS, StudySettings, iso_code

EU_CURRENCIES = {rules.currency for rules in (NATIONS.default, *NATIONS.countries.values()) if rules.rate_floor}


def _balances(loans: pd.DataFrame, name: str, blank: str | None) -> pd.Series:
    """By the column's codes, the largest first."""
    codes = loans[name].astype("string").str.strip().str.upper() if name in loans else pd.Series(None, loans.index)
    if name == "country":
        codes = codes.map({code: iso_code(code) for code in codes.dropna().unique()})
    return loans["balance"].groupby(codes.fillna(blank) if blank else codes).sum().sort_values(ascending=False)


def country_of(loans: pd.DataFrame, settings: StudySettings) -> str | None:
    home = settings.nations.home
    countries = list(_balances(loans, "country", home).index)
    if home and home not in countries:
        caution(f"The setting country is {home}, but the tape says {listing(countries)}. The tape counts.", True)
    if len(countries) > 1:
        caution(
            f"The tape holds {listing(countries)}, and all its loans take the PD and LGD of {countries[0]}. "
            "Pick one country with `where` in a mapping.",
            True,
        )
    return next(iter(countries), None)


def currency_of(loans: pd.DataFrame, settings: StudySettings) -> str:
    """The tape's own, or else the setting, or else its countries'."""
    chosen = settings.shared("currency")
    nations, stated = settings.nations, list(_balances(loans, "currency", None).index)
    countries = list(_balances(loans, "country", nations.home).index)
    implied = [chosen] if chosen else sorted({nations.of(c).currency for c in countries})
    if stated and not chosen:  # A blank currency is its country's.
        blank = _balances(loans[loans["currency"].isna()], "country", nations.home).index
        stated = list(dict.fromkeys([*stated, *(nations.of(country).currency for country in blank)]))
    if len(found := stated or implied) > 1:
        raise InputError(
            f"The tape holds loans in {listing(found)}, which cannot be added up. Pick one with `where` in a mapping"
            + ("." if stated else ", or set currency if its countries share one.")
        )
    if stated and chosen not in (None, stated[0]):
        caution(f"The setting currency is {chosen}, but the tape says {stated[0]}. The tape counts.", True)
    unknown = [c for c in countries if c not in EURO_AREA and nations.of(c).currency == "EUR"]
    if not (stated or chosen) and (unknown := [c for c in unknown if not nations.set_by_user(c, "currency")]):
        caution(f"The currency of {listing(unknown)} is not known, so the euro's shocks apply. Set currency.", True)
    return str(next(iter(found), nations.default.currency))


def floored(currency: str, country: str | None, settings: StudySettings) -> bool:
    if (chosen := settings.shared("rate_floor")) is not None:
        return bool(chosen)
    rules = settings.nations.of(country)
    return rules.rate_floor if rules.currency == currency else currency in EU_CURRENCIES


def curve_in(curve: pd.DataFrame, currency: str) -> pd.DataFrame:
    """The rows of the book's currency. A curve that names none is judged by its file's name."""
    if "currency" in curve and curve["currency"].notna().any():
        codes = curve["currency"].astype("string").str.strip().str.upper()
        if (own := codes.fillna(currency) == currency).any():
            return curve[own]
        found = sorted(codes.dropna().unique())
        if len(found) > 1:
            raise InputError(f"The book is in {currency}, but --curve holds {listing(found)}. Give a {currency} curve.")
    else:
        names = " ".join(Path(str(name)).stem for name in curve.attrs.get("files", ()))
        words = {{"EURO": "EUR", "ECB": "EUR"}.get(word, word) for word in re.findall("[A-Z]+", names.upper())}
        known = {NATIONS.default.currency, *(rules.currency for rules in NATIONS.countries.values())}
        found = [] if currency in words else sorted(words & known)
    if found:
        caution(
            f"The book is in {currency}, but the curve is in {found[0]}. Give a {currency} curve with --curve.", True
        )
    else:
        assume(f"The curve names no currency, and is taken to be in the book's, {currency}.")
    return curve
