"""Which of our series a label in words is, as the EBA, the ECB and the Bank of England write them."""

import re
from typing import Literal, NamedTuple

from babel import Locale

from mortgagelab.data.files.columns import bare
from mortgagelab.data.tables.common.growth import GROWTH
from mortgagelab.data.tables.macro import SERIES

Measure = Literal["as stated", "by quarter", "annualised", "since the start"]

_THREE_MONTHS = r"(3|three)[- ]?(months?|m)\b"
# Our column, its words, and the words that make it something else. Of two labels for one column, the earlier row's counts.
_SUBJECTS = [
    ("unemployment", r"unemploy|jobless", r"youth|term|gap|benefit|duration|weeks|natural|structural|thousand|persons"),
    ("mortgage_rate", r"mortgage (interest |lending )?rate|rates? (on|for) .*(mortgage|house purchase|housing)", "spread"),
    ("short_rate", rf"short[- ](term )?(interest )?rate|{_THREE_MONTHS}.*(rate|ibor|bill|yield)|(ibor|swap).*\b{_THREE_MONTHS}", r"spread|\breal\b"),
    ("short_rate", r"bank rate|policy (interest )?rate|deposit facility|money market rate|federal funds", r"spread|\breal\b"),
    ("house_prices", r"residential (real estate|property)|(house|home|housing) price|\b(rre|hpi)\b", r"\breal (house|home|resid)|ratio|income|\brent"),
    ("wages", r"\bwages?\b|compensation per employee|(average|weekly|hourly) earnings", r"\breal\b|corporate|drift|minimum|share|per hour"),
    ("wages", r"(household|disposable) income", r"\breal\b|ratio|% of|debt"),
    ("stock_prices", r"stock (market|price|index)|(equity|share) (price|index)|equities", r"volatility|\breal\b"),
    ("cpi", r"\b(hicp|cpi)\b|consumer price|inflation", r"excl|core|energy|food|services|goods|expect|house|wage|property|import|producer|\brents?\b|target|\brpi\b"),
]  # fmt: skip
_GROWTH = r"growth|inflation|change|%|per ?cent|\bpct\b|\byoy\b|\by[/-](o-)?y\b|year[- ]on[- ]year"
_LEVEL = r"index|level"
_INDEX = r"= ?100|% of .*(level|\d{4})"  # whatever else the label says
_BY_QUARTER = (
    r"\bqoq\b|\bq[/-](o-)?q\b|quarter[- ]on[- ]quarter|quarterly\W+(\w+\W+)?(growth|change|rate)|previous quarter"
)
_SINCE_START = r"(from|since|to|vs\.?) (the |end[- ])?(start|(19|20)\d\d)|cumulat"
# A move whose base, sign or period is not one that we can follow.
_NO_PATH = (
    r"from (the )?baseline|deviation|\bp\.?p\b|percentage points|basis points|\bbps?\b|minimum|maximum|peak|trough|revision"
    r"|difference|shock|\b(fall|drop|decline)\b|month[- ]on[- ]month|\bmom\b|\bm/m\b|monthly\W+(\w+\W+)?(growth|change)"
)
_AREAS = {"uk": "uk|gb|sterling|bank rate", "us": "us|usa|federal funds", "euro area": "euro area|eurozone|ea|ecb"}
_CODES = {name.lower(): code.lower() for code, name in Locale("en").territories.items() if code.isalpha()}
_CODES |= {"united kingdom": "uk", "el": "gr", "czech republic": "cz", "hong kong": "hk", "the netherlands": "nl"}
_OURS = {bare(name): name for name in SERIES}


class Meaning(NamedTuple):
    column: str
    measure: Measure = "as stated"
    rank: int = -1  # among labels for one column, the lowest counts


def plain(text: object) -> str:
    return " ".join(str(text).lower().replace("_", " ").split())


def area_of(text: str, whole: bool = False) -> str:
    """The country that a label starts with, or that the `whole` text is, in one spelling."""
    text, end = plain(text), "$" if whole else "( |$|:|,)"
    known = [*_AREAS.items(), *((code, re.escape(name)) for name, code in _CODES.items() if text.startswith(name))]
    return next((area for area, words in known if re.match(f"({words}){end}", text)), text if whole else "")


def meaning_of(label: str, heading: str = "") -> Meaning | None:
    """`heading` is what stands above or beside the label, such as "Adverse growth (%)". The label's own words go first."""
    if label in SERIES:
        return Meaning(label)
    text, heading = plain(label), plain(heading)
    subjects = (
        (rank, column)
        for rank, (column, words, others) in enumerate(_SUBJECTS)
        if re.search(words, text) and not re.search(others, text)
    )
    rank, column = (-1, _OURS[bare(label)]) if bare(label) in _OURS else next(subjects, (0, ""))
    both, level = f"{text} {heading}", {growth: level for level, growth in GROWTH.items()}.get(column, column)
    if level in GROWTH and re.search(_SINCE_START, both):
        return Meaning(GROWTH[level], "since the start", rank)
    if not column or re.search(_NO_PATH, both):
        return None
    if level not in GROWTH:
        return None if re.search("change|growth|increase|\\brise", text) else Meaning(column, rank=rank)
    is_growth = re.search(_GROWTH, text) or (re.search(_GROWTH, heading) and not re.search(_LEVEL, text))
    if not is_growth or re.search(_INDEX, both):
        return Meaning(level, rank=rank)
    if re.search("annuali[sz]ed|saar", both):
        return Meaning(GROWTH[level], "annualised", rank)
    return Meaning(GROWTH[level], "by quarter" if re.search(_BY_QUARTER, both) else "as stated", rank)
