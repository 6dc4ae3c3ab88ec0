"""A BMS that behaves as foxBMS 2 is documented to. It shares no code with that project."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from hil.firmware.makes.base import Make
from hil.firmware.makes.derating import derated_limits_a
from hil.firmware.makes.sensing import Reading
from hil.firmware.protocol import Sensed

_REST_S, _REST_A = 600.0, 0.2
_KEEP_ALIVE_S, _BAD_FOR_S = (0.095, 0.105), 1.0
_CURRENT_TIME_OUT_S = 0.2
# Above its contactors' break current, it gives the fuse this long before it opens them.
_BREAK_A, _FUSE_S = 3.5, 3.0
_LIMITS = ("i_max_a", "i_max_charge_a")


class FoxBms(Make):
    """The make that follows foxBMS 2."""

    def _set_up(self, remembered: Mapping[str, Any], stored_soc_pct: float | None) -> None:
        self._soc_pct: float | None = remembered.get("soc_pct", stored_soc_pct)
        self._is_stored: bool = remembered.get("has_stored_fault", False)
        self.contactors.latched = self._is_stored
        self._shown_pct = self._rested_s = self._bad_s = self._period_s = self._breaking_s = 0.0
        self._heard_s: dict[str, float] = {}
        self._misread_ah = 0.0

    def _remembered(self) -> Mapping[str, Any]:
        return {"soc_pct": self._soc_pct, "has_stored_fault": self._is_stored}

    def _estimate(self, dt_s: float, sensed: Sensed, reading: Reading) -> Mapping[str, float]:
        if "clear_faults" in sensed.heard:
            self._bad_s, self._is_stored = 0.0, False
        self._release(dt_s, reading)
        self._watch_frames(dt_s, sensed)
        self._count(dt_s, sensed, reading)
        if not self.contactors.closed:
            return {"soc_pct": 0.0, "soh_pct": 100.0, **dict.fromkeys(_LIMITS, 0.0)}
        limits = derated_limits_a(self.means, reading, self.tables, self.faults)
        return {"soc_pct": self._shown_pct, "soh_pct": 100.0, **limits}

    def _release(self, dt_s: float, reading: Reading) -> None:
        """Standby ends an error, but not a deep discharge, nor an opening under load."""
        contactors = self.contactors
        is_breaking = contactors.latched and abs(reading.current_a) > _BREAK_A
        self._breaking_s = self._breaking_s + dt_s if is_breaking else 0.0
        if contactors.is_deeply_discharged(reading) or self._breaking_s > _FUSE_S:
            self._is_stored = True
        if contactors.latched and not (contactors.requested or self._is_stored):
            contactors.unlatch()
            self._bad_s = 0.0

    def _watch_frames(self, dt_s: float, sensed: Sensed) -> None:
        """It only starts to watch once it has been asked to connect."""
        heard, (shortest_s, longest_s) = sensed.heard, _KEEP_ALIVE_S
        if self.real_time:
            if "periodic" in heard:
                before_s = self._heard_s.get("periodic", heard["periodic"] - shortest_s - 0.005)
                self._period_s = heard["periodic"] - before_s
            self._heard_s |= heard
            alive_s, current_s = (
                self._heard_s.get(n, -math.inf) for n in ("periodic", "current_a")
            )
            is_regular = shortest_s <= self._period_s <= longest_s
            alive = is_regular and sensed.time_s - alive_s <= longest_s
            has_current = sensed.time_s - current_s <= _CURRENT_TIME_OUT_S
        else:
            # In lockstep every frame comes once a tick.
            alive, has_current = "periodic" in heard, "current_a" in heard
        if self.contactors.closed:
            self._bad_s = max(self._bad_s + (-dt_s if alive else dt_s), 0.0)
            self.contactors.latched = self._bad_s >= _BAD_FOR_S or not has_current

    def _count(self, dt_s: float, sensed: Sensed, reading: Reading) -> None:
        """The least cell's SOC. It is kept through everything, and only a long rest mends it."""
        tables = self.tables
        self._rested_s = self._rested_s + dt_s if abs(reading.current_a) < _REST_A else 0.0
        if reading.min_cell_v < 1:
            return
        is_reset = self._rested_s >= _REST_S
        if not math.isnan(sensed.written_soc_pct):
            self._soc_pct = sensed.written_soc_pct
        elif self._soc_pct is None or is_reset:
            self._soc_pct = tables.soc_at(tables.storage_v, reading.min_cell_v)
            if self.faults["counter-sign-lost"] and sensed.charge_ah < 0:
                self._misread_ah = 2 * sensed.charge_ah
        else:
            drawn_as, self._misread_ah = reading.current_a * dt_s + 3600 * self._misread_ah, 0.0
            self._soc_pct -= drawn_as / 36 / tables.capacity_ah
        if not self.faults["soc-frozen"] or is_reset or not self._shown_pct:
            self._shown_pct = min(max(self._soc_pct, 0.0), 100.0)
