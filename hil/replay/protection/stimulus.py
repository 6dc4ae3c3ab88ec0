"""How a rig provokes one protection rule: with which values, channels, load and tick."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil.battery.pack import PackState
from hil.core.rules import CELLS, CURRENT, FRAME, KINDS, SPREAD, TEMPERATURE, TICKS_IN_A_DELAY, Rule
from hil.core.switches import CHARGE, DISCHARGE, PATHS
from hil.profiles.injection import (
    CellInjection,
    CurrentInjection,
    FrameInjection,
    Injection,
    TemperatureInjection,
)
from hil.replay.fine_tick import round_tick_s
from hil.rig.arrival import period_s, presenters
from hil.rig.frames import frames_named
from hil.rig.rig import Rig
from hil.temperature_channels import channel_of_each_cell

_SEARCH_STEPS_IN_A_TOLERANCE = 20
_VIRTUAL_ERRORS = {CELLS: 0.001, TEMPERATURE: 0.1}
_VIRTUAL_ERROR_OF_RATED = 0.001
_LIGHT_C_RATE = 0.2
_GLITCH_SHARE = 0.8
_FAR_TOLERANCES = 10


@dataclass(frozen=True)
class Stimulus:
    """One rule on one rig. A value is in the rule's own terms, so a current is a size."""

    rig: Rig
    rule: Rule

    @property
    def presented(self) -> str:
        """The set-point that carries it."""
        return CELLS if self.rule.quantity == SPREAD else self.rule.quantity

    @cached_property
    def step(self) -> float:
        """The step of that set-point, or 0 if it has none to speak of."""
        maps = [role.map for role in presenters(self.rig.roles, self.presented, None).values()]
        plain = [each for each in maps if not each.setpoints[self.presented].table_c]
        places = [each.places(setpoints=True)[self.presented][0] for each in plain]
        return max((place.coding.resolution for place in places), default=0.0)

    @cached_property
    def error(self) -> float:
        """How far what the BMS is given may be from the set-point."""
        rig, name = self.rig, self.presented
        if name == FRAME:
            return 0.0
        is_digital = all(role.digital for role in presenters(rig.roles, name, None).values())
        if rig.virtual and name not in rig.file.accuracy.model_fields_set:
            error = _VIRTUAL_ERRORS.get(name, _VIRTUAL_ERROR_OF_RATED * rig.rated_current_a)
        else:
            error = 0.0 if is_digital else rig.accuracy(name)
        return error * (2 if self.rule.quantity == SPREAD else 1)

    @property
    def resolution(self) -> float:
        """The width at which the search for the threshold ends."""
        return max(self.step, self.rule.allowed_error / _SEARCH_STEPS_IN_A_TOLERANCE)

    def beside(self, level: float, tolerances: float) -> float:
        """The value that is surely so many tolerances beyond a level, or inside it if negative."""
        side = self.rule.side * (1 if tolerances > 0 else -1)
        value = level + side * (abs(tolerances) * self.rule.allowed_error + self.error)
        step = self.step or self.resolution
        return round(side * math.floor(side * value / step + 1 + 1e-6) * step, 9)

    @property
    def inside(self) -> float:
        return self.beside(self.rule.threshold, -1)

    @property
    def outside(self) -> float:
        return 0.0 if self.presented == FRAME else self.beside(self.rule.threshold, 1)

    @property
    def far(self) -> float | None:
        """A value well beyond it, if the envelope and its quantity's other rules leave room."""
        if not (rule := self.rule).opens or rule.quantity == FRAME:
            return None
        alike = [
            r for r in self.rig.rules.values() if (r.quantity, r.side) == (rule.quantity, rule.side)
        ]
        further = [
            r
            for r in alike
            if r.opens
            and rule.excess(r.threshold) > 0
            and r.holds_under(-1 if rule.path == CHARGE else 1)
        ]
        ends = [Stimulus(self.rig, other).inside for other in further]
        ends += [self.beside(rule.threshold, _FAR_TOLERANCES), self.reach[rule.side > 0]]
        value: float = min(ends, key=rule.excess)
        has_room = rule.excess(value) >= rule.excess(self.outside) + rule.allowed_error
        return value if has_room else None

    def between(self, one: float, other: float) -> float:
        step = self.step or 1e-9
        return round(round((one + other) / 2 / step) * step, 9)

    @property
    def reach(self) -> tuple[float, float]:
        """The least and the greatest value that the envelope allows."""
        least, greatest = getattr(self.rig.file.envelope, self.presented)
        if self.rule.quantity == SPREAD:
            return 0.0, greatest - least
        if self.rule.quantity == CURRENT:
            return 0.0, greatest if self.rule.path == DISCHARGE else -least
        return least, greatest

    @property
    def channels(self) -> list[int]:
        """The cells or the temperature channels that can each provoke it."""
        rig = self.rig
        if self.presented == TEMPERATURE and rig.virtual and rig.file.virtual_bms.level != "frames":
            # Such a firmware is given a temperature for each cell, which may leave channels out.
            given = channel_of_each_cell(rig.temperature_channels, rig.series)
            return [int(channel) + 1 for channel in np.unique(given)]
        counts = {CELLS: rig.series, TEMPERATURE: rig.temperature_channels}
        return list(range(1, counts.get(self.presented, 0) + 1))

    def load_a(self, path: str | None) -> float:
        """A light current in that direction, which the BMS can tell from a rest."""
        if path is None:
            return 0.0
        rig, under_load = self.rig, self.rule.under_load
        light_a = max(_LIGHT_C_RATE * rig.rated_capacity_ah, 4 * rig.least_current_a)
        return self.within_bounds_a(
            path, min(light_a, under_load.above_a / 2 if under_load else light_a)
        )

    def within_bounds_a(self, path: str, size_a: float) -> float:
        """A current of that size in that direction, or as much as provokes no other rule."""
        rig = self.rig
        sizes_a = [size_a, rig.greatest_discharge_a if path == DISCHARGE else rig.greatest_charge_a]
        rules = [
            rule for rule in rig.rules.values() if (rule.quantity, rule.path) == (CURRENT, path)
        ]
        sizes_a += [rule.threshold - 2 * rule.allowed_error for rule in rules]
        return max(min(sizes_a), 0.0) * (1 if path == DISCHARGE else -1)

    @property
    def own_load_a(self) -> float:
        """The current without which the rule does not hold."""
        return self.load_a(self.rule.path) if self.rule.quantity == TEMPERATURE else 0.0

    @property
    def worsening_load_a(self) -> float:
        """A light current that the rule must stop. An over-current is its own load."""
        if self.rule.quantity == CURRENT:
            return 0.0
        return self.load_a(KINDS[self.rule.kind].path or (*PATHS, *self.rule.opened_paths)[-1])

    @property
    def other_load_a(self) -> float:
        return self.load_a(CHARGE if self.rule.path == DISCHARGE else DISCHARGE)

    def is_shadowed(self, load_a: float) -> bool:
        """Whether another rule on its quantity opens at the outside value, under that current."""
        rule = self.rule
        others = [
            r for r in self.rig.rules.values() if r is not rule and r.quantity == rule.quantity
        ]
        near = [
            r for r in others if r.opens and r.excess(self.outside) > -r.allowed_error - self.error
        ]
        # At rest, a rule that does not say may hold.
        return any(r.holds_under(load_a) or (not load_a and r.at_rest is None) for r in near)

    @property
    def tries_the_other_way(self) -> bool:
        is_one_way = self.rule.quantity == TEMPERATURE and self.rule.path is not None
        return is_one_way and bool(self.other_load_a) and not self.is_shadowed(self.other_load_a)

    @property
    def tries_at_rest(self) -> bool:
        return bool(self.rule.at_rest) or (self.rule.at_rest is False and not self.is_shadowed(0.0))

    @property
    def heavy_load_a(self) -> float:
        """A current that `under_load` is for, or 0 if the rig has none."""
        if (under_load := self.rule.under_load) is None:
            return 0.0
        load_a = self.within_bounds_a(
            self.rule.path or self.rule.opened_paths[-1], 3 * under_load.above_a
        )
        return load_a if abs(load_a) > under_load.above_a else 0.0

    def tick_s(self, *, in_lockstep: bool) -> float:
        """At most a tenth of the shortest delay, if the rig can tick that fast."""
        shortest_s, longest_s = self.rule.delay_s
        finest_s = shortest_s or longest_s / 2
        if not in_lockstep:
            # A read-back and a poll each cost a tick, which must leave room inside the window.
            finest_s = min(finest_s, longest_s - shortest_s)
        wanted_s = min(finest_s / TICKS_IN_A_DELAY, self.rig.tick_s)
        return round_tick_s(self.rig, wanted_s, in_lockstep=in_lockstep)

    @property
    def period_s(self) -> float:
        """How often the frames that carry it are repeated, or 0."""
        roles = self.rig.roles
        if self.rule.frame:
            return max(each.frame.period_s for each in frames_named(roles, self.rule.frame))
        setters = presenters(roles, self.presented, None).values()
        return max(period_s(role, self.presented) for role in setters)

    def glitch_s(self, tick_s: float, *, is_exact: bool) -> float:
        """The longest pulse that surely reaches the BMS as less than the shortest delay."""
        shortest_s = self.rule.delay_s[0]
        spread_s = 0.0 if is_exact else self.period_s + tick_s
        longest_s = min(_GLITCH_SHARE * shortest_s, shortest_s - spread_s)
        return math.floor(longest_s / tick_s + 1e-6) * tick_s

    def injections(self, value: float, channel: int | None, state: PackState) -> list[Injection]:
        """What presents that value. The last is the one that provokes the rule."""
        rule = self.rule
        if rule.frame:
            return [FrameInjection(name=rule.frame, stop=True)]
        if rule.quantity == CURRENT:
            return [CurrentInjection(value=value if rule.path == DISCHARGE else -value)]
        if rule.quantity == TEMPERATURE:
            return [TemperatureInjection(channel=channel, value=value)]
        true_v = float(state.cell_voltage_v.mean())
        if rule.quantity == SPREAD:
            others_v = self._others_of_a_spread_v(value, true_v)
            return [
                CellInjection(value=others_v),
                CellInjection(cell=channel, value=others_v + value),
            ]
        own = CellInjection(cell=channel, value=value)
        spreads_v = [
            r.threshold for r in self.rig.rules.values() if r.quantity == SPREAD and r.opens
        ]
        if abs(value - true_v) <= (room_v := min(spreads_v, default=math.inf) / 2):
            return [own]
        # One cell alone would trip the rule on spread first.
        return [CellInjection(value=round(value - math.copysign(room_v, value - true_v), 4)), own]

    def _others_of_a_spread_v(self, spread_v: float, true_v: float) -> float:
        """Midway about the pack's own voltage, as far as that leaves the high cell room."""
        rig = self.rig
        least_v, greatest_v = rig.file.envelope.cell_voltage_v
        safe_v = rig.protection.safe_v
        others_v = min(true_v - spread_v / 2, min(greatest_v, safe_v[1]) - spread_v - 0.001)
        return round(max(others_v, least_v), 3)

    def obstacle(self) -> str | None:
        """Why this rig cannot provoke the rule, if it cannot."""
        rig, rule = self.rig, self.rule
        if rule.frame:
            try:
                frames_named(rig.roles, rule.frame)
            except ValueError as error:
                return str(error)
            return None
        if rule.quantity == TEMPERATURE and not rig.sets_temperature:
            return f"{rig.path.name} has no temperature_emulator"
        if rule.quantity == SPREAD and rig.series == 1:
            return "one cell has no spread"
        for check in rule.rejects:
            if not all(
                check in each.frame.checks for each in frames_named(rig.roles, rule.frame or "")
            ):
                return f"no map gives frame {rule.frame} a {check}"
        if not self.reach[0] <= self.outside <= self.reach[1]:
            return (
                f"the envelope of {rig.path.name} has no room for {self.outside:g} {rule.unit}; "
                f"widen its {self.presented} if the rig can bear that"
            )
        if rule.quantity == TEMPERATURE and rule.path and not self.own_load_a:
            return f"the envelope of {rig.path.name} allows no {rule.path}"
        return None
