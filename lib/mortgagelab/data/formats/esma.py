"""Annex 2 of Regulation (EU) 2020/1224 as tables or XML: RREL fields for loans, and RREC fields beside them or in a table of their own."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from mortgagelab.data.files.esma_xml import XmlSource
from mortgagelab.data.files.layout import header_names
from mortgagelab.data.files.notes import Count, Note, added_up
from mortgagelab.data.files.numbers import currencies
from mortgagelab.data.files.problems import FILE, ROW
from mortgagelab.data.files.sheet import Sheet, sheets, whole_sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats import european
from mortgagelab.data.formats.base import Request, unmodelled
from mortgagelab.data.formats.european import coded, is_one_of, looks_like_fractions, percent
from mortgagelab.data.formats.unused import Unused, by_field
from mortgagelab.errors import InputError, counted

NAME = "ESMA Annex 2"
KINDS = ["loans"]
_LOAN = [f"RREL{n}" for n in (2, 3, 4, 5, 6, 16, 17, 18, 20, 23, 24, 28, 29, 30, 31, 33, 35, 36, 37, 38, 41, 42, 43)]
_LOAN += [f"RREL{n}" for n in (*range(46, 53), 54, 59, 60, 65, 68, 69, 73)]
_COLLATERAL = [f"RREC{n}" for n in (2, 3, 4, 5, 13, 16, 17, 22, 23)]
_UNUSED = by_field(
    """7 pool addition date, 8 repurchase date, 9 redemption date, 25 original term, 32 debt of equal rank,
    34 purchase price, 39 payment due, 40 debt to income, 44 index, 45 its tenor, 53 second revision date,
    55 third revision date, 56 revised index, 57 its tenor, 58 payments before securitisation, 61 prepayment fees,
    62 end of prepayment fees, 63 last prepayment date, 64 prepayments so far, 66 date last in arrears,
    67 arrears balance, 71 default amount, 72 default date, 74 recoveries, 76 recourse, 77 deposits,
    78 insurance or investment provider""",
    "RREL",
) | by_field(
    "8 lien, 12 current LTV, 15 current valuation date, 19 original valuation date, 20 sale date, 21 sale price", "RREC"
)
_PAYMENTS_A_YEAR = {"MNTH": 12, "QUTR": 4, "SEMI": 2, "YEAR": 1}
_NET_INCOMES = ["NITS", "NITX", "NTIN", "ENIS", "EITX", "EISS", "DSPL"]
_CURRENCY_FIELDS = {"RREL16": "RREL18", "RREC13": "RREC22"}  # of the amounts that have one of their own
_SHOW_THEIR_UNIT = {"RREL43": "rate", "RREL59": "penalty_free_share", "RREC16": "original_ltv"}
_NAMED = {"loan_id": "RREL2", "as_of": "RREL6", "origination": "RREL23", "maturity": "RREL24"}
_NAMED |= {"original_balance": "RREL29", "balance": "RREL30", "rate": "RREL43", "reset_months": "RREL47"}
_TYPES = {"annuity": ["FRXX", "DEXX"], "linear": ["FIXE"], "interest_only": ["BLLT"], "other": ["OTHR"]}
_RATE_TYPES = {
    european.FLOATING: ["FLIF", "FINX", "FLFL", "CAPP", "FLCA", "DISC"],
    european.FOR_LIFE: ["FXRL"],
    european.PERIODIC: ["FXPR", "SWIC", "OBLS", "MODE", "OTHR"],
    european.THEN_FLOATING: ["FLCF"],
}
_NO_PROPERTY = "GUAR SECU OTFA CARX INDV CMTR RALV NACM NALV AERO OTHV MCHT INDE OFEQ ITEQ MDEQ ENEQ OTHE OTGI".split()  # noqa: SIM905
_ENDED = ["RDMD", "REBR", "REDF", "RERE", "RESS", "REOT"]


def _has_loans(source: Source) -> bool:
    return "rrel30" in header_names(source, _LOAN)


def recognises(source: Source) -> bool:
    return _has_loans(source) or "rrec2" in header_names(source, _COLLATERAL)


def _either(sheet: Sheet, first: str, second: str) -> pd.Series:
    return european.optional_id(sheet, first).fillna(european.optional_id(sheet, second))


def _in_percent(sheet: Sheet) -> Sheet:
    """The schema has every rate in percent, however small. Only the user can say that a table has fractions."""
    is_xml = isinstance(sheet.source, XmlSource)
    if sheet.options.rate_unit and not is_xml:
        return sheet
    for field, ours in _SHOW_THEIR_UNIT.items():
        if not is_xml and field in sheet and ours not in sheet.mapped and looks_like_fractions(sheet, field, ours):
            sheet.findings.note(
                f"{sheet.source.name}: {field} is read as percent, as ESMA's schema says, though all of it is small. "
                "If it holds fractions, as a spreadsheet's percent cells do, set rate_unit=fraction.",
                kind="caution",
            )
    return replace(sheet, options=sheet.options.changed(rate_unit="percent"))


def _income(sheet: Sheet) -> pd.Series:
    income = european.income(sheet, "RREL16", "RREL20")
    kinds = {"net or disposable": _NET_INCOMES, "a firm's revenue, or of another kind": ["CORP", "OTHR"]}
    for words, codes in kinds.items():
        parts = int((is_one_of(sheet, "RREL17", *codes) & income.notna()).sum())
        if parts and "income_y" not in sheet.mapped:
            sheet.note("RREL17 calls the income of ", Count(parts, "part"), f" {words}. It is taken as gross.")
    return income


def _types(sheet: Sheet) -> pd.Series:
    if "type" in sheet.mapped:
        return sheet.mapped["type"]
    found, balloon = coded(sheet, sheet.label("RREL35"), _TYPES), sheet.optional("RREL41")
    all_at_maturity = (found.isna() | (found == "other")) & (balloon > 0) & (balloon >= sheet.number("RREL30", "money"))
    return european.loan_types(sheet, found.mask(all_at_maturity, "interest_only"), "RREL35")


def _collateral(sheet: Sheet, link: pd.Series) -> pd.DataFrame:
    guarantor, kind = (sheet.optional_text(name).str.upper() for name in ("RREC23", "RREC5"))
    is_property = ~kind.isin(_NO_PROPERTY)
    if others := int((~is_property & (kind != "GUAR")).sum()):
        sheet.note(Count(others, "collateral item"), " of another kind than property: left out of the house's value.")
    columns = {
        "link": link,
        "property": _either(sheet, "RREC3", "RREC4").fillna(""),
        "value": sheet.optional("RREC13").fillna(sheet.optional("RREC17")).where(is_property),
        "currency": _written_currency(sheet, "RREC13").where(is_property),
        "original_ltv": percent(sheet, "RREC16", "original_ltv").where(is_property),
        "guaranteed": ((guarantor == "NHGX") | (kind == "GUAR")).astype(float).mask(guarantor.isna() & kind.isna()),
    }
    return pd.DataFrame(columns)


def _written_currency(sheet: Sheet, name: str) -> pd.Series:
    """The code that an amount carries, or else that in the field for it."""
    texts = sheet.optional_text(name)
    written = currencies(texts) if texts.str.contains("[A-Za-z€£]").any() else pd.Series(index=texts.index, dtype="str")
    if name in _CURRENCY_FIELDS:
        stated = sheet.optional_text(_CURRENCY_FIELDS[name]).str.upper()
        written = written.fillna(stated.where(texts.notna()))
    return written


def _currency(sheet: Sheet) -> pd.Series:
    own = sheet.optional_text("RREL28").str.upper()
    for name in filter(sheet.__contains__, ["RREL30", "RREL29", "RREL41", "RREL16", "RREL20", "RREC13", "RREC17"]):
        if (written := _written_currency(sheet, name)).notna().any():
            other = written.notna() & own.notna() & (written != own)
            sheet.complain(name, "is not in the loan's currency", "Convert it.", sheet.text(name)[other])
            own = own.fillna(written)
    return own


def _check_collateral_currency(parts: pd.DataFrame, items: pd.DataFrame, link: pd.Series, request: Request) -> None:
    """For collateral in a table of its own."""
    valued = pd.DataFrame({"link": link, "own": parts["currency"]}).merge(items[["link", "currency"]].dropna())
    other = link.isin(valued.loc[valued["own"].notna() & (valued["own"] != valued["currency"]), "link"])
    request.findings.flag(parts, other, "RREL28", "the collateral's value is in another currency", "Convert it.")


def _restructuring(sheet: Sheet) -> dict[str, pd.Series]:
    """RREL65 may list several dates."""
    listed = (
        sheet.optional_text("RREL65")
        .str.findall(r"\d{4}-\d\d-\d\d")
        .map(lambda dates: max(dates, default=None), "ignore")
    )
    last = pd.to_datetime(listed, format="%Y-%m-%d", errors="coerce").astype("datetime64[s]")
    modified = is_one_of(sheet, "RREL69", "RNAR", "RARR") | sheet.optional_text("RREL65").notna()
    return {"modified": modified.astype("boolean").where(modified), "modified_on": last}


def _unmodelled(sheet: Sheet, columns: dict[str, pd.Series], margin_changes: pd.Series) -> dict[str, pd.Series]:
    revised_again = sheet.optional_text("RREL52").notna() | sheet.optional_text("RREL54").notna()
    uncollared = is_one_of(sheet, "RREL42", "CAPP", "FLCA") & columns["coupon_cap"].isna()
    uncollared |= is_one_of(sheet, "RREL42", "FLFL", "FLCA") & columns["coupon_floor"].isna()
    odd_dates = sheet.optional_text("RREL37").notna() & columns["payments_per_year"].isna()
    repays = columns["type"] != "interest_only"
    paid_in, loan_in = sheet.optional_text("RREL18").str.upper(), columns["currency"]
    features = {
        "another kind of amortisation (RREL35, taken as an annuity)": is_one_of(sheet, "RREL35", "OTHR")
        & repays
        & ("type" not in sheet.mapped),
        "another payment frequency (RREL37, taken as monthly)": odd_dates & repays,
        "interest that is not paid monthly (RREL38, counted as it accrues)": is_one_of(
            sheet, "RREL38", "QUTR", "SEMI", "YEAR", "OTHR"
        ),
        "a choice or change of index or rate type (RREL42)": is_one_of(
            sheet, "RREL42", "FINX", "SWIC", "OBLS", "MODE", "OTHR"
        ),
        "a cap or floor whose level is not given (RREL48, RREL49)": uncollared,
        "a later change of margin (RREL50 to RREL55)": margin_changes | revised_again,
        "a lock-out of prepayment (RREL60)": sheet.optional("RREL60", sheet.date, "datetime64[s]") > columns["as_of"],
        "an income in another currency (RREL18)": paid_in.notna() & loan_in.notna() & (paid_in != loan_in),
        **european.ranking_and_limit(sheet, columns["balance"], "RREL31", "RREL33"),
    }
    return unmodelled(features)


def _split_loans(parts: pd.DataFrame) -> pd.Series:
    shared = parts[parts.duplicated(["loan_id", "as_of"], keep=False)]
    return shared["loan_id"][shared.groupby(["loan_id", "as_of"])["link"].transform("nunique") > 1]


def _halves_apart(parts: pd.DataFrame, split: pd.Series) -> pd.DataFrame:
    """A loan that was split keeps its RREL2, so on every date its parts go by their RREL3. They stay one borrower's."""
    if (rows := parts["loan_id"].isin(split)).any():
        borrower = parts.get("borrower_id", parts["loan_id"].where(rows))
        parts["borrower_id"] = borrower.mask(rows & borrower.isna(), parts["loan_id"])
        parts["loan_id"] = parts["loan_id"].mask(rows, parts["link"])
    return parts.drop(columns="link")


