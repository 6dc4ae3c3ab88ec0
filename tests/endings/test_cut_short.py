"""Runs that start and do not reach their end."""

import os
import re
import signal
import sys

import psutil
import pytest

from tests.endings.runs import RUNNERS, WALK, assert_unfinished, ended, left, start

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals and limits")


def test_a_test_file_that_cannot_be_imported_is_bad_input_under_xdist_too(lab):
    (lab.folder / "test_cases/test_typo.py").write_text("import no_such_module")
    process = start(lab, "pytest -n", *WALK, "test_cases/test_typo.py")
    process.communicate(timeout=300)
    now = left(lab)
    assert (process.returncode, now.junit["error"] > 0) == (2, True)
    assert "broken" in now.allure.values()


@pytest.mark.parametrize(
    ("runner", "how"),
    [
        *((runner, how) for runner in RUNNERS for how in ("SIGINT", "SIGTERM", "SIGKILL")),
        *((runner, "SIGHUP") for runner in ("pytest", "pytest -n", "nightly")),
    ],
)
def test_a_signal_in_the_second_of_three_tests(lab, held, wait_until, runner, how):
    process = held(runner)
    children = psutil.Process(process.pid).children(recursive=True)
    # A terminal signals the whole group.
    (os.killpg if how in ("SIGINT", "SIGHUP") else os.kill)(process.pid, getattr(signal, how))
    if how == "SIGKILL":
        process.wait()
    # Were the stop slow to arrive, the run would now go on to its third test.
    _, alive = psutil.wait_procs(children, timeout=3)
    (lab.folder / "hold").unlink()
    status = ended(process)[0]
    wait_until(lambda: all(not p.is_running() or p.status() == "zombie" for p in alive))
    assert status == (-9 if how == "SIGKILL" else 3)
    assert not (lab.folder / "third").exists()
    assert_unfinished(lab, runner, status, passed=1)


def test_a_worker_that_is_killed_shows_in_allure_too(lab, held):
    process = held("pytest -n", "--max-worker-restart", 0)
    os.kill(int((lab.folder / "waiting").read_text()), signal.SIGKILL)
    assert ended(process)[0] == 3
    assert_unfinished(lab, "pytest -n", 3, passed=1)


@pytest.mark.parametrize(("case", "words"), [("memory", "out of memory"), ("exit", "enough")])
def test_a_test_that_cannot_go_on_is_no_failure_of_the_bms(lab, case, words):
    status, output = ended(start(lab, "pytest", *WALK, "-k", f"walk_1 or test_{case}"))
    assert (status, words in output) == (3, True), output
    assert_unfinished(lab, "pytest", 3, passed=1)


def test_a_test_that_swallows_the_interrupt_does_not_keep_the_run_going(lab):
    assert ended(start(lab, "pytest", *WALK, "-k", "test_swallow or test_memory"))[0] == 3
    assert_unfinished(lab, "pytest", 3, passed=1)
    assert "only 1 of 2 tests" in (lab.folder / "reports/junit.xml").read_text()


@pytest.mark.parametrize("runner", ["pytest", "pytest -n", "nightly"])
def test_a_bench_that_dies(lab, wait_until, runner):
    process = start(lab, runner, *WALK, "-k", "walk_1 or test_load")
    wait_until(lambda: list(lab.folder.glob("reports/**/ticks.csv")))
    children = psutil.Process(process.pid).children(recursive=True)
    (bench,) = (child for child in children if "hil.virtual" in child.cmdline())
    bench.kill()
    status, output = ended(process)
    assert status == 3
    # A virtual rig can harm nothing, so nobody is sent to it, and a night tries it again.
    assert not re.search("by hand|NOT CONFIRMED|NOT BE SAFE", output)
    assert_unfinished(lab, runner, 3, passed=2 if runner == "nightly" else 1)
