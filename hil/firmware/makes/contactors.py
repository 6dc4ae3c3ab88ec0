"""The contactors: they precharge on request, and open and latch beyond the protection limits."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from hil.firmware.makes.defects import Faults
from hil.firmware.makes.sensing import Reading

_PRECHARGED_SHARE = 0.95
_PRECHARGE_S, _LONGEST_PRECHARGE_S = 0.3, 5.0
_UNPOWERED_V = 1.0


class Contactors:
    """The state machine of the contactors and their protection."""

    def __init__(self, means: Mapping[str, Mapping[str, Any]], faults: Faults, waits: bool) -> None:
        stated = [means[flag].get("protection", {}) for flag in ("connected", "fault")]
        self._limits = {name: span for part in stated for name, span in part.items() if span}
        self._trips_after_s = faults["false-trip"]
        self.requested = not waits
        self._precharged_s = self._loaded_s = 0.0
        self.closed = self.latched = False

    def hear(self, event: str) -> None:
        if event in ("connect", "disconnect"):
            self.requested = event == "connect"
        elif event == "clear_faults":
            self.unlatch()

    def unlatch(self) -> None:
        self.latched, self._loaded_s = False, 0.0

    def is_deeply_discharged(self, reading: Reading) -> bool:
        least_v = self._limits.get("cell_voltage_v", (0.0,))[0]
        return bool(_UNPOWERED_V < reading.min_cell_v < least_v)

    def step(self, dt_s: float, reading: Reading, link_v: float) -> dict[str, float]:
        powered = reading.max_cell_v > _UNPOWERED_V and reading.min_cell_v > _UNPOWERED_V
        self._loaded_s += dt_s * (abs(reading.current_a) > 1)
        if powered and (self._beyond_limits(reading) or 0 < self._trips_after_s < self._loaded_s):
            self.latched = True
        if self.latched or not (powered and self.requested):
            self.closed, self._precharged_s = False, 0.0
        elif not self.closed:
            self._precharged_s += dt_s
            charged = math.isnan(link_v) or link_v > _PRECHARGED_SHARE * reading.pack_v
            self.closed = charged and self._precharged_s >= _PRECHARGE_S
            self.latched = not self.closed and self._precharged_s > _LONGEST_PRECHARGE_S
        return {
            "connected": float(self.closed),
            "precharging": float(self._precharged_s > 0 and not self.closed),
            "fault": float(self.latched),
        }

    def _beyond_limits(self, reading: Reading) -> bool:
        extremes = {
            "cell_voltage_v": (reading.min_cell_v, reading.max_cell_v),
            "current_a": (reading.current_a,) * 2,
            "temperature_c": (reading.coldest_c, reading.warmest_c),
        }
        return any(
            extremes[name][0] < least or extremes[name][1] > greatest
            for name, (least, greatest) in self._limits.items()
        )
