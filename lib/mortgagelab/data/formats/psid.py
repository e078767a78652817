"""The PSID 2017 family file, mapped as in Gross et al. (2022, Annex 2). Its variable names are that year's alone."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mortgagelab.data.files.layout import header_names
from mortgagelab.data.files.notes import Count
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import Request

NAME = "PSID 2017 family file"
KINDS = ["households", "members"]


def _er(*numbers: int) -> list[str]:
    return [f"ER{number}" for number in numbers]


_ESSENTIAL = {"house_value": _er(66031), "mortgage_balance": _er(66051, 66072), "mortgage_payment_m": _er(66053, 66074)}
# The paper lists ER71480 among the debts, which is the accuracy flag of ER71479.
_OTHER_DEBT = _er(71459, 71463, 71467, 71471, 71475, 71479)
_OTHER_INCOME = _er(71294, 71322, 71351, 71353, 71381, 71383)
_SPENDING, _NOT_SPENDING = _er(71487, 71491, 71503, 71515, 71516, 71517, 71522, 71525, 71526), _er(71494, 71492, 71504)
_PEOPLE = {  # the reference person, then the spouse
    "age": _er(66017, 66019), "sex": _er(66018, 66020), "status": _er(66164, 66439), "degree": _er(70904, 70770),
    "wage": _er(67046, 67401), "imputed_wage": _er(71293, 71321), "benefit": _er(71347, 71377),
    "veteran": _er(71337, 71367), "pension": _er(71339, 71369), "social_security": _er(71420, 71422),
}  # fmt: skip
_COLUMNS = [
    *_er(66002, 66024, 66057, 66058, 66059, 66060, 67819, 67847, 71435, 71445, 71571),
    *(*_OTHER_DEBT, *_OTHER_INCOME, *_SPENDING, *_NOT_SPENDING),
    *(name for names in (*_ESSENTIAL.values(), *_PEOPLE.values()) for name in names),
]
_STATUS = {1: "employed", 2: "employed", 3: "unemployed", 4: "retired"}  # Table A2


def recognises(source: Source) -> bool:
    return "er66002" in header_names(source, _COLUMNS)


def _answer(sheet: Sheet, name: str, width: int = 7) -> pd.Series:
    """NaN for "don't know" and "no answer": a field full of nines, ending in 8 or 9."""
    values = sheet.optional(name)
    return values.mask(values.isin([10**digits - gap for digits in range(width, 10) for gap in (1, 2)]))


def _essentials(sheet: Sheet) -> pd.DataFrame:
    sheet.require(*(names[0] for names in _ESSENTIAL.values()))
    amounts = {}
    for ours, names in _ESSENTIAL.items():
        width = 5 if ours.endswith("_m") else 7
        amounts[ours] = sum(_answer(sheet, name, width) for name in names if name in sheet)
    return pd.DataFrame(amounts)


def _households(sheet: Sheet) -> dict[str, object]:
    whole, decimals = _answer(sheet, "ER66058"), _answer(sheet, "ER66059")
    rate = (whole + decimals.where(decimals < 998, 0) / 1000).where((whole > 0) & (whole < 50)) / 100
    other_assets = _answer(sheet, "ER67847").fillna(0) + _answer(sheet, "ER67819").fillna(0)
    spending = (sheet.total(*_SPENDING) - sheet.total(*_NOT_SPENDING)).clip(lower=0)
    return {
        "weight": sheet.number("ER71571"),
        **_essentials(sheet),
        "deposits": sheet.number("ER71435").clip(lower=0),
        "mortgage_rate": rate,
        "variable_rate": _answer(sheet, "ER66057").map({1: False, 2: True}),
        "other_debt": sheet.total(*_OTHER_DEBT),
        "other_debt_payment_m": sheet.total("ER71504") / 12,
        "stocks": sheet.total("ER71445").clip(lower=0),
        "other_financial_assets": other_assets.clip(lower=0),
        "other_income_y": sheet.total(*_OTHER_INCOME),
        "living_costs_y": spending if _SPENDING[0] in sheet else np.nan,
        "rent_m": sheet.total("ER71494").clip(lower=0) / 12,
        "mortgage_year": _answer(sheet, "ER66060", 4).where(lambda year: year > 1900),
    }


def _member(sheet: Sheet, position: int) -> dict[str, pd.Series | str]:
    own = {what: names[position] for what, names in _PEOPLE.items()}
    status = sheet.number(own["status"]).map(_STATUS).fillna("inactive")
    wage = _answer(sheet, own["wage"]).fillna(_answer(sheet, own["imputed_wage"])).fillna(0.0)
    age = sheet.number(own["age"])
    return {
        "member_id": str(position + 1),
        "age": age.mask(age > 125, age[age.between(1, 125)].median()),
        "status": status,
        "income_y": wage.where(status != "unemployed", sheet.total(own["benefit"])),
        "last_wage_y": wage.where((status == "unemployed") & (wage > 0)),
        "pension_y": sheet.total(own["veteran"], own["pension"], own["social_security"]),
        "male": _answer(sheet, own["sex"]).map({1: True, 2: False}),
        "married": _answer(sheet, "ER66024").isin([1, 3]),  # Table A3
        "education": (_answer(sheet, own["degree"]) == 1).map({True: "tertiary", False: "vocational"}),  # Table A4
    }


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    for source in sources:
        sheet, note = request.sheet(source, _COLUMNS), request.findings.note
        if absent := [name for name in _COLUMNS if name not in sheet and name not in _PEOPLE["imputed_wage"]]:
            note(f"{source.name} lacks {', '.join(absent)}: amounts count as zero, and the rest as missing.")
        known = _essentials(sheet).notna().all(axis=1)
        if not known.all():
            parts = (f"{source.name}: dropped ", Count(int((~known).sum()), "household"))
            note(*parts, " that did not know their house value, mortgage or payment.", kind="dropped rows")
        sheet = sheet.rows(known)
        keys = {"household_id": sheet.identifier("ER66002"), "survey_year": 2017.0, "country": "US"}
        if request.kind == "households":
            yield sheet.table(keys | _households(sheet))
            continue
        note("The PSID's members are the reference person and the spouse. An unknown age is the median age.")
        for position in (0, 1):
            yield sheet.table(keys | _member(sheet, position))[sheet.number(_PEOPLE["age"][position]) > 0]
