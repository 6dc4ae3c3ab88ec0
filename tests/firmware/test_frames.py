"""A firmware with a CAN stack of its own."""

from collections import defaultdict

import numpy as np
import pytest

from hil import Outcome, assert_follows

LISTENER = """
    period_s, loaded_s = 0.01, 0
    def step(self, dt_s, sensed):
        soc = round(100 * super().step(dt_s, sensed)["soc_pct"])
        self.loaded_s += dt_s * (sensed.current_a > 10)
        for frame in sensed.frames if self.loaded_s else ():
            assert sensed.time_s - dt_s - 1e-6 <= frame.time_s <= sensed.time_s + 1e-6
            print(frame.id, frame.time_s, frame.data.hex())
        estimates = CanFrame(0x400, soc.to_bytes(2) + bytes(4))
        is_due = round(100 * sensed.time_s) % 25 == 0
        frames = [estimates, CanFrame(0x401, bytes(4))] * is_due
        return {"frames": frames, "contactors_closed": self.loaded_s < OPENS_S}
"""


def listening(desk, opens_s=99, **changes):
    firmware = desk.python(LISTENER.replace("OPENS_S", str(opens_s))) | {"level": "frames"}
    return desk.open(firmware, "gauge-frames", **changes)


def heard_in(desk, run):
    """The times and payloads of each identifier."""
    heard = defaultdict(list)
    for line in desk.printed(run):
        if not line.startswith("power-on"):
            identifier, time_s, data = line.split()
            heard[int(identifier)].append((float(time_s), bytes.fromhex(data)))
    return heard


@pytest.mark.parametrize("tick_s", [1, 0.05])
def test_each_periodic_frame_comes_at_its_own_period_with_its_counter(desk, tick_s):
    run = listening(desk, tick_s=tick_s).play([{"current_a": 20, "duration_s": 3}], 50)
    heard = heard_in(desk, run)
    for identifier, period_s in {0x521: 0.02, 0x522: 0.06, 0x527: 0.1, 0x411: 0.1}.items():
        assert np.diff([at_s for at_s, _ in heard[identifier]]) == pytest.approx(period_s)
        assert len(heard[identifier]) >= 3 / period_s - 1
    assert set(np.diff([data[1] & 0x0F for _, data in heard[0x521]]) % 16) == {1}
    assert int.from_bytes(heard[0x521][0][1][2:]) == 20_000
    for group in range(3):
        times_s = [at_s for at_s, data in heard[0x270] if data[0] == group]
        assert (len(times_s) >= 29, np.diff(times_s)) == (True, pytest.approx(0.1))


def test_an_emulators_own_frames_reach_it_at_their_cycle_time(desk):
    source = {"map": "emulators/virtual-current-can.yaml", "link": "vehicle"}
    run = listening(desk, current_source=source).play([{"current_a": 20, "duration_s": 2}], 50)
    heard = heard_in(desk, run)
    assert np.diff([at_s for at_s, _ in heard[0x18FF1200]]) == pytest.approx(0.02)
    # The set-point has no period, so it comes as the rig sends it.
    assert np.diff([at_s for at_s, _ in heard[0x18FF1100]])[0] == pytest.approx(1)


@pytest.mark.parametrize("has_modbus", [False, True], ids=["in-process", "socketcand"])
def test_its_frames_are_recorded_at_their_own_times(desk, has_modbus):
    links = {"vehicle": {"can": {"interface": "socketcand", "channel": "can0"}}}
    cells = {"map": "emulators/virtual-cells-modbus.yaml", "link": "cells"}
    changes = {
        "links": links | {"cells": {"modbus": {"host": "127.0.0.1"}}},
        "cell_emulator": cells,
    }
    run = listening(desk, **changes if has_modbus else {}).play(soc_pct=50)
    assert run.reported.soc_pct.time_s == pytest.approx(np.arange(1, 49) / 4)
    assert assert_follows(run.reported.soc_pct, run.truth.soc_pct, 2.5)


def test_real_contactors_that_open_end_the_load_whatever_the_bus_says(desk):
    rig = listening(desk, opens_s=2.425)
    run = rig.play(soc_pct=50)
    ((outcome, message),) = rig.findings(run)
    assert (outcome, run.trip.last_connected_s) == (Outcome.FAILED, 2)
    assert "opened its contactors after 2 s, inside its protection" in message
    assert run.reported.contactors_closed.values.all()
    assert "2.4300,contactors_closed,0" in (run.path / "reported.csv").read_text()
