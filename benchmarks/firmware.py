"""The SOC cases on the example gauge, against the time that they simulate."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from benchmarks.timing import Row, shown
from hil import load_recording
from hil.workspace import write_workspace

# The standby load has a longer tick.
CASES = ("test_cases/test_smoke.py", "test_cases/test_soc.py", "-k", "not standby")
REPEATS, GOAL = 3, 1000


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        lab = Path(name)
        write_workspace(lab, "c")
        subprocess.run(["make", "-s", "-C", "firmware"], cwd=lab, check=True)
        runs = [run(lab, lab / f"reports-{number}") for number in range(REPEATS)]
    simulated_s, tests_s, command_s = map(min, zip(*runs, strict=True))
    real = f"real time: {simulated_s / 3600:.1f} h"
    work = "The SOC cases on the C example, from set-up to the last plot"
    yield Row(work, shown(tests_s), real, simulated_s / tests_s, GOAL)
    work = "The same, as a whole `pytest` command"
    yield Row(work, shown(command_s), real, simulated_s / command_s, GOAL)


def run(lab: Path, reports: Path) -> tuple[float, float, float]:
    """The time of the loads, that of the tests by pytest's own count, and that of the command."""
    command = [sys.executable, "-m", "pytest", "--rig=rigs/gauge-c.yaml", f"--reports={reports}"]
    started_s = time.perf_counter()
    subprocess.run([*command, *CASES], cwd=lab, check=False, capture_output=True)
    command_s = time.perf_counter() - started_s
    recordings = [load_recording(path) for path in reports.glob("recordings/*/*.zip")]
    assert all(each.checks and each.info.tick_s == 1 for each in recordings)
    cases = list(ElementTree.parse(reports / "junit.xml").iter("testcase"))
    not_passed = [
        case.attrib["name"] for case in cases if case.findall("failure") + case.findall("error")
    ]
    # The example's own OCV table is inconclusive; any other case that ends early would gain time.
    assert all("own_ocv_curve" in name for name in not_passed), not_passed
    tests_s = sum(float(case.attrib["time"]) for case in cases)
    return sum(float(each.time_s[-1]) for each in recordings), tests_s, command_s
