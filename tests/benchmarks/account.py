"""What the account of inputs adds to the notebooks of a refresh, on small inputs, where it weighs the most."""

from measure import timed  # isort: skip

import os
import tempfile
import time
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

from inputs import CASES, Runs
from mortgagelab.data import lineage
from mortgagelab.data.partitions.blocks import Runtime, runtime
from mortgagelab.workbench.inputs import Inputs
from mortgagelab.workbench.workspace import initialise

spent, depth = Counter(), [0]


def metered(function):
    """Two whole runs differ by more than the account takes, so its own functions are timed, with the meter's cost."""

    def wrapped(*arguments, **options):
        depth[0] += 1
        started = time.perf_counter()
        try:
            return function(*arguments, **options)
        finally:
            depth[0] -= 1
            spent.update(seconds=(time.perf_counter() - started) * (depth[0] == 0), calls=1)

    return wrapped


for name in [name for name in vars(lineage) if name.startswith(("_on_", "_count_", "tagged"))]:
    setattr(lineage, name, metered(getattr(lineage, name)))
Inputs.columns = metered(Inputs.columns)

for case in ("a_tape", "a_history", "a_survey"):
    with tempfile.TemporaryDirectory() as folder, timed(f"{case}, run twice"):
        vars(runtime).update(vars(Runtime()))
        initialise(workspace := Path(folder) / "workspace")
        os.environ["MORTGAGELAB_WORKSPACE"] = str(workspace)
        with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
            runs = Runs(workspace, *CASES[case]())
            runs.account()  # compile
            spent.clear()
            started = time.perf_counter()
            runs.account()
            whole = time.perf_counter() - started
        print(f"{case}: {spent['calls']:,} calls take {spent['seconds'] / whole:.1%} of {whole:.1f} s")
