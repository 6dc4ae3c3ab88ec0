"""The log of what the rig did: what it holds, who names it, and that it never harms the rig."""

import os
import re
import shutil
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest

from hil import Conditions, Profile, RigError, RigSession
from hil.errors import LinkError, UnsafeRigError
from hil.replay.log import SessionLog
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig
from tests.safety.logs import assert_in_order, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it limits a process's files")

STAMP = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3}[+-]\d\d:\d\d "
PULSE = Profile.from_steps("pulse", [{"current_a": 20, "duration_s": 300}, {"rest_s": 10}])
UNFORESEEN = Profile.from_steps(
    "a\x1b[2J\nb", [{"reported": "i_max_a", "duration_s": 1}, {"current_a": 20, "duration_s": 600}]
)
DRIVER = """
import os, sys

class Relay:
    def command(self, write):
        print("relay\\x1b[2J", write)
        if write == "close":
            os.write(2, b"from its C library\\n")
        if write == "crash":
            print("last words", file=sys.stderr)
            os._exit(7)

    def close(self):
        pass
"""


def named_log(error):
    """The path in its last line, which is the only one that names a log."""
    (line,) = [line for line in str(error).splitlines() if "rig's log" in line]
    assert str(error).endswith(line)
    return Path(line.removeprefix("The rig's log is "))


def with_relay(lab, steps):
    """Hardware with one more device, whose driver prints."""
    bench, path = lab.stand_in_for_hardware()
    (path.parent / "relay.py").write_text(DRIVER)
    (path.parent / "relay.yaml").write_text(f"driver: relay.py:Relay\nsteps: {steps}")
    lab.edit(path, "links:\n", "links:\n  relay: {driver: {}}\n")
    lab.edit(path, "links:\n", "auxiliary: {map: relay.yaml, link: relay}\nlinks:\n")
    return bench, load_rig(path)


@pytest.fixture(autouse=True)
def temporary(tmp_path, monkeypatch):
    """A temporary folder of its own, for the logs that have no other and for the rig's locks."""
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def test_it_tells_a_session_in_order_with_nothing_for_each_tick(lab, tmp_path):
    rig = load_rig(lab.rig_file())
    with RigSession(rig, RunOptions(log_folder=tmp_path / "logs/run")) as session:
        session.replay(PULSE, Conditions(60), tmp_path / "a.zip")
        with pytest.raises(RigError, match="it was not sent") as in_the_loop:
            session.replay(UNFORESEEN, Conditions(5), tmp_path / "b.zip")
        with pytest.raises(RigError, match="not started") as before_it:
            session.replay(PULSE, Conditions(2), tmp_path / "c.zip")
    path = tmp_path / "logs/run/bench.log"
    assert named_log(in_the_loop.value) == named_log(before_it.value) == path
    text = path.read_text("utf-8")
    assert_in_order(
        text,
        r"bench\.yaml; seed 0",
        "starting the virtual bench",
        r"opening link 'vehicle' \(socketcand .*127\.0\.0\.1",
        "steps.start of cell_emulator",
        "replay of 'pulse' from 60 % SOC, into .*/a\n",
        "steps.reset of bms",
        "the BMS is ready",
        r"step 0, .* at 0\.0 s",
        r"step 1, .* at 300\.0 s",
        "current_source: zero is read back",
        "the replay is complete",
        "ended by: .* it was not sent",
        "steps.shutdown of current_source, step 1: done",
        "steps.shutdown of cell_emulator, step 1: done",
        "the rig is safe",
    )
    assert_in_order(text, r"the recording is .*a\.zip", "it was not sent", "so it was not started")
    lines = text.splitlines()
    assert len(lines) < 60
    assert [line for line in lines if not (re.match(STAMP, line) and line.isprintable())] == []


def test_a_trip_is_in_it(lab, tmp_path):
    options = RunOptions(defect="false-trip", log_folder=tmp_path)
    with RigSession(load_rig(lab.rig_file(base="virtual-foxbms")), options) as session:
        session.replay(PULSE, Conditions(60), tmp_path / "a.zip")
    assert_in_order(session.log_path.read_text(), "step 0", "the BMS has opened", "zero is sent")


def test_sessions_of_one_rig_share_no_file_and_any_name_stays_in_the_folder(tmp_path):
    logs = [SessionLog("../a:b", tmp_path / "logs") for _ in range(2)]
    for number, log in enumerate(logs):
        log.info(f"session {number}\nforged\x1b")
        log.close()
    assert [log.path for log in logs] == [tmp_path / "logs" / n for n in ("-a-b.log", "-a-b.2.log")]
    assert re.fullmatch(f"{STAMP}.*session 1\n{STAMP}.*\\| forged \n", logs[1].path.read_text())