def _parts(sheet: Sheet) -> dict[str, pd.Series]:
    columns = {
        "loan_id": _either(sheet, "RREL2", "RREL3"),
        "borrower_id": _either(sheet, "RREL4", "RREL5"),
        **european.required(sheet, _NAMED),
        "type": _types(sheet),
        "rate": percent(sheet, sheet.label("RREL43"), "rate"),
        "income_y": _income(sheet),
        "penalty_free_share": percent(sheet, "RREL59", "penalty_free_share"),
        "currency": _currency(sheet),
        "balloon": sheet.optional("RREL41"),
        "coupon_cap": european.cap(sheet, "RREL48", "RREL43"),
        "coupon_floor": european.beside_coupon(sheet, "RREL49", "coupon_floor", "RREL43"),
        "payments_per_year": sheet.optional_text("RREL37").str.upper().map(_PAYMENTS_A_YEAR).astype(float),
        "written_down": sheet.optional("RREL73").clip(lower=0),
        "months_delinquent": sheet.optional("RREL68") // 30,
        "defaulted": european.has_status(sheet, "RREL69", ["DFLT", "NDFT", "DTCR", "DADB"]),
    }
    grace, kind = sheet.optional("RREL36", sheet.date, "datetime64[s]"), coded(sheet, "RREL42", _RATE_TYPES)
    columns["interest_only_until"] = grace.mask(columns["type"] == "interest_only")
    columns |= european.resets(sheet, columns, kind, "RREL51", "RREL47") | _restructuring(sheet)
    if "reset_months" in columns:  # RREL47 is that of the floating years, unless it is too long to be.
        interval = sheet.optional("RREL47")
        columns["reset_months"] = columns["reset_months"].mask(
            (kind == european.THEN_FLOATING) & interval.between(1, 12), interval
        )
    fields, next_reset = ("RREL46", "RREL50", "RREL51"), columns.get("next_reset", pd.NaT)
    columns["margin"], margin_changes = european.margins(sheet, kind, next_reset, fields, "RREL43")
    return columns | _unmodelled(sheet, columns, margin_changes)


