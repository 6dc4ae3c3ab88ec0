"""A make's protection: a debounce counter for each rule of its build, and what releases it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hil.firmware.makes.defects import Faults
from hil.firmware.makes.sensing import Reading
from hil.firmware.protocol import Sensed

CHARGE, DISCHARGE = PATHS = ("charge", "discharge")
_SAME = 1e-9
_OPENS_AT_SHARE = 0.8

Built = Mapping[str, Any]
"""A rule, as the build's configuration holds it."""


class Timing(NamedTuple):
    """The seconds from a fault to each part of the answer."""

    flag_s: float
    says_open_s: float
    open_s: float
    break_a: float = math.inf
    loaded_open_s: float = 0.0
    """In place of `open_s`, for as long as more than `break_a` flows."""


def usual_timing(rule: Built) -> Timing:
    """The middle of the rule's delay, and an opening well before its deadline."""
    flag_s = sum(rule["delay_s"]) / 2
    open_s = flag_s + _OPENS_AT_SHARE * max(rule["deadline_s"] - rule["delay_s"][1], 0.0)
    open_s = min(
        open_s, _OPENS_AT_SHARE * rule["deadline_s"] + (1 - _OPENS_AT_SHARE) * rule["delay_s"][0]
    )
    timing = Timing(min(flag_s, open_s), open_s, open_s)
    if loaded := rule["under_load"]:
        later_s = loaded["opens_within_s"] - rule["deadline_s"]
        return timing._replace(break_a=loaded["above_a"], loaded_open_s=open_s + later_s)
    return timing


class Watch:
    """One rule's state."""

    def __init__(self, rule: Built, timing: Timing, faults: Faults, *, counts_down: bool) -> None:
        self.rule, self._faults, self._counts_down = rule, faults, counts_down
        self.timing, self.threshold = _faulty(rule, timing, faults)
        self.paths: tuple[str, ...] = tuple(rule["paths"])
        if faults["warning-opens"] and rule["threshold"]:
            self.paths = self.paths or PATHS
        if len(self.paths) == 1 and faults["wrong-switch"]:
            self.paths = tuple({*PATHS} - {*self.paths})
        if self.paths and faults["both-switches"]:
            self.paths = PATHS
        self._count_s = self._age_s = self._clear_s = 0.0
        self.is_beyond = self.is_flagged = self.is_tripped = self.is_open = False
        self.has_broken_a_current = self._is_masked = False

    @property
    def says_open(self) -> bool:
        return self.is_tripped and self._age_s >= self.timing.says_open_s - _SAME

    @property
    def is_latched(self) -> bool:
        """Whether only a command ends its trip."""
        release = self.rule["release"]
        return bool(self.paths) and (release is None or release["steps"] is not None)

    def step(self, dt_s: float, value: float, current_a: float, *, holds: bool) -> None:
        """Take the value that it watches. That of a lost frame is the time for which it is lost."""
        rule, timing = self.rule, self.timing
        if rule["heard"]:
            self.is_beyond = value >= timing.flag_s - _SAME
            self._count_s = value * self.is_beyond
        else:
            self.is_beyond = holds and self._is_seen(
                rule["side"] * (value - self.threshold), current_a
            )
            down_s = max(self._count_s - dt_s, 0.0) * self._counts_down
            self._count_s = self._count_s + dt_s if self.is_beyond else down_s
        if self.is_tripped:
            self._age_s += dt_s
            self._release_by_itself(dt_s, value)
        if self.is_beyond and self._count_s >= timing.flag_s - _SAME:
            self._age_s = self._age_s if self.is_tripped else self._count_s
            self.is_flagged = self.is_tripped = True
            self._count_s = timing.flag_s
        elif self._counts_down and self.is_latched and self._count_s < _SAME:
            self.is_flagged = False
        if self.is_tripped and not self.is_open:
            is_loaded = abs(current_a) > timing.break_a
            self.is_open = (
                self._age_s >= (timing.loaded_open_s if is_loaded else timing.open_s) - _SAME
            )
            self.has_broken_a_current = self.is_open and is_loaded

    def release(self) -> None:
        """End its trip, unless the fault still stands."""
        self._is_masked = bool(self._faults["cleared-for-good"])
        if self.is_open and self._faults["opens-once"]:
            self.paths = ()
        if self._is_masked or not self.is_beyond:
            self.is_flagged = self.is_tripped = self.is_open = self.has_broken_a_current = False
            self._count_s = self._clear_s = 0.0

    def _is_seen(self, excess: float, current_a: float) -> bool:
        """Whether it takes a value for beyond its threshold."""
        faults = self._faults
        self._is_masked &= excess >= 0
        is_busy = (
            faults["only-at-rest"]
            and self.rule["quantity"] == "cell_voltage_v"
            and abs(current_a) > 0.5
        )
        overflows = 0 < faults["overflow"] / 100 * self.threshold < excess
        return excess >= -_SAME and not (self._is_masked or is_busy or overflows)

    def _release_by_itself(self, dt_s: float, value: float) -> None:
        rule, faults = self.rule, self._faults
        release = rule["release"] or {}
        if self.is_latched and not faults["lost-latch"]:
            return
        level = release.get("above") if release.get("below") is None else release["below"]
        if level is None or faults["no-hysteresis"]:
            is_clear = not self.is_beyond
        else:
            is_clear = rule["side"] * (value - level) < 0
        self._clear_s = self._clear_s + dt_s if is_clear else 0.0
        after_s = sum(release["after_s"]) / 2 if release.get("after_s") else self.timing.flag_s
        after_s = faults["lost-latch"] or after_s * (1 + faults["slow-release"])
        if is_clear and self._clear_s >= after_s - _SAME and (self.is_open or not self.paths):
            self.release()


