"""From bytes to text."""

import codecs
import re
import shutil
from pathlib import Path

from mortgagelab.errors import InputError

CHUNK = 2**22
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
]  # fmt: skip


def _marked(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) // 4 and min(even, odd) < 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(sample: bytes, name: str) -> str:
    """Windows-1252, which Dutch, German and English systems write, unless the text makes no sense in it."""
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    sequences = len(re.findall(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}", lines))
    if sequences > len(re.findall(rb"[\x80-\xff]", lines)) / 4:
        row = sample.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise InputError(
            f"{name} is UTF-8 but for a stray byte, near line {row}. Mend that line, or set encoding=cp1252 if it is all in that code page."
        )
    try:
        lines.decode("cp1252")
        if b"\0" not in sample and from_bytes(lines, cp_isolation=["cp1252"], threshold=0.6).best():
            return "cp1252"
    except UnicodeDecodeError:
        pass
    raise InputError(
        f"{name} is neither UTF-8, UTF-16 nor Windows-1252 text. Save it as UTF-8, or name its code page "
        "with the setting `encoding`, such as encoding=cp1250."
    )


def decode(content: bytes, name: str) -> str:
    try:
        return content.decode(_marked(content) or "utf-8")
    except UnicodeDecodeError:
        return content.decode(_code_page(content, name))


def detect(path: Path, name: str, declared: str | None) -> str:
    """A byte-order mark wins, then the user's word, then UTF-8 if the whole file is valid in it."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        if found := _marked(file.read(400)) or declared:
            return found
        file.seek(0)
        while chunk := file.read(CHUNK):
            try:
                decoder.decode(chunk)
            except UnicodeDecodeError:
                return _code_page(chunk, name)
    return "utf-8"


def transcode(path: Path, encoding: str, target: Path, name: str) -> None:
    try:
        with path.open(encoding=encoding, newline="") as old, target.open("w", encoding="utf-8", newline="") as new:
            shutil.copyfileobj(old, new, CHUNK)
    except UnicodeError, LookupError:
        raise InputError(f"{name} is not valid {encoding}. Save it as UTF-8, or correct `encoding`.") from None