def _of_homes(parts: pd.DataFrame, items: pd.DataFrame, separate: bool, request: Request) -> dict[str, pd.Series]:
    """A property counts once for a borrower, on however many of the parts it is reported."""
    borrower = pd.factorize(parts["borrower_id"].fillna("part " + parts["loan_id"]))[0]
    owner = parts.groupby([borrower, "as_of"], dropna=False).ngroup()
    if separate:
        link = parts["link"].where(parts["link"].isin(items["link"]), parts["loan_id"])
        if bare := int((~link.isin(items["link"])).sum()):
            request.findings.note(
                f"{parts[FILE].iloc[0]}: {counted(bare, 'part')} have no row in the collateral table."
            )
        _check_collateral_currency(parts, items, link, request)
        found = pd.DataFrame({"link": link, "owner": owner}).merge(items, on="link")
    else:
        found = items.assign(owner=owner)
    homes = (
        found.groupby(["owner", pd.factorize(found["property"])[0]])["value"].max().groupby("owner").sum(min_count=1)
    )
    flags = found.groupby("owner")[["original_ltv", "guaranteed"]].max()
    return {
        "house_value": owner.map(homes),
        "original_ltv": owner.map(flags["original_ltv"]),
        "guaranteed": owner.map(flags["guaranteed"]).astype("boolean"),
    }


