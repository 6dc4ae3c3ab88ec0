"""What ends an error of the simulated foxBMS."""

import numpy as np
import pytest

from hil.firmware.protocol import Sensed
from hil.quantities.maps import load_map
from hil.rig.rig import load_rig
from hil.virtual.can.mirror import CanMirror

RELEASED = "  clear_faults:\n    - write: {Debug.SoftwareReset: 1}\n    - wait_s: 3\n  connect:"


@pytest.fixture
def fox(repository, powered):
    firmware = powered(load_rig(repository / "rigs/virtual-foxbms.yaml"))

    def has_fault(*events, cell_v=3.7, current_a=0.0, ticks=3):
        for _ in range(ticks):
            heard = ("periodic", "current_a", *events)
            report = firmware.step(np.full(12, cell_v), current_a, heard)
        return bool(report["fault"])

    assert not has_fault("connect")
    return has_fault


def test_standby_ends_an_over_voltage_that_has_gone(fox):
    assert [fox(cell_v=4.3), fox(), fox("disconnect", cell_v=4.3)] == [True] * 3
    assert not fox("disconnect")


@pytest.mark.parametrize("cause", [{"cell_v": 2.2}, {"cell_v": 4.3, "current_a": -10, "ticks": 5}])
def test_a_deep_discharge_and_an_opening_under_load_outlast_standby(fox, cause):
    assert [fox(**cause), fox("disconnect"), fox("clear_faults")] == [True, True, False]


def test_a_map_that_clears_faults_by_software_reset_is_still_obeyed(lab):
    path = lab.folder / "rigs/bms/foxbms-2.yaml"
    before, rest = path.read_text().split("  clear_faults:")
    path.write_text(before + RELEASED + rest.split("  connect:")[1])
    events, receivers = [], {}
    CanMirror(load_map(path), {}, receivers, events.append)
    receivers[0x300, False][0]((0x300, False), bytes.fromhex("0200000080000000"))
    assert events == ["clear_faults"]


@pytest.mark.parametrize(("cell_v", "trips"), [(4.249, False), (4.25, True)])
def test_its_threshold_is_exact(repository, powered, cell_v, trips):
    firmware = powered(load_rig(repository / "rigs/virtual-foxbms.yaml")).firmware
    report = firmware.step(1, Sensed(0.0, 0.0, np.full(12, cell_v), np.array([25.0])))
    assert (report["cell_over_voltage_alarm"], report["cell_over_voltage"]) == (True, trips)
