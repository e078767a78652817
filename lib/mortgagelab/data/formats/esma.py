"""Annex 2 of Regulation (EU) 2020/1224 as tables: RREL fields for loans, and RREC fields beside them or in a table of their own."""

from collections.abc import Iterator

import pandas as pd

from mortgagelab.data.files.layout import header_names
from mortgagelab.data.files.problems import ROW
from mortgagelab.data.files.sheet import Sheet, whole_sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats import european
from mortgagelab.data.formats.base import Request
from mortgagelab.data.formats.european import coded, percent
from mortgagelab.errors import InputError, counted

NAME = "ESMA Annex 2"
KINDS = ["loans"]
_LOAN = [f"RREL{n}" for n in (2, 3, 4, 5, 6, 16, 20, 23, 24, 28, 29, 30, 35, 41, 42, 43, 46, 47, 51, 59, 68, 69)]
_COLLATERAL = [f"RREC{n}" for n in (2, 3, 4, 13, 16, 17, 23)]
_NAMED = {"loan_id": "RREL2", "as_of": "RREL6", "origination": "RREL23", "maturity": "RREL24"}
_NAMED |= {"original_balance": "RREL29", "balance": "RREL30", "rate": "RREL43", "reset_months": "RREL47"}
_TYPES = {"annuity": ["FRXX", "DEXX"], "linear": ["FIXE"], "interest_only": ["BLLT"], "other": ["OTHR"]}
_RATE_TYPES = {
    european.FLOATING: ["FLIF", "FINX", "FLFL", "CAPP", "FLCA", "DISC"],
    european.FOR_LIFE: ["FXRL"],
    european.PERIODIC: ["FXPR", "SWIC", "OBLS", "MODE", "OTHR"],
    european.THEN_FLOATING: ["FLCF"],
}
_ENDED = ["RDMD", "REBR", "REDF", "RERE", "RESS", "REOT"]


def _has_loans(source: Source) -> bool:
    return "rrel30" in header_names(source, _LOAN)


def recognises(source: Source) -> bool:
    return _has_loans(source) or "rrec2" in header_names(source, _COLLATERAL)


def _either(sheet: Sheet, first: str, second: str) -> pd.Series:
    return sheet.optional_text(first).fillna(sheet.optional_text(second))


def _types(sheet: Sheet) -> pd.Series:
    if "type" in sheet.mapped:
        return sheet.mapped["type"]
    return european.loan_types(sheet, coded(sheet, sheet.label("RREL35"), _TYPES), "RREL35")


def _collateral(sheet: Sheet, link: pd.Series) -> pd.DataFrame:
    guarantor = sheet.optional_text("RREC23").str.upper()
    columns = {
        "link": link,
        "property": _either(sheet, "RREC3", "RREC4").fillna(""),
        "value": sheet.optional("RREC13").fillna(sheet.optional("RREC17")),
        "original_ltv": percent(sheet, "RREC16", "original_ltv"),
        "guaranteed": (guarantor == "NHGX").astype(float).mask(guarantor.isna()),
    }
    return pd.DataFrame(columns)


def _with_collateral(
    sheet: Sheet, columns: dict[str, pd.Series], separate: pd.DataFrame | None
) -> dict[str, pd.Series]:
    """A property counts once for a borrower, on however many of the parts it is reported."""
    owner = columns["borrower_id"].fillna("part " + columns["loan_id"]) + columns["as_of"].astype("str")
    current = _either(sheet, "RREL3", "RREL2")
    if separate is None:
        found = _collateral(sheet, current).assign(owner=owner)
    else:
        link = current.where(current.isin(separate["link"]), columns["loan_id"])
        found = pd.DataFrame({"link": link, "owner": owner}).merge(separate, on="link")
        if bare := int((~link.isin(separate["link"])).sum()):
            sheet.note(f"{counted(bare, 'part')} have no row in the collateral table.")
    homes = found.groupby(["owner", "property"])["value"].max().groupby("owner").sum(min_count=1)
    flags = found.groupby("owner")[["original_ltv", "guaranteed"]].max()
    return {
        "house_value": owner.map(homes),
        "original_ltv": owner.map(flags["original_ltv"]),
        "guaranteed": owner.map(flags["guaranteed"]).astype("boolean"),
    }


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    tapes = [source for source in sources if _has_loans(source)]
    if not tapes:
        raise InputError(
            f"{sources[0].name} holds only collateral (RREC fields). Give the loans (RREL fields) with it."
        )
    options, findings = request.mapping.reading, request.findings
    beside = {s: whole_sheet(s, _COLLATERAL, options, findings) for s in sources if s not in tapes}
    tables = {source: _collateral(sheet, sheet.text("RREC2")) for source, sheet in beside.items()}
    for position, source in enumerate(tapes):
        sheet = european.live_rows(request.sheet(source, [*_LOAN, *_COLLATERAL]), "RREL69", _ENDED)
        columns = {
            "loan_id": _either(sheet, "RREL2", "RREL3"),
            "borrower_id": _either(sheet, "RREL4", "RREL5"),
            **european.required(sheet, _NAMED),
            "type": _types(sheet),
            "rate": percent(sheet, sheet.label("RREL43"), "rate"),
            "income_y": european.income(sheet, "RREL16", "RREL20"),
            "penalty_free_share": percent(sheet, "RREL59", "penalty_free_share"),
            "currency": sheet.optional_text("RREL28"),
            "balloon": sheet.optional("RREL41"),
            "margin": percent(sheet, "RREL46", "margin"),
            "months_delinquent": sheet.optional("RREL68") // 30,
            "defaulted": european.in_default(sheet, "RREL69", ["DFLT", "NDFT", "DTCR", "DADB"]),
        }
        columns |= european.resets(sheet, columns, coded(sheet, "RREL42", _RATE_TYPES), "RREL51", "RREL47")
        # Collateral has no date of its own: it belongs to the tape in its workbook, or in its place in the list.
        own = [table for other, table in tables.items() if source.workbook and other.workbook == source.workbook]
        own = own or ([list(tables.values())[position]] if len(tables) == len(tapes) else list(tables.values()))
        columns |= _with_collateral(sheet, columns, pd.concat(own) if own else None)
        request.findings.note(
            "ESMA's template has no code for savings, life or investment parts, and no birth year. A mapping can add them."
        )
        table = sheet.table(european.given(columns))
        # With the collateral beside it, a loan on several properties has a row for each.
        yield table[~table.drop(columns=ROW).duplicated()] if "RREC3" in sheet or "RREC4" in sheet else table
