"""Passive balancing: it bleeds the cells above the lowest, while little current flows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hil.firmware.makes.defects import Faults
from hil.firmware.makes.sensing import Reading


class Balancer:
    """Sets a flag for each cell that is bled."""

    def __init__(self, built: Mapping[str, Any], faults: Faults, rest_a: float) -> None:
        self._built, self._faults, self._rest_a = built, faults, rest_a
        self._allowed_s = 0.0
        self._bled = np.zeros(len(built["flags"]), dtype=bool)

    def step(self, dt_s: float, reading: Reading) -> dict[str, float]:
        built, count = self._built, min(len(self._bled), len(reading.cell_v))
        is_allowed = reading.current_a < (-self._rest_a if built["charge_a"] else self._rest_a)
        self._allowed_s = self._allowed_s + dt_s if is_allowed else 0.0
        cells_v = reading.cell_v[:count]
        least_v = built["above_v"] - self._faults["bleeds-too-low"] / 1000
        is_high = (cells_v > least_v) & (cells_v - reading.min_cell_v > built["spread_v"])
        wanted = np.roll(is_high, int(self._faults["bleeds-wrong-cell"]))
        wanted &= self._allowed_s >= built["within_s"] / 2
        self._bled[:count] = wanted | (
            self._bled[:count] & bool(self._faults["bleeding-never-stops"])
        )
        return dict(zip(built["flags"], map(float, self._bled), strict=True))
