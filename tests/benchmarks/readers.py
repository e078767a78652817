"""Each reader on a made-up file, and on one ten times as long: time and added memory, in a process of its own.

The arguments name the readers. `scale.py` does the same for the studies.
"""

from measure import watched  # isort: skip

import multiprocessing
import runpy
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import books
import households
import mortgagelab as ml
from esma_xml import collateral, document, record
from support import DATA, ROOT


def made_up(name):
    return runpy.run_path(str(ROOT / "tests" / "data" / f"test_{name}.py"))


def copies(table, rows, *ids):
    """Under new ids."""
    copy = np.repeat(np.arange(1, rows // len(table) + 2), len(table))
    many = table.take(np.arange(len(copy)) % len(table)).reset_index(drop=True)
    for name in ids:
        is_text = not pd.api.types.is_numeric_dtype(many[name])
        many[name] = (
            copy.astype(str) + "-" + many[name] if is_text else many[name] + 10 ** len(str(table[name].max())) * copy
        )
    return many


def saved(table, path):
    writers = {".csv": table.to_csv, ".parquet": table.to_parquet, ".xlsx": table.to_excel}
    writers[path.suffix](path, index=False) if path.suffix in writers else table.to_stata(path, write_index=False)
    return path


def own(table, ending, *ids):
    return lambda folder, rows: [saved(copies(table()[:rows], rows - 1, *ids), folder / f"own.{ending}")]


def agency(layout, *id_columns):
    def write(folder, rows):
        for i, (text, column) in enumerate(zip(made_up("loans")["LAYOUTS"][layout], id_columns, strict=True)):
            table = pd.DataFrame([line.split("|") for line in text.splitlines()])
            many = pd.concat([table] * (rows // 10))
            many[column] = (
                many[column].str[:-7] + [f"{j // len(table):06}" for j in range(len(many))] + many[column].str[-1]
            )
            many.to_csv(folder / f"{i}.txt", sep="|", header=False, index=False)
        return sorted(folder.iterdir())

    return write


def european(**ids):
    def write(folder, rows):
        for name, columns in ids.items():
            (folder / "few").write_text(made_up("european_tapes")[name])
            saved(copies(pd.read_csv(folder / "few", dtype=str), rows, *columns), folder / f"{name}.csv")
        return sorted(folder.glob("*.csv"))

    return write


def xml(folder, rows):
    (folder / "tape.xml").write_text(
        document("".join(record(i, collateral(f"H{i}", "RBLD", 250_000)) for i in range(rows)))
    )
    return [folder / "tape.xml"]


def hfcs(folder, rows):
    (folder := folder / "HFCS_UDB_3_2_ASCII").mkdir()
    for name in "HPD":
        table = pd.DataFrame(made_up("hfcs_and_psid")[name])
        for i in range(1, 6):
            saved(copies(table, rows // 15 * len(table), "sa0010").assign(im0100=i), folder / f"{name}{i}.csv")
    return [folder]


def scf(folder, rows):
    wave = pd.read_stata(DATA / "scf" / "scfp2019s.zip")[:rows]
    many = copies(wave.astype({"yy1": int, "y1": int}), rows - 1, "yy1")
    return [saved(many.assign(y1=10 * many.yy1 + many.y1 % 10), folder / "rscfp2019.dta")]


def sample(name):
    return pd.read_csv(ROOT / "tests" / "data" / "samples" / f"{name}.csv")


def daily(name):
    def write(folder, rows):
        table = sample(name)[: 1 if name == "macro" else None]
        many = copies(table, rows)
        return [
            saved(
                many.assign(date=pd.Timestamp("1900") + pd.to_timedelta(many.index // len(table), "D")),
                folder / "days.csv",
            )
        ]

    return write


def tape():
    return books.tapes(5000).query("as_of == as_of.max()")


LOAN = ("loan_id", "borrower_id")
READERS = {
    "csv": ("loans", 100_000, own(tape, "csv", *LOAN)),
    "parquet": ("loans", 100_000, own(tape, "parquet", *LOAN)),
    "excel": ("loans", 10_000, own(tape, "xlsx", *LOAN)),
    "history": ("history", 300_000, own(lambda: books.book(500).history, "csv", *LOAN)),
    "fannie": ("history", 100_000, agency("fannie 108", 1)),
    "freddie": ("history", 100_000, agency("freddie 32 and 32", 0, 19)),
    "ecb": ("loans", 100_000, european(ECB=["AR3", "AR7"])),
    "esma": ("loans", 100_000, european(LOANS=["RREL2", "RREL3", "RREL4"], COLLATERAL=["RREC2", "RREC3"])),
    "xml": ("loans", 10_000, xml),
    "households": ("households", 50_000, own(lambda: households.survey().households, "csv", "household_id")),
    "members": ("members", 100_000, own(lambda: sample("members"), "csv", "household_id")),
    "hfcs": ("members", 50_000, hfcs),
    "psid": ("households", 10_000, own(lambda: made_up("hfcs_and_psid")["PSID"], "csv", "ER66002")),
    "scf": ("households", 28_885, scf),
    "pools": ("pools", 20_000, own(lambda: sample("pools"), "csv", "pool_id")),
    "regions": ("regions", 10_000, own(lambda: sample("regions"), "csv", "region")),
    "macro": ("macro", 4000, daily("macro")),
    "curve": ("curve", 8000, daily("curve")),
}


def read(kind, few, paths):
    reader = getattr(ml, f"read_{kind}")
    reader(*few)  # import
    held, started = psutil.Process().memory_info().rss / 1e9, time.perf_counter()
    with watched() as peak:
        rows = len(reader(*paths))
        seconds = time.perf_counter() - started
    return rows, seconds, peak[0] - held


if __name__ == "__main__":
    for name in sys.argv[1:] or [name for name in READERS if name != "scf" or DATA.is_dir()]:
        kind, usual, write = READERS[name]
        with tempfile.TemporaryDirectory() as folder:
            few, *files = (write(Path(tempfile.mkdtemp(dir=folder)), rows) for rows in (100, usual, 10 * usual))
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
                found = [fresh.submit(read, kind, few, paths).result() for paths in files]
        print(
            f"{name:<11}",
            *(f"{rows:>10,} rows {seconds:6.2f} s {gb:5.2f} GB" for rows, seconds, gb in found),
            flush=True,
        )