def _faulty(rule: Built, timing: Timing, faults: Faults) -> tuple[Timing, float]:
    """The timing and the threshold, with any defect."""
    off = {
        "cell_over_voltage": faults["over-voltage-high"] / 1000,
        "cell_under_voltage": faults["under-voltage-high"] / 1000,
        "discharge_over_current": faults["over-current-high"] / 100 * rule["threshold"],
    }
    later_s = timing.flag_s * (
        faults["late-trip"] / 100 - bool(faults["no-debounce"]) * (not rule["heard"])
    )
    open_later_s = later_s + faults["slow-contactor"]
    late = Timing(
        timing.flag_s + later_s,
        timing.says_open_s + later_s,
        timing.open_s + open_later_s,
        timing.break_a,
        timing.loaded_open_s + open_later_s + faults["slow-under-load"],
    )
    return late, rule["threshold"] + off.get(rule["kind"], 0.0)


class Watches:
    """Every rule of a build."""

    def __init__(
        self,
        rules: Iterable[Built],
        timing: Callable[[Built], Timing],
        faults: Faults,
        rest_a: float | None,
        *,
        counts_down: bool,
    ) -> None:
        """Set it up. With no `rest_a`, a rule holds whichever way the current flows."""
        self.watches = [
            Watch(rule, timing(rule), faults, counts_down=counts_down) for rule in rules
        ]
        self._faults, self._rest_a = faults, None if faults["direction-ignored"] else rest_a

    def step(
        self, dt_s: float, sensed: Sensed, reading: Reading, lost_s: Mapping[str, float]
    ) -> None:
        if not self.watches:
            return
        values, current_a = self._values(sensed, reading), reading.current_a
        for watch in self.watches:
            rule = watch.rule
            if rule["heard"]:
                value = 0.0 if self._faults["time-out-ignored"] else lost_s.get(rule["heard"], 0.0)
            else:
                value = values[rule["quantity"], rule["side"]]
                value *= -1 if rule["kind"] == "charge_over_current" else 1
            watch.step(dt_s, value, current_a, holds=self._holds(rule, current_a))
            if watch.is_tripped and watch.is_latched:
                command = (rule["release"] or {}).get("steps") or "clear_faults"
                if command in sensed.heard:
                    watch.release()

    def flags(self) -> dict[str, float]:
        flags = {watch.rule["flag"]: 0.0 for watch in self.watches if watch.rule["flag"]}
        for watch in self.watches:
            if watch.is_flagged and (own := watch.rule["flag"]):
                flags.update(dict.fromkeys(self._raised(own, watch), 1.0))
        return flags

    def stopped(self, *, really: bool) -> set[str]:
        """The directions that it has opened, or only says that it has."""
        tripped = (watch for watch in self.watches if watch.is_tripped)
        opened = (watch for watch in tripped if (watch.is_open if really else watch.says_open))
        return {path for watch in opened for path in watch.paths}

    def _raised(self, own: str, watch: Watch) -> list[str]:
        faults = self._faults
        if not (watch.paths and (faults["wrong-flag"] or faults["extra-flag"])):
            return [own]
        others = [
            w.rule["flag"] for w in self.watches if w.paths and w.rule["flag"] not in (own, None)
        ]
        return others[:1] + [own] * bool(faults["extra-flag"])

    def _holds(self, rule: Built, current_a: float) -> bool:
        if self._rest_a is None or rule["path"] is None:
            return True
        own_a = current_a if rule["path"] == DISCHARGE else -current_a
        return own_a > (-self._rest_a if rule["at_rest"] else self._rest_a)

    def _values(self, sensed: Sensed, reading: Reading) -> dict[tuple[str, int], float]:
        least_v, greatest_v = reading.min_cell_v, reading.max_cell_v
        coldest_c, warmest_c = reading.coldest_c, reading.warmest_c
        if 0 < (dead := int(self._faults["dead-channel"])) <= len(reading.cell_v):
            others_v = np.delete(reading.cell_v, dead - 1)
            least_v, greatest_v = float(others_v.min()), float(others_v.max())
        if 0 < (dead := int(self._faults["dead-sensor"])) <= len(sensed.temperature_c):
            others_c = np.delete(sensed.temperature_c, dead - 1)
            coldest_c, warmest_c = float(others_c.min()), float(others_c.max())
        return {
            ("cell_voltage_v", 1): greatest_v,
            ("cell_voltage_v", -1): least_v,
            ("cell_spread_v", 1): greatest_v - least_v,
            ("temperature_c", 1): warmest_c,
            ("temperature_c", -1): coldest_c,
            ("current_a", 1): reading.current_a,
        }
