"""The thresholds at which a BMS opens its contactors, and how far a load keeps from them."""

from __future__ import annotations

import math

from hil.files import Bounds, FileModel

SAFE_CURRENT_SHARE = 0.95
"""The share of a protection threshold that a profile's current keeps within."""
SENSOR_ERROR_K = 2.0
"""Nearer to a threshold than this, a good BMS may see a temperature on its other side."""
SENSOR_ERROR_V = 0.01
"""The same for a cell's voltage."""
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

    def or_ratings(self, cell_v: tuple[float, float], rated_a: float) -> dict[str, list[float]]:
        """The thresholds by quantity. An end that is not stated is the cell's limit or rating."""
        greatest_a = rated_a / SAFE_CURRENT_SHARE
        usual = {"cell_voltage_v": cell_v, "current_a": (-greatest_a, greatest_a)}
        found = {name: list(ends) for name, ends in usual.items()}
        for name, ends in self:
            if ends:
                pairs = zip(ends, found.get(name) or list(ends), strict=True)
                found[name] = [end if math.isfinite(end) else other for end, other in pairs]
        return found
