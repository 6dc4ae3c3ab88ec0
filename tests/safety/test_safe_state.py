"""The envelope and the order of the safe state, in lockstep."""

import math
from contextlib import ExitStack

import numpy as np
import pytest

from hil.errors import InputError, LinkError, RigError
from hil.rig.emulators import Presented
from hil.rig.lock import holding
from hil.rig.opening import RunOptions, prepare
from hil.rig.rig import load_rig

LOADED = Presented(20.0, np.full(12, 3.7), 25.0)


@pytest.fixture
def loaded(lab):
    lab.edit("rigs/emulators/virtual-current-can.yaml", "Output: 0}", "Output: 0}\n    - wait_s: 4")
    with ExitStack() as stack:
        connection, bench = prepare(stack, load_rig(lab.rig_file()), RunOptions(), print)
        connection.open(listen=False)
        connection.start(LOADED)
        connection.tick()
        yield connection, lambda: bench.outputs(connection.links.frames_sent)


def test_no_nan_and_nothing_outside_the_envelope_reaches_a_device(loaded):
    connection, outputs = loaded
    one_nan_v = np.append(np.full(11, 3.5), math.nan)
    for wrong, message in [
        (Presented(math.nan, np.full(12, 3.5), 25.0), "current_a would be nan"),
        (Presented(10.0, one_nan_v, 25.0), "cell_voltage_v would be nan"),
        (Presented(10.0, np.full(12, 3.5), math.nan), "temperature_c would be nan"),
        (Presented(120.1, np.full(12, 3.5), 25.0), r"current_a would be 120\.1"),
    ]:
        with pytest.raises(RigError, match=f"{message}, outside the envelope .* was not sent"):
            connection.emulators.present(wrong)
    assert outputs()["current_a"] == pytest.approx(20, abs=0.2)
    assert outputs()["cell_voltage_v"] == pytest.approx([3.7] * 12, abs=0.003)


def test_a_shutdown_wait_outlasts_a_fault_and_sets_nothing_that_is_off(loaded, monkeypatch):
    connection, outputs = loaded
    source, cells = (
        connection.links.devices["current_source"],
        connection.links.devices["cell_emulator"],
    )
    events, write = [], source.write

    def refuse(*_):
        raise LinkError("refused")

    def note(name, then=lambda *_: None):
        return lambda *args: (events.append((name, connection.clock.now_s())), then(*args))

    monkeypatch.setattr(source, "write", note("set", write))
    monkeypatch.setattr(source, "perform", note("source off", refuse))
    monkeypatch.setattr(cells, "write", refuse)
    monkeypatch.setattr(cells, "perform", note("cells off", cells.perform))
    assert connection.safe_state.reach() == ["shutting down current_source: refused"]
    assert [name for name, _ in events] == ["set", "source off", "cells off"]
    assert events[2][1] - events[1][1] == 4
    assert abs(outputs()["current_a"]) < 0.2
    assert not outputs()["cells_on"]


def test_each_list_that_has_steps_is_announced_as_it_begins(loaded):
    connection, _ = loaded
    commands, before_s = [], connection.clock.now_s()
    connection.steps.on_command = lambda *command: commands.append(command)
    connection.steps.perform("shutdown")
    assert commands == [
        (before_s, "shutdown", "current_source"),
        (before_s + 4, "shutdown", "cell_emulator"),
    ]


def test_a_hardware_rig_with_no_envelope_is_refused(lab):
    with pytest.raises(InputError, match=r"bench\.yaml.*envelope"):
        load_rig(lab.rig_file(virtual=None, envelope=None))


def test_a_second_run_that_does_not_wait_is_told_who_holds_the_rig(lab, monkeypatch, tmp_path):
    monkeypatch.setattr("hil.rig.lock._LEAST_WAIT_S", 0.0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    first, second = (load_rig(lab.rig_file(name)) for name in ("first", "second"))
    told = pytest.raises(RigError, match=r"in use by .*first\.yaml, since .*--wait-for-rig")
    with holding(first), told, holding(second):
        pass
    with holding(second):
        pass
