"""What a test asks the rig to do."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import TypeAlias

from hil.battery.graded import GradedCells
from hil.battery.hysteresis import with_hysteresis
from hil.battery.pack import Pack, PackState
from hil.core.protection import SAFE_CURRENT_SHARE
from hil.errors import InputError, RigError, nearest
from hil.links.entries import KNOWN_LISTS
from hil.profiles import Profile
from hil.profiles.drive import Drive
from hil.profiles.guard import UNBOUNDED, Guard
from hil.profiles.injector import Injector
from hil.profiles.sensor_error import SensorError
from hil.profiles.steps import Step
from hil.replay.feed import Feed, Feeder
from hil.replay.fine_tick import tick_for_deadlines_s
from hil.replay.injection_checks import check_injections
from hil.replay.ocv_probe import OcvProbe, Prober
from hil.replay.playback import Playback, Player
from hil.replay.protection.probe import ProtectionProbe
from hil.replay.protection.prober import ProtectionProber
from hil.rig.rig import Rig


def guard_of(rig: Rig, *, obeys_limits: bool = False, slew_a_per_s: float | None = None) -> Guard:
    """The guard that keeps a load short of this BMS's protection thresholds."""
    least_a, greatest_a = (
        SAFE_CURRENT_SHARE * end for end in rig.protection.current_a or UNBOUNDED
    )
    if rig.file.clip_regeneration:
        least_a = max(least_a, rig.file.envelope.current_a[0])
    within_v = rig.protection.safe_v
    return Guard(
        (least_a, greatest_a),
        within_v,
        rig.file.envelope.current_a,
        obeys_limits,
        slew_a_per_s or math.inf,
    )


Load: TypeAlias = Profile | Playback | Feed | OcvProbe | ProtectionProbe
Driver: TypeAlias = Drive | Player | Feeder | Prober | ProtectionProber
"""What gives a load's ticks."""
_PROBE_TICK_S = 0.5


@dataclass(frozen=True)
class Conditions:
    """The conditions of a replay: the pack's start, injected sensor errors and options."""

    initial_soc_pct: float
    soh_pct: float | None = None
    temperature_c: float | None = None
    current_offset_a: float = 0.0
    current_gain_error_pct: float = 0.0
    or_above: bool = False
    """Where getting to the start is slow, begin at the BMS's own SOC if that is no lower."""
    obey_limits: bool = False
    """Cut the load to the reported current limits, as a vehicle would."""
    cells: GradedCells | None = None
    lockstep_tick_s: float | None = None
    """A longer tick for a long profile. A rig on the wall clock keeps its own."""
    slew_a_per_s: float | None = None
    """How fast the load may grow. It may always fall at once, so that it can obey a limit."""
    stored_soc_pct: float | None = None
    """A wrong SOC, which the BMS holds as the load begins."""
    imbalance_pct: float = 0.0
    """The points of SOC by which the middle cell starts above the others."""
    tick_s: float | None = None
    """This replay's own tick, on the wall clock too."""
    may_trip: bool = False
    """Go on through any trip, and leave it to the test to judge."""

    def __post_init__(self) -> None:
        ranges = {
            "initial_soc_pct": (0, 100),
            "stored_soc_pct": (0, 100),
            "imbalance_pct": (-50, 50),
            "soh_pct": (30, 120),
            "temperature_c": (-60, 100),
            "current_offset_a": (-math.inf, math.inf),
            "current_gain_error_pct": (-50, 50),
            "lockstep_tick_s": (0.005, 60),
            "tick_s": (0.001, 60),
            "slew_a_per_s": (0.001, math.inf),
        }
        for name, (least, greatest) in ranges.items():
            value = getattr(self, name)
            if value is not None and not least <= value <= greatest:
                raise InputError(f"replay: {name} is {value}; it takes {least} to {greatest}")

    def __str__(self) -> str:
        others = [
            field.name.replace("_", " ") if value is True else f"{field.name}={value:g}"
            for field in fields(self)[1:]
            if (value := getattr(self, field.name)) != field.default
        ]
        return ", ".join([f"from {self.initial_soc_pct:g} % SOC", *others])

    def to_dict(self) -> dict[str, object]:
        """The conditions as plain data. The cells are only named: a recording holds the pack."""
        return {**vars(self), "cells": self.cells and f"{self.cells}"}

    @property
    def sensor_error(self) -> SensorError:
        return SensorError(self.current_offset_a, self.current_gain_error_pct)


