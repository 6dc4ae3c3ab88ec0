import numpy as np
import pytest

from hil.battery.cell import Cell, load_cell


@pytest.fixture(scope="session")
def shipped_path(repository):
    return repository / "rigs" / "cells" / "samsung-inr21700-30t.yaml"


@pytest.fixture(scope="session")
def shipped(shipped_path):
    return load_cell(shipped_path)


@pytest.fixture(scope="session")
def plain():
    """A 2 Ah cell of two linear RC branches and nothing else."""
    soc_pct = np.r_[0:10:0.5, 10:101:2.0]
    voltage_v = 3.45 + 0.007 * soc_pct - 0.65 * np.exp(-soc_pct / 3)
    return Cell(
        format_version=1,
        name="plain",
        capacity_ah=2.0,
        nominal_voltage_v=3.7,
        min_voltage_v=2.8,
        max_voltage_v=4.2,
        ocv={"soc_pct": soc_pct.tolist(), "voltage_v": voltage_v.tolist()},
        dynamics={
            "soc_pct": [0, 100],
            "temperature_c": [25],
            "r0_ohm": [[0.03, 0.02]],
            "r1_ohm": [[0.01, 0.008]],
            "r2_ohm": [[0.02, 0.015]],
            "tau1_s": 2,
            "tau2_s": 40,
        },
    )
