"""A book's one country and one currency."""

import re
from pathlib import Path

import pandas as pd
from babel.core import Locale, get_global
from babel.numbers import get_territory_currencies

from mortgagelab.data.tables.common.schema import EURO_AREA
from mortgagelab.errors import InputError, assume, caution, listing
from mortgagelab.portfolio.national import NATIONS, SHIPPED, Nations, StudySettings, iso_code

EU_CURRENCIES = {rules.currency for rules in (NATIONS.default, *NATIONS.countries.values()) if rules.rate_floor}
NO_CURRENCY = "XXX"  # ISO 4217's code for none


def _balances(loans: pd.DataFrame, name: str, blank: str | None) -> pd.Series:
    """By the column's codes, the largest first."""
    codes = loans[name].astype("string").str.strip().str.upper() if name in loans else pd.Series(None, loans.index)
    if name == "country":
        codes = codes.map({code: iso_code(code) for code in codes.dropna().unique()})
    codes = codes.astype("string").fillna(blank) if blank else codes
    return loans["balance"].groupby(codes).sum().sort_values(ascending=False)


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


def _two_letters(country: str) -> str:
    """From three letters or the English name too."""
    if len(country) == 2:
        return country
    codes = get_global("territory_aliases").get(country, [])
    codes = codes or [code for code, name in Locale("en").territories.items() if name.upper() == country]
    return str(codes[0]) if len(codes) == 1 else country


def _currency_in(country: str, day: pd.Timestamp, nations: Nations) -> str:
    """That of its national rules, or else its one legal tender on that day, by Unicode's CLDR."""
    if nations.set_by_user(country, "currency"):
        return nations.of(country).currency
    code = _two_letters(country)
    if code in EURO_AREA or "currency" in SHIPPED.get(code, {}):
        return nations.of(code).currency
    tenders = get_territory_currencies(code, day.date())
    return tenders[0] if len(tenders) == 1 else NO_CURRENCY


def currency_of(loans: pd.DataFrame, settings: StudySettings) -> str:
    """The tape's own, or else the setting, or else its countries'."""
    chosen = settings.shared("currency")
    nations, stated = settings.nations, list(_balances(loans, "currency", None).index)
    countries = list(_balances(loans, "country", nations.home).index)
    national = {country: _currency_in(country, loans["as_of"].max(), nations) for country in countries}
    implied = [chosen] if chosen else sorted(set(national.values()))
    if stated and not chosen:  # A blank currency is its country's.
        blank = _balances(loans[loans["currency"].isna()], "country", nations.home).index
        stated = list(dict.fromkeys([*stated, *(national[country] for country in blank)]))
    if len(found := stated or implied) > 1:
        raise InputError(
            f"The tape holds loans in {listing(found)}, which cannot be added up. Pick one with `where` in a mapping"
            + ("." if stated else ", or set currency if its countries share one.")
        )
    if stated and chosen not in (None, stated[0]):
        caution(f"The setting currency is {chosen}, but the tape says {stated[0]}. The tape counts.", True)
    if not (stated or chosen) and found == [NO_CURRENCY]:
        caution(
            f"The currency of {listing(countries)} is not known, and is shown as {NO_CURRENCY}. Set currency.", True
        )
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
            remedy = "Set currency." if currency == NO_CURRENCY else f"Give a {currency} curve."
            raise InputError(f"The book is in {currency}, but --curve holds {listing(found)}. {remedy}")
    else:
        names = " ".join(Path(str(name)).stem for name in curve.attrs.get("files", ()))
        words = {{"EURO": "EUR", "ECB": "EUR"}.get(word, word) for word in re.findall("[A-Z]+", names.upper())}
        known = {NATIONS.default.currency, *(rules.currency for rules in NATIONS.countries.values())}
        found = [] if currency in words else sorted(words & known)
    if currency == NO_CURRENCY:  # That has had its caution.
        return curve
    if found:
        caution(
            f"The book is in {currency}, but the curve is in {found[0]}. Give a {currency} curve with --curve.", True
        )
    else:
        assume(f"The curve names no currency, and is taken to be in the book's, {currency}.")
    return curve
