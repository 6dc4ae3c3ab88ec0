"""A BMS that behaves as foxBMS 2 is documented to. It shares no code with that project."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from hil.firmware.makes.base import Make
from hil.firmware.makes.derating import derated_limits_a
from hil.firmware.makes.protection import PATHS, Built, Timing, Watch
from hil.firmware.makes.sensing import Reading
from hil.firmware.protocol import Sensed

_REST_S, _REST_A = 600.0, 0.2
_KEEP_ALIVE_S = (0.095, 0.105)
# By quantity or lost frame: the seconds to its flag, and to contactors that open with no load.
_MEASURED_S = {
    "cell_voltage_v": (0.5, 1.23),
    "current_a": (0.1, 0.76),
    "temperature_c": (5.0, 6.55),
    "lost periodic": (1.0, 1.75),
    "lost current_a": (0.26, 0.91),
    "lost cell_voltage_v": (0.21, 0.94),
}
_OPENING_S = 0.52
# Above its contactors' break current, it gives the fuse this long before it opens them.
_BREAK_A, _FUSE_S = 3.5, 3.0
_LIMITS = ("i_max_a", "i_max_charge_a")


class FoxBms(Make):
    """The make that follows foxBMS 2."""

    COUNTS_DOWN = True

    def _with_own_rules(self, rules: Sequence[Built]) -> Sequence[Built]:
        """It always watches its keep-alive and its current sensor."""
        unstated = {"periodic", "current_a"} - {rule["heard"] for rule in rules}
        return [*rules, *(_lost_frame(heard) for heard in sorted(unstated))]

    def _timing(self, rule: Built) -> Timing:
        """The measured times, as far as they keep the build's rule."""
        usual = super()._timing(rule)
        key = f"lost {rule['heard']}" if rule["heard"] else rule["quantity"]
        if key not in _MEASURED_S:
            return usual
        flag_s, open_s = _MEASURED_S[key]
        if not rule["delay_s"][0] < flag_s < rule["delay_s"][1]:
            return usual
        # It takes a current that it cannot measure for a large one.
        last_s = open_s + _FUSE_S * key.endswith("current_a")
        if not rule["deadline_s"] / 2 < last_s < rule["deadline_s"]:
            return usual._replace(flag_s=min(flag_s, usual.open_s))
        at_rest_s = last_s if rule["heard"] else open_s
        loaded_s = open_s + _FUSE_S
        if (loaded := rule["under_load"]) and not 0.5 < loaded_s / loaded["opens_within_s"] < 1:
            loaded_s = usual.loaded_open_s
        return Timing(flag_s, open_s - _OPENING_S, at_rest_s, _BREAK_A, loaded_s)

    def _set_up(self, remembered: Mapping[str, Any], stored_soc_pct: float | None) -> None:
        self._soc_pct: float | None = remembered.get("soc_pct", stored_soc_pct)
        self._is_stored: bool = remembered.get("has_stored_fault", False)
        self.contactors.latched = self._is_stored
        self._shown_pct = self._rested_s = self._bad_s = self._period_s = self._breaking_s = 0.0
        self._misread_ah = 0.0

    def _remembered(self) -> Mapping[str, Any]:
        return {"soc_pct": self._soc_pct, "has_stored_fault": self._is_stored}

    def _estimate(self, dt_s: float, sensed: Sensed, reading: Reading) -> Mapping[str, float]:
        if "clear_faults" in sensed.heard:
            self._bad_s, self._is_stored = 0.0, False
            for watch in self.protection.watches:
                watch.release()
        self._release(dt_s, reading)
        self._count(dt_s, sensed, reading)
        if not self.contactors.closed:
            return {"soc_pct": 0.0, "soh_pct": 100.0, **dict.fromkeys(_LIMITS, 0.0)}
        limits = derated_limits_a(self.means, reading, self.tables, self.faults)
        return {"soc_pct": self._shown_pct, "soh_pct": 100.0, **limits}

    def _release(self, dt_s: float, reading: Reading) -> None:
        """Standby ends an error, but not a deep discharge, nor an opening under load."""
        contactors = self.contactors
        latched = [each for each in self.protection.watches if each.is_tripped and each.is_latched]
        is_breaking = contactors.latched and abs(reading.current_a) > _BREAK_A
        self._breaking_s = self._breaking_s + dt_s if is_breaking else 0.0
        if contactors.is_deeply_discharged(reading) or self._breaking_s > _FUSE_S:
            self._is_stored = True
        if not self.faults["lost-latch"] and any(map(_is_stored, latched)):
            self._is_stored = contactors.latched = True
        if not (contactors.requested or self._is_stored) and (latched or contactors.latched):
            contactors.unlatch()
            self._bad_s = 0.0
            for watch in latched:
                watch.release()

    def _lost_s(self, dt_s: float, sensed: Sensed) -> dict[str, float]:
        """A keep-alive that is early or late counts as lost. It is watched once it connects."""
        heard, before_s = sensed.heard, self._heard_s.get("periodic")
        lost_s = super()._lost_s(dt_s, sensed)
        if not self.contactors.requested:
            return {name: each for name, each in lost_s.items() if name == "cell_voltage_v"}
        if self.real_time and self.contactors.closed and before_s is not None:
            self._period_s = heard["periodic"] - before_s if "periodic" in heard else self._period_s
            is_regular = _KEEP_ALIVE_S[0] <= self._period_s <= _KEEP_ALIVE_S[1]
            self._bad_s = max(self._bad_s + (-dt_s if is_regular else dt_s), 0.0)
            lost_s["periodic"] = max(lost_s["periodic"], self._bad_s)
        return lost_s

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


def _is_stored(watch: Watch) -> bool:
    is_deep = watch.rule["kind"] == "cell_under_voltage" and watch.is_open
    return is_deep or watch.has_broken_a_current


def _lost_frame(heard: str) -> Built:
    flag_s, open_s = _MEASURED_S[f"lost {heard}"]
    times = {
        "delay_s": (0.0, 2 * flag_s),
        "deadline_s": 1.1 * (open_s + _FUSE_S * (heard == "current_a")),
    }
    unused = dict.fromkeys(("quantity", "path", "flag", "under_load", "release", "at_rest"))
    return {"kind": "lost_frame", "heard": heard, "paths": PATHS, "threshold": 0.0} | times | unused
