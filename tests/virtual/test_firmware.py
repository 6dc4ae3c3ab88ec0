"""The virtual BMS against the pack model's truth. No reference is involved."""

import math

import numpy as np
import pytest

from hil import Profile, load_profile
from hil.profiles.drive import simulate
from hil.rig.datasheet import datasheet
from hil.rig.rig import load_rig
from hil.virtual.firmware import build_firmware


@pytest.fixture(scope="module")
def rig(repository):
    return load_rig(repository / "rigs/virtual-ev.yaml")


@pytest.fixture(scope="module")
def sheet(rig):
    return datasheet(rig.cell.scaled(rig.rated_capacity_ah), rig.rated_current_a)


def booted(sheet, state):
    firmware = build_firmware(sheet, len(state.cell_voltage_v), None, {})
    reports = [firmware.step(1, state.cell_voltage_v, 0, 25) for _ in range(4)]
    assert math.isnan(reports[0]["soc_pct"])
    return firmware, reports[-1]


def play(rig, sheet, profile, soc_pct, soh_pct=100, offset_a=0):
    pack = rig.pack(0, soh_pct)
    start = pack.rested(soc_pct, 25)
    firmware, _ = booted(sheet, start)
    truth = simulate(pack, start, profile, rated_current_a=rig.rated_current_a, tick_s=1)
    inputs = zip(truth.cell_voltage_v, truth.current_a + offset_a, strict=True)
    return firmware, truth, [firmware.step(1, cells_v, amps, 25) for cells_v, amps in inputs]


def test_a_rest_takes_out_what_an_offset_has_added(rig, sheet):
    profile = Profile.from_steps("p", [{"c_rate": 0.2, "duration_s": 4000}, {"rest_s": 300}])
    _, truth, reports = play(rig, sheet, profile, 70, offset_a=0.23)
    error_pct = np.array([report["soc_pct"] for report in reports]) - truth.soc_pct
    assert error_pct[4000] < -2.5
    assert abs(error_pct[-1]) < 1


def test_a_learnt_capacity_outlives_a_power_cycle(rig, sheet):
    firmware, truth, reports = play(rig, sheet, load_profile("capacity-swing"), 90, soh_pct=80)
    assert reports[1000]["soh_pct"] == 100
    firmware.hear("reset", None)
    after = [firmware.step(1, truth.cell_voltage_v[-1], 0, 25) for _ in range(4)]
    assert after[-1]["soh_pct"] == pytest.approx(80, abs=1.5)


@pytest.mark.parametrize("soc_pct", [3, 8, 20, 35])
def test_its_i_max_is_safe_and_not_needlessly_low(rig, sheet, soc_pct):
    pack = rig.pack(0)
    start = pack.rested(soc_pct, 25)
    allowed_a = booted(sheet, start)[1]["i_max_a"]

    def least_v(current_a):
        state = start
        for _ in range(100):
            state = pack.step(state, current_a, 1)
        return state.cell_voltage_v.min()

    assert least_v(allowed_a) > 2.5 > least_v(1.3 * allowed_a)
