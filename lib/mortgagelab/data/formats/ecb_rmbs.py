"""The ECB's RMBS loan-level template (taxonomy version 28), with AR fields as the header."""

from collections.abc import Iterator

import pandas as pd

from mortgagelab.data.files.layout import header_names
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats import european
from mortgagelab.data.formats.base import Request, unmodelled
from mortgagelab.data.formats.european import coded, is_one_of, percent
from mortgagelab.data.formats.unused import Unused, by_field
from mortgagelab.data.tables.common.months import month_number, month_start

NAME = "ECB RMBS template"
KINDS = ["loans"]
_FIELDS = [f"AR{n}" for n in (1, 3, 7, 18, 26, 28, 55, 56, 66, 67, 69, 70, 72, 74, 101, 107, *range(109, 116))]
_FIELDS += [f"AR{n}" for n in (62, 65, 80, 87, 122, 135, 136, 143, 166, 170)]
_UNUSED = by_field(
    """24 right-to-buy price, 57 pool addition date, 61 original term, 63 amount guaranteed, 64 subsidy, 71 payment due,
    73 debt to income, 76 guarantor's income, 77 subsidy received, 79 insurance attachment point,
    81 other lenders' prior balances, 82 debt of equal rank, 83 junior debt, 84 lien, 85 amount retained, 86 its date,
    88 further advances, 89 their date, 90 flexible amount, 91 right to further advances, 92 payment holiday,
    93 subsidy period, 94 mortgage inscription, 95 mortgage mandate, 97 last prepayment, 98 its date,
    99 prepayment penalties, 100 prepayments so far, 108 index, 116 later revision, 117 later revision,
    118 later revision, 119 later revision, 120 final margin, 121 its date, 138 original valuation date,
    141 current LTV, 142 purchase price, 145 current valuation date, 148 value at the last advance,
    149 foreclosure value, 150 registered value, 151 sale date, 154 rental income, 156 debt service cover,
    157 additional collateral, 167 date last current, 168 date last in arrears, 169 arrears balance,
    171 arrears a month ago, 172 arrears two months ago, 173 arrangement date, 175 redemption date,
    176 arrears before redemption, 177 default amount, 178 default date, 179 sale price, 180 loss on sale,
    181 recoveries, 182 negligence recoveries""",
    "AR",
)
_CURRENCIES = "EUR GBP USD ANG BGN CYP CZK DKK EEK HUF LTL LVL MTL PLN RON SEK".split()  # noqa: SIM905
_PAYMENTS_A_YEAR = {"1": 12, "2": 4, "3": 2, "4": 1}
_NAMED = {"as_of": "AR1", "loan_id": "AR3", "birth_year": "AR18", "origination": "AR55", "maturity": "AR56"}
_NAMED |= {"original_balance": "AR66", "balance": "AR67", "rate": "AR109"}
_NAMED |= {"reset_months": "AR111", "original_ltv": "AR135"}
_PAYMENT_TYPES = {
    "annuity": ["1", "4", "5"], "linear": ["2"], "interest_only": ["6"], "savings": ["7"], "life": ["8"],
    "investment": ["9"], "other": ["3", "10", "11", "12", "13"],
}  # fmt: skip
_METHODS = {
    "interest_only": ["1"], "annuity": ["2"], "life": ["3", "4"], "investment": ["5"], "savings": ["8"],
    "other": ["6", "7", "9"],
}  # fmt: skip
_RATE_TYPES = {
    european.FLOATING: ["1", "2", "6", "7"], european.FOR_LIFE: ["3"], european.PERIODIC: ["4", "8"],
    european.THEN_FLOATING: ["5"],
}  # fmt: skip


def recognises(source: Source) -> bool:
    return {"ar3", "ar67"} <= header_names(source, _FIELDS)


def _types(sheet: Sheet) -> pd.Series:
    if "type" in sheet.mapped:
        return sheet.mapped["type"]
    if "AR69" not in sheet:
        sheet.require("AR72")
    payment, method = coded(sheet, "AR72", _PAYMENT_TYPES), coded(sheet, "AR69", _METHODS)
    return european.loan_types(sheet, payment.mask(payment.isna() | (payment == "other"), method), "AR72")


