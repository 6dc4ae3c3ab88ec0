"""The one thing that a rested cell remembers: whether it was last charged or discharged."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hil.arrays import Floats
from hil.battery import model
from hil.battery.cell import Cell
from hil.battery.pack import Pack, PackState


def half_gap_v(cell: Cell, soc_pct: Floats) -> Floats:
    """Half of the gap between the cell's curves after a charge and after a discharge."""
    ocv = cell.ocv
    return np.interp(soc_pct, ocv.soc_pct, ocv.hysteresis_v or np.zeros(len(ocv.soc_pct)))


def hysteresis_of(state: PackState) -> float:
    """The mean over the cells: +1 after a long charge, and -1 after a long discharge."""
    return float(np.mean(state.cell_states @ model.rested(0.0, 1.0)))


def with_hysteresis(pack: Pack, rested: PackState, hysteresis: float) -> PackState:
    """A state from `Pack.rested`, which lies midway, moved towards one branch."""
    return replace(
        rested,
        cell_states=rested.cell_states + model.rested(0.0, hysteresis),
        cell_voltage_v=rested.cell_voltage_v
        + hysteresis * half_gap_v(pack.cell, rested.group_soc_pct),
    )
