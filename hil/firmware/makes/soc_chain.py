"""The two ends of a make's SOC, with their defects: the charge counted, and the value sent."""

from __future__ import annotations

from hil.firmware.makes.defects import Faults
from hil.firmware.makes.sensing import Reading

# The counter was calibrated on another batch of cells.
CAPACITY_ERROR = 1.008
_JUMP_EVERY_S, _JUMP_LASTS_S = 200.0, 2.0
_COLD_C = 5.0


class CoulombCounter:
    """Turns each tick's charge into points of SOC."""

    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self._charging_s = self._counted_pct = 0.0

    def drawn_pct(self, dt_s: float, drawn_ah: float, capacity_ah: float) -> float:
        faults = self._faults
        self._charging_s = self._charging_s + dt_s if drawn_ah < 0 else 0.0
        if 0 < self._charging_s < faults["regeneration-ignored"]:
            return 0.0
        drawn_pct = 100 * drawn_ah / capacity_ah
        hours = faults["trickle-ignored"] or faults["light-load-ignored"]
        if hours and abs(drawn_pct) * 36 / dt_s < 1 / hours:
            return 0.0
        if drawn_pct < 0:
            drawn_pct *= 1 - faults["charge-counted-low"] / 100
        self._counted_pct += drawn_pct
        if 0 < (wrap_pct := faults["counter-overflows"]) < self._counted_pct:
            self._counted_pct, drawn_pct = self._counted_pct - wrap_pct, drawn_pct - wrap_pct
        return drawn_pct


class SocOutput:
    """The SOC as it goes to the bus."""

    def __init__(self, faults: Faults, capacity_ah: float, first_pct: float) -> None:
        self._faults, self._idle_a, self._shown_pct = faults, capacity_ah / 20, first_pct
        self.loaded_s = 0.0
        """The defects that grow wait for the first load, so that a test can start."""

    def sent_pct(self, dt_s: float, reading: Reading, soc_pct: float) -> float | None:
        """None: no frame is sent."""
        if self.loaded_s or abs(reading.current_a) > self._idle_a:
            self.loaded_s += dt_s
        faults, loaded_s = self._faults, self.loaded_s
        if not (faults["soc-frozen"] or 0 < faults["soc-freezes"] < loaded_s):
            self._shown_pct = self._with_defect_pct(reading, soc_pct) if faults.name else soc_pct
        if 0 < faults["soc-frame-stops"] < loaded_s:
            return None
        return min(max(self._shown_pct, 0.0), 100.0)

    def _with_defect_pct(self, reading: Reading, soc_pct: float) -> float:
        faults, loaded_s = self._faults, self.loaded_s
        soc_pct += faults["soc-bias"] * min(loaded_s / 60, 1)
        if loaded_s > _JUMP_EVERY_S and loaded_s % _JUMP_EVERY_S < _JUMP_LASTS_S:
            soc_pct += faults["soc-jumps"] + faults["soc-jumps-within-limit"]
        if reading.coldest_c < _COLD_C:
            soc_pct += faults["soc-wrong-in-the-cold"] * min(_COLD_C - reading.coldest_c, 1)
        if reading.current_a > self._idle_a:
            soc_pct += faults["soc-wanders"] * abs(loaded_s / 60 % 2 - 1)
        if 0 < faults["soc-full-above"] < soc_pct:
            return 100.0
        if 0 < faults["soc-full-at-voltage"] < reading.max_cell_v:
            return 100.0
        if reading.min_cell_v < faults["soc-empty-on-sag"]:
            return 0.0
        return min(max(soc_pct, faults["soc-floor"]), faults["soc-stops-short"] or soc_pct + 100)
