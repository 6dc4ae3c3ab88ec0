"""The current that a step asks for in each tick, before the guard has a say."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from hil.battery.pack import Pack, PackState
from hil.profiles.steps import Step
from hil.profiles.stops import direction, volts
from hil.profiles.table import in_pack_units, whole_ticks

REPORTED_OVERDRAW = 1.5
"""A reported limit is drawn up to this many times the rated current, so that optimism shows."""


@dataclass(frozen=True)
class Demand:
    """Turns a step's current, power, voltage or table into amperes that the pack can give."""

    pack: Pack
    rated_a: float
    tick_s: float
    present_state: Callable[[], PackState]
    reported_a: Callable[[str], float]
    """The BMS's latest value of a current limit."""

    def currents(self, step: Step) -> Iterator[tuple[float, bool]]:
        """Each tick's current and whether it was clipped, worked out as the tick comes."""
        longest_s = step.longest_s
        if step.reported:
            limit_a = REPORTED_OVERDRAW * self.rated_a
            drawn = _limited(direction(step) * self.reported_a(step.reported), limit_a)
            return (drawn for _ in self._constant(1.0, longest_s))
        if step.cell_voltage_v:
            voltage_v = volts(step.cell_voltage_v, self.pack.cell)
            limit_a = step.limit_a or (step.limit_c_rate or 0.0) * self.pack.rated_capacity_ah
            return (self._holding(voltage_v, limit_a) for _ in self._constant(1.0, longest_s))
        if step.table:
            load = step.table.load
            is_power, factor = in_pack_units(load.quantity, self.pack, per_cell=load.per_cell)
            demands = load.means(self.tick_s, longest_s or load.duration_s)
        else:
            is_power, factor = in_pack_units("current_a" if step.rest_s else step.kind, self.pack)
            demands = self._constant(direction(step), longest_s)
        if is_power:
            return (self._powering(factor * demand) for demand in demands)
        return (_limited(factor * demand, self.rated_a) for demand in demands)

    def _constant(self, value: float, duration_s: float | None) -> Iterator[float]:
        """The mean over each tick: a last tick that is only partly filled gets its share."""
        if duration_s is None:
            return itertools.repeat(value)
        full = whole_ticks(duration_s, self.tick_s) - 1
        share = duration_s / self.tick_s - full
        last = value if share > 1 - 1e-9 else value * share
        return itertools.chain(itertools.repeat(value, full), [last])

    def _holding(self, voltage_v: float, limit_a: float) -> tuple[float, bool]:
        state = self.present_state()
        # Most of a hold is spent at its limit, where one trial saves the search.
        if abs(last_a := state.current_a) == limit_a <= self.rated_a:
            cells_v = self.pack.step(state, last_a, self.tick_s).cell_voltage_v
            if cells_v.min() > voltage_v if last_a > 0 else cells_v.max() < voltage_v:
                return last_a, False
        current_a = self.pack.current_for_cell_voltage(state, voltage_v, self.tick_s)
        return _limited(_limited(current_a, limit_a)[0], self.rated_a)

    def _powering(self, power_w: float) -> tuple[float, bool]:
        pack, state = self.pack, self.present_state()
        current_a = pack.current_for_power(state, power_w, self.tick_s)
        if not math.isnan(current_a):
            return _limited(current_a, self.rated_a)
        sign = math.copysign(1.0, power_w)
        limit_v = pack.cell.min_voltage_v if sign > 0 else pack.cell.max_voltage_v
        most_a = sign * pack.current_for_cell_voltage(state, limit_v, self.tick_s)
        return sign * min(max(most_a, 0.0), self.rated_a), True


def _limited(current_a: float, limit_a: float) -> tuple[float, bool]:
    if abs(current_a) <= limit_a:
        return current_a, False
    # Averaging a table that sits at the limit can pass it by a rounding error.
    return math.copysign(limit_a, current_a), abs(current_a) > limit_a * (1 + 1e-9)
