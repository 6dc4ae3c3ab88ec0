"""By the wall clock, as hardware is driven."""

import sys
import threading
import time

import numpy as np
import pytest

from hil import Conditions, Profile, RigError, RigSession, load_recording
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig

CASE = """
@pytest.mark.parametrize("turn", range({turns}))
def test_soc(turn, replay, reference, limits):
    profile = Profile.from_steps("p", [{{"c_rate": 2, "duration_s": 11}}])
    run = replay(profile, initial_soc_pct=40, or_above=True)
    assert_follows(run.reported.soc_pct, reference.soc_pct(run), limits.soc_pct)
"""
SOCKETS = {
    "vehicle": {"can": {"interface": "socketcand"}},
    "cells": {"modbus": {"host": "127.0.0.1"}},
}
PTYS = {"vehicle": {"can": {"interface": "slcan"}}, "cells": {"modbus": {"serial": "pty"}}}
no_ptys = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no ptys")


@pytest.mark.parametrize(
    ("links", "address"),
    [(SOCKETS, "socketcand"), pytest.param(PTYS, "slcan /dev/", marks=no_ptys)],
    ids=["socketcand and TCP", "slcan and RTU"],
)
def test_a_case_passes_on_a_bench_that_it_takes_for_hardware(lab, links, address):
    bench, rig = lab.stand_in_for_hardware(links=links)
    assert address in bench.links["vehicle"].address
    assert bool(bench.links["cells"].settings.serial) == (links is PTYS)
    status, output = lab.pytest("--rig", rig, lab.write_case(CASE.format(turns=1)))
    assert status == 0, output
    run = load_recording(*lab.recordings())
    assert len(run.time_s) == 111
    assert not run.header["rig"]["virtual"]


@pytest.fixture
def late_s():
    """How late a thread that does nothing but sleep has woken, each time."""
    lateness_s, done = [], threading.Event()

    def watch():
        before_s = time.monotonic()
        while not done.wait(0.01):
            lateness_s.append(time.monotonic() - before_s - 0.01)
            before_s = time.monotonic()

    threading.Thread(target=watch).start()
    yield lateness_s
    done.set()


def test_foxbms_meets_no_time_out_over_two_tests_and_their_plots(lab, late_s):
    rig = lab.rig_file(base="virtual-foxbms", tick_s=0.1)
    status, output = lab.pytest("--rig", rig, "--real-time", lab.write_case(CASE.format(turns=2)))
    # The firmware allows a frame 0.1 s, and its keep-alive 5 ms for half of the time.
    mostly_late = np.convolve(np.greater(late_s, 0.005), np.ones(100), "valid").max() > 25
    if status and (max(late_s) > 0.1 or mostly_late):
        pytest.skip(f"this machine woke even an idle thread up to {max(late_s):.3f} s late")
    assert status == 0, output
    assert len(list(lab.folder.glob("reports/allure-results/*.png"))) == 2
    assert not any("opened" in load_recording(path).header for path in lab.recordings())


def test_an_emulator_with_an_offset_of_10_mv_is_the_rigs_fault(lab, tmp_path):
    bench, path = lab.stand_in_for_hardware()
    bench.distort("cell_voltage_v", offset=0.01)
    profile = Profile.from_steps("p", [{"c_rate": 1, "duration_s": 10}])
    refused = pytest.raises(RigError, match=r"cell_emulator .* beyond the rig's accuracy of 0\.005")
    with RigSession(load_rig(path), RunOptions()) as session, refused:
        session.replay(profile, Conditions(60), tmp_path / "a.zip")
    assert len(load_recording(tmp_path / "a.zip").time_s) == 0
