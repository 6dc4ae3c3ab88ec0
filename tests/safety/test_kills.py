"""pytest is stopped under load in each way, against one bench that outlives it.

Each run starts on what the one before left behind, with no clean-up between them.
"""

import os
import re
import signal
import sys
from contextlib import suppress

import psutil
import pytest

from hil import load_recording
from tests.conftest import Lab
from tests.safety.logs import assert_in_order, wait_for
from tests.safety.stopwatch import Stopwatch

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")

CASES = """
import time
from pathlib import Path

HERE = Path(__file__).parent
# In short steps, since the log tells when each begins.
STEP = {"current_a": 20, "duration_s": 0.4, "inject": {"open_wire": {"cell": 3}}}
LOAD = Profile.from_steps("load", [{"repeat": 300, "steps": [STEP]}])

@pytest.fixture(scope="session", autouse=True)
def show_the_log(rig, rig_session):
    (HERE / "log").symlink_to(rig_session.log_path)

def test_crash(rig_session, tmp_path):
    def crash(progress):
        if (HERE / "crash").exists():
            raise ZeroDivisionError
    rig_session.replay(LOAD, Conditions(60), tmp_path / "a.zip", on_progress=crash)

def test_load(replay):
    replay(LOAD, initial_soc_pct=60)

def test_sleep(replay):
    while not (HERE / "wake").exists():
        time.sleep(0.05)
    replay(LOAD, initial_soc_pct=60)
"""
SAFE_STATE = (
    "making the rig safe",
    "current_source: zero is read back",
    "steps.shutdown of current_source, step 1: done",
    "steps.shutdown of cell_emulator, step 1: done",
    "the rig is safe",
)


class Run:
    def __init__(self, lab, case, *options, setting=None, night=False):
        self._lab, self._before, self._log = lab, lab.recordings(), None
        rig = lab.rig
        if setting:
            rig = rig.with_stem("impatient")
            rig.write_text(f"{lab.rig.read_text('utf-8')}{setting}\n", "utf-8")
        self._link_to_log = lab.cases.with_name("log")
        self._link_to_log.unlink(missing_ok=True)
        start = lab.start_night if night else lab.start_pytest
        self.pytest = start("--rig", rig, lab.cases, "-k", case, *options)

    def log(self):
        """What the rig has logged so far."""
        if self._log is None and self._link_to_log.exists():
            self._log = self._lab.resources.enter_context(self._link_to_log.open("rb"))
        if self._log is None:
            return ""
        self._log.seek(0)
        return self._log.read().decode(errors="replace")

    def wait_for_log(self, pattern):
        wait_for(lambda: re.search(pattern, self.log()) or self.pytest.poll() is not None, 120)
        assert re.search(pattern, self.log()), self.output()

    def under_load(self, step=3, replay=1):
        """Wait until that step of that replay has begun, and start the stopwatch."""
        self.wait_for_log(rf"(?s)(replay of .*?){{{replay}}}step {step},")
        wait_for(lambda: self._lab.bench.outputs()["current_a"] > 19)
        wait_for(lambda: self._lab.bench.outputs()["wire_fault"] == [2])
        self._loaded_s = float(re.findall(r"step \d+, .* at (.*) s\n", self.log())[-1])
        return self.start_timing()

    def start_timing(self):
        self.processes = psutil.Process(self.pytest.pid).children(recursive=True)
        pids = [process.pid for process in (*self.processes, self.pytest, self._lab.bench)]
        self._stopwatch = Stopwatch([*pids, os.getpid()])
        return self

    def comes_within(self, most_s, condition):
        """Waiting for a core does not count. Returns the time by the wall clock."""

        def has_come():
            # In this order, so that a late look is not taken for a late rig.
            elapsed_s = self._stopwatch.unloaded_s()
            return condition() or (elapsed_s >= most_s and pytest.fail(f"not in {most_s} s"))

        wait_for(has_come)
        return self._stopwatch.wall_s()

    def current_ends(self, after_s=0.0):
        outputs = self._lab.bench.outputs
        return self.comes_within(after_s + 2, lambda: abs(outputs()["current_a"]) < 0.2) - after_s

    def ends_safely(self, name, after_s=0.0, gone_within_s=5):
        zero_s = self.current_ends(after_s)
        gone_s = self.comes_within(
            after_s + gone_within_s, lambda: not any(map(is_alive, self.processes))
        )
        print(
            f"{name}: zero current after {zero_s:.2f} s, no process after {gone_s - after_s:.2f} s"
        )
        assert not self._lab.bench.outputs()["cells_on"]
        assert self._lab.bench.outputs()["wire_fault"] == []
        assert_in_order(self.log(), *SAFE_STATE)

    def output(self):
        return self.pytest.communicate(timeout=60)[0]

    def ending(self):
        (path,) = set(self._lab.recordings()) - set(self._before)
        run = load_recording(path)
        assert run.time_s[-1] > self._loaded_s - 1
        assert run.reported.current_a.time_s[-1] > self._loaded_s - 1
        return run.header["ending"]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("kills") / "lab")
    with lab.resources:
        lab.bench, lab.rig = lab.stand_in_for_hardware(allow="beyond_protection")
        lab.cases = lab.write_case(CASES)
        yield lab


