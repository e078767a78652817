"""A national book or survey from file to report, with the memory of the command and its kernel together.

python tests/benchmarks/scale.py history|tape|survey FOLDER [MILLIONS OF ROWS]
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
from mortgagelab.data.synthetic.german_survey import german_survey
from mortgagelab.workbench.workspace import initialise
from support import published

MILLIONS = {"history": 50, "tape": 6, "survey": 0.2}
COMMANDS = {
    "history": "prepayment curtailment --macro rates.csv --history records.parquet",
    "tape": "rate-shock cash-flows --set draws=4 --set cpr=0.08 --set rate_unit=fraction --macro rates.csv --loans records.parquet",
    "survey": "default-risk lending-caps --members members.parquet --households records.parquet",
}


def write(kind, folder, rows):
    """A larger synthetic survey, or copies of the synthetic book under new ids."""
    if kind == "survey":
        tables = german_survey(published("lending_caps"), published("default_risk")["tax_rate"]["DE"], 1, rows // 5)
        for name, table in zip(("records", "members"), tables, strict=True):
            table.attrs = {}
            table.to_parquet(folder / f"{name}.parquet")
        return
    table = books.book(50_000).history if kind == "history" else books.tapes(None).query("as_of == as_of.max()")
    books.book(50_000 if kind == "history" else 500).macro.to_csv(folder / "rates.csv", index=False)
    schema = pa.Schema.from_pandas(table, preserve_index=False)
    with pyarrow.parquet.ParquetWriter(folder / "records.parquet", schema) as file:
        for copy in range(-(-rows // len(table))):
            renamed = table.assign(**{name: f"{copy}" + table[name] for name in ("loan_id", "borrower_id")})
            file.write_table(pa.Table.from_pandas(renamed, preserve_index=False))


if __name__ == "__main__":
    kind, folder = sys.argv[1], Path(sys.argv[2])
    if not folder.exists():
        initialise(folder)
    if not (folder / "records.parquet").exists():
        rows = int(1e6 * float([*sys.argv, MILLIONS[kind]][3]))
        writer = multiprocessing.get_context("spawn").Process(target=write, args=(kind, folder, rows))
        writer.start()
        writer.join()
    started = time.perf_counter()
    run = subprocess.Popen([sys.executable, "-m", "mortgagelab", "refresh", *COMMANDS[kind].split()], cwd=folder)
    with watched(psutil.Process(run.pid)) as peak:
        run.wait()
    rows, seconds = pyarrow.parquet.read_metadata(folder / "records.parquet").num_rows, time.perf_counter() - started
    print(f"{rows:,} rows: {seconds:.0f} s, {peak[0]:.2f} GB, exit code {run.returncode}")
