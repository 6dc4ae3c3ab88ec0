"""What every make has: protection, contactors, a memory, and a task that reports."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from hil.firmware.makes.balancer import Balancer
from hil.firmware.makes.contactors import Contactors
from hil.firmware.makes.defects import faults_of
from hil.firmware.makes.protection import CHARGE, DISCHARGE, Built, Timing, Watches, usual_timing
from hil.firmware.makes.sensing import Reading
from hil.firmware.makes.tables import Tables
from hil.firmware.protocol import Sensed

_REST_OF_RATED, _UNPOWERED_V = 0.004, 1.0
_LIMITS = {CHARGE: "i_max_charge_a", DISCHARGE: "i_max_a"}


class Make(ABC):
    """The base of the shipped firmwares. A make supplies its set-up and its estimates."""

    COUNTS_DOWN = False
    """A good sample takes one off a rule's debounce counter, and does not clear it."""

    def __init__(
        self,
        memory: bytes,
        *,
        datasheet: Mapping[str, Any],
        meanings: Mapping[str, Mapping[str, Any]] | None = None,
        extras: tuple[str, ...] = (),
        rules: Sequence[Built] = (),
        balancing: Mapping[str, Any] | None = None,
        has_switches: bool = False,
        defect: str | None = None,
        stored_soc_pct: float | None = None,
        waits_for_request: bool = False,
        real_time: bool = False,
    ) -> None:
        self.faults = faults_of(defect)
        self.tables = Tables(datasheet)
        self.means: Mapping[str, Mapping[str, Any]] = defaultdict(dict, meanings or {})
        self.extras, self.real_time = extras, real_time
        self._is_asleep = False
        rest_a = _REST_OF_RATED * self.tables.rated_current_a
        # Separate switches stop one direction whether it flows or not.
        self.protection = Watches(
            self._with_own_rules(rules),
            self._timing,
            self.faults,
            None if has_switches else rest_a,
            counts_down=self.COUNTS_DOWN,
        )
        self.contactors = Contactors(
            self.means,
            self.protection,
            self.faults,
            waits=waits_for_request,
            has_switches=has_switches,
        )
        self._balancer = Balancer(balancing, self.faults, rest_a) if balancing else None
        self._heard_s: dict[str, float] = {}
        self._has_tripped = False
        self._set_up(json.loads(memory or b"{}"), stored_soc_pct)

    def step(self, dt_s: float, sensed: Sensed) -> dict[str, Any]:
        reading = Reading.of(sensed)
        is_averaged = self.faults["cold-cell-ignored"]
        self.tables.select(reading.temperature_c if is_averaged else reading.coldest_c)
        for event in sensed.heard:
            self.contactors.hear(event)
            self._is_asleep = event == "sleep" or (self._is_asleep and event != "wake")
        if self.protection.watches and reading.max_cell_v > _UNPOWERED_V:
            self.protection.step(dt_s, sensed, reading, self._lost_s(dt_s, sensed))
        flags = self.contactors.step(dt_s, reading, sensed.link_voltage_v)
        values = {
            **self._after_trips(self._estimate(dt_s, sensed, reading)),
            **self.protection.flags(),
            **(self._balancer.step(dt_s, reading) if self._balancer else {}),
            **flags,
            "current_a": _as_sent(reading.current_a, swapped=bool(self.faults["swapped-words"])),
            "voltage_v": reading.pack_v,
            "temperature_c": reading.temperature_c,
            "cell_voltage_v": reading.cell_v,
            "min_cell_voltage_v": reading.min_cell_v,
            "max_cell_voltage_v": reading.max_cell_v,
            "firmware_version": 1.0,
        }
        # Asleep, it goes on measuring and only stops talking.
        return dict.fromkeys(values) if self._is_asleep else values

    def save(self) -> bytes:
        return json.dumps(self._remembered()).encode()

    def _with_own_rules(self, rules: Sequence[Built]) -> Sequence[Built]:
        """The build's rules, and any that this make has whatever its map says."""
        return rules

    def _timing(self, rule: Built) -> Timing:
        return usual_timing(rule)

    def _lost_s(self, dt_s: float, sensed: Sensed) -> dict[str, float]:
        """For how long each frame that it has once heard has not come."""
        # In lockstep a frame comes once a tick, and stands for all of that tick.
        self._heard_s |= (
            sensed.heard if self.real_time else dict.fromkeys(sensed.heard, sensed.time_s)
        )
        return {name: sensed.time_s - heard_s for name, heard_s in self._heard_s.items()}

    def _after_trips(self, estimates: Mapping[str, float | None]) -> Mapping[str, float | None]:
        """The estimates, with no current allowed in a direction that a rule has stopped."""
        stopped, faults = self.protection.stopped(really=False), self.faults
        self._has_tripped |= bool(stopped)
        if not self._has_tripped:
            return estimates
        changed = {_LIMITS[path]: 0.0 for path in stopped if not faults["limits-ignore-trip"]}
        for name, loss in (("soc_pct", "soc-falls-at-trip"), ("soh_pct", "soh-falls-at-trip")):
            if faults[loss] and (value := estimates.get(name)):
                changed[name] = value - faults[loss]
        return {**estimates, **changed}

    @abstractmethod
    def _set_up(self, remembered: Mapping[str, Any], stored_soc_pct: float | None) -> None:
        """Power on. `stored_soc_pct` is the rig file's, and stands for an SOC from elsewhere."""

    @abstractmethod
    def _remembered(self) -> Mapping[str, Any]:
        """What it keeps through a power cycle."""

    @abstractmethod
    def _estimate(
        self, dt_s: float, sensed: Sensed, reading: Reading
    ) -> Mapping[str, float | None]: ...


def _as_sent(current_a: float, *, swapped: bool) -> float:
    if not swapped:
        return current_a
    octets = round(current_a * 100).to_bytes(4, signed=True)
    return int.from_bytes(octets[2:] + octets[:2], signed=True) / 100
