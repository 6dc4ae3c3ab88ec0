"""The virtual BMS against the pack model's truth. No reference is involved."""

import math

import numpy as np
import pytest

from hil import Profile, load_profile
from hil.profiles.drive import simulate
from hil.rig.rig import load_rig


@pytest.fixture(scope="module")
def rig(repository):
    return load_rig(repository / "rigs/virtual-ev.yaml")


def booted(firmware, state):
    reports = [firmware.step(state.cell_voltage_v, 0) for _ in range(4)]
    assert math.isnan(reports[0]["soc_pct"])
    return reports[-1]


def play(rig, firmware, profile, soc_pct, soh_pct=100, offset_a=0):
    pack = rig.pack(0, soh_pct)
    start = pack.rested(soc_pct, 25)
    booted(firmware, start)
    truth = simulate(pack, start, profile, rated_current_a=rig.rated_current_a, tick_s=1)
    inputs = zip(truth.cell_voltage_v, truth.current_a + offset_a, strict=True)
    return truth, [firmware.step(cells_v, amps) for cells_v, amps in inputs]


def test_a_rest_takes_out_what_an_offset_has_added(rig, powered):
    profile = Profile.from_steps("p", [{"c_rate": 0.2, "duration_s": 4000}, {"rest_s": 300}])
    truth, reports = play(rig, powered(rig), profile, 70, offset_a=0.23)
    error_pct = np.array([report["soc_pct"] for report in reports]) - truth.soc_pct
    assert error_pct[4000] < -2.5
    assert abs(error_pct[-1]) < 1


def test_a_learnt_capacity_outlives_a_power_cycle_that_keeps_the_memory(rig, powered):
    board = powered(rig)
    truth, reports = play(rig, board, load_profile("capacity-swing"), 90, soh_pct=80)
    assert reports[1000]["soh_pct"] == 100
    board.power_on(board.firmware.save())
    assert booted(board, truth.final_state)["soh_pct"] == pytest.approx(80, abs=1.5)
    board.power_on(b"")
    assert booted(board, truth.final_state)["soh_pct"] == 100


@pytest.mark.parametrize("soc_pct", [3, 8, 20, 35])
def test_its_i_max_is_safe_and_not_needlessly_low(rig, powered, soc_pct):
    pack = rig.pack(0)
    start = pack.rested(soc_pct, 25)
    allowed_a = booted(powered(rig), start)["i_max_a"]

    def least_v(current_a):
        state = start
        for _ in range(100):
            state = pack.step(state, current_a, 1)
        return state.cell_voltage_v.min()

    assert least_v(allowed_a) > 2.5 > least_v(1.3 * allowed_a)
