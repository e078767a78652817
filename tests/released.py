"""A release's notebooks on a small synthetic input, and the numbers that they write.

format_1/inputs.tar.xz holds that input. To record a release, run this file with the release's own library:
`python tests/released.py WORKSPACE`, in a workspace that has its notebooks and the input.
"""

import json
import os
import sys
from pathlib import Path

import nbformat
import pandas as pd

from mortgagelab.workbench import chain

FLAGS = {
    "draws": 2,
    "horizon_years": 12,
    "forecast_months": 24,
    "activity_months": 12,
    "country": "DE",
    "shock": "paper",
}
INPUTS = {f"inputs.{kind}": [f"inputs/{kind}.csv"] for kind in ("history", "macro", "households", "members")}


def notebooks(workspace):
    return [notebook.path for notebook in chain.plan(workspace / "notebooks", [], None).notebooks]


def run(notebook, flags):
    names = {"flags": flags}
    for cell in nbformat.read(notebook, as_version=4).cells:
        if cell.cell_type == "code" and "parameters" not in cell.metadata.get("tags", []):
            exec(compile(cell.source, notebook.name, "exec"), names)


def numbers(workspace):
    """Runs the chain. Returns the rows of each table that it writes, and each column's sum of absolute values."""
    for notebook in notebooks(workspace):
        if notebook.name[:2] not in ("15", "16", "22"):  # They need several waves, regions or pools.
            run(notebook, FLAGS | INPUTS)
    found = {}
    for path in sorted((workspace / "outputs").glob("*/*.csv")):
        table, name = pd.read_csv(path), f"{path.parent.name}/{path.stem}"
        sums = table.select_dtypes("number").abs().sum()
        found |= {name: len(table)} | {f"{name}/{column}": float(f"{x:.7g}") for column, x in sums.items()}
    return found


if __name__ == "__main__":
    os.environ["MORTGAGELAB_WORKSPACE"] = sys.argv[1]
    Path(sys.argv[1], "numbers.json").write_text(json.dumps(numbers(Path(sys.argv[1]))))
