"""A rig that misbehaves under load. The tests share one bench and one session, in real time."""

import math
import re
import sys
import threading
import time
import zipfile
from itertools import chain, pairwise, repeat
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import yaml

from hil import Conditions, Profile, RigError, RigSession, assert_sound, load_recording
from hil.errors import HilError, UnsafeRigError
from hil.judge import Outcome, load_limits
from hil.judge.rejudge import rejudge
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig
from tests.conftest import Lab
from tests.safety.logs import assert_in_order, wait_for
from tests.safety.proxy import Proxy

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it stops and limits a process")

WATCHDOG = """
periodic:
  - {write: {register: 6, value: 1}, period_s: 0.2}
steps:
  start:
    - write: {register: 5, value: 1000}
"""


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("faults") / "lab")
    lab.edit("rigs/emulators/virtual-cells-modbus.yaml", "\nsteps:\n  start:\n", WATCHDOG)
    with lab.resources, pytest.MonkeyPatch.context() as patch:
        bench, path = lab.stand_in_for_hardware(accuracy={"lag_s": 0.4})
        data, proxies = yaml.safe_load(path.read_text(encoding="utf-8")), {}
        for name, link in data["links"].items():
            (options,) = link.values()
            proxies[name] = Proxy(options["port"])
            lab.resources.callback(proxies[name].close)
            options |= {"port": proxies[name].port, "timeout_s": 0.6}
        path.write_text(yaml.safe_dump(data), encoding="utf-8")
        flags = tmp_path_factory.mktemp("flags")
        patch.setenv("HIL_TEST_FLAGS", str(flags))
        patch.setenv("PYTHONPATH", str(Path(__file__).with_name("injected")), prepend=":")
        others = psutil.Process().children()
        session = RigSession(load_rig(path), RunOptions(log_folder=lab.folder)).__enter__()
        lab.resources.callback(session._process.close)
        (process,) = set(psutil.Process().children()) - set(others)
        yield SimpleNamespace(bench=bench, session=session, process=process, flags=flags, **proxies)


@pytest.fixture
def rig(shared, tmp_path):
    path, helpers = shared.session.log_path, []
    logged_before = path.stat().st_size

    def log():
        return path.read_bytes()[logged_before:].decode(errors="replace")

    def once_logged(text, action):
        """From a thread, since the replay holds this one."""
        helpers.append(threading.Thread(target=lambda: (wait_for(lambda: text in log()), action())))
        helpers[-1].start()

    def play(fault, duration_s=6):
        """`fault` is called once, when the load flows."""
        pending = [fault]

        def under_load(progress):
            if progress and pending:
                pending.pop()()

        steps = [{"current_a": a, "duration_s": t} for a, t in ((5, 0.4), (20, duration_s))]
        profile = Profile.from_steps("load", steps)
        shared.session.replay(profile, Conditions(60), tmp_path / "a.zip", on_progress=under_load)
        assert not pending
        return load_recording(tmp_path / "a.zip")

    def is_broken_by(fault, message):
        with pytest.raises(RigError, match=message) as caught:
            play(fault)
        assert not isinstance(caught.value, UnsafeRigError)
        assert str(caught.value).endswith(f"\nThe rig's log is {path}")
        assert abs(shared.bench.outputs()["current_a"]) < 0.2
        run = load_recording(tmp_path / "a.zip")
        assert run.header["ending"] != "complete"
        assert run.truth.current_a.values.max(initial=0) > 0
        return run

    shared.play, shared.is_broken_by = play, is_broken_by
    shared.log, shared.once_logged = log, once_logged
    yield shared
    for helper in helpers:
        helper.join()
    shared.vehicle.mend()
    shared.cells.mend()
    for flag in shared.flags.iterdir():
        flag.unlink()


def spoil_one_read(proxy, spoil):
    def change(reply):
        if reply[7] != 4:
            return reply
        proxy.mend()
        return spoil(reply)

    return lambda: setattr(proxy, "to_rig", change)


