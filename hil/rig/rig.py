"""A rig file with all that it names read and checked. Nothing is connected yet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, overload

import numpy as np

from hil.battery.accuracy import fitted_range_c
from hil.battery.cell import Cell, load_cell
from hil.battery.graded import GradedCells
from hil.battery.pack import Pack, Spread
from hil.battery.steepness import is_flat, nearest_steep_pct
from hil.core.protection import SAFE_CURRENT_SHARE, Protection
from hil.core.quantity import QUANTITIES, AnyMeaning, Ratings
from hil.core.rules import Balancing, Rule, bounds_of
from hil.core.switches import CHARGE, TRUE_NAMES, path_signals
from hil.errors import InputError
from hil.files import load_model, nearest
from hil.files.text import printable
from hil.firmware.makes.generic import EXTRAS
from hil.firmware.source import Source
from hil.links.device_map import DeviceMap
from hil.links.entries import KNOWN_LISTS
from hil.quantities.contactors import ContactorMeaning
from hil.rig.file import ListeningFile, RigFile
from hil.rig.firmware import firmware_of
from hil.rig.roles import Role, check_links, load_roles

_VIRTUAL_TICK_S = 1.0
_HARDWARE_TICK_S = 0.1
READY_S = 10.0
"""About how long a BMS takes to report again, once its steps are done."""
_SILENCING_LISTS = ("forget", "reset", "clear_faults", "sleep", "wake")
_SHORT_OF_K = 3.0
# A warm cell's resistance changes far less with each kelvin than a cold one's.
_BEYOND_THE_WARMEST_K = 10.0


@dataclass(frozen=True, eq=False)
class Rig:
    """A rig as its file describes it: the pack, the devices and their maps."""

    path: Path
    file: RigFile
    cell: Cell
    roles: dict[str, Role]
    graded: GradedCells | None = None
    warnings: tuple[str, ...] = ()
    """What its file says to no effect."""

    @cached_property
    def own_firmware(self) -> Source | None:
        """The user's firmware for the virtual bench. Asking for it needs its file to be there."""
        return firmware_of(self.path, self.file, self.roles["bms"], self.tick_s)

    @property
    def name(self) -> str:
        return printable(self.file.name or self.path.stem)

    @property
    def virtual(self) -> bool:
        return self.file.virtual

    @property
    def label(self) -> str:
        """The name for reports, where a virtual rig must never pass for hardware."""
        return f"{self.name} (virtual)" if self.virtual else self.name

    @property
    def tick_s(self) -> float:
        return self.file.tick_s or (_VIRTUAL_TICK_S if self.virtual else _HARDWARE_TICK_S)

    @property
    def series(self) -> int:
        return self.file.pack.series

    @property
    def rated_capacity_ah(self) -> float:
        return self.cell.capacity_ah * self.file.pack.parallel

    @property
    def rated_current_a(self) -> float:
        return self.file.pack.rated_current_a

    @property
    def bms_map(self) -> DeviceMap:
        return self.roles["bms"].map

    @property
    def sets_temperature(self) -> bool:
        return self.temperature_channels > 0

    @cached_property
    def temperature_channels(self) -> int:
        """How many temperatures the emulators can present at once."""
        return max(role.temperature_channels.stop for role in self.roles.values())

    def accuracy(self, quantity: str) -> float:
        """How far an emulator may be from its set-point."""
        stated: float | None = getattr(self.file.accuracy, quantity)
        return stated or 0.005 * self.rated_current_a

    @property
    def soc_starts_from(self) -> str | None:
        """Where the BMS takes its SOC from at a test's start, if the maps tell."""
        stated: str | None = getattr(self.roles["bms"].meanings.get("soc_pct"), "starts_from", None)
        if stated == "voltage" and not self.has_steps("reset", "forget"):
            return None
        return stated or ("voltage" if self.has_steps("forget") else None)

    @property
    def can_be_reset(self) -> bool:
        """Whether the pack may jump to a test's start. Otherwise a current takes it there."""
        if getattr(self.roles["bms"].meanings.get("soc_pct"), "starts_from", None):
            return self.soc_starts_from in ("voltage", "write")
        return self.has_steps("reset")

    @property
    def restart_time_s(self) -> float:
        """About how long its start steps take on the wall clock."""
        return READY_S + self.waits_s("disconnect", "forget", "reset", "connect")

    def waits_s(self, *lists: str) -> float:
        """The waits in these lists of steps, in all maps together."""
        maps = [role.map.steps for role in self.roles.values()]
        return sum(step.wait_s or 0.0 for of in maps for name in lists for step in of[name])

    def may_silence_the_bms(self, list_name: str) -> bool:
        """Whether it may stop answering in this list. A lab's own may, if it has a wait."""
        if list_name in KNOWN_LISTS:
            return list_name in _SILENCING_LISTS and self.has_steps(list_name)
        return self.waits_s(list_name) > 0

    @property
    def has_plateau(self) -> bool:
        """Whether a rested voltage tells no SOC over much of the range, as with LFP."""
        return bool(is_flat(self.cell, np.arange(10, 90)).mean() > 0.25)

    def steep_soc_pct(self, near_pct: float, at_worst_pct: float) -> float:
        """The first SOC from one to the other at which the OCV curve is steep, or else the one."""
        reach_pct = min(near_pct, at_worst_pct), max(near_pct, at_worst_pct)
        steep_pct = nearest_steep_pct(self.cell, near_pct, reach_pct)
        return near_pct if steep_pct is None else steep_pct

    @property
    def greatest_discharge_a(self) -> float:
        """The most that the rated current, the envelope, the protection and the BMS's cap allow."""
        return self._greatest_a("i_max_a", 1)

    @property
    def greatest_charge_a(self) -> float:
        """The same for a charge, as a size."""
        return self._greatest_a("i_max_charge_a", 0)

    def _greatest_a(self, limit: str, end: int) -> float:
        trips_a = abs((self.protection.current_a or (np.inf, np.inf))[end])
        ratings_a = self.rated_current_a, self.meaning(limit).cap_a
        return float(
            min(*ratings_a, abs(self.file.envelope.current_a[end]), SAFE_CURRENT_SHARE * trips_a)
        )

    @property
    def least_current_a(self) -> float:
        """The least current that can be told from none: any, on a virtual or digital source."""
        sources = [role for role in self.roles.values() if role.kind == "current_source"]
        if self.virtual or all(role.digital for role in sources):
            return 0.0
        return self.accuracy("current_a")

    @property
    def reads_current_back(self) -> bool:
        return any(role.reads_back("current_a") for role in self.roles.values())

    @property
    def can_be_charged_at_any_temperature(self) -> bool:
        """Whether the BMS says how much charge it allows, or has no contactors to open."""
        signals = self.bms_map.signals
        return "i_max_charge_a" in signals or not path_signals(CHARGE, signals)

    @property
    def temperature_c(self) -> float:
        """The pack's, unless a test sets another."""
        return self.file.pack.temperature_c

    def nearest_temperature_c(self, wanted_c: float) -> float:
        """That temperature, or the nearest that a test may take the pack to."""
        lows_c, highs_c = zip(*self._temperature_ranges_c().values(), strict=True)
        own_c = self.file.pack.temperature_c
        return float(np.clip(wanted_c, min(max(lows_c), own_c), max(min(highs_c), own_c)))

    def _temperature_ranges_c(self) -> dict[str, tuple[float, float]]:
        low_c, high_c = self.protection.temperature_c or (-np.inf, np.inf)
        coldest_c, warmest_c = fitted_range_c(self.cell)
        return {
            f"the envelope of {self.path.name}": self.file.envelope.temperature_c,
            f"the BMS's protection, less {_SHORT_OF_K:g} K": (
                low_c + _SHORT_OF_K,
                high_c - _SHORT_OF_K,
            ),
            f"what {self.file.pack.cell.name} was measured at": (
                coldest_c - _SHORT_OF_K,
                warmest_c + _BEYOND_THE_WARMEST_K,
            ),
        }

    def why_not_at(self, temperature_c: float) -> str | None:
        """The reason to skip a test at this temperature, if there is one."""
        ranges = self._temperature_ranges_c()
        outside = (what for what, (low, high) in ranges.items() if not low <= temperature_c <= high)
        return next(
            (f"{self.name}: {temperature_c:g} °C is outside {what}" for what in outside), None
        )

    def has_steps(self, *lists: str) -> bool:
        """Whether any map has any of these lists of steps."""
        return any(role.map.steps[name] for role in self.roles.values() for name in lists)

    @property
    def keeps_what_it_learns(self) -> bool:
        """Whether a false capacity that a test taught this BMS could not be cleared again."""
        return "soh_pct" in self.bms_map.signals and not self.bms_map.steps["forget"]

    @overload
    def meaning(self, quantity: str) -> Any: ...
    @overload
    def meaning(self, quantity: str, kind: type[AnyMeaning]) -> AnyMeaning: ...
    def meaning(self, quantity: str, kind: object = None) -> Any:
        """What the BMS means by a quantity, with every default. `kind` is for type checkers."""
        stated = self.roles["bms"].meanings.get(quantity)
        if stated is None and quantity not in QUANTITIES:
            hint = nearest(quantity, {*QUANTITIES, *self.bms_map.signals})
            raise InputError(f"there is no quantity {quantity!r}; {hint}")
        return (stated or QUANTITIES[quantity].meaning.model_construct()).for_pack(self.ratings)

    def meanings(self) -> dict[str, dict[str, Any]]:
        """The meaning of each signal in the BMS's map, as plain values."""
        return {name: self.meaning(name).model_dump(mode="json") for name in self.bms_map.signals}

    @property
    def ratings(self) -> Ratings:
        limits_v = [self.cell.min_voltage_v, self.cell.max_voltage_v]
        low_v, high_v = np.clip(limits_v, *self.protection.safe_v).tolist()
        return Ratings(self.rated_capacity_ah, self.rated_current_a, low_v, high_v)

    @property
    def rules(self) -> Mapping[str, Rule]:
        """The protection rules of the BMS's map, by name."""
        return self.roles["bms"].rules

    @property
    def balancing(self) -> Balancing | None:
        return self.roles["bms"].balancing

    @cached_property
    def true_switches(self) -> dict[str, tuple[str, str]]:
        """For each true state that an auxiliary input gives: the device, and its own name there."""
        return {
            TRUE_NAMES[own]: (name, own)
            for name, role in self.roles.items()
            for own in TRUE_NAMES
            if role.kind == "auxiliary" and own in role.map.signals
        }

    def allows(self, injection: str) -> bool:
        """Whether it may be given one of the injections that need the rig file's permission."""
        return self.virtual or injection in self.file.allow

    @cached_property
    def protection(self) -> Protection:
        """The ranges within which the BMS does not open."""
        return bounds_of(self.stated_protection, self.rules.values())

    @property
    def stated_protection(self) -> Protection:
        meanings = self.roles["bms"].meanings
        flags = (meanings.get(name) for name in ("connected", "fault"))
        stated = [flag.protection for flag in flags if isinstance(flag, ContactorMeaning)]
        return next((each for each in stated if each != Protection()), Protection())

    def pack(self, seed: int, soh_pct: float | None = None, *, alike: bool = False) -> Pack:
        """The pack model for a seed. `alike` leaves the spread out."""
        section = self.file.pack
        soh_pct = section.soh_pct if soh_pct is None else soh_pct
        spread = Spread() if alike else section.spread
        pack = Pack.build(self.cell, section.series, section.parallel, spread, seed, soh_pct)
        return self.graded.put_in(pack, seed) if self.graded and not alike else pack


