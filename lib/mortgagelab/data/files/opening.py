"""From what the user gave to grids. A file's kind is told from its content."""

import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from mortgagelab.data.files import encoding
from mortgagelab.data.files.archives import unpack
from mortgagelab.data.files.esma_xml import XmlSource
from mortgagelab.data.files.options import ReadingOptions
from mortgagelab.data.files.problems import Findings
from mortgagelab.data.files.sources import Source, TextSource
from mortgagelab.data.files.typed import FrameSource, ParquetSource, StatisticalSource
from mortgagelab.data.files.workbooks import sheets_of
from mortgagelab.errors import InputError

_XML = re.compile(rb"[\xef\xbb\xbf\xfe\xff\s]*<(?:\?xml|!DOCTYPE|!--|(?:\w+:)?Document\b)")


def _container(start: bytes) -> str:
    if start.startswith(b"PAR1"):
        return "parquet"
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "workbook"
    if start.startswith(b"<stata_dta>") or (102 <= start[0] <= 115 and start[1:3] in (b"\x01\x01", b"\x02\x01")):
        return "stata"
    if start[12:20] == b"\xc2\xea\x81\x60\xb3\x14\x11\xcf":
        return "sas7bdat"
    if _XML.match(start.replace(b"\0", b"")):
        return "xml"
    if start.startswith(b"HEADER RECORD*******LIBV8"):
        return "xport 8"
    return "xport" if start.startswith(b"HEADER RECORD*******LIB") else "text"


def _open(name: str, path: Path, options: ReadingOptions, scratch: Path, findings: Findings) -> list[Source]:
    with path.open("rb") as file:
        container = _container(start := file.read(2**16))
    if "/" in name and name.lower().endswith(".xml") and b"Scrtstn" not in start.replace(b"\0", b""):
        findings.note(f"Not used: {name}.")  # Other XML in a folder or archive describes the data.
        return []
    if container == "text":
        code = encoding.detect(path, name, options.encoding)
        if code == "cp1252" and options.encoding is None:
            findings.note(f"{name} is not UTF-8, and was read as Windows-1252. The setting `encoding` names another.")
        if not code.startswith("utf-8"):
            target = scratch / f"text-{len(list(scratch.iterdir()))}"
            encoding.transcode(path, code, target, name)
            path = target
        return [TextSource(name, path)]
    if container == "xport 8":
        raise InputError(f"{name} is a SAS transport file of version 8 or 9. Save it as version 5, sas7bdat or CSV.")
    try:
        if container == "workbook":
            return sheets_of(name, path, options, findings)
        if container == "parquet":
            return [ParquetSource(name, path, findings)]
        return [XmlSource(name, path) if container == "xml" else StatisticalSource(name, path, container)]
    except InputError, MemoryError:
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(f"{name} cannot be opened as {container} ({error}). Export it again.") from None


def open_files(given: Iterable[Any], options: ReadingOptions, scratch: Path, findings: Findings) -> list[Source]:
    """Every grid in these files, folders, archives and tables. Files of one name are told apart by their paths."""
    given = list(given)
    files = list(dict.fromkeys(Path(path) for path in given if isinstance(path, str | PathLike)))
    alike = len({path.name for path in files}) < len(files)
    sources: list[Source] = []
    for number, item in enumerate(given, start=1):
        if not isinstance(item, str | PathLike):
            sources.append(FrameSource(f"Table {number}" if len(given) > 1 else "The table", item, findings))
        elif (path := Path(item)) in files:
            files.remove(path)
            # Unpacked to the end first, so that no archive is open when a file is refused.
            for name, plain in list(unpack(path, str(path) if alike else path.name, scratch)):
                sources += _open(name, plain, options, scratch, findings)
    return sources
