"""A cell file's tables, spread over the model's even grids and extended past their ends."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays import Floats
from hil.battery.model import OCV_GRID_PCT, TABLE_GRID_C, TABLE_GRID_PCT

ZERO_C_IN_K = 273.15
# However flat a table ends, a cell that is pushed past it must show that in its voltage.
LEAST_END_SLOPE_V_PER_PCT = 0.01


def ocv_on_grid(soc_pct: ArrayLike, voltage_v: ArrayLike) -> Floats:
    """The OCV on the model's grid: straight on above the table, and decaying to 0 V below it."""
    soc, volts = np.asarray(soc_pct, float), np.asarray(voltage_v, float)
    bottom, top = np.maximum(np.diff(volts) / np.diff(soc), LEAST_END_SLOPE_V_PER_PCT)[[0, -1]]
    below, above = np.minimum(OCV_GRID_PCT - soc[0], 0), np.maximum(OCV_GRID_PCT - soc[-1], 0)
    inside = np.interp(OCV_GRID_PCT, soc, volts)
    return np.asarray(inside * np.exp(below * bottom / volts[0]) + above * top)


def over_temperature(temperature_c: ArrayLike, rows: ArrayLike) -> Floats:
    """Values on the model's temperature grid.

    Arrhenius' law between neighbouring rows, and onwards from the outermost two.
    """
    known = -1 / (np.asarray(temperature_c, float) + ZERO_C_IN_K)
    values = np.asarray(rows, float)
    if len(known) == 1 or not values.any():
        return np.repeat(values[:1], len(TABLE_GRID_C), axis=0)
    wanted = -1 / (TABLE_GRID_C + ZERO_C_IN_K)
    row = np.clip(np.searchsorted(known, wanted) - 1, 0, len(known) - 2)
    share = ((wanted - known[row]) / np.diff(known)[row]).reshape(-1, *[1] * (values.ndim - 1))
    logs = np.log(values)
    return np.asarray(np.exp(logs[row] + share * np.diff(logs, axis=0)[row]))


def over_soc(soc_pct: ArrayLike, rows: ArrayLike) -> Floats:
    """Each row on the model's SOC grid. Past its ends a row holds."""
    soc = np.asarray(soc_pct, float)
    return np.array([np.interp(TABLE_GRID_PCT, soc, row) for row in np.asarray(rows, float)])


def resistance_on_grid(soc_pct: ArrayLike, temperature_c: ArrayLike, ohm: ArrayLike) -> Floats:
    """One resistance table on the model's grids of temperature and SOC."""
    return over_temperature(temperature_c, over_soc(soc_pct, ohm))
