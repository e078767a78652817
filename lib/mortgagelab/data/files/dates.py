"""Dates as people write them. Whether day or month comes first is never guessed."""

import datetime as dt
import re

_MONTH_NAMES = [
    "january januari januar jänner", "february februari februar", "march maart mrt märz mrz maerz", "april",
    "may mei mai", "june juni", "july juli", "august augustus", "september", "october oktober", "november",
    "december dezember",
]  # fmt: skip
_MONTHS = {name[:n]: i for i, names in enumerate(_MONTH_NAMES, 1) for name in names.split() for n in (3, 4, 20)}
_TIME = re.compile(r"[ t:]\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?( ?(z|utc|[+-]\d\d:?\d\d))?$")
_WEEKDAY = re.compile(r"^\w*(day|dag|tag|woch),? ")
_YEAR, _ANY_YEAR, _NAME = r"(?P<y>(?:1[89]|2[01])\d\d)", r"(?P<y>\d{4}|\d\d)", r"(?P<name>[^\W\d]{3,})"
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_YEAR}[-/. ](?P<m>\d\d?)[-/. ](?P<d>\d\d?)",
        rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)?",
        rf"{_YEAR}(?:[-/. ]|[- ]?m)(?P<m>\d\d?)",
        rf"(?:(?P<m>\d\d?)[-/. ]){_YEAR}",
        rf"(?P<m>0[1-9]|1[0-2]){_YEAR}",
        rf"{_YEAR}[-/.: ]?[qk](?P<q>[1-4])",
        rf"[qk](?P<q>[1-4])[-/. ]?{_YEAR}",
        rf"(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*{_NAME}[-/., ]*{_ANY_YEAR}",
        rf"{_NAME}[-/. ]+(?P<d>\d\d?)(?:st|nd|rd|th)?[-/, ]+{_ANY_YEAR}",
        rf"{_NAME}[-/. ]*{_ANY_YEAR}",
        rf"{_YEAR}[-/. ]*{_NAME}(?:[-/. ]*(?P<d>\d\d?))?",
        _YEAR,
    )
]
_EITHER_ORDER = re.compile(rf"(?P<a>\d\d?)[-/. ](?P<b>\d\d?)[-/. ]{_ANY_YEAR}")
SERIAL = re.compile(r"[1-9]\d{4}([.,]\d+)?")
SHORT_MONTH_YEAR = re.compile(r"[1-9](19|20)\d\d")  # 42007 is an Excel serial, or April 2007 without its leading zero
SHORT_YEAR = re.compile(r"(\d\d?[-/. ]\d\d?|(\d\d?[-/. ]*)?[^\W\d]{3,})[-/., ]*\d\d")
# What systems write for "never": the year 9999 or 2999, or Excel's last serial.
NEVER = re.compile(r"[29]999([-/.]?\d\d?){2}|(\d\d?[-/. ]){1,2}[29]999|\d\d?[-/. ]?[a-z]{3}[-/. ]?[29]999|2958465")


def tidy(text: str) -> str:
    text = _WEEKDAY.sub("", _TIME.sub("", " ".join(text.lower().split())))
    return text.removesuffix(".0").rstrip(",")


def _date(year: str, month: object, day: object) -> dt.date | None:
    # Two-digit years run from 1970 to 2069, as a mortgage's dates do.
    full = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
    try:
        return dt.date(full, int(str(month)), int(str(day))) if 1800 <= full < 2200 else None
    except ValueError:
        return None


def parse(text: str, order: str = "dmy") -> dt.date | None:
    """A tidied text's date. A month, quarter or year gives its first day."""
    if found := _EITHER_ORDER.fullmatch(text):
        day, month = (found["a"], found["b"]) if order == "dmy" else (found["b"], found["a"])
        return _date(found["y"], month, day)
    if SERIAL.fullmatch(text):
        return dt.date(1899, 12, 30) + dt.timedelta(days=int(text[:5]))
    for form in _FORMS:
        if found := form.fullmatch(text):
            parts = found.groupdict()
            named = _MONTHS.get(parts["name"]) if "name" in parts else parts.get("m") or 1
            return _date(parts["y"], 3 * int(parts["q"]) - 2 if "q" in parts else named, parts.get("d") or 1)
    return None


def order_votes(texts: list[str]) -> dict[str, int]:
    """How many texts are a date in only this order, and how many are a different date in each."""
    votes = {"dmy": 0, "mdy": 0, "open": 0}
    for text in filter(_EITHER_ORDER.fullmatch, texts):
        day_first, month_first = parse(text, "dmy"), parse(text, "mdy")
        votes["dmy"] += bool(day_first and not month_first)
        votes["mdy"] += bool(month_first and not day_first)
        votes["open"] += bool(day_first and month_first and day_first != month_first)
    return votes
