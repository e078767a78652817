"""ESMA's XML (auth.099) as the grid of its table form: a row a part and collateral item, under RREL and RREC codes."""

from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

import pandas as pd

from mortgagelab.data.files import limits
from mortgagelab.data.files.problems import Findings
from mortgagelab.data.files.sources import Chunks, Source
from mortgagelab.errors import InputError

_RECORD = "UndrlygXpsrRcrd"
# By the element that they must lie in: tags, each with the number of its field.
_OF_PART = {
    "ScrtstnRpt": "CutOffDt 6",
    _RECORD: """OrgnlUndrlygXpsrIdr 2, NewUndrlygXpsrIdr 3, OrgnlOblgrIdr 4, NewOblgrIdr 5, PoolAddtnDt 7, RpDt 8, RedDt 9,
        OrgtnDt 23, MtrtyDt 24, OrgnlTerm 25, OrgnlPrncplBal 29, CurPrncplBal 30, PrrPrncplBal 31, PrpssUndrlygXpsr 32,
        TtlCdtLmt 33, PurchsPric 34, AmtstnTp 35, GracePrdEndDt 36, SchdldPmtFrqcy 37, IntrstPmtFrqcy 38, PmtDue 39,
        DebtToIncm 40, BllnAmt 41, NbOfPmtsBfrScrtstn 58, AllwdPerYr 59, LckOutEndDt 60, Fee 61, FeeEndDt 62, LatstDt 63,
        CmltvAmt 64, RstrgDt 65, DtLastInArrears 66, ArrearsBal 67, NbOfDaysInArrears 68, AcctSts 69, GrssDflt 71,
        DtOfDflt 72, AllctdLoss 73, CmltvRcvrs 74, Rcrs 76, Dpst 77, InsrncOrInvstmtPrvdr 78""",
    "PmryOblgrIncm": "IncmVal 16, Tp 17",
    "ScndryOblgrIncm": "IncmVal 20",
    "IntrstRateDtls": """Tp 42, CurRate 43, CurIndx 44, CurTnor 45, CurIntrstRateMrgn 46, RstIntrvl 47, Cap 48, Flr 49,
        RvisdIntrstRateIndx 56, RvisdIntrstRateIndxTnor 57""",
    "FrstRvsnData": "Mrgn 50, IntrstRvsnDt 51",
    "ScndRvsnData": "Mrgn 52, IntrstRvsnDt 53",
    "ThrdRvsnData": "Mrgn 54, IntrstRvsnDt 55",
}
_OF_COLLATERAL = {
    "Coll": "CollIdr 3, CollTp 5, LienVal 8, SaleDt 20, SalePric 21, GuarntrTp 23",
    "CurInf": "LnToVal 12, ValtnAmt 13, ValtnDt 15",
    "InfAtOrgtn": "LnToVal 16, ValtnAmt 17, ValtnDt 19",
}
# The same schema carries the other annexes.
_NO_MORTGAGES = {
    "ComrclRealEsttLn": "a commercial real estate loan",
    "CorpLn": "a corporate loan",
    "AutomblLn": "a car loan",
    "CsmrLn": "a consumer loan",
    "CdtCardLn": "a credit card debt",
    "LeasgLn": "a lease",
    "EstrcLn": "an esoteric exposure",
}


def _fields() -> dict[str, dict[str, str]]:
    """For each tag, its field by the element that it lies in."""
    fields: dict[str, dict[str, str]] = {}
    for prefix, elements in (("RREL", _OF_PART), ("RREC", _OF_COLLATERAL)):
        for within, tags in elements.items():
            for tag, number in map(str.split, tags.split(",")):
                fields.setdefault(tag, {})[within] = prefix + number
    return fields


_FIELDS = _fields()
_CODES = [*(code for codes in _FIELDS.values() for code in codes.values()), "RREL28"]
_AMOUNTS = {f"RREL{n}" for n in (16, 20, 29, 30, 31, 33, 41, 73)} | {"RREC13", "RREC17"}
_BATCH = 20_000


