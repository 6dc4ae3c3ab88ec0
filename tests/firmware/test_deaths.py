"""A crash or a hang fails that test, says how and when, and leaves the next a fresh firmware."""

import json
import os
import re
import signal
import subprocess
import sys

import psutil
import pytest

from hil import Outcome
from hil.judge.rejudge import rejudge

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the signals are Linux's")
GENTLE = [{"current_a": 5, "duration_s": 3}]
AFTER_A_WHILE = 'if (sensed->current_a > 10 && ++loaded == 25) {{ printf("last words"); {}; }}'


def dying(desk, how, *flags):
    """A library that does that at 2.5 s of a load."""
    parts = {"declarations": "static int loaded;", "power_on": "setup->period_s = 0.1"}
    return desk.library(*flags, step=AFTER_A_WHILE.format(how), **parts) | {"timeout_s": 0.5}


@pytest.mark.parametrize(
    ("how", "told"),
    [
        ("*(volatile int *)0 = 1", "crashed with SIGSEGV (Segmentation fault)"),
        ("abort()", "crashed with SIGABRT (Aborted)"),
        ("exit(0)", "exited with status 0"),
        ("for (;;) {}", "hung: it did not return in 0.5 s of wall time (virtual_bms.timeout_s)"),
    ],
)
def test_a_library_that_dies_fails_and_the_next_replay_has_a_fresh_one(desk, how, told):
    rig = desk.open(dying(desk, how))
    run = rig.play()
    ((outcome, message),) = rig.findings(run)
    assert outcome is Outcome.FAILED
    assert message.splitlines() == [
        f"The firmware ../firmware/own0.so {told}. At 2.5 s, 7.5 s of simulated time after its "
        "power-on.",
        "Its last output:",
        "  last words",
    ]
    assert [verdict.message for verdict in rejudge(run, None)] == [message]
    after = rig.play(GENTLE)
    assert (after.info.is_complete, rig.findings(after)) == (True, [])


@pytest.mark.parametrize(
    ("how", "told"),
    [
        ("1 / 0", "raised ZeroDivisionError: division by zero"),
        ("any(iter(int, 1))", "hung"),
        ("raise SystemExit(4)", "exited with status 4"),
    ],
)
def test_a_class_that_dies_is_told_of_with_its_line(desk, how, told):
    firmware = desk.python(f"""
        def step(self, dt_s, sensed):
            if sensed.current_a > 10:
                {how}
            return super().step(dt_s, sensed)
    """)
    # On a rig with Modbus, where the bench is a process of its own.
    rig = desk.open(firmware | {"timeout_s": 0.5}, "virtual-ev", ready_timeout_s=2)
    ((outcome, message),) = rig.findings(rig.play(soc_pct=50))
    assert (outcome, told in message, "At 0.5 s" in message) == (Outcome.FAILED, True, True)
    assert "exited" in told or re.search(r'own0.py", line 9,? in step', message)
    assert "worker.py" not in message


@pytest.mark.parametrize(("part", "when"), [("power_on", "at power-on"), ("save", "as it saved")])
def test_a_death_before_the_load_fails_too(desk, part, when):
    desk.edit_map(lambda bms_map: bms_map["steps"].pop("forget"))
    rig = desk.open(desk.library(**{part: "abort()"}))
    for _ in range(2):
        ((outcome, message),) = rig.findings(run := rig.play())
        assert (outcome, len(run.time_s)) == (Outcome.FAILED, 0)
        assert re.search(f"SIGABRT .*, {when}.*Before the load began.\nIt printed nothing", message)


def test_the_state_that_killed_it_does_not_kill_the_next_test(desk):
    rig = desk.open(desk.library(step="if (sensed->cell_voltage_v[0] < 3.6) abort()"))
    assert rig.play(soc_pct=20).info.firmware_failure
    assert rig.findings(rig.play(GENTLE)) == []


def test_a_slow_tick_of_many_quick_steps_is_no_hang(desk):
    firmware = desk.python("""
        period_s = 0.05
        def step(self, dt_s, sensed):
            __import__("time").sleep(0.06 * (sensed.current_a > 10))
            return super().step(dt_s, sensed)
    """)
    rig = desk.open(firmware | {"timeout_s": 0.6})
    assert rig.play([{"current_a": 20, "duration_s": 1}]).info.is_complete


def test_in_real_time_a_hang_is_the_firmwares_fault_and_not_the_links(desk):
    firmware = dying(desk, "for (;;) {}") | {"timeout_s": 2.5}
    rig = desk.open(firmware, "virtual-ev", {"real_time": True}, tick_s=0.1, ready_timeout_s=1)
    ((outcome, message),) = rig.findings(rig.play())
    assert (outcome, "hung" in message) == (Outcome.FAILED, True)


def test_a_sanitized_library_needs_no_setting_and_its_report_is_kept(desk):
    overflow = "volatile int at = 4; int *cells = malloc(16); cells[at] = 1"
    rig = desk.open(dying(desk, overflow, "-g", "-fsanitize=address") | {"timeout_s": 30})
    ((_, message),) = rig.findings(rig.play())
    assert re.search(r"SUMMARY: AddressSanitizer: heap-buffer-overflow .*own0.c:\d+", message)


def test_a_whole_run_fails_one_test_attaches_the_output_and_goes_on(desk):
    rig_file = desk.rig_file(dying(desk, "*(volatile int *)0 = 1"))
    case = desk.lab.write_case(
        "@pytest.mark.parametrize('current_a', [20, 5])\n"
        "def test_load(replay, current_a):\n"
        "    steps = [{'current_a': current_a, 'duration_s': 15}]\n"
        "    run = replay(Profile.from_steps('p', steps), initial_soc_pct=60)\n"
        "    assert_stays_above(run.reported.soc_pct, 50)\n"
    )
    status, output = desk.lab.pytest("--rig", rig_file, case)
    assert (status, "1 failed, 1 passed" in output, "by hand" in output) == (1, True, False), output
    folder = desk.lab.folder / "reports/allure-results"
    results = [json.loads(path.read_text()) for path in folder.glob("*-result.json")]
    (failed,) = [each for each in results if each["status"] == "failed"]
    assert "SIGSEGV" in failed["statusDetails"]["message"]
    (printed,) = [a for a in failed["attachments"] if a["name"] == "what the firmware printed"]
    assert (folder / printed["source"]).read_text() == "      3.000 s  last words\n"


def test_a_firmware_in_an_endless_loop_ends_with_its_bench(desk, wait_until):
    marker = desk.folder / "pid"
    note = (
        f'FILE *f = fopen("{marker}", "w"); fprintf(f, "%d ", getpid()); fclose(f); for (;;) {{}}'
    )
    firmware = desk.library(declarations="#include <unistd.h>", step=note) | {"timeout_s": 600}
    script = (
        "import pathlib, sys; from hil.rig.bench import start_bench; import hil.rig.rig as r\n"
        "bench = start_bench(r.load_rig(pathlib.Path(sys.argv[1])), 0, None, True, alone=True)\n"
        "sys.stdin.read()"
    )
    command = [sys.executable, "-c", script, desk.rig_file(firmware)]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as parent:
        wait_until(lambda: marker.exists() and marker.read_text().endswith(" "))
        worker = psutil.Process(int(marker.read_text()))
        os.kill(worker.ppid(), signal.SIGKILL)
        parent.kill()
    wait_until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE, 20)
