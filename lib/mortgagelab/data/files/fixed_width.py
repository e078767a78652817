"""A fixed-width file with its Stata set-up file beside it, as the PSID ships them. The set-up is read, never run."""

import re
import tempfile
from pathlib import Path

import numpy as np

from mortgagelab.errors import InputError


def as_delimited(path: Path, setup: bytes, name: str, scratch: Path) -> Path:
    """A delimited copy, or the file itself if the set-up holds no `infix` layout."""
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