def _tape(source: Source, separate: pd.DataFrame | None, unused: Unused, request: Request) -> pd.DataFrame:
    """Chunk by chunk, so that the cells of a large file are never all held."""
    pieces, items, itemised, findings = [], [], False, request.findings
    names, known = [*_LOAN, *_COLLATERAL, *_UNUSED, *request.mapped_names], len(request.findings.notes)
    notes: list[Note] = []
    for cells in sheets(source, names, request.mapping.reading, findings, only_known=True):
        sheet = _in_percent(european.live_rows(request.mapped(cells), "RREL69", _ENDED))
        unused.look_at(sheet)
        link, itemised = _either(sheet, "RREL3", "RREL2"), "RREC3" in sheet or "RREC4" in sheet
        pieces.append(sheet.table(_parts(sheet) | {"link": link}))
        items.append(_collateral(sheet, link).drop(columns=["link", "currency"]))
        # Chunks may have the same note, and each must count.
        notes += findings.notes[known:]
        del findings.notes[known:]
    if not pieces:
        raise InputError(f"{source.name} has a header but no rows. Export it again.")
    findings.notes += added_up(notes)
    parts = pd.concat(pieces, ignore_index=True)
    pieces.clear()
    if parts.empty:  # All have been redeemed or repurchased.
        return parts
    found = pd.concat(items, ignore_index=True) if separate is None else separate
    items.clear()
    columns = _of_homes(parts, found, separate is not None, request) | dict(parts.items())
    table = pd.DataFrame(european.given(columns), copy=False)
    # With the collateral beside it, a loan on several properties has a row for each.
    again = table.duplicated("loan_id", keep=False) & itemised
    copies = table[again].drop(columns=ROW).duplicated()
    return table.drop(index=copies.index[copies]) if copies.any() else table


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    tapes = [source for source in sources if _has_loans(source)]
    if not tapes:
        raise InputError(
            f"{sources[0].name} holds only collateral (RREC fields). Give the loans (RREL fields) with it."
        )
    options, findings = request.mapping.reading, request.findings
    beside = {s: whole_sheet(s, [*_COLLATERAL, *_UNUSED], options, findings) for s in sources if s not in tapes}
    tables = {source: _collateral(_in_percent(sheet), sheet.identifier("RREC2")) for source, sheet in beside.items()}
    unused = Unused(_UNUSED, request)
    for sheet in beside.values():
        unused.look_at(sheet)
    found = []
    for position, source in enumerate(tapes):
        # Collateral has no date of its own: it belongs to the tape in its workbook, or in its place in the list.
        own = [table for other, table in tables.items() if source.workbook and other.workbook == source.workbook]
        own = own or ([list(tables.values())[position]] if len(tables) == len(tapes) else list(tables.values()))
        found.append(_tape(source, pd.concat(own) if own else None, unused, request))
        findings.note(
            "ESMA's template has no code for savings, life or investment parts, and no birth year. A mapping can add them."
        )
    unused.note("ESMA's template")
    split = pd.concat(map(_split_loans, found))[: 0 if "loan_id" in request.table_mapping.columns else None]
    while found:
        yield _halves_apart(found.pop(0), split)
