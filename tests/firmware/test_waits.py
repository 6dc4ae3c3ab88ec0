"""A firmware that holds the bench up, for a debugger or in a loop, can be let go or stopped."""

import re
import signal
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="gdb and the signals are Linux's")
CASE = (
    "def test_load(replay):\n"
    "    steps = [{'current_a': 20, 'duration_s': 15}]\n"
    "    run = replay(Profile.from_steps('p', steps), initial_soc_pct=60)\n"
    "    assert_stays_above(run.reported.soc_pct, 50)\n"
)


def test_ctrl_c_does_not_wait_for_a_long_time_out(desk, wait_until):
    hang = 'if (sensed->current_a > 10) { fclose(fopen("hangs", "w")); for (;;) {} }'
    rig_file = desk.rig_file(desk.library(step=hang) | {"timeout_s": 60})
    with desk.lab.start_pytest("--rig", rig_file, desk.lab.write_case(CASE)) as run:
        wait_until(rig_file.with_name("hangs").exists)
        run.send_signal(signal.SIGINT)
        try:
            output = run.communicate(timeout=30)[0]
        finally:
            run.kill()
    assert (run.returncode, "stopped by SIGINT" in output, "by hand" in output) == (3, True, False)


def test_gdb_attaches_with_the_printed_command_and_a_breakpoint_is_no_hang(desk):
    rig_file = desk.rig_file(desk.library("-g") | {"timeout_s": 0.2})
    commands = ("tbreak hil_step", "continue", "shell sleep 0.6", "detach")
    options = ("-batch", "-iex", "set auto-load off", *(f"-ex={each}" for each in commands))
    arguments = ("--rig", rig_file, desk.lab.write_case(CASE), "-s", "--debug-firmware")
    stops = {}
    with desk.lab.start_pytest(*arguments) as run:
        try:
            for line in run.stdout:
                if (asked := re.search(r"gdb -p \d+", line)) and asked[0] not in stops:
                    stops[asked[0]] = desk.run(*asked[0].split(), *options)
            assert run.wait() == 0
        finally:
            run.kill()
    assert ["Temporary breakpoint 1, hil_step" in text for text in stops.values()] == [True] * 2
