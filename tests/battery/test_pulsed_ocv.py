import numpy as np
import pytest

from hil.battery import model
from hil.battery.cell import load_cell
from hil.battery.fit import CellLog
from hil.battery.fit.slow_test import OCV_SOC_PCT, read_slow_test
from hil.battery.fit.traces import trace_of


@pytest.fixture(scope="module")
def cell(repository):
    return load_cell(repository / "rigs" / "cells" / "samsung-inr21700-30t.yaml")


def pulsed(cell, rest_s):
    """1C for three minutes at a time, down to the limit: the test, and the settled voltages."""
    current_a = np.r_[0, np.tile(np.r_[np.full(90, cell.capacity_ah), np.zeros(rest_s // 2)], 21)]
    time_s, temperature_c = 2.0 * np.arange(len(current_a)), np.full(len(current_a), 25.0)
    voltage_v, states = model.simulate(
        cell.params, model.rested(100.0), time_s, current_a, temperature_c
    )
    end = np.argmax(voltage_v < cell.min_voltage_v) + 1
    trace = trace_of(CellLog("pulsed", time_s[:end], current_a[:end], voltage_v[:end]))
    slow = read_slow_test(trace, cell.min_voltage_v, cell.max_voltage_v)
    settled_v = [model.settled_voltage(cell.params, state) for state in states[:end]]
    return slow, np.interp(slow.capacity_ah * (1 - OCV_SOC_PCT / 100), trace.drawn_ah, settled_v)


def test_the_rests_of_a_pulsed_discharge_give_the_ocv(cell):
    slow, settled_v = pulsed(cell, rest_s=1800)
    error_v = (slow.discharge_v - settled_v)[OCV_SOC_PCT > 10]
    assert np.abs(error_v).mean() < 0.004
    assert slow.capacity_ah == pytest.approx(cell.capacity_ah, rel=0.04)
    assert any("pulsed, so" in note for note in slow.notes)


def test_short_pauses_are_not_taken_for_rests(cell):
    slow, _ = pulsed(cell, rest_s=20)
    assert any("the OCV is rough" in note for note in slow.notes)
    assert not any("pulsed, so" in note for note in slow.notes)
