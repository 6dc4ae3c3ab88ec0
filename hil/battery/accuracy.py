"""How well a cell file is known at a temperature."""

from __future__ import annotations

import numpy as np

from hil.battery.cell import Cell
from hil.battery.provenance import CellAccuracy

# Beyond the fitted temperatures Arrhenius' law is a guess, taken to be wrong by half its slope.
_RESISTANCE_PCT_PER_K = 1.5


def fitted_range_c(cell: Cell) -> tuple[float, float]:
    rows_c = cell.dynamics.temperature_c
    return cell.fit.temperature_range_c if cell.fit else (rows_c[0], rows_c[-1])


def accuracy_at(cell: Cell, temperature_c: float) -> CellAccuracy | None:
    """What the file states, widened outside its temperatures. None if it states nothing."""
    if cell.accuracy is None:
        return None
    beyond_k = abs(temperature_c - np.clip(temperature_c, *fitted_range_c(cell)))
    resistance_pct = min(cell.accuracy.resistance_pct + _RESISTANCE_PCT_PER_K * beyond_k, 100)
    return CellAccuracy(ocv_v=cell.accuracy.ocv_v, resistance_pct=resistance_pct)