def test_with_no_folder_it_is_kept_only_if_a_fault_named_it(lab, temporary):
    rig = load_rig(lab.rig_file())
    with RigSession(rig, RunOptions()) as session:
        assert session.log_path.parent == temporary
    assert not list(temporary.glob("*.log"))
    bench, path = lab.stand_in_for_hardware()
    bench.stop()
    with pytest.raises(LinkError, match="cannot be opened") as refused:
        RigSession(load_rig(path), RunOptions()).__enter__()
    assert list(temporary.glob("*.log")) == [named_log(refused.value)]
    assert_in_order(named_log(refused.value).read_text(), "opening link", "cannot be opened")


def test_a_drivers_prints_its_crash_and_the_guardians_work_are_in_it(lab, tmp_path):
    bench, rig = with_relay(lab, "{start: [{write: close}], connect: [{write: crash}]}")
    session = RigSession(rig, RunOptions(log_folder=tmp_path))
    with pytest.raises(RigError, match=r"(?s)process has ended.*last words") as crash, session:
        session.replay(PULSE, Conditions(60), tmp_path / "a.zip")
    assert not bench.outputs()["cells_on"]
    text = named_log(crash.value).read_text()
    assert_in_order(
        text,
        "holding the lock of",
        r"printed: relay \[2J close",
        "guardian .* taking over",
        "guardian .* the rig is safe",
        "from its C library",
        "last words",
        "exit status 7",
    )


def test_so_is_the_rescuers_when_the_guardian_is_gone_too(lab, tmp_path):
    bench, path = lab.stand_in_for_hardware()
    others = set(psutil.Process().children())
    with RigSession(load_rig(path), RunOptions(log_folder=tmp_path)) as session:
        (process,) = set(psutil.Process().children()) - others
        for each in (*process.children(), process):
            each.kill()
    assert not bench.outputs()["cells_on"]
    assert_in_order(session.log_path.read_text(), "rescuer .* taking over", "the rig is safe")


def test_a_print_is_logged_once_and_one_that_cannot_be_written_stops_no_shutdown(lab, tmp_path):
    bench, rig = with_relay(lab, "{start: [{write: close}], shutdown: [{write: open}]}")
    others = set(psutil.Process().children())
    with RigSession(rig, RunOptions(log_folder=tmp_path)) as session:
        (process,) = set(psutil.Process().children()) - others
        wait_for(lambda: "the rig is open" in session.log_path.read_text())
        process.rlimit(psutil.RLIMIT_FSIZE, (0, 0))
    assert not bench.outputs()["cells_on"]
    text = session.log_path.read_text()
    assert [text.count(words) for words in ("[2J close", "C library", "[2J open")] == [1, 1, 0]
    assert "exit status 0" in text


def test_faults_between_tests_are_counted_and_an_unsafe_rig_names_it_once(lab, tmp_path):
    bench, path = lab.stand_in_for_hardware()
    session = RigSession(load_rig(path), RunOptions(log_folder=tmp_path))

    def lose_the_bench():
        with session:
            bench.stop()
            wait_for(lambda: "between tests" in session.log_path.read_text())
            # Time for a flood, if there is to be one.
            time.sleep(0.3)
            session.replay(PULSE, Conditions(60), tmp_path / "a.zip")

    with pytest.raises(UnsafeRigError, match=r"(?s)NOT CONFIRMED.*after .*ZERO CURRENT") as unsafe:
        lose_the_bench()
    text = named_log(unsafe.value).read_text()
    assert text.partition("replay of")[0].count("a fault between tests") == 1
    assert_in_order(text, "zero cannot be sent", "step 1: failed", "safe state is not confirmed")


@pytest.mark.parametrize("mishap", ["no folder", "deleted", "hangs"])
def test_one_that_cannot_be_written_harms_nothing_and_is_not_named_if_missing(
    lab, tmp_path, mishap, capfd
):
    rig = load_rig(lab.rig_file())
    if mishap == "no folder":
        (tmp_path / "logs").touch()
    with RigSession(rig, RunOptions(log_folder=tmp_path / "logs")) as session:
        if mishap == "deleted":
            shutil.rmtree(tmp_path / "logs")
        elif mishap == "hangs":
            # Opening a pipe that nobody reads never returns.
            os.mkfifo(tmp_path / "pipe")
            (tmp_path / "pipe").replace(session.log_path)
        with pytest.raises(RigError, match="it was not sent") as fault:
            session.replay(UNFORESEEN, Conditions(5), tmp_path / "a.zip")
    assert "rig's log" not in str(fault.value)
    # On a virtual rig, a process that died would pass for safe too.
    assert session._process._process.returncode == 0
    assert capfd.readouterr() == ("", "")
