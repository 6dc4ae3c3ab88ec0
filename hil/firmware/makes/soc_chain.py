"""The two ends of a make's SOC, with their defects: the charge counted, and the value sent."""

from __future__ import annotations

from hil.firmware.makes.defects import Faults

# The counter was calibrated on another batch of cells.
CAPACITY_ERROR = 1.008
_JUMP_EVERY_S, _JUMP_LASTS_S = 200.0, 2.0


class CoulombCounter:
    """Turns each tick's charge into points of SOC."""

    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self._charging_s = self._counted_pct = 0.0

    def drawn_pct(self, dt_s: float, drawn_ah: float, capacity_ah: float) -> float:
        self._charging_s = self._charging_s + dt_s if drawn_ah < 0 else 0.0
        if 0 < self._charging_s < self._faults["regeneration-ignored"]:
            return 0.0
        drawn_pct = 100 * drawn_ah / capacity_ah
        self._counted_pct += drawn_pct
        if 0 < (wrap_pct := self._faults["counter-overflows"]) < self._counted_pct:
            self._counted_pct, drawn_pct = self._counted_pct - wrap_pct, drawn_pct - wrap_pct
        return drawn_pct


class SocOutput:
    """The SOC as it goes to the bus."""

    def __init__(self, faults: Faults, capacity_ah: float, first_pct: float) -> None:
        self._faults, self._idle_a, self._shown_pct = faults, capacity_ah / 20, first_pct
        self.loaded_s = 0.0
        """The defects that grow wait for the first load, so that a test can start."""

    def sent_pct(self, dt_s: float, current_a: float, soc_pct: float) -> float | None:
        """None: no frame is sent."""
        if self.loaded_s or abs(current_a) > self._idle_a:
            self.loaded_s += dt_s
        faults, loaded_s = self._faults, self.loaded_s
        soc_pct += faults["soc-bias"] * min(loaded_s / 60, 1)
        if loaded_s > _JUMP_EVERY_S and loaded_s % _JUMP_EVERY_S < _JUMP_LASTS_S:
            soc_pct += faults["soc-jumps"]
        if not (faults["soc-frozen"] or 0 < faults["soc-freezes"] < loaded_s):
            self._shown_pct = soc_pct
        if 0 < faults["soc-frame-stops"] < loaded_s:
            return None
        return min(max(self._shown_pct, 0.0), 100.0)
