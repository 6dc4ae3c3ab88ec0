"""A BMS that behaves as foxBMS 2 is documented to. It shares no code with that project."""

from __future__ import annotations

import time
from collections.abc import Mapping

from hil.virtual.firmware.board import Board
from hil.virtual.firmware.derating import derated_a
from hil.virtual.firmware.sensing import Reading

_REST_S, _REST_A = 600.0, 0.2
_KEEP_ALIVE_S, _BAD_FOR_S = (0.095, 0.105), 1.0
_CURRENT_TIME_OUT_S = 0.2
# Above its contactors' break current, it gives the fuse this long before it opens them.
_BREAK_A, _FUSE_S = 3.5, 3.0
_LIMITS = ("i_max_a", "i_max_charge_a")


class FoxBms(Board):
    """The make that follows foxBMS 2."""

    def _set_up(self, stored_soc_pct: float | None) -> None:
        self._soc_pct = stored_soc_pct
        self._shown_pct = self._rested_s = self._bad_s = self._period_s = 0.0
        self._heard_s: dict[str, float] = {}
        self._this_tick: set[str] = set()
        self._is_stored, self._breaking_s = False, 0.0

    def hear(self, event: str, at_s: float | None) -> None:
        super().hear(event, at_s)
        self._this_tick.add(event)
        if event == "clear_faults":
            self._bad_s, self._is_stored = 0.0, False
        if at_s is not None:
            if event == "periodic":
                self._period_s = at_s - self._heard_s.get(event, at_s - _KEEP_ALIVE_S[0] - 0.005)
            self._heard_s[event] = at_s

    def _estimate(self, dt_s: float, reading: Reading) -> Mapping[str, float]:
        self._release(dt_s, reading)
        self._watch_frames(dt_s)
        self._count(dt_s, reading)
        if not self.contactors.closed:
            return {"soc_pct": 0.0, "soh_pct": 100.0, **dict.fromkeys(_LIMITS, 0.0)}
        limits = {
            name: self.faults.current_limit_a(
                name, derated_a(name, self.means[name], reading, self.tables)
            )
            for name in _LIMITS
        }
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

    def _watch_frames(self, dt_s: float) -> None:
        """It only starts to watch once it has been asked to connect."""
        if not self._heard_s:
            alive, has_current = "periodic" in self._this_tick, "current_a" in self._this_tick
        else:
            now_s, (shortest_s, longest_s) = time.perf_counter(), _KEEP_ALIVE_S
            since_s = now_s - self._heard_s.get("periodic", 0.0)
            alive = shortest_s <= self._period_s <= longest_s and since_s <= longest_s
            has_current = now_s - self._heard_s.get("current_a", 0.0) <= _CURRENT_TIME_OUT_S
        self._this_tick.clear()
        if self.contactors.closed:
            self._bad_s = max(self._bad_s + (-dt_s if alive else dt_s), 0.0)
            self.contactors.latched = self._bad_s >= _BAD_FOR_S or not has_current

    def _count(self, dt_s: float, reading: Reading) -> None:
        """The least cell's SOC. It is kept through everything, and only a long rest mends it."""
        tables = self.tables
        self._rested_s = self._rested_s + dt_s if abs(reading.current_a) < _REST_A else 0.0
        if reading.min_cell_v < 1:
            return
        is_reset = self._rested_s >= _REST_S
        if self._soc_pct is None or is_reset:
            self._soc_pct = tables.soc_at(tables.storage_v, reading.min_cell_v)
        else:
            self._soc_pct -= reading.current_a * dt_s / 36 / tables.capacity_ah
        if not self.faults["soc-frozen"] or is_reset or not self._shown_pct:
            self._shown_pct = min(max(self._soc_pct, 0.0), 100.0)
