"""How well a cell file is known at a temperature."""

from __future__ import annotations

import numpy as np

from hil.battery.cell import Cell
from hil.battery.provenance import CellAccuracy

ROOM_C = 25.0
# Beyond the fitted temperatures Arrhenius' law is a guess, taken to be wrong by half its slope.
RESISTANCE_PCT_PER_K = 1.5
# A sheet's curves are steady loads, so how a pulse answers to temperature is always the lender's.
_BORROWED_PCT_PER_K = 4.0
_MOST_PCT = 1000.0


def fitted_range_c(cell: Cell) -> tuple[float, float]:
    """The temperatures that the cell's logs or its datasheet covered."""
    rows_c = cell.dynamics.temperature_c
    source = cell.fit or cell.datasheet
    return source.temperature_range_c if source else (rows_c[0], rows_c[-1])


def accuracy_at(cell: Cell, temperature_c: float) -> CellAccuracy | None:
    """What the file states, widened outside its temperatures. None if it states nothing."""
    if cell.accuracy is None:
        return None
    beyond_k = abs(temperature_c - np.clip(temperature_c, *fitted_range_c(cell)))
    added_pct = RESISTANCE_PCT_PER_K * beyond_k
    if cell.datasheet:
        added_pct = _BORROWED_PCT_PER_K * abs(temperature_c - ROOM_C)
    resistance_pct = min(cell.accuracy.resistance_pct + added_pct, _MOST_PCT)
    return CellAccuracy(ocv_v=cell.accuracy.ocv_v, resistance_pct=resistance_pct)
