"""The thresholds at which a BMS opens its contactors, and how far a load keeps from them."""

from __future__ import annotations

import math

from hil.files import Bounds, FileModel

SAFE_CURRENT_SHARE = 0.95
"""The share of a protection threshold that a profile's current keeps within."""
SENSOR_ERROR_K = 2.0
"""Nearer to a threshold than this, a good BMS may see a temperature on its other side."""
_SHORT_V = 0.02


class Protection(FileModel):
    """Where the BMS opens its contactors."""

    cell_voltage_v: Bounds | None = None
    current_a: Bounds | None = None
    temperature_c: Bounds | None = None

    @property
    def safe_v(self) -> tuple[float, float]:
        """The cell voltages that a profile keeps within."""
        least_v, greatest_v = self.cell_voltage_v or (-math.inf, math.inf)
        return least_v + _SHORT_V, greatest_v - _SHORT_V
