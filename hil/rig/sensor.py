"""What an impersonated sensor sends beside the current: voltages, power and its counters."""

from __future__ import annotations

import math

_PRECHARGE_S = 0.05
_BLEED_S = 0.3


class SensorValues:
    """Follows the DC link's voltage, and counts charge and energy."""

    def __init__(self) -> None:
        self._link_v = self._charge_ah = self._energy_wh = 0.0

    def restart_counters(self) -> None:
        self._charge_ah = self._energy_wh = 0.0

    def after(self, dt_s: float, current_a: float, pack_v: float, linked: bool) -> dict[str, float]:
        """The values `dt_s` later. `linked`: the DC link is tied to the pack."""
        target_v, time_s = (pack_v, _PRECHARGE_S) if linked else (0.0, _BLEED_S)
        self._link_v = target_v + (self._link_v - target_v) * math.exp(-dt_s / time_s)
        self._charge_ah += current_a * dt_s / 3600
        self._energy_wh += current_a * pack_v * dt_s / 3600
        return {
            "voltage_v": pack_v,
            "link_voltage_v": self._link_v,
            "power_w": current_a * pack_v,
            "charge_ah": self._charge_ah,
            "energy_wh": self._energy_wh,
        }