def test_a_crash_in_a_test_ends_the_load_and_ctrl_c_in_the_next_ends_the_run(lab):
    run = Run(lab, "test_crash or test_load").under_load(step=0)
    lab.cases.with_name("crash").touch()
    print(f"a crash: zero current after {run.current_ends():.2f} s")
    assert lab.bench.outputs()["cells_on"]
    run.under_load(replay=2).pytest.send_signal(signal.SIGINT)
    run.ends_safely("Ctrl-C")
    assert "ZeroDivisionError" in run.output()
    assert run.pytest.returncode == 3
    assert run.ending() == "the replay was interrupted"


def test_ctrl_c_twice(lab):
    run = Run(lab, "test_load").under_load()
    run.pytest.send_signal(signal.SIGINT)
    run.wait_for_log("giving up the replay")
    run.pytest.send_signal(signal.SIGINT)
    run.ends_safely("Ctrl-C twice")
    run.output()
    assert run.pytest.returncode != 0
    assert run.ending() == "the replay was interrupted"


def test_sigkill_of_pytest(lab):
    run = Run(lab, "test_load").under_load()
    run.pytest.kill()
    run.ends_safely("SIGKILL of pytest")
    assert run.ending() == "the replay was interrupted"


@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM", "SIGKILL"])
@pytest.mark.parametrize("runner", ["pytest -n 2", "hil nightly"])
def test_a_stop_reaches_the_process_that_drives_the_load(lab, runner, how):
    is_night = runner == "hil nightly"
    run = Run(lab, "test_load", *(() if is_night else ("-n", 2)), night=is_night).under_load()
    # Ctrl-C goes to the whole group.
    (os.killpg if how == "SIGINT" else os.kill)(run.pytest.pid, getattr(signal, how))
    # Here whole pytests are among the processes, and they first write their results.
    run.ends_safely(f"{how} of {runner}", gone_within_s=20)
    assert "Traceback" not in run.output()
    assert run.pytest.returncode == (-9 if how == "SIGKILL" else 3)


def test_sigkill_of_the_rigs_process(lab):
    run = Run(lab, "test_load")
    run.wait_for_log("guardian .* standing by")
    run.under_load().processes[0].kill()
    run.ends_safely("SIGKILL of the rig's process")
    assert_in_order(run.log(), "guardian .* taking over", "a first zero is sent", *SAFE_STATE)
    assert re.search(r"RigError: bench: its process has ended\.\nThe rig's log is ", run.output())
    assert run.pytest.returncode == 3
    assert run.ending() == "unfinished"


def test_a_pytest_that_hangs_under_load(lab):
    run = Run(lab, "test_load", setting="hang_timeout_s: 1.5").under_load()
    os.kill(run.pytest.pid, signal.SIGSTOP)
    run.ends_safely("SIGSTOP of pytest", after_s=1.5)
    os.kill(run.pytest.pid, signal.SIGCONT)
    assert "pytest hung for 1.5 s (hang_timeout_s)" in run.output()
    assert run.pytest.returncode == 3
    assert "hung" in run.ending()


def test_a_second_run_is_told_who_holds_the_rig_and_gets_it_after_sigterm(lab):
    first = Run(lab, "test_load")
    first.wait_for_log("the rig is open")
    options = ("--wait-for-rig", 120, "--reports", "second")
    second = Run(lab, "test_sleep", *options, setting="idle_timeout_s: 2.5")
    told = next(line for line in second.pytest.stdout if "in use" in line)
    assert re.search(rf"in use by .*started by {first.pytest.pid}\), with .*bench\.yaml", told)
    # It is held back, or it would be the one to end the load.
    (waiting,) = psutil.Process(second.pytest.pid).children()
    first.under_load()
    waiting.suspend()
    try:
        first.pytest.terminate()
        first.ends_safely("SIGTERM")
        first.output()
        assert first.pytest.returncode == 3
        assert first.ending() == "the replay was interrupted"
    finally:
        waiting.resume()

    # The second run's test hangs between replays.
    second.wait_for_log("the rig is open")
    second.start_timing()
    assert lab.bench.outputs()["cells_on"]
    second.comes_within(2.5 + 2, lambda: not lab.bench.outputs()["cells_on"])
    second.start_timing().comes_within(5, lambda: not any(map(is_alive, second.processes)))
    assert second.log().count("waiting for the lock") == 1
    assert_in_order(second.log(), "holding the lock", *SAFE_STATE)
    lab.cases.with_name("wake").touch()
    assert "no test used it for 2.5 s (idle_timeout_s)" in second.output()
    assert second.pytest.returncode == 3


@pytest.mark.parametrize("workers", [0, 1])
def test_a_safe_state_that_is_not_confirmed_is_loud_even_after_ctrl_c(lab, workers):
    run = Run(lab, "test_load", "-n", workers).under_load(step=0)
    lab.bench.distort("current_a", offset=5)
    try:
        run.pytest.send_signal(signal.SIGINT)
        output = run.output()
    finally:
        lab.bench.distort("current_a")
    assert run.pytest.returncode == 3, output
    assert re.search(r"(?s)THE RIG MAY NOT BE SAFE.*Check the rig by hand.*back [45]\.", output)
    assert "Traceback" not in output
    assert not lab.bench.outputs()["cells_on"]


def test_sigterm_of_hil_check_switches_the_rig_off(lab):
    process = lab.start_hil("check", "--rig", lab.rig, "--seconds", 120)
    wait_for(lambda: lab.bench.outputs()["cells_on"])
    process.terminate()
    process.communicate(timeout=60)
    assert not lab.bench.outputs()["cells_on"]