def load_rig(path: Path, *, rehearse: bool = False, listen_only: bool = False) -> Rig:
    """Read a rig file. `rehearse` puts the virtual bench behind one written for hardware."""
    file = load_model(path, ListeningFile if listen_only else RigFile)
    roles = load_roles(file)
    warnings = check_links(file, roles, sends=not listen_only)
    if rehearse and not file.virtual:
        name = f"{file.name or path.stem}-rehearsal"
        file = file.model_copy(update={"virtual": True, "name": name, "tick_s": None})
    computed = EXTRAS if file.virtual_bms.make == "generic" else ()
    unknown = [name for name in roles["bms"].extras if name not in computed]
    if file.virtual and unknown and not file.virtual_bms.firmware:
        sent = "so it reads as not ready, as 0, or as another entry at the same place"
        warnings += (f"the virtual BMS does not compute {', '.join(unknown)}, {sent}",)
    cell = load_cell(file.pack.cell)
    if file.pack.ocv_branch != "both":
        cell = cell.without_hysteresis(on_discharge=file.pack.ocv_branch == "discharge")
    cell = cell.scaled(file.pack.cell_capacity_ah or cell.capacity_ah, file.pack.resistance_factor)
    graded = file.pack.graded.cells(cell.capacity_ah) if file.pack.graded else None
    rig = Rig(path, file, cell, roles, graded, warnings)
    for name, rule in rig.rules.items():
        if (
            rule.release
            and (steps := rule.release.steps)
            and not (listen_only or rig.has_steps(steps))
        ):
            lists = {own for role in roles.values() for own in role.map.steps}
            cause = f"no map of {path.name} has steps.{steps}; {nearest(steps, lists)}"
            raise rule.release.error(f"protections.{name}.release: {cause}", "steps")
    return rig
