"""A CAN current source with no read-back, behind python-can's own PCAN and slcan back ends."""

import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
import yaml

from hil.errors import LinkError, RigError
from hil.replay.rescue import rescue
from hil.rig.emulators import Presented
from hil.rig.opening import RunOptions, prepare
from hil.rig.rig import load_rig
from tests.links.drivers import BUS_HEAVY, ERROR_FRAME, Pcan, Slcan

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs ptys and pipes")

LOADED = Presented(50.0, np.full(12, 3.7), 25.0)
NO_READ_BACK = ("rigs/emulators/virtual-current-can.yaml", "signals:\n  current_a:", "#")
SOURCE = {"map": "emulators/virtual-current-can.yaml", "link": "source"}


def amperes(payload):
    return int.from_bytes(payload, "little", signed=True) / 1000


class Source:
    """The current that the last set-point to arrive has set."""

    @property
    def current_a(self):
        return next(amperes(data) for _, data, _ in reversed(self.sent) if len(data) == 4)


class PcanLibrary(Pcan, Source):
    """With the cable pulled a write is still queued, and `sign` tells of it."""

    is_pulled, sign = False, None

    def CAN_GetStatus(self, channel):
        return BUS_HEAVY * (self.is_pulled and self.sign == "status")

    def CAN_Write(self, channel, message):
        if not self.is_pulled:
            return super().CAN_Write(channel, message)
        if self.sign != "status":
            self.give(kind=ERROR_FRAME, status=BUS_HEAVY * (self.sign == "read"))
        return 0


class SlcanDongle(Slcan, Source):
    is_pulled = False

    def __init__(self, events=None, name="source"):
        self._events, self._name = [] if events is None else events, name
        super().__init__()
        self.config["bitrate"] = 500000

    def answer(self, line):
        self._events.append((self._name, "command"))
        self.refuses, before = b"[tT]" if self.is_pulled else b"(?!)", len(self.sent)
        answer = super().answer(line)
        self._events += [(self._name, amperes(d)) for _, d, _ in self.sent[before:] if len(d) == 4]
        return answer


@pytest.fixture(params=["pcan read", "pcan status", "pcan frame", "slcan"])
def adapter(request, monkeypatch):
    made = SlcanDongle() if request.param == "slcan" else PcanLibrary(monkeypatch)
    made.sign = request.param.split()[-1]
    yield made
    made.close()


def rig_with(lab, links, **changes):
    _, path = lab.stand_in_for_hardware()
    data = yaml.safe_load(path.read_text())
    data["links"] |= {name: {"can": config} for name, config in links.items()}
    path.write_text(yaml.safe_dump(data | changes))
    lab.edit(*NO_READ_BACK)
    return load_rig(path)


@pytest.fixture
def under_load(lab, adapter, monkeypatch, tmp_path):
    # The rig's lock is by address, and these tests may run side by side.
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with ExitStack() as stack:

        def begin(**source):
            rig = rig_with(lab, {"source": adapter.config}, current_source=SOURCE | source)
            connection, _ = prepare(stack, rig, RunOptions(), print)
            connection.open(listen=True)
            connection.start(LOADED)
            play(connection, 3)
            assert adapter.current_a == 50
            return connection

        yield begin


def play(connection, ticks):
    for _ in range(ticks):
        connection.emulators.present(LOADED)
        connection.tick()


def test_a_pulled_cable_is_a_rig_fault_and_the_safe_state_is_not_claimed(adapter, under_load):
    connection = under_load()
    adapter.is_pulled = True
    with pytest.raises(LinkError, match=r"link 'source' .*current_source has no read-back"):
        play(connection, 20)
    with pytest.raises(RigError, match="zero sent, not confirmed: link 'source'"):
        connection.safe_state.zero_current()
    assert adapter.current_a == 50
    adapter.is_pulled = False
    assert (connection.safe_state.reach(), adapter.current_a) == ([], 0)


@pytest.mark.parametrize("adapter", ["pcan status"], indirect=True)
def test_a_digital_source_is_exempt(adapter, under_load):
    connection = under_load(digital=True)
    adapter.is_pulled = True
    play(connection, 5)
    assert connection.safe_state.reach() == []


def test_a_run_says_that_zero_was_only_sent_and_keeps_its_status(lab):
    lab.edit(*NO_READ_BACK)
    rigs = ("--rig", "rigs/virtual-ev.yaml", "--rig", "rigs/virtual-foxbms.yaml")
    status, output = lab.pytest(*rigs, "-m", "smoke", "-n", 1)
    note = "virtual-ev: current_source: zero sent, not confirmed"
    assert (status, note in output, output.count("not confirmed")) == (0, True, 1), output
    for name in ("junit.xml", "allure-results/environment.xml"):
        assert note in (lab.folder / "reports" / name).read_text()


def test_the_guardian_zeroes_the_current_before_it_waits_for_any_link(lab, monkeypatch):
    events, sleep = [], time.sleep
    source, other = SlcanDongle(events), SlcanDongle(events, "other")
    for each in (source, other):
        lab.resources.callback(each.close)
        del each.config["sleep_after_open"]
    links = {"source": source.config, "vehicle": other.config}
    rig = rig_with(lab, links, current_source=SOURCE)

    def noting(time_s):
        if time_s >= 2:
            events.append(("python-can", "waits"))
        sleep(min(time_s, 0.2))

    monkeypatch.setattr(time, "sleep", noting)
    assert rescue(rig, RunOptions()) == []
    zeros = [n for n, event in enumerate(events) if event == ("source", 0.0)]
    assert zeros[0] < events.index(("python-can", "waits")) < zeros[1]
    assert zeros[1] < events.index(("other", "command"))


def test_the_manual_says_of_each_shipped_source_what_happens_when_the_pc_stops(repository):
    section = (repository / "docs/safety.md").read_text("utf-8").partition("own watchdog")[2]
    maps = {
        p.stem: yaml.safe_load(p.read_bytes()) for p in repository.glob("rigs/emulators/*.yaml")
    }
    sources = [name for name, data in maps.items() if "current_a" in data.get("setpoints", ())]
    assert len(sources) > 4
    assert [name for name in sources if f"`{name}`" not in section] == []
