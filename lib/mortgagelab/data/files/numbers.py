"""Numbers as people write them: either decimal mark, thousands marks, currency and percent signs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

CURRENCY_CODE = "EUR|USD|GBP|CHF|NLG|SEK|NOK|DKK|ISK|PLN|CZK|HUF|RON|BGN|HRK|TRY|RUB|CAD|AUD|NZD|JPY|CNY|HKD|SGD|KRW|INR|BRL|MXN|ZAR"
_CURRENCY = rf"(?i)US\$|[€$£ƒ¥]|{CURRENCY_CODE}"
_SPACES = " \u00a0\u202f\u2009"


def _pattern(decimal: str, thousands: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|[1-9]\d{{0,2}}(?:[{_SPACES}'’]\d{{3}})+)"
    return rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?".replace(r"\d", "[0-9]")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@dataclass(frozen=True)
class Spelling:
    """A column of non-blank texts, and which decimal mark each could have."""

    texts: pd.Series
    percent: np.ndarray
    fits: dict[str, np.ndarray]

    @classmethod
    def of(cls, texts: pd.Series) -> Spelling:
        percent = texts.str.endswith("%").to_numpy(bool)
        texts = texts.str.removesuffix("%").str.replace(_CURRENCY, "", regex=True).str.replace("[−–]", "-", regex=True)
        texts = texts.str.strip(_SPACES).str.replace(r"[.,]-+$", "", regex=True)
        texts = texts.mask((texts == "-") & ~percent, "0")  # Excel's accounting format writes zero as $ -.
        texts = texts.str.replace(rf"^\([{_SPACES}]*(.*\d)[{_SPACES}]*\)$", r"-\1", regex=True)
        texts = texts.str.replace(r"^(\d.*)-$", r"-\1", regex=True).str.replace(rf"^-[{_SPACES}]+", "-", regex=True)
        return cls(texts, percent, {mark: texts.str.fullmatch(p).to_numpy(bool) for mark, p in _PATTERNS.items()})

    @property
    def votes(self) -> dict[str, int]:
        """How many texts make sense with only this mark."""
        point, comma = self.fits["."], self.fits[","]
        return {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}

    @property
    def open(self) -> pd.Series:
        """Texts such as 1.234, which mean one number with either mark."""
        return self.texts[self.fits["."] & self.fits[","] & self.texts.str.contains("[.,]").to_numpy(bool)]

    def values(self, decimal: str) -> np.ndarray:
        """NaN where the text is no number with this mark. A percent sign is not applied."""
        thousands = "," if decimal == "." else "."
        plain = self.texts.where(self.fits[decimal]).str.replace(f"[{thousands}{_SPACES}'’+]", "", regex=True)
        return to_floats(plain.str.replace(",", "."))


def currencies(texts: pd.Series) -> pd.Series:
    """The code that each amount carries, if any."""
    marked = (
        texts.where(texts.str.contains(f"(?i)[€£]|{CURRENCY_CODE}")).str.replace("€", "EUR").str.replace("£", "GBP")
    )
    return marked.str.upper().str.replace(f"(?s)^.*?({CURRENCY_CODE}).*$", r"\1", regex=True)


def to_floats(texts: pd.Series) -> np.ndarray:
    return np.asarray(pc.cast(pa.array(texts, from_pandas=True), pa.float64()).to_numpy(zero_copy_only=False))


def plain_values(texts: pd.Series) -> np.ndarray | None:
    """The quick way, for a column that a program wrote with decimal points; None if in any doubt."""
    try:
        values = to_floats(texts)
    except pa.ArrowInvalid:
        return None
    for sample in (texts.head(1000), texts):
        dotted = sample[sample.str.contains(".", regex=False)]
        if not dotted.str.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}").all():
            return values
    return values if dotted.empty else None
