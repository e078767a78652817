"""A national book from file to report, with the memory of the command and its kernel together.

python tests/benchmarks/scale.py history|tape FOLDER [MILLIONS]
"""

from measure import watched  # isort: skip

import multiprocessing
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pyarrow as pa
import pyarrow.parquet

import books
from mortgagelab.workbench.workspace import initialise


def write(kind, folder, rows):
    """Copies of the synthetic book under new ids."""
    table = books.book(50_000).history if kind == "history" else books.tapes(None).query("as_of == as_of.max()")
    books.book(50_000 if kind == "history" else 500).macro.to_csv(folder / "rates.csv", index=False)
    with pyarrow.parquet.ParquetWriter(
        folder / "records.parquet", pa.Schema.from_pandas(table, preserve_index=False)
    ) as file:
        for copy in range(-(-rows // len(table))):
            renamed = table.assign(**{name: f"{copy}" + table[name] for name in ("loan_id", "borrower_id")})
            file.write_table(pa.Table.from_pandas(renamed, preserve_index=False))


if __name__ == "__main__":
    kind, folder = sys.argv[1], Path(sys.argv[2])
    if not folder.exists():
        initialise(folder)
    writer = multiprocessing.get_context("spawn").Process(
        target=write, args=(kind, folder, int(1e6 * float([*sys.argv, 50 if kind == "history" else 6][3])))
    )
    if not (folder / "records.parquet").exists():
        writer.start()
        writer.join()
    studies = (
        ["prepayment", "curtailment", "--history"]
        if kind == "history"
        else [
            "rate-shock",
            "cash-flows",
            "--set",
            "draws=4",
            "--set",
            "cpr=0.08",
            "--set",
            "rate_unit=fraction",
            "--loans",
        ]
    )
    started = time.perf_counter()
    run = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "mortgagelab",
            "refresh",
            "-w",
            folder,
            *studies,
            folder / "records.parquet",
            "--macro",
            folder / "rates.csv",
        ]
    )
    with watched(psutil.Process(run.pid)) as peak:
        run.wait()
    print(
        f"{pyarrow.parquet.read_metadata(folder / 'records.parquet').num_rows:,} rows: {time.perf_counter() - started:.0f} s, {peak[0]:.2f} GB, exit code {run.returncode}"
    )
