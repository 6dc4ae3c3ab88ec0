"""What a replay's load is held within, whatever its profile asks for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from hil.battery.pack import Pack, PackState

UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Guard:
    """The bounds of current and cell voltage within which a replay's load is held."""

    current_a: tuple[float, float] = UNBOUNDED
    cell_voltage_v: tuple[float, float] = UNBOUNDED
    envelope_a: tuple[float, float] = UNBOUNDED
    """All that holds a reported limit back, since it is the BMS's own choice."""
    obeys_limits: bool = False
    slew_a_per_s: float = math.inf

    def ramped_a(self, wanted_a: float, last_a: float, tick_s: float) -> float:
        """The demand, grown no faster than the slew limit. A reversal ramps from zero."""
        rise_a = self.slew_a_per_s * tick_s
        return min(max(wanted_a, min(last_a, 0.0) - rise_a), max(last_a, 0.0) + rise_a)

    def allowed_a(self, wanted_a: float, reported: Mapping[str, float]) -> float:
        least_a, greatest_a = self.current_a
        if self.obeys_limits:
            least_a = max(least_a, self.envelope_a[0], -_limit_a(reported, "i_max_charge_a"))
            greatest_a = min(greatest_a, self.envelope_a[1], _limit_a(reported, "i_max_a"))
        return min(max(wanted_a, least_a), greatest_a)

    def held(self, pack: Pack, before: PackState, after: PackState, tick_s: float) -> PackState:
        """`after`, or the same tick with as much less current as keeps the cells within."""
        if self.cell_voltage_v == UNBOUNDED or self.obeys_limits:
            return after
        least_v, greatest_v = self.cell_voltage_v
        if after.current_a > 0 and after.cell_voltage_v.min() < least_v:
            current_a = max(pack.current_for_cell_voltage(before, least_v, tick_s), 0.0)
        elif after.current_a < 0 and after.cell_voltage_v.max() > greatest_v:
            current_a = min(pack.current_for_cell_voltage(before, greatest_v, tick_s), 0.0)
        else:
            return after
        return pack.step(before, current_a, tick_s)


def _limit_a(reported: Mapping[str, float], quantity: str) -> float:
    """A reported limit as a vehicle takes it: 0 if "not ready", and infinite if never sent."""
    limit_a = reported.get(quantity, math.inf)
    return limit_a if limit_a > 0 else 0.0
