"""The HFCS user database: H, P and D files for each implicate, mapped as in Gross et al. (2022, Annex 2)."""

import re
from collections.abc import Iterator

import pandas as pd

from mortgagelab.data.files.layout import header_names
from mortgagelab.data.files.problems import FILE, ROW
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import Request, file_stem
from mortgagelab.errors import InputError, counted, listing

NAME = "HFCS user database"
KINDS = ["households", "members"]

WAVE_YEARS = {"1": 2010, "2": 2014, "3": 2017, "4": 2021, "5": 2023}
_KEYS = ["sa0100", "sa0010", "im0100"]
_LOANS = [(f"hb170{x}", f"hb190{x}") for x in (1, 2, 3)]
_PURCHASE = {
    "purchase_year": "hb0700", "purchase_price": "hb0800", "mortgage_year": "hb1301", "original_mortgage": "hb1401",
}  # fmt: skip
_H_AMOUNTS = ["hb2300", "hg0310", "hg0110", "hg0210"]
_P_AMOUNTS = ["pg0110", "pg0210", "pg0310", "pg0410", "pg0510"]
_COLUMNS = {
    "h": [*_PURCHASE.values(), *(n for loan in _LOANS for n in loan), *_H_AMOUNTS, *("f" + n for n in _H_AMOUNTS)],
    "d": [
        *("hw0010", "da1110", "da2100", "da2101", "da2103", "da2104", "da2105", "da2107", "dl1000", "dl1100", "dl1200"),
        *("dl2100", "dl2200", "dl1110a", "dl1110b", "dl1110ai", "dl1110bi", "di1412", "docogood"),
    ],
    "p": [
        *("ra0010", "ra0200", "ra0300", "ra0300_b", "ra0400", "pa0100", "pa0200", "pe0100a", "pe1005", "pe1000"),
        *(*_P_AMOUNTS, *("f" + n for n in _P_AMOUNTS)),
    ],
}
_STATUS = {1: "employed", 2: "employed", 7: "employed", 3: "unemployed", 5: "retired"}  # Table A2
_KEY = ["country", "household_id", "implicate"]


def recognises(source: Source) -> bool:
    return {"sa0100", "sa0010"} <= header_names(source, _KEYS)


def _part(source: Source) -> str | None:
    """H, P or D by the file's name, or by its columns if it was renamed. W and the non-core files are none."""
    stem, header = file_stem(source).lower(), header_names(source, _KEYS)
    if re.fullmatch(r"(h|p|d|hn|pn|w)\d?", stem):
        return stem.rstrip("0123456789") if stem.rstrip("0123456789") in _COLUMNS else None
    return next((part for part, mark in {"p": "pe0100a", "d": "da2100", "h": "hb0300"}.items() if mark in header), None)


def _keys(sheet: Sheet, request: Request) -> dict[str, object]:
    keys: dict[str, object] = {
        "country": sheet.text("sa0100"),
        "household_id": sheet.identifier("sa0010"),
        "implicate": sheet.number("im0100"),
    }
    wave = re.search(r"(?i)udb_(\d)_", sheet.source.name)
    year = request.constant("survey_year") or (wave and WAVE_YEARS.get(wave[1]))
    flagged = [n for n in (*_H_AMOUNTS, *_P_AMOUNTS) if n in sheet and "f" + n in sheet]
    unknown = sum(int((sheet.number(n).isna() & (sheet.number("f" + n) >= 1000)).sum()) for n in flagged)
    if unknown:
        sheet.note(f"{counted(unknown, 'amount')} flagged as unknown and not imputed count as zero.")
    return keys | ({"survey_year": float(str(year))} if year else {})


def _from_h(sheet: Sheet) -> dict[str, object]:
    rates = [sheet.optional(rate) / 100 for _, rate in _LOANS]
    rated = [sheet.total(balance).where(rate.notna(), 0.0) for (balance, _), rate in zip(_LOANS, rates, strict=True)]
    interest = sum(balance * rate.fillna(0) for balance, rate in zip(rated, rates, strict=True))
    return {
        "mortgage_rate": interest / sum(rated),
        "other_income_y": sheet.total("hg0310", "hg0110", "hg0210"),
        "rent_m": sheet.total("hb2300"),
        **{ours: sheet.optional(name).where(lambda x: x > 0) for ours, name in _PURCHASE.items()},
    }