def with_pdu(reply, pdu):
    return reply[:4] + (len(pdu) + 1).to_bytes(2, "big") + reply[6:7] + pdu


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda reply: with_pdu(reply, b"\x04\x04" + reply[9:13]), r"2 .*12"),
        (lambda reply: with_pdu(reply, b"\x84\x04"), r"exception"),
    ],
    ids=["short", "exception"],
)
def test_a_bad_reply_breaks_the_replay(rig, spoil, message):
    run = rig.is_broken_by(spoil_one_read(rig.cells, spoil), rf"link 'cells' .*reading .*{message}")
    assert run.cell_voltage_v.min() > 3.5


def test_a_late_reply_is_asked_for_again_and_counted(rig):
    def hold_until_asked_again(reply):
        asked = len(rig.cells.requests)
        wait_for(lambda: len(rig.cells.requests) > asked)
        return reply

    run = rig.play(spoil_one_read(rig.cells, hold_until_asked_again), 1.5)
    ((cause, count),) = run.header["spoiled"]["cells"].items()
    assert re.fullmatch(r"reads retried: input .*: no valid reply within 0\.6 s", cause)
    assert (count, run.header["ending"]) == (1, "complete")
    wait_for(lambda: f"1 times: {cause}" in rig.log())


def test_a_link_that_drops_and_comes_back_breaks_that_replay_and_the_current_ends(rig):
    def drop():
        rig.vehicle.is_cut = True
        rig.once_logged("zero cannot be sent", rig.vehicle.mend)

    rig.is_broken_by(drop, r"link 'vehicle' .*(closed the connection|reset|Broken pipe)")


def test_a_transmit_buffer_that_stays_full_breaks_the_replay(rig):
    def fill():
        (flag := rig.flags / "buffer-is-full").touch()
        rig.once_logged("zeroing the current", flag.unlink)

    rig.is_broken_by(fill, r"link 'vehicle' .*cannot send .*Transmit buffer full")


def test_an_emulator_that_clamps_is_the_rigs_fault_and_judging_again_blames_nobody(rig, request):
    request.addfinalizer(lambda: rig.bench.distort("current_a"))
    # From the outset, so that it is in time for the step to 20 A.
    rig.bench.distort("current_a", most=10)
    run = rig.is_broken_by(
        lambda: None,
        r"current_source .* reads back current_a as (9\.9|10).* where 20 was set.*not judged",
    )
    assert run.presented.current_a.values.max() < 10.2
    assert {verdict.outcome for verdict in rejudge(run, None)} == {Outcome.INCONCLUSIVE}


def test_an_emulator_that_ignores_a_set_point_is_the_rigs_fault(rig):
    def ignore_20_a(data):
        return re.sub(rb"(?i)< send \w+ 4 20 4e 0+ 0+ >", b"", data)

    rig.vehicle.to_device = ignore_20_a
    rig.is_broken_by(
        lambda: None,
        r"reads back current_a as [45]\..* where 20 was set.* ignores its set-point",
    )


def test_a_loop_that_falls_behind_breaks_the_replay_and_stops_feeding_a_watchdog(rig):
    def stall():
        rig.process.suspend()
        try:
            wait_for(lambda: rig.process.status() == psutil.STATUS_STOPPED)
            stalled_s.append(time.monotonic())
            # This is the fault, and a longer one does as well.
            time.sleep(1.4)
            stalled_s.append(time.monotonic())
        finally:
            rig.process.resume()

    def writes_to(register, since_s=-math.inf, until_s=math.inf):
        sent, address = rig.cells.requests, register.to_bytes(2, "big")
        times_s = [at_s for at_s, data in sent if data[7] != 4 and data[8:10] == address]
        return [at_s for at_s in times_s if since_s < at_s < until_s]

    started_s, stalled_s = time.monotonic(), []
    rig.is_broken_by(stall, r"the loop fell \d+\.\d s behind its tick of 0\.1 s|no valid reply")
    assert len(writes_to(5)) == 1
    assert writes_to(5)[0] < writes_to(0)[0]
    # One may have been on its way.
    assert len(writes_to(6, *stalled_s)) <= 1
    ended_s = time.monotonic()
    wait_for(lambda: len(writes_to(6, ended_s)) >= 3)
    # In the test and after it: no more often than its period, and at the first tick after that.
    for span_s in ((started_s, stalled_s[0]), (ended_s, time.monotonic())):
        feeds_s = writes_to(6, *span_s)
        assert 3 <= len(feeds_s) <= (span_s[1] - span_s[0]) / 0.2 + 2
        assert max(len(writes_to(1000, a + 0.21, b)) for a, b in pairwise(feeds_s)) <= 1


