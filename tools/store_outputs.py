"""After `mortgagelab refresh` on synthetic data: keep each notebook's last output, for nbval, and no other."""

from pathlib import Path

import nbformat

ROOT = Path(__file__).parent.parent

for executed in sorted((ROOT / "outputs" / "notebooks").glob("*.ipynb")):
    path = ROOT / "notebooks" / executed.name
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    printed = "".join(
        out.text for out in nbformat.read(executed, as_version=4).cells[-1].outputs if out.get("name") == "stdout"
    )
    notebook.cells[-1].execution_count = 1  # nbval skips the comparison for a cell that never ran.
    notebook.cells[-1].outputs = [nbformat.v4.new_output("stream", name="stdout", text=printed)]
    nbformat.write(notebook, path)