def _from_d(sheet: Sheet) -> dict[str, object]:
    sheet.require("da1110", "da2100", "da2101", "dl1100", "dl2100")
    deposits, bonds, stocks = (sheet.total(name).clip(lower=0) for name in ("da2101", "da2103", "da2105"))
    suffix = "" if "dl1110a" in sheet else "i"
    variable, fixed = sheet.total(f"dl1110a{suffix}"), sheet.total(f"dl1110b{suffix}")
    financial = sheet.total("da2100") - sheet.total("da2104", "da2107")
    debt_rate = sheet.optional("di1412") / sheet.optional("dl1000")
    return {
        "weight": sheet.number("hw0010"),
        "house_value": sheet.total("da1110"),
        "mortgage_balance": sheet.total("dl1100"),
        "mortgage_payment_m": sheet.total("dl2100"),
        "deposits": deposits,
        "variable_rate": (variable >= fixed).astype("boolean").where(variable + fixed > 0),
        "debt_rate": debt_rate.where((debt_rate > 0) & (debt_rate <= 0.5)),
        "other_debt": sheet.total("dl1200"),
        "other_debt_payment_m": sheet.total("dl2200"),
        "bonds": bonds,
        "stocks": stocks,
        "other_financial_assets": (financial - deposits - bonds - stocks).clip(lower=0),
        "living_costs_y": sheet.optional("docogood"),
    }


def _from_p(sheet: Sheet) -> dict[str, object]:
    status = sheet.number("pe0100a").map(_STATUS).fillna("inactive")
    sheet.require("pg0110")
    wage, benefit = sheet.total("pg0110", "pg0210"), sheet.total("pg0510")
    birthplace = sheet.optional_text("ra0400")
    unknown = birthplace.isna() | birthplace.str.startswith("-")
    return {
        "member_id": sheet.identifier("ra0010"),
        "age": sheet.optional("ra0300").fillna(sheet.optional("ra0300_b") + 2),
        "status": status,
        "income_y": wage.where(status != "unemployed", 0.0) + benefit.where(status != "employed", 0.0),
        "last_wage_y": wage.where((status == "unemployed") & (wage > 0)),
        "pension_y": sheet.total("pg0310", "pg0410"),
        "male": sheet.optional("ra0200").map({1: True, 2: False}),
        "married": sheet.optional("pa0100").map({1: False, 2: True, 3: True, 4: True, 5: False}),  # Table A3
        "domestic": (birthplace == sheet.text("sa0100")).astype("boolean").mask(unknown),
        "education": sheet.optional("pa0200").map({1: "basic", 2: "basic", 3: "vocational", 5: "tertiary"}),
        "years_worked": sheet.optional("pe1005").fillna(sheet.optional("pe1000")).where(lambda x: x >= 0),
    }


def _tables(part: str, sources: list[Source], request: Request) -> pd.DataFrame:
    files = [source for source in sources if _part(source) == part]
    if not files:
        raise InputError(
            f"The HFCS files {listing(s.name for s in sources)} include no {part.upper()} file. Give the whole folder."
        )
    sheets = [request.sheet(source, [*_KEYS, *_COLUMNS[part]]) for source in files]
    if absent := [name for name in _COLUMNS[part] if name[0] != "f" and not all(name in sheet for sheet in sheets)]:
        request.findings.note(
            f"The {part.upper()} files lack {', '.join(absent)}: amounts count as zero, and the rest as missing."
        )
    columns = {"h": _from_h, "d": _from_d, "p": _from_p}[part]
    return pd.concat([sheet.table(_keys(sheet, request) | columns(sheet)) for sheet in sheets], ignore_index=True)


def _households(sources: list[Source], request: Request) -> pd.DataFrame:
    derived, asked = (_tables(part, sources, request) for part in "dh")
    key = [name for name in [*_KEY, "survey_year"] if name in derived]
    homes = derived.merge(asked.drop(columns=[FILE, ROW]).drop_duplicates(key), on=key, how="left", indicator=True)
    unasked = homes.pop("_merge") == "left_only"
    request.findings.flag(homes, unasked, "sa0010", "no H file has this household", "Give H1 to H5 too.")
    wave = homes.groupby([name for name in key if name not in ("household_id", "implicate")])
    # Footnote 7 of the paper: an unknown rate type is the country's commonest.
    share = homes["variable_rate"].astype(float).groupby(wave.ngroup()).transform("mean")
    request.findings.note(
        "In the HFCS, a blank amount is zero, and an unknown rate type is the commonest in its country."
    )
    return homes.assign(
        weight=homes["weight"] / wave["implicate"].transform("nunique"),
        variable_rate=homes["variable_rate"].fillna((share > 0.5).astype("boolean").where(share.notna())),
    )


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    table = _households(sources, request) if request.kind == "households" else _tables("p", sources, request)
    for _, rows in table.groupby(FILE, observed=True):
        yield rows
