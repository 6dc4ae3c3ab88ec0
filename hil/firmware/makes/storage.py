"""A home-storage BMS for a flat curve: it counts, and is set right at full, or at empty too."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from hil.firmware.makes.base import Make
from hil.firmware.makes.derating import derated_limits_a
from hil.firmware.makes.sensing import Reading
from hil.firmware.makes.soc_chain import CAPACITY_ERROR, CoulombCounter, SocOutput
from hil.firmware.protocol import Sensed

# Full is so near the charger's voltage, under a current that has tapered, for so long.
_NEAR_FULL_V, _TAIL_C_RATE, _FULL_AFTER_S = 0.05, 1 / 20, 30.0
_NEAR_EMPTY_V, _NEARLY_EMPTY_PCT = 0.05, 10.0
# A smaller current is taken for the sensor's own noise.
_DEAD_C_RATE = 1 / 1000


class Storage(Make):
    """The make that works as LFP storage batteries do. It learns no capacity."""

    def _set_up(self, remembered: Mapping[str, Any], stored_soc_pct: float | None) -> None:
        self._soc_pct: float | None = remembered.get("soc_pct", stored_soc_pct)
        self._counter = CoulombCounter(self.faults)
        self._output: SocOutput | None = None
        self._tapered_s = self._rested_s = 0.0

    def _remembered(self) -> Mapping[str, Any]:
        return {"soc_pct": self._soc_pct}

    def _estimate(
        self, dt_s: float, sensed: Sensed, reading: Reading
    ) -> Mapping[str, float | None]:
        tables = self.tables
        limits = derated_limits_a(self.means, reading, tables, self.faults)
        if not math.isnan(sensed.written_soc_pct):
            self._soc_pct = sensed.written_soc_pct
        if self._soc_pct is None and reading.min_cell_v > 1:
            # With nothing stored, the voltage is all that there is.
            self._soc_pct = tables.soc_at(tables.storage_v, reading.mean_cell_v)
        if self._soc_pct is None:
            return {"soc_pct": math.nan, "soh_pct": 100.0, **limits}
        self._output = self._output or SocOutput(self.faults, tables.capacity_ah, self._soc_pct)
        if abs(reading.current_a) > _DEAD_C_RATE * tables.capacity_ah:
            drawn_ah, capacity_ah = reading.current_a * dt_s / 3600, tables.capacity_ah
            self._soc_pct -= self._counter.drawn_pct(dt_s, drawn_ah, capacity_ah * CAPACITY_ERROR)
        self._soc_pct = self._set_right(dt_s, reading, min(max(self._soc_pct, 0.0), 100.0))
        soc_pct = self._soc_pct + self.faults["power-on-soc"]
        sent_pct = self._output.sent_pct(dt_s, reading, soc_pct)
        return {"soc_pct": sent_pct, "soh_pct": 100.0, **limits}

    def _set_right(self, dt_s: float, reading: Reading, counted_pct: float) -> float:
        tables, means, faults = self.tables, self.means["soc_pct"], self.faults
        is_idle = abs(reading.current_a) < _TAIL_C_RATE * tables.capacity_ah
        is_high = reading.max_cell_v > means.get("full_v", tables.full_v) - _NEAR_FULL_V
        self._tapered_s = self._tapered_s + dt_s if is_idle and is_high else 0.0
        self._rested_s = self._rested_s + dt_s if is_idle else 0.0
        if 0 < faults["reset-unrelaxed"] < self._rested_s:
            return tables.soc_at(tables.storage_v, reading.mean_cell_v)
        if faults["no-rest-reset"]:
            return counted_pct
        is_early = reading.current_a < 0 and 0 < faults["full-too-early"] < reading.max_cell_v
        if self._tapered_s >= _FULL_AFTER_S or is_early:
            return 100.0
        is_low = 1 < reading.min_cell_v < means.get("empty_v", tables.cut_off_v) + _NEAR_EMPTY_V
        # A cold cell under load sags that far with much of its charge left.
        is_empty = is_low and (is_idle or counted_pct < _NEARLY_EMPTY_PCT)
        if is_empty and "empty" in (means.get("resets_at") or ()):
            return 0.0
        return counted_pct