@dataclass(frozen=True)
class Request:
    """A profile, a playback, a feed or a probe to replay, with its conditions."""

    profile: Load
    conditions: Conditions

    @property
    def is_open_loop(self) -> bool:
        """Whether it is a profile whose load does not depend on what the BMS reports."""
        profile, asked = self.profile, self.conditions
        follows = asked.obey_limits or asked.may_trip or self.injects
        return isinstance(profile, Profile) and not (profile.needs or follows)

    @property
    def injects(self) -> bool:
        return isinstance(self.profile, ProtectionProbe) or any(step.inject for step in self.steps)

    def may_start_at(self, soc_pct: float) -> bool:
        """Whether the SOC that a BMS already has would do as well as the one that is asked for."""
        least_pct, greatest_pct = self.conditions.initial_soc_pct, math.inf
        if isinstance(self.profile, ProtectionProbe):
            least_pct, greatest_pct = self.profile.start_range_pct
        return self.conditions.or_above and least_pct <= soc_pct <= greatest_pct

    @property
    def steps(self) -> list[Step]:
        """Every step of the profile, if it is one."""
        return list(self.profile.walk()) if isinstance(self.profile, Profile) else []

    @property
    def misleads(self) -> bool:
        """Whether it leads a BMS's SOC away from the pack's."""
        asked = self.conditions
        errors = [(each.current_offset_a, each.current_gain_error_pct) for each in self.steps]
        jumps = isinstance(self.profile, OcvProbe) or asked.stored_soc_pct is not None
        # A list of the lab's own may write an SOC.
        jumps |= any(name not in KNOWN_LISTS for step in self.steps for name in step.do)
        return jumps or self.injects or any(map(any, [asked.sensor_error, *errors]))

    def channels_to_record(self, rig: Rig) -> int:
        """How many temperatures the recording needs beside their mean."""
        profile = self.profile
        is_uneven = isinstance(profile, Profile | Feed) and profile.has_uneven_temperatures
        is_uneven |= isinstance(profile, ProtectionProbe) and rig.sets_temperature
        return rig.temperature_channels * is_uneven

    def teaches(self, rig: Rig) -> bool:
        """Whether a BMS that learns capacity would come away with another than its pack's."""
        asked = self.conditions
        fades = any(step.fade_pct or step.current_gain_error_pct for step in self.steps)
        is_aged = asked.soh_pct not in (None, rig.file.pack.soh_pct)
        jumps = isinstance(self.profile, OcvProbe) and self.profile.has_rests
        jumps |= asked.stored_soc_pct is not None
        return bool(jumps or fades or is_aged or asked.cells or asked.current_gain_error_pct)

    def staged(
        self, rig: Rig, seed: int, tick_s: float, hysteresis: float = 0.0
    ) -> tuple[Pack, PackState, Driver]:
        """The pack, its start, and what gives its ticks."""
        profile, asked = self.profile, self.conditions
        if isinstance(profile, Feed):
            feeder = Feeder(profile, rig)
            return feeder.pack, feeder.start, feeder
        ambient_c = rig.file.pack.temperature_c
        temperature_c = ambient_c if asked.temperature_c is None else asked.temperature_c
        if temperature_c != ambient_c and not rig.sets_temperature:
            raise RigError(_no_emulator(temperature_c))
        self._check_steps(rig)
        check_injections(self.steps, rig)
        pack = rig.pack(seed, asked.soh_pct, alike=isinstance(profile, Playback | OcvProbe))
        if isinstance(profile, OcvProbe):
            prober = Prober(profile, rig, pack, temperature_c)
            return pack, prober.start, prober
        if asked.cells:
            pack = asked.cells.put_in(pack, seed)
        if asked.imbalance_pct:
            pack = pack.imbalanced(asked.imbalance_pct)
        rested = pack.rested(asked.initial_soc_pct, temperature_c)
        if isinstance(profile, Playback):
            if obstacle := profile.obstacle(rig):
                raise RigError(obstacle)
            player = Player(profile, rig, pack, rested, asked.sensor_error)
            return pack, player.start, player
        rested = with_hysteresis(pack, rested, hysteresis)
        guard = guard_of(rig, obeys_limits=asked.obey_limits, slew_a_per_s=asked.slew_a_per_s)
        if isinstance(profile, ProtectionProbe):
            if obstacle := profile.obstacle(rig):
                raise RigError(obstacle)
            return pack, rested, ProtectionProber(profile, rig, pack, rested, guard, tick_s)
        drive = Drive(
            pack,
            rested,
            profile,
            rated_current_a=rig.rated_current_a,
            tick_s=tick_s,
            guard=guard,
            sensor_error=asked.sensor_error,
            temperature_channels=rig.temperature_channels,
            injector=Injector(rig.temperature_channels, dict(rig.file.envelope), seed),
        )
        return pack, rested, drive

    def _check_steps(self, rig: Rig) -> None:
        """Raise if a step asks for a list or a temperature that the rig does not have."""
        lists = {name for role in rig.roles.values() for name in role.map.steps}
        lists = {name for name in lists - {"start", "shutdown"} if rig.has_steps(name)}
        for step in self.steps:
            for name in (name for name in step.do if not rig.has_steps(name)):
                cause = f"do: no map of {rig.path.name} has steps.{name}"
                skipping = f"needs('steps.{name}') skips such a rig"
                raise step.error(f"{cause} ({skipping}); {nearest(name, lists)}", "do")
            if (asked := step.temperature_c) is None:
                continue
            if not rig.sets_temperature:
                raise RigError(_no_emulator(asked.to))
            if asked.cell and rig.temperature_channels == 1 and rig.series > 1:
                raise RigError(
                    f"cell {asked.cell} is to be at {asked.to:g} °C, but the rig has one "
                    "temperature channel; needs('temperature_channels') skips such a rig"
                )

    def tick_s(self, rig: Rig, *, in_lockstep: bool) -> float:
        if isinstance(self.profile, Feed):
            return self.profile.info.tick_s
        if isinstance(self.profile, ProtectionProbe):
            return min(rig.tick_s, _PROBE_TICK_S)
        if not isinstance(self.profile, Profile):
            return rig.tick_s
        asked = self.conditions
        tick_s = (in_lockstep and asked.lockstep_tick_s) or asked.tick_s or rig.tick_s
        injections = (each for step in self.steps for each in step.injections)
        return min(tick_s, tick_for_deadlines_s(rig, injections, in_lockstep=in_lockstep))


def _no_emulator(temperature_c: float) -> str:
    return f"{temperature_c:g} °C is asked for, but the rig has no temperature_emulator"
