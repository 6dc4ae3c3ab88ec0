"""Starts the virtual bench that stands behind a virtual rig."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from hil.core.quantity import QUANTITIES
from hil.errors import InputError
from hil.links.kinds import LINK_KINDS
from hil.quantities.maps import load_map_with_meanings
from hil.rig.datasheet import datasheet
from hil.rig.rig import Rig
from hil.virtual.process import BenchProcess, BenchSpec
from hil.virtual.spec import BenchDevice

_SERVED_SOC_PCT = 50.0


def start_bench(
    rig: Rig, seed: int, defect: str | None, real_time: bool, *, alone: bool = False
) -> BenchProcess:
    """Start the bench. `alone` is for other tools: on the links' own ports, with a resting pack."""
    for name, role in rig.roles.items():
        if LINK_KINDS[role.map.kind].virtual_server is None:
            cause = f"the virtual bench cannot speak the {role.map.kind} link of {name}"
            raise InputError.at(rig.path, cause)
    used, bms = {role.link for role in rig.roles.values()}, rig.file.virtual_bms
    stated = load_map_with_meanings(bms.means)[1] if bms.means else rig.roles["bms"].meanings
    meanings = {name: meaning.for_pack(rig.ratings) for name, meaning in stated.items()}
    limits: dict[str, Any] = {
        name: meanings.get(name) or QUANTITIES[name].meaning().for_pack(rig.ratings)
        for name in ("i_max_a", "i_max_charge_a")
    }
    spec = BenchSpec(
        links={name: link for name, link in rig.file.links.items() if name in used},
        devices={
            name: BenchDevice(role.link, role.map, role.cells) for name, role in rig.roles.items()
        },
        series=rig.series,
        rated_current_a=rig.rated_current_a,
        temperature_c=rig.file.pack.temperature_c,
        datasheet=datasheet(rig.cell.scaled(rig.rated_capacity_ah), rig.rated_current_a, **limits),
        seed=seed,
        defect=defect,
        real_time=real_time,
        build={
            "make": bms.make,
            "stored_soc_pct": bms.stored_soc_pct,
            "meanings": {name: each.model_dump(mode="json") for name, each in meanings.items()},
            "waits_for_request": bool(rig.bms_map.steps.connect),
        },
    )
    if alone or not rig.file.cell_emulator:
        spec = replace(spec, own_ports=alone, idle_cell_v=float(rig.cell.ocv_v(_SERVED_SOC_PCT)))
    return BenchProcess(spec)
