"""The summary extract of the Survey of Consumer Finances. It has no member records, so they are derived."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mortgagelab.data.files.layout import header_names
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import Request
from mortgagelab.errors import InputError

NAME = "SCF summary extract"
KINDS = ["households", "members"]

PARTNER_SHARE = 0.35  # of a working couple's earnings
PENSION_AGE = 65
_HOME_PAYMENTS = ["paymort1", "paymort2", "paymort3", "payloc1", "payloc2", "payloc3"]
_NEEDED = "wgt houses mrthel debt tpay liq fin wageinc bussefarminc ssretinc transfothinc age married lf occat1".split()  # noqa: SIM905
_COLUMNS = [
    *("y1", "yy1", "x1", "xx1", "year", "cds", "bond", "savbnd", "stocks", "stmutf", "rent", "hhsex", "edcl", "othloc"),
    *("kids", "vehic", "late60"),
    *_NEEDED,
    *_HOME_PAYMENTS,
]


def recognises(source: Source) -> bool:
    return {"wgt", "mrthel", "houses"} <= header_names(source, _COLUMNS)


def _keys(sheet: Sheet, request: Request) -> dict[str, object]:
    case, record = ("yy1", "y1") if "yy1" in sheet else ("xx1", "x1")
    name = sheet.source.name
    named = re.findall(r"(?i)scf[p_ -]*(\d{4})", name)[-1:] or set(re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", name))
    year = request.constant("survey_year") or (min(named) if len(named) == 1 else None)
    if year is None and "year" not in sheet:
        raise InputError(
            f"{sheet.source.name} does not say which wave it is. Put the year in the file's name, or give "
            "survey_year = { value = 2019 } under [households.columns] in a mapping."
        )
    return {
        "household_id": sheet.identifier(case),
        "survey_year": sheet.number("year") if "year" in sheet else float(str(year)),
        "country": "US",
        "implicate": sheet.number(record) - 10 * sheet.number(case),
    }


def _households(sheet: Sheet) -> dict[str, object]:
    mortgage = sheet.number("mrthel")
    payment = sheet.total(*_HOME_PAYMENTS).where(mortgage > 0, 0.0)
    deposits, bonds, stocks = sheet.total("liq", "cds"), sheet.total("bond", "savbnd"), sheet.total("stocks", "stmutf")
    return {
        "weight": sheet.number("wgt"),
        "house_value": sheet.number("houses").clip(lower=0),
        "mortgage_balance": mortgage,
        "mortgage_payment_m": payment,
        "deposits": deposits,
        "other_debt": (sheet.number("debt") - mortgage).clip(lower=0),
        "other_debt_payment_m": (sheet.number("tpay") - payment).clip(lower=0),
        "bonds": bonds,
        "stocks": stocks,
        "other_financial_assets": (sheet.number("fin") - deposits - bonds - stocks).clip(lower=0),
        "other_income_y": sheet.total("transfothinc"),
        "rent_m": sheet.total("rent"),
        "other_real_assets": sheet.total("vehic").clip(lower=0),
        "children": sheet.total("kids"),
    }


def _members(sheet: Sheet, keys: dict[str, object]) -> Iterator[pd.DataFrame]:
    age, couple = sheet.number("age"), sheet.number("married") == 1
    earnings, pension = sheet.total("wageinc", "bussefarminc").clip(lower=0), sheet.total("ssretinc")
    works = sheet.number("occat1") <= 2
    seeks = ~works & (sheet.number("lf") == 1)
    idle = np.where((age >= PENSION_AGE) | (pension > 0), "retired", "inactive")
    partner_works = couple & (earnings > 0) & ((age < PENSION_AGE) | ~(works | seeks))
    share = np.where(works | seeks, PARTNER_SHARE, 1.0) * partner_works
    own = earnings * (1 - share)
    male = sheet.number("hhsex") == 1
    education = sheet.number("edcl").map({1: "basic", 2: "vocational", 3: "vocational", 4: "tertiary"})
    common = keys | {"age": age, "married": couple, "education": education}
    reference = {
        "member_id": "1",
        "status": np.select([works, seeks], ["employed", "unemployed"], idle),
        # Incomes are last year's, so an unemployed person's earnings are the last wage.
        "income_y": own.where(~seeks, 0.0),
        "last_wage_y": own.where(seeks & (own > 0)),
    }
    yield sheet.table(common | reference | {"pension_y": pension, "male": male, "derived": False})
    partner = {"member_id": "2", "status": np.where(partner_works, "employed", idle), "income_y": earnings * share}
    yield sheet.table(common | partner | {"pension_y": 0.0, "male": ~male, "derived": True})[couple]


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    for source in sources:
        sheet = request.sheet(source, _COLUMNS)
        sheet.require(*_NEEDED)
        keys = _keys(sheet, request)
        if request.kind == "households":
            request.findings.note(
                "The SCF's financial assets include pension accounts. Interest, dividends and capital gains are left "
                "out of income, because the model earns them from the assets."
            )
            arrears = {"in_arrears": sheet.number("late60").map({0: False, 1: True})} if "late60" in sheet else {}
            yield sheet.table(keys | _households(sheet) | arrears)
        else:
            request.findings.note(
                "The SCF extract has no record of a partner, so one is derived: of the same age and education, and "
                f"employed with {PARTNER_SHARE:.0%} of the earnings if the couple has any and is under {PENSION_AGE} "
                "(with all of them if the reference person is out of the labour force)."
            )
            yield from _members(sheet, keys)