def test_a_full_disk_breaks_the_replay_and_leaves_what_was_written(rig):
    usual = rig.process.rlimit(psutil.RLIMIT_FSIZE)
    try:
        rig.is_broken_by(
            lambda: rig.process.rlimit(psutil.RLIMIT_FSIZE, (1500, usual[1])),
            r"the recording .* cannot be written: File too large",
        )
    finally:
        rig.process.rlimit(psutil.RLIMIT_FSIZE, usual)


def test_a_flood_garbled_frames_and_clocks_that_jump_leave_a_correct_result(rig):
    jumps_s = iter(np.random.default_rng(0).choice([0.0, 1e4, 2e9], 100_000))

    # However few pieces the bench's frames come in, the first ones bring the flood that is counted.
    bursts = chain([6] * 10, repeat(1))

    def disturb(data):
        data = re.sub(rb" \d+\.\d{6} ", lambda _: b" %.6f " % next(jumps_s), data)
        # A frame that is too short for its message, among 40 of other nodes.
        others = b"< frame 123 1.0 0011223344556677 >" * 40 + b"< frame 310 1.0 FF >"
        return data + others * next(bursts) if data.endswith(b">") and b"frame" in data else data

    def begin():
        rig.vehicle.to_rig = disturb
        (rig.flags / "wall-clock-jumps").touch()

    run = rig.play(begin, duration_s=3)
    # A tick that is more than 1 s late is a fault of its own.
    assert run.time_s == pytest.approx(0.1 * np.arange(35), abs=1)
    assert (np.diff(run.reported.current_a.time_s) >= 0).all()
    assert run.reported.current_a.time_s[-1] == pytest.approx(run.time_s[-1], abs=1)
    assert run.reported.soc_pct.values == pytest.approx(60, abs=1.5)
    limits = load_limits(rig.session.rig.file.limits).for_pack(rig.session.rig.rated_capacity_ah)
    assert_sound(run, limits)
    with zipfile.ZipFile(run.path) as zipped:
        traffic = zipped.read("traffic-1-vehicle.log")
    assert traffic.count(b" 123#") > 2000
    assert traffic.count(b" 310#FF R") > 50


def test_a_nan_is_refused_before_the_rig_hears_of_it(rig, tmp_path):
    with pytest.raises(HilError, match="current_offset_a is nan"):
        Conditions(60, current_offset_a=math.nan)
    profile = Profile.from_steps("p", [{"current_a": 5, "duration_s": 1}])
    with pytest.raises(RigError, match=r"takes current_a to inf .* not started"):
        rig.session.replay(profile, Conditions(60, current_offset_a=math.inf), tmp_path / "a.zip")
    assert not list(tmp_path.iterdir())


def test_a_link_that_dies_for_good_is_loud_and_the_other_device_is_still_shut_down(rig):
    """It ends the session, so it comes last."""
    with pytest.raises(UnsafeRigError, match=r"link 'vehicle' .*\nZERO CURRENT IS NOT CONFIRMED"):
        rig.play(lambda: setattr(rig.vehicle, "is_cut", True))
    with pytest.raises(UnsafeRigError, match=r"(?s)zeroing the current.*down current_source"):
        rig.session.__exit__()
    assert_in_order(
        rig.log(), "of current_source, step 1: failed", "of cell_emulator, step 1: done"
    )
    assert rig.cells.requests[-1][1].endswith(b"\0\0")
    assert rig.cells.requests[-1][1][8:10] == b"\0\0"
