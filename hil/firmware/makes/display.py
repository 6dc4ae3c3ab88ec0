"""The SOC for a dashboard: the gauge's own, made to move as its map promises."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hil.firmware.makes.sensing import Reading

# An end is reached so near its voltage, under a current that has fallen so far.
_NEAR_FULL_V, _FULL_C_RATE = 0.01, 1 / 20
_NEAR_EMPTY_V, _EMPTY_C_RATE = 0.02, 1 / 4
_NOISE_C_RATE = 1 / 100


class Display:
    """Passes the counted charge on at once, and spreads out corrections."""

    def __init__(self, means: Mapping[str, Any], capacity_ah: float, first_pct: float) -> None:
        self._means, self._capacity_ah, self._shown_pct = means, capacity_ah, first_pct
        self._end_pct: float | None = None

    def shown_pct(self, dt_s: float, reading: Reading, soc_pct: float) -> float:
        means, c_rate = self._means, reading.current_a / self._capacity_ah
        self._follow_the_ends(reading, c_rate)
        change_pct = (soc_pct if self._end_pct is None else self._end_pct) - self._shown_pct
        if step_pct := means.get("max_step_pct"):
            most_pct = max(step_pct / 2, 1.5 * abs(c_rate) * dt_s / 36)
            change_pct = min(max(change_pct, -most_pct), most_pct)
        if means.get("never_rises_in_discharge") and reading.current_a > means["rest_below_a"]:
            change_pct = min(change_pct, 0.0)
        self._shown_pct += change_pct
        return self._shown_pct

    def _follow_the_ends(self, reading: Reading, c_rate: float) -> None:
        """An end holds until a current leads away from it."""
        means, ends = self._means, self._means.get("exact_at") or ()
        is_tapered = "full" in ends and _NOISE_C_RATE < -c_rate < _FULL_C_RATE
        is_drained = "empty" in ends and _NOISE_C_RATE < c_rate < _EMPTY_C_RATE
        if is_tapered and reading.max_cell_v > means["full_v"] - _NEAR_FULL_V:
            self._end_pct = 100.0
        elif is_drained and reading.min_cell_v < means["empty_v"] + _NEAR_EMPTY_V:
            self._end_pct = 0.0
        elif (c_rate if self._end_pct else -c_rate) > 2 * _NOISE_C_RATE:
            self._end_pct = None
