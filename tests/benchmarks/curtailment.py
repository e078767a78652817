"""Detection and determinants for 10 million loan-months; then notebooks 30 and 31 on five seeds."""

from measure import timed  # isort: skip

import json
import tempfile
from pathlib import Path

import nbformat
import pandas as pd

import books
import mortgagelab as ml
from mortgagelab.studies.curtailment.settings import CurtailmentSettings
from mortgagelab.workbench.workspace import initialise
from support import refresh

ml.curtailment.loan_months(books.book(500).history, books.book(500).macro, CurtailmentSettings())  # compile
book = books.book(167_000)
with timed(f"Detection and determinants, {len(book.history):,} loan-months"):
    ml.curtailment.loan_months(book.history, book.macro, CurtailmentSettings())

FULL_SIZE = "from mortgagelab.studies import declaration; declaration.LIVE = 50_000"
scores = []
for seed in range(1, 6):
    with tempfile.TemporaryDirectory() as folder:
        initialise(Path(folder))
        for path in Path(folder, "notebooks").glob("3*.ipynb"):
            notebook = nbformat.read(path, 4)
            notebook.cells.insert(0, nbformat.v4.new_code_cell(FULL_SIZE))
            nbformat.write(notebook, path)
        (Path(folder) / "notebooks" / "00_data.ipynb").unlink()
        outputs = refresh(Path(folder), "curtailment", "--set", f"seed={seed}")
        scores.append(pd.read_csv(outputs / "curtailment" / "scores.csv"))
        sections = sorted((outputs / "sections").glob("3*.json"))
        print(seed, *(json.loads(path.read_bytes())["findings"][-1] for path in sections), flush=True)
table = pd.concat(scores).assign(absolute_year_error=lambda t: t.year_error.abs())
pd.set_option("display.width", 200, "display.max_columns", 20)
print(
    table.groupby(["ahead", "model"])[["absolute_year_error", "months_in_band", "width", "interval_score", "auc"]]
    .mean()
    .round(3)
)
