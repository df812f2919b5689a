"""Timing a function, and the time and memory of a process."""

import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np

# A child's peak memory starts at its parent's size, so a small process stands between.
_WATCHER = (
    "import resource, subprocess, sys;"
    "done = subprocess.run(sys.argv[1:], capture_output=True, text=True);"
    "done.returncode and sys.exit(done.stderr);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median time, after one call to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def process(label: str, *command: object) -> None:
    """Print the wall time and the peak resident memory of Python run with these arguments."""
    start = time.perf_counter()
    peak = subprocess.check_output(
        [sys.executable, "-c", _WATCHER, sys.executable, *map(str, command)]
    )
    print(
        f"{label:<52}{time.perf_counter() - start:7.2f} s {int(peak) * 1024 / 1e6:7.0f} MB",
        flush=True,
    )


def nzsv(label: str, *arguments: object) -> None:
    process(label, "-m", "cobaya_nzsv", *arguments)
