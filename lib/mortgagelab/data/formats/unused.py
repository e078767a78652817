"""A loan format's fields that bear on money or dates and are not read. Those that hold data are named."""

import pandas as pd

from mortgagelab.data.files.columns import bare
from mortgagelab.data.files.layout import is_text
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.formats.base import Request

_NOTHING = r"(?i)[+-]?0*[.,]?0*( ?[a-z]{3})?|n|false"  # zero, in any currency, or no


def by_field(listed: str, prefix: str = "") -> dict[str, str]:
    """From "39 payment due, 40 debt to income"."""
    entries = (entry.split(maxsplit=1) for entry in listed.split(",") if entry.strip())
    return {prefix + number: " ".join(words.split()) for number, words in entries}


def _holds_data(sheet: Sheet, field: str) -> bool:
    label = sheet.label(field)
    cells = sheet.cells[label]
    if is_text(cells) and not (cells != "").any():  # Most are empty, and a history is long.
        return False
    distinct = pd.DataFrame({label: cells.drop_duplicates()})
    texts = Sheet(sheet.source, distinct, sheet.options, sheet.findings).text(field).dropna()
    return not texts.str.fullmatch(_NOTHING).all()


class Unused:
    """Gathers them over a format's files and chunks, for one note."""

    def __init__(self, fields: dict[str, str], request: Request) -> None:
        mapped = set(map(bare, request.mapped_names))
        self.fields = {field: words for field, words in fields.items() if bare(field) not in mapped}
        self.findings, self.filled = request.findings, set[str]()

    @property
    def blank_so_far(self) -> list[str]:
        return [field for field in self.fields if field not in self.filled]

    def look_at(self, sheet: Sheet) -> None:
        self.filled |= {field for field in self.blank_so_far if field in sheet and _holds_data(sheet, field)}

    def note(self, where: str) -> None:
        if named := [f"{field} ({words})" for field, words in self.fields.items() if field in self.filled]:
            self.findings.note(f"Filled in {where}, and not used: {', '.join(named)}.")
