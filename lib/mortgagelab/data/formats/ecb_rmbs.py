"""The ECB's RMBS loan-level template (taxonomy version 28), with AR fields as the header."""

from collections.abc import Iterator

import pandas as pd

from mortgagelab.data.files.layout import header_names
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats import european
from mortgagelab.data.formats.base import Request
from mortgagelab.data.formats.european import coded, percent

NAME = "ECB RMBS template"
KINDS = ["loans"]
_FIELDS = [
    f"AR{n}"
    for n in (1, 3, 7, 18, 26, 28, 55, 56, 66, 67, 69, 72, 74, 101, 107, 109, 111, 114, 135, 136, 143, 166, 170)
]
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


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    for source in sources:
        whole = request.sheet(source, _FIELDS)
        # A property's value is split over its loans, the redeemed ones too.
        value = whole.optional("AR143").replace(0, float("nan")).fillna(whole.optional("AR136"))
        sheet = european.live_rows(whole, "AR166", ["4", "5"])
        columns = {
            # "old,new" keeps the id of earlier tapes.
            "loan_id": sheet.identifier("AR3").str.replace(",.*", "", regex=True).str.strip(),
            "borrower_id": sheet.optional_text("AR7").str.replace(",.*", "", regex=True),
            **european.required(sheet, _NAMED),
            "type": _types(sheet),
            "rate": percent(sheet, sheet.label("AR109"), "rate"),
            "guaranteed": sheet.optional("AR74").astype("Float64") == 7,
            "original_ltv": percent(sheet, "AR135", "original_ltv"),
            "income_y": european.income(sheet, "AR26", "AR28"),
            "birth_year": sheet.optional("AR18"),
            "penalty_free_share": percent(sheet, "AR101", "penalty_free_share"),
            "months_delinquent": sheet.optional("AR170"),
            "defaulted": european.in_default(sheet, "AR166", ["3"]),
        }
        columns["house_value"] = european.house_values(whole, value, "AR3", "AR7", "AR1")[sheet.cells.index]
        columns |= european.resets(sheet, columns, coded(sheet, "AR107", _RATE_TYPES), "AR114", "AR111")
        yield sheet.table(european.given(columns))
