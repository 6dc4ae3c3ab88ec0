import numpy as np
import pytest

from hil.battery import model
from hil.battery.cell import load_cell
from hil.estimators import Measurements
from validation import peers
from validation.model_truth import CELL_FILE


@pytest.fixture(scope="session")
def cell():
    return load_cell(CELL_FILE)


@pytest.fixture(scope="session")
def linear_cell():
    return peers.linear_cell


@pytest.fixture(scope="session")
def play():
    """One cell through (seconds, amperes) steps at 1 Hz: what is measured, and the true SOC."""

    def run(cell, soc_pct, steps, *, noise_v=0.0, offset_a=0.0, capacity=1.0, resistance=1.0):
        current_a = np.concatenate([[0.0], *(np.full(s, float(a)) for s, a in steps)])
        time_s = np.arange(len(current_a), dtype=float)
        temperature_c = np.full(len(time_s), 25.0)
        start = model.rested(float(soc_pct))
        voltage_v, states = model.simulate(
            cell.params, start, time_s, current_a, temperature_c, capacity, resistance
        )
        voltage_v += np.random.default_rng(0).normal(0, noise_v, len(time_s))
        measured = Measurements(time_s, current_a + offset_a, voltage_v[:, None], temperature_c)
        return measured, states[:, model.SOC]

    return run
