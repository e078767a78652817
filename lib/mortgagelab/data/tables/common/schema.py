"""The columns and codes that several tables share."""

from dataclasses import replace

from mortgagelab.data.files.columns import Column

ID = Column("id", required=True)
AMOUNT = Column("money", low=0)
NEEDED_AMOUNT = Column("money", required=True, low=0)
INTEREST = Column("rate", low=-0.05, high=0.5)
FLAG = Column("flag")
WAVE = {
    "survey_year": Column("integer", low=1900, high=2200),
    "country": Column("text"),
    "implicate": Column("integer"),
}

EURO_AREA = {"AT", "BE", "BG", "CY", "DE", "EE", "ES", "FI", "FR", "GR", "HR", "IE", "IT", "LT", "LU", "LV", "MT", "NL", "PT", "SI", "SK"}  # fmt: skip

# Mortgage rates for fixed periods of up to so many months.
FIXATIONS = {"mortgage_rate_1y": 12, "mortgage_rate_5y": 60, "mortgage_rate_10y": 120, "mortgage_rate_long": 1200}

STATUSES = {
    "employed": ["working", "self-employed", "werkend", "erwerbstätig"],
    "unemployed": ["werkloos", "arbeitslos"],
    "retired": ["pensioner", "gepensioneerd", "rentner"],
    "inactive": ["inactief", "inaktiv"],
}

LOAN_TYPES = {  # in the order of the kernels' codes
    "annuity": [
        *("annuïteit", "annuïteiten", "annuïtair", "annuïteitenhypotheek", "annuität", "annuitätendarlehen"),
        *("annuiteit", "annuiteiten", "annuitair", "annuiteitenhypotheek"),  # as typed without the accents
    ],
    "linear": ["lineair", "lineaire", "lineaire hypotheek", "ratendarlehen"],
    "savings": ["saving", "spaar", "spaarhypotheek", "bankspaar", "bankspaarhypotheek", "banksparen"],
    "life": ["life insurance", "endowment", "leven", "levenhypotheek", "levensverzekering"],
    "investment": ["belegging", "beleggen", "beleggings", "beleggingshypotheek", "effectenhypotheek"],
    "interest_only": ["io", "aflossingsvrij", "aflossingsvrije", "aflossingsvrije hypotheek", "tilgungsfrei"],
    "bullet": ["aflossing ineens", "endfällig"],
}
EXITS = {"prepaid": ["prepayment", "afgelost"], "matured": ["maturity"], "defaulted": ["default"], "sold": ["verkocht"]}
_SHARE = Column("rate", low=0, high=1, units=(1.0, 1.0))
CONTRACT = {
    "type": Column("code", required=True, codes=LOAN_TYPES),
    "origination": Column("date", required=True),
    "maturity": Column("date", required=True),
    "original_balance": Column("money", required=True, low=1e-9),
    "rate": replace(INTEREST, required=True),
    "borrower_id": Column("id"),
    "next_reset": Column("date"),
    "reset_months": Column("integer", low=0, high=1200),
    "savings_balance": AMOUNT,
    "guaranteed": FLAG,
    "house_value": AMOUNT,
    "original_ltv": Column("rate", low=0, high=5, units=(2.5, 5.0)),
    "income_y": AMOUNT,
    "birth_year": Column("integer", low=1880, high=2200),
    "penalty_free_share": _SHARE,
    "tax_rate": _SHARE,
    "after_curtailment": Column("code", codes={"recast": [], "shorten": []}),
    "balloon": AMOUNT,
    "deferred_balance": AMOUNT,
    "margin": replace(INTEREST, high=0.3, near_zero=True),
    "currency": Column("text"),
    "interest_only_until": Column("date"),
    "coupon_cap": replace(INTEREST, high=1.0, units=(0.5, 1.0)),
    "coupon_floor": replace(INTEREST, near_zero=True),
    "payments_per_year": Column("integer", low=1, high=365),
    "written_down": AMOUNT,
    "credit_score": Column("number"),
}
CONTRACT_COLUMNS = [name for name, column in CONTRACT.items() if column.required]
