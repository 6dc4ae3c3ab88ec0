"""Starts the virtual bench that stands behind a virtual rig."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from hil.battery.cell import Cell, load_cell
from hil.core.quantity import QUANTITIES
from hil.errors import InputError
from hil.firmware.makes.generic import EXTRAS
from hil.links.kinds import LINK_KINDS
from hil.quantities.maps import LoadedMap, load_map_with_meanings
from hil.rig.built_rules import built_rules
from hil.rig.datasheet import datasheet
from hil.rig.injections import wire_code
from hil.rig.rig import Rig
from hil.virtual.control import BenchControl
from hil.virtual.process import BenchProcess, BenchSpec
from hil.virtual.spec import BenchDevice, ShippedMake

_SERVED_SOC_PCT = 50.0


def start_bench(
    rig: Rig,
    seed: int,
    defect: str | None,
    real_time: bool,
    *,
    alone: bool = False,
    has_noise: bool = True,
    waits_for_debugger: bool = False,
    on_wait: Callable[[str], None] = lambda _: None,
) -> BenchControl:
    """Start the bench. `alone` is for other tools: on the links' own ports, with a resting pack."""
    for name, role in rig.roles.items():
        if LINK_KINDS[role.map.kind].virtual_server is None:
            cause = f"the virtual bench cannot speak the {role.map.kind} link of {name}"
            raise InputError.at(rig.path, cause)
    used, own = {role.link for role in rig.roles.values()}, rig.own_firmware
    own = own and own._replace(waits_for_debugger=waits_for_debugger)
    spec = BenchSpec(
        links={name: link for name, link in rig.file.links.items() if name in used},
        devices={
            name: BenchDevice(
                role.link,
                role.map,
                role.cells,
                role.temperature_channels,
                wire_code(role, "whole") or 0.0,
            )
            for name, role in rig.roles.items()
        },
        series=rig.series,
        rated_current_a=rig.rated_current_a,
        temperature_c=rig.file.pack.temperature_c,
        firmware=own or shipped_make(rig, defect, real_time=real_time),
        takes_frames=own is not None and rig.file.virtual_bms.level == "frames",
        seed=seed,
        has_noise=has_noise,
        real_time=real_time,
    )
    if alone or not rig.file.cell_emulator:
        spec = replace(spec, own_ports=alone, idle_cell_v=float(rig.cell.ocv_v(_SERVED_SOC_PCT)))
    if own and not real_time and all(link.kind == "can" for link in spec.links.values()):
        # It imports python-can, which a rig on Modbus alone never needs.
        from hil.virtual.local import LocalBench

        return LocalBench(spec, on_wait)
    return BenchProcess(spec, on_wait)


def shipped_make(rig: Rig, defect: str | None = None, *, real_time: bool = False) -> ShippedMake:
    """The rig's make, calibrated for its pack and built to mean what its map says."""
    section, bms = rig.file.virtual_bms, rig.roles["bms"]
    meant = LoadedMap(bms.map, dict(bms.meanings), dict(bms.rules), bms.balancing)
    meant = load_map_with_meanings(section.means) if section.means else meant
    meanings = {name: meaning.for_pack(rig.ratings) for name, meaning in meant.meanings.items()}
    limits: dict[str, Any] = {
        name: meanings.get(name) or QUANTITIES[name].meaning().for_pack(rig.ratings)
        for name in ("i_max_a", "i_max_charge_a")
    }
    group = _calibration_cell(rig).scaled(rig.rated_capacity_ah)
    built = {name: each.model_dump(mode="json") for name, each in meanings.items()}
    if "soc_pct" in built and rig.can_be_reset and not rig.has_steps("forget"):
        # With nothing to clear it, each test would begin at the SOC of the one before.
        built["soc_pct"]["kept_through_reset"] &= rig.soc_starts_from == "write"
    options = {
        "datasheet": datasheet(group, rig.rated_current_a, **limits),
        "meanings": built,
        "extras": tuple(name for name in EXTRAS if name in bms.map.signals),
        "rules": built_rules(rig, meant),
        "balancing": meant.balancing and meant.balancing.model_dump(mode="json"),
        "has_switches": not bms.map.signals.keys().isdisjoint(
            ("charge_switch", "discharge_switch")
        ),
        "defect": defect,
        "stored_soc_pct": section.stored_soc_pct,
        "waits_for_request": bool(bms.map.steps["connect"]),
        "real_time": real_time,
    }
    return ShippedMake(section.make, options)


def _calibration_cell(rig: Rig) -> Cell:
    if (given := rig.file.virtual_bms.calibrated_for) is None:
        return rig.cell
    cell = load_cell(given.cell).scaled(rig.cell.capacity_ah, given.resistance_factor)
    voltage_v = [volts + given.ocv_offset_v for volts in cell.ocv.voltage_v]
    return cell.replaced(ocv=cell.ocv.model_dump() | {"voltage_v": voltage_v})
