"""From what the user named (a file, folder, zip or gzip) to plain files on disk."""

import gzip
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from mortgagelab.data.files import limits
from mortgagelab.errors import InputError

_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NOT_DATA = {".pdf", ".md", ".doc", ".docx", ".html", ".htm", ".do", ".sas", ".sps", ".toml", ".rtf", ".json"}


def _is_data(name: str) -> bool:
    path = PurePosixPath(name)
    hidden = any(part.startswith((".", "__MACOSX", "~$", "_")) and part != ".." for part in path.parts)
    return not hidden and path.suffix.lower() not in _NOT_DATA and not path.name.lower().startswith("readme")


def data_files(folder: Path) -> list[Path]:
    return sorted(p for p in folder.rglob("*") if p.is_file() and _is_data(p.relative_to(folder).as_posix()))


@dataclass
class _Allowance:
    """What an archive may unpack to, together with those inside it."""

    name: str
    packed: int
    unpacked: int = 0
    files: int = 0

    def check(self, more: int) -> None:
        allowed = min(limits.UNPACKED_BYTES, max(limits.RATIO_FROM_BYTES, limits.PACKING_RATIO * self.packed))
        if self.unpacked + more > allowed:
            raise InputError(
                f"{self.name} unpacks to more than {allowed / 2**20:,.0f} MB, the limit for an archive of its size. "
                "If it is what you meant, unpack it yourself and give the files."
            )


def _copy_out(stream: IO[bytes] | gzip.GzipFile, allowance: _Allowance, scratch: Path) -> Path:
    # The archive's own file names never reach the disk.
    with stream, tempfile.NamedTemporaryFile(dir=scratch, delete=False) as out:
        while chunk := stream.read(2**22):
            allowance.check(len(chunk))
            allowance.unpacked += out.write(chunk)
    return Path(out.name)


def as_delimited(path: Path, setup: bytes, name: str, scratch: Path) -> Path:
    """A delimited copy of a fixed-width file with a Stata set-up, as the PSID ships them. The set-up is read, never run.

    The file itself if the set-up holds no `infix` layout.
    """
    layout = re.search(rb"(?s)\binfix\b(.*?)\busing\b", setup)
    fields = re.findall(rb"(\w+)\s+(\d{1,6})\s*-\s*(\d{1,6})", layout[1]) if layout else []
    if not fields:
        return path
    lines = [line for line in path.read_bytes().splitlines() if line.strip(b" \x1a")]
    width = max(int(end) for _, _, end in fields)
    if not lines or max(map(len, lines)) != width:
        raise InputError(
            f"{name} does not have the {width:,} characters a line that its .do file describes. Download both again."
        )
    grid = np.frombuffer(b"".join(line.ljust(width) + b"|\n" for line in lines), np.uint8).reshape(len(lines), -1)
    order = [i for _, start, end in fields for i in (*range(int(start) - 1, int(end)), width)]
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as out:
        out.write(b"|".join(field[0] for field in fields) + b"\n" + grid[:, [*order[:-1], width + 1]].tobytes())
    return Path(out.name)


def _unzip(path: Path, name: str, scratch: Path, depth: int, allowance: _Allowance) -> Iterator[tuple[str, Path]]:
    with zipfile.ZipFile(path) as archive:
        allowance.check(sum(member.file_size for member in archive.infolist()))
        if _WORKBOOK_PARTS & set(archive.namelist()):
            yield name, path
            return
        members = [m for m in archive.infolist() if not m.is_dir() and _is_data(m.filename)]
        allowance.files += len(members)
        if not members or allowance.files > limits.ARCHIVE_FILES:
            raise InputError(
                f"{name} holds {allowance.files if members else 0:,} data files. Give one with 1 to {limits.ARCHIVE_FILES:,}."
            )
        for member in sorted(members, key=lambda m: m.filename):
            plain = _copy_out(archive.open(member), allowance, scratch)
            inside, setup = f"{name}/{member.filename}", member.filename.removesuffix(".txt") + ".do"
            if setup in archive.namelist():
                plain = as_delimited(plain, archive.read(setup), inside, scratch)
            yield from unpack(plain, inside, scratch, depth + 1, allowance)


def unpack(
    path: Path, name: str, scratch: Path, depth: int = 0, allowance: _Allowance | None = None
) -> Iterator[tuple[str, Path]]:
    """(name for messages, path) of each plain file, told apart by content and not by extension."""
    if path.is_dir():
        for file in data_files(path):
            yield from unpack(file, f"{name}/{file.relative_to(path).as_posix()}", scratch, depth)
        return
    try:
        with path.open("rb") as stream:
            start = stream.read(4)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if not start:
        raise InputError(f"{name} is empty. Export it again.")
    if depth > limits.ARCHIVE_DEPTH:
        raise InputError(f"{name} is packed more than three deep. Unpack it yourself and give the files.")
    allowance = allowance or _Allowance(name, path.stat().st_size)
    try:
        if start == b"PK\x03\x04":
            yield from _unzip(path, name, scratch, depth, allowance)
        elif start[:2] == b"\x1f\x8b":
            yield from unpack(_copy_out(gzip.open(path), allowance, scratch), name, scratch, depth + 1, allowance)  # noqa: SIM115
        elif path.suffix == ".txt" and path.with_suffix(".do").is_file():
            yield name, as_delimited(path, path.with_suffix(".do").read_bytes(), name, scratch)
        else:
            yield name, path
    except (zipfile.BadZipFile, gzip.BadGzipFile, EOFError, zlib.error, RuntimeError) as error:
        raise InputError(f"{name} cannot be unpacked ({error}). Unpack it yourself, or download it again.") from None
