"""Helpers that several test files use."""

import json
import math
import shutil
import struct
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import nbformat
import numba
import numpy as np
import pandas as pd
from nbformat.v4 import new_code_cell, new_notebook

from mortgagelab.data.files.published import Published

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
DATA = SHARED / "data"
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


def reference(name):
    case = json.loads((SHARED / "reference" / f"{name}.json").read_text())
    return case, pd.read_csv(SHARED / "reference" / case["data"])


def assert_matches(params, bse, equation, errors="se"):
    """Coefficients to 1e-6 of a standard error, and standard errors to 1e-5 relative."""
    coef, se = pd.Series(equation["coef"]), pd.Series(equation[errors])
    assert sorted(params.index) == sorted(coef.index)
    assert ((params - coef).abs() / se).max() < 1e-6
    np.testing.assert_allclose(bse[se.index], se, rtol=1e-5)


def write(folder, name, text):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path


def published(study):
    return Published(ROOT / "params" / "published" / f"{study}.toml")


def cli(*arguments, **options):
    command = [sys.executable, "-m", "mortgagelab", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, encoding="utf-8", check=False, **options)


def refresh(workspace, *arguments):
    done = cli("refresh", "-w", workspace, *arguments)
    assert done.returncode == 0, done.stderr
    return workspace / "outputs"


def keep_notebooks(workspace, *numbers):
    for path in (workspace / "notebooks").glob("*.ipynb"):
        if int(path.name[:2]) not in numbers:
            path.unlink()


def add_notebook(workspace, name, *cells):
    nbformat.write(
        new_notebook(cells=[new_code_cell(cell) for cell in cells]), workspace / "notebooks" / f"{name}.ipynb"
    )


def snapshot(workspace):
    files = [path for part in ("params", "outputs") for path in (workspace / part).rglob("*") if path.is_file()]
    return {path.relative_to(workspace): path.read_bytes() for path in files}


@contextmanager
def one_thread():
    numba.set_num_threads(1)
    try:
        yield
    finally:
        numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)


def write_xport(path, columns):
    """A SAS transport file (version 5) of numeric columns."""

    def header(name, numbers="0" * 30):
        return f"HEADER RECORD*******{name:<8}HEADER RECORD!!!!!!!{numbers}  ".encode()

    def ibm_float(value):
        exponent = math.floor(math.log(abs(value), 16)) + 1 if value else -64
        return bytes([128 * (value < 0) + 64 + exponent]) + int(abs(value) / 16.0**exponent * 2**56).to_bytes(7)

    stamp, padded = "01JAN24:00:00:00", lambda content: content.ljust(-(-len(content) // 80) * 80)
    names = b"".join(
        struct.pack(">hhhh8s68xl52x", 1, 0, 8, i + 1, name.ljust(8).encode(), 8 * i) for i, name in enumerate(columns)
    )
    records = [
        header("LIBRARY"),
        f"SAS     SAS     SASLIB  9.4     Linux   {stamp:>40}".encode(),
        stamp.ljust(80).encode(),
    ]
    records += [
        header("MEMBER", "0" * 17 + "1600000000140"),
        header("DSCRPTR"),
        f"SAS     DATA    SASDATA 9.4     Linux   {stamp:>40}".encode(),
    ]
    records += [
        stamp.ljust(80).encode(),
        header("NAMESTR", f"{len(columns):010}" + "0" * 20),
        padded(names),
        header("OBS"),
    ]
    path.write_bytes(
        b"".join([*records, padded(b"".join(ibm_float(x) for row in zip(*columns.values(), strict=True) for x in row))])
    )
