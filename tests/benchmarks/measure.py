"""What the benchmarks share. Run each as a script: python tests/benchmarks/<name>.py"""

import itertools
import resource
import sys
import threading
import time
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parent.parent))
warnings.simplefilter("ignore")


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


@contextmanager
def timed(label):
    started = time.perf_counter()
    yield
    print(f"{label}: {time.perf_counter() - started:.2f} s; peak memory so far {peak_gb():.2f} GB", flush=True)


def best_of(work, runs=3):
    """The shortest of some runs, in seconds, and the last result."""
    times = []
    for _ in range(runs):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


@contextmanager
def watched(process=None):
    """Yields a list whose one item is the highest memory so far, in GB, of a process and its children together."""
    process, peak, stop = process or psutil.Process(), [0.0], threading.Event()

    def watch():
        for turn in itertools.count():
            with suppress(psutil.Error):
                if turn % 20 == 0:  # Looking for children takes time from the work.
                    family = [process, *process.children(recursive=True)]
                peak[0] = max(peak[0], sum(p.memory_info().rss for p in family) / 1e9)
            if stop.wait(0.05):
                return

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield peak
    finally:
        stop.set()
        thread.join()
