"""Time and peak memory of reading synthetic loans as ESMA's XML. The argument is their number."""

import resource
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
import mortgagelab as ml
from esma_xml import collateral, document, record

with tempfile.TemporaryDirectory() as folder:
    path, (head, foot) = Path(folder) / "tape.xml", document("|").split("|")
    with path.open("w") as file:
        file.write(head)
        file.writelines(record(i, collateral(f"H{i}", "RBLD", 250_000 + i)) for i in range(int(sys.argv[1])))
        file.write(foot)
    start = time.perf_counter()
    loans = ml.read_loans(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{len(loans):,} loans, {path.stat().st_size / 2**30:.1f} GB: {time.perf_counter() - start:.0f} s, {peak:.2f} GB"
    )
