"""Whether a published series is the whole, or a part of it such as the young, new dwellings or energy."""

import re

from mortgagelab.data.formats.series import Series

# What says which series it is, and no part of it. Any other dimension must be at its total, also one that is new.
_NO_BREAKDOWN = re.compile(
    r"dataflow\w*|structure\w*|key|series\w*|title\w*|(time)?freq\w*|geo\w*|ref(erence)?area|unit\w*|decimals"
    r"|sadj|seasonaladjustment|intrt|interestrate|value"
)
_TOTAL = re.compile(r"(?i)(total|_?t|y15-74|from 15 to 74 years|cp00|all-items( hicp)?)(:|$)")
# The codes of the total in the ECB's keys, by their place. The data set's name is in place 0.
_TOTALS_IN_KEY = {
    "LFSI": {5: "TOTAL0", 6: "15_74", 7: "T"},
    "RESR": {3: "_T", 5: "_TR"},
    "RPP": {4: "TD", 5: "00"},
    "ICP": {4: "000000"},
    "HICP": {4: "000000"},
}


def breakdowns(series: Series) -> list[str]:
    """The codes or labels that make it a part."""
    codes = series.key.split(".")
    totals = _TOTALS_IN_KEY.get(codes[0], {})
    in_key = [code for place, code in enumerate(codes) if code != totals.get(place, code)]
    others = [value for name, value in series.dimensions.items() if value and not _NO_BREAKDOWN.fullmatch(name)]
    return in_key + [value for value in others if not _TOTAL.match(value)]


def unasked_breakdowns(series: Series, asked: list[str]) -> list[str]:
    """Those that the setting `series` names neither by code nor by label."""
    named = {word.lower() for word in asked}

    def is_named(part: str) -> bool:
        return any(word.strip() in named for word in [part.lower(), *part.lower().split(":")])

    return [part for part in breakdowns(series) if not is_named(part)]
