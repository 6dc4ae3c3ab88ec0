"""A rig file with all that it names read and checked. Nothing is connected yet."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.battery.cell import Cell, load_cell
from hil.battery.graded import GradedCells
from hil.battery.pack import Pack, Spread
from hil.files import load_model
from hil.files.text import printable
from hil.links.maps import DeviceMap
from hil.links.meanings import QUANTITIES, Meaning, Protection
from hil.rig.file import ListeningFile, RigFile
from hil.rig.roles import Role, check_links, load_roles

_VIRTUAL_TICK_S = 1.0
_HARDWARE_TICK_S = 0.1
_REST_C_RATE = 1 / 20


@dataclass(frozen=True, eq=False)
class Rig:
    path: Path
    file: RigFile
    cell: Cell
    roles: dict[str, Role]
    graded: GradedCells | None = None
    warnings: tuple[str, ...] = ()
    """What its file says to no effect."""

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
        kinds = ("temperature_emulator", "cell_emulator")
        roles = [role for role in self.roles.values() if role.kind in kinds]
        return any("temperature_c" in role.map.setpoints for role in roles)

    @property
    def can_be_reset(self) -> bool:
        return any(role.map.steps.reset for role in self.roles.values())

    @property
    def keeps_what_it_learns(self) -> bool:
        """A false capacity that a test taught this BMS could not be cleared again."""
        return "soh_pct" in self.bms_map.signals and not self.bms_map.steps.forget

    def meaning(self, quantity: str, of: DeviceMap | None = None) -> Meaning:
        """What the BMS means by a quantity, with the defaults that depend on the pack filled in."""
        spec = (of or self.bms_map).signals.get(quantity, Meaning())
        rest_c_rate = spec.rest_below_c_rate or _REST_C_RATE
        cell = self.cell
        low_v, high_v = np.clip(
            [cell.min_voltage_v, cell.max_voltage_v], *self.protection.safe_v
        ).tolist()
        defaults = {
            "rest_below_a": rest_c_rate * self.rated_capacity_ah,
            "base_ah": self.rated_capacity_ah,
            "cap_a": self.rated_current_a,
            "voltage_limit_v": high_v if quantity == "i_max_charge_a" else low_v,
        }
        values = {key: getattr(spec, key) for key in Meaning.model_fields}
        values |= {key: default for key, default in defaults.items() if values[key] is None}
        return Meaning.model_construct(**values)

    def meanings(self, of: DeviceMap | None = None) -> dict[str, dict[str, Any]]:
        """As plain values, for each quantity in the map."""
        return {
            quantity: self.meaning(quantity, of).model_dump(
                mode="json", include=set(QUANTITIES[quantity].meaning)
            )
            for quantity in (of or self.bms_map).signals
        }

    @property
    def protection(self) -> Protection:
        flags = [self.bms_map.signals.get(flag) for flag in ("connected", "fault")]
        stated = [flag.protection for flag in flags if flag and flag.protection != Protection()]
        return stated[0] if stated else Protection()

    def pack(self, seed: int, soh_pct: float | None = None, *, alike: bool = False) -> Pack:
        """`alike` leaves the spread out."""
        section = self.file.pack
        soh_pct = section.soh_pct if soh_pct is None else soh_pct
        spread = Spread() if alike else section.spread
        pack = Pack.build(self.cell, section.series, section.parallel, spread, seed, soh_pct)
        return self.graded.put_in(pack, seed) if self.graded and not alike else pack


def load_rig(path: Path, *, rehearse: bool = False, listen_only: bool = False) -> Rig:
    """`rehearse` puts the virtual bench behind a rig file that is written for hardware."""
    file = load_model(path, ListeningFile if listen_only else RigFile)
    roles = load_roles(file)
    warnings = check_links(file, roles, sends=not listen_only)
    if rehearse and not file.virtual:
        name = f"{file.name or path.stem}-rehearsal"
        file = file.model_copy(update={"virtual": True, "name": name, "tick_s": None})
    cell = load_cell(file.pack.cell)
    if file.pack.ocv_branch != "both":
        cell = cell.without_hysteresis(on_discharge=file.pack.ocv_branch == "discharge")
    cell = cell.scaled(file.pack.cell_capacity_ah or cell.capacity_ah, file.pack.resistance_factor)
    graded = file.pack.graded.cells(cell.capacity_ah) if file.pack.graded else None
    return Rig(path, file, cell, roles, graded, warnings)