class _Records:
    """expat's handlers. A field's value is the first text inside its element, and only one record is held."""

    def __init__(self, name: str) -> None:
        self.name, self.rows, self.count = name, list[tuple[int, dict[str, str]]](), 0
        self.path, self.text = list[str](), ""
        self.field, self.field_depth = "", 0
        self.report: dict[str, str] = {}
        self.part, self.items = dict[str, str](), list[dict[str, str]]()
        self.values = self.report
        self.currencies: list[tuple[dict[str, str], str, str]] = []
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler, self.parser.EndElementHandler = self.start, self.end
        self.parser.StartDoctypeDeclHandler = lambda *_: self.refuse(
            "it has a DOCTYPE, and entities are never expanded"
        )

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.name}, line {self.parser.CurrentLineNumber}: {cause}. Export it again.")

    def characters(self, text: str) -> None:
        self.text += text
        if len(self.text) > limits.CELL_CHARACTERS:
            self.refuse(f"a value has more than {limits.CELL_CHARACTERS:,} characters")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, path = tag.rpartition(":")[2], self.path
        path.append(tag)
        if len(path) > limits.XML_DEPTH:
            self.refuse(f"its elements are nested deeper than the limit of {limits.XML_DEPTH}")
        if self.field:
            self.text = ""
            if "Ccy" in attributes:
                self.currencies.append((self.values, self.field, attributes["Ccy"]))
                if self.field == "RREL30":
                    self.values["RREL28"] = attributes["Ccy"]
        elif tag in _FIELDS:
            around = path[-2:-1] if tag == "Tp" else path  # Many elements have a type.
            for within, code in _FIELDS[tag].items():
                if within in around and code.startswith("RREC") == ("Coll" in path):
                    self.field, self.field_depth, self.text = code, len(path), ""
                    self.parser.CharacterDataHandler = self.characters
        elif tag in _NO_MORTGAGES:
            raise InputError(
                f"{self.name}, row {self.count + 1}: the record is {_NO_MORTGAGES[tag]} ({tag}). "
                "Give a report of residential real estate loans (Annex 2) alone."
            )
        elif tag == _RECORD:
            self.values = self.part = dict(self.report)
            self.items = []
        elif tag == "Coll":
            self.values = {}
            self.items.append(self.values)

    def end(self, _: str) -> None:
        depth, tag = len(self.path), self.path.pop()
        if code := self.field:
            text, self.text = self.text.strip(), ""
            if tag == "Sgn":
                if text in ("false", "0") and code in self.values:
                    self.values[code] = "-" + self.values[code]
            elif tag == "Dt" and self.path[-1] == "NoData4":
                pass  # The day from which there will be data is no value of the field.
            elif code == "RREL65" and text[:1].isdigit():
                self.values[code] = max(self.values.get(code, ""), text)
            elif text and (code not in _AMOUNTS or tag in ("Amt", "NoData") or depth == self.field_depth):
                self.values.setdefault(code, text)
            if depth == self.field_depth:
                self.field, self.parser.CharacterDataHandler = "", None
        elif tag == "Coll":
            self.values = self.part
        elif tag == _RECORD:
            self.count += 1
            for values, code, currency in self.currencies:
                if currency != self.part.get("RREL28", currency) and code in values:
                    values[code] += f" {currency}"  # As the table form writes it, for the same check.
            self.currencies = []
            self.rows += [(self.count, self.part | item) for item in self.items or [{}]]
            self.values = self.report
        elif tag == "ScrtstnRpt":
            self.report.clear()


class XmlSource(Source):
    """Its row numbers count the records."""

    def __init__(self, name: str, path: Path) -> None:
        self.path = path
        super().__init__(name, [_CODES])

    def _batches(self) -> Iterator[list[tuple[int, dict[str, str]]]]:
        records = _Records(self.name)
        with self.path.open("rb") as file:
            try:
                while block := file.read(2**20):
                    records.parser.Parse(block)
                    if len(records.rows) >= _BATCH:
                        yield records.rows
                        records.rows = []
                records.parser.Parse(b"", True)
            except (expat.ExpatError, LookupError, ValueError) as error:
                if isinstance(error, InputError):
                    raise
                raise InputError(f"{self.name} is not well-formed XML ({error}). Export it again.") from None
        if not records.count:
            raise InputError(f"{self.name} has no {_RECORD}. The only XML that is read is ESMA's auth.099.")
        yield records.rows

    def _body(self, skip: int, width: int, positions: list[int], findings: Findings) -> Chunks:
        for rows in filter(len, self._batches()):
            columns = {i: [row.get(_CODES[i], "") for _, row in rows] for i in positions}
            yield pd.DataFrame(columns, index=[number for number, _ in rows], dtype="str")
