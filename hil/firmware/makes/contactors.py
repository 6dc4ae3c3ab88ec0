"""The contactors: they precharge on request, and open on a rule or beyond a plain limit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from hil.firmware.makes.defects import Faults
from hil.firmware.makes.protection import PATHS, Watches
from hil.firmware.makes.sensing import Reading
from hil.firmware.protocol import CONTACTORS

_PRECHARGED_SHARE = 0.95
_PRECHARGE_S, _LONGEST_PRECHARGE_S = 0.3, 5.0
_UNPOWERED_V = 1.0


class Contactors:
    """The state machine of the contactors, or of a charge and a discharge switch."""

    def __init__(
        self,
        means: Mapping[str, Mapping[str, Any]],
        protection: Watches,
        faults: Faults,
        *,
        waits: bool,
        has_switches: bool,
    ) -> None:
        self._protection, self._has_switches = protection, has_switches
        self._is_welded = bool(faults["welded-contactor"])
        self._is_conducting = False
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
        said_open = self._protection.stopped(really=False)
        is_in_error = self.latched or (bool(said_open) and not self._has_switches)
        if is_in_error or not (powered and self.requested):
            self.closed, self._precharged_s = False, 0.0
        elif not self.closed:
            self._precharged_s += dt_s
            charged = math.isnan(link_v) or link_v > _PRECHARGED_SHARE * reading.pack_v
            self.closed = charged and self._precharged_s >= _PRECHARGE_S
            self.latched = not self.closed and self._precharged_s > _LONGEST_PRECHARGE_S
        # It leaves its normal state before the contactors have moved.
        is_opening = said_open and self.requested and not self._protection.stopped(really=True)
        self._is_conducting = self.closed or (
            self._is_conducting and bool(is_opening or self._is_welded)
        )
        flags = {
            "connected": float(self.closed and len(said_open) < len(PATHS)),
            CONTACTORS: float(self._is_conducting),
            "precharging": float(self._precharged_s > 0 and not self.closed),
            "fault": float(self.latched or bool(said_open)),
        }
        if self._has_switches:
            flags |= {
                f"{path}_switch": float(self.closed and path not in said_open) for path in PATHS
            }
        return flags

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