def _currency(sheet: Sheet) -> pd.Series:
    """By the template's number, from 1, or by its own code."""
    written = sheet.optional_text("AR65").str.upper().str.removesuffix(".0")
    codes = written.replace({str(number): code for number, code in enumerate(_CURRENCIES, start=1)})
    odd = codes.notna() & ~codes.str.fullmatch("[A-Z]{3}")
    if "currency" not in sheet.mapped:
        sheet.complain("AR65", "is not a known currency", "Write its three letters, as in EUR.", written[odd])
    return codes.mask(odd)


def _interest_only_until(sheet: Sheet, columns: dict[str, pd.Series]) -> pd.Series:
    months = sheet.optional("AR62").where(lambda grace: grace.between(1, 1200)).round()
    until = pd.Series(month_start(month_number(columns["origination"]) + months), index=sheet.cells.index)
    return until.mask(columns["type"] == "interest_only")


def _unmodelled(sheet: Sheet, columns: dict[str, pd.Series], margin_changes: pd.Series) -> dict[str, pd.Series]:
    features = {
        "rising instalments, a moving maturity or an offset account (AR72)": is_one_of(
            sheet, "AR72", "3", "4", "5", "12"
        ),
        "an index-linked or part-and-part repayment (AR69)": is_one_of(sheet, "AR69", "6", "7"),
        "another payment frequency (AR70, taken as monthly)": is_one_of(sheet, "AR70", "5", "6")
        & (columns["type"] != "interest_only"),
        "a cap whose level is not given (AR112)": is_one_of(sheet, "AR107", "6") & columns["coupon_cap"].isna(),
        "a later change of margin (AR113, AR115)": margin_changes | sheet.optional_text("AR115").notna(),
        **european.ranking_and_limit(sheet, columns["balance"], "AR80", "AR87"),
    }
    return unmodelled(features)


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    unused = Unused(_UNUSED, request)
    for source in sources:
        whole = request.sheet(source, [*_FIELDS, *_UNUSED])
        # A property's value is split over its loans, the redeemed ones too.
        value = whole.optional("AR143").replace(0, float("nan")).fillna(whole.optional("AR136"))
        sheet = european.live_rows(whole, "AR166", ["4", "5"])
        unused.look_at(sheet)
        restructured = is_one_of(sheet, "AR122", "Y")
        columns = {
            # "old,new" keeps the id of earlier tapes.
            "loan_id": sheet.identifier("AR3").str.replace(",.*", "", regex=True).str.strip(),
            "borrower_id": european.optional_id(sheet, "AR7").str.replace(",.*", "", regex=True),
            **european.required(sheet, _NAMED),
            "type": _types(sheet),
            "rate": percent(sheet, sheet.label("AR109"), "rate"),
            "guaranteed": sheet.optional("AR74").astype("Float64") == 7,
            "original_ltv": percent(sheet, "AR135", "original_ltv"),
            "income_y": european.income(sheet, "AR26", "AR28"),
            "birth_year": sheet.optional("AR18"),
            "penalty_free_share": percent(sheet, "AR101", "penalty_free_share"),
            "coupon_cap": european.cap(sheet, "AR112", "AR109"),
            "payments_per_year": sheet.optional_text("AR70").str.removesuffix(".0").map(_PAYMENTS_A_YEAR).astype(float),
            "months_delinquent": sheet.optional("AR170"),
            "defaulted": european.has_status(sheet, "AR166", ["3"]),
            "modified": restructured.astype("boolean").where(restructured),
            "currency": _currency(sheet),
        }
        columns["interest_only_until"] = _interest_only_until(sheet, columns)
        columns["house_value"] = european.house_values(whole, value, "AR3", "AR7", "AR1")[sheet.cells.index]
        kind = coded(sheet, "AR107", _RATE_TYPES)
        columns |= european.resets(sheet, columns, kind, "AR114", "AR111")
        fields, next_reset = ("AR110", "AR113", "AR114"), columns.get("next_reset", pd.NaT)
        columns["margin"], margin_changes = european.margins(sheet, kind, next_reset, fields, "AR109")
        yield sheet.table(european.given(columns) | _unmodelled(sheet, columns, margin_changes))
    unused.note("the ECB's template")
