"""Whether reading a log costs in proportion to its length."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.timing import WORKSPACE, Row, shown
from hil.files.table import write_csv

# In a process of its own, less what the imports cost. Processor time leaves out other work.
_READ = """
import re, sys, time
from hil.importers.logs import read_log
def peak_kb():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before_kb, started_s = peak_kb(), time.process_time()
rows = len(read_log(sys.argv[1]).time_s)
print(rows, time.process_time() - started_s, (peak_kb() - before_kb) / 1000)
"""


def _cost(path: Path, count: int) -> tuple[float, float]:
    """Seconds and megabytes. Needs Linux."""
    noise = np.random.default_rng(0).normal(0, 1e-3, (3, count))
    current_a = 3 * np.sign(np.sin(np.arange(count) / 100)) + noise[0]
    columns = {
        "time_s": np.arange(count) / 10,
        "current_a": current_a.round(5),
        "voltage_v": (3.7 - 0.02 * current_a + noise[1]).round(5),
        "temperature_c": (25 + 100 * noise[2]).round(2),
        "ah": (np.cumsum(current_a) / 36_000).round(5),
    }
    write_csv(path, columns)
    command = [sys.executable, "-c", _READ, str(path)]
    runs = [subprocess.check_output(command, cwd=WORKSPACE).split() for _ in range(3)]
    assert all(int(run[0]) == count for run in runs)
    return min(float(run[1]) for run in runs), float(runs[0][2])


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        small_s, small_mb = _cost(Path(folder, "log.csv"), 500_000)
        large_s, large_mb = _cost(Path(folder, "log.csv"), 5_000_000)
    work, peer = "Reading a log of 5 million rows", "500,000 rows"
    times = shown(large_s), f"{peer}: {shown(small_s)}"
    yield Row(f"{work}, time", *times, large_s / small_s, 12, at_least=False)
    sizes = f"{large_mb:.0f} MB", f"{peer}: {small_mb:.0f} MB"
    yield Row(f"{work}, memory", *sizes, large_mb / small_mb, 12, at_least=False)
