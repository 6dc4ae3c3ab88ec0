"""What a recording says of how it was made."""

from __future__ import annotations

from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from hil.battery.pack import Pack, PackState
from hil.core.run_info import RunInfo
from hil.files.encoding import decode
from hil.files.yaml_tree import read_yaml
from hil.replay.feed import Feed
from hil.replay.playback import Playback
from hil.replay.request import Request
from hil.replay.start_route import soc_read_at_pct
from hil.rig.opening import RunOptions
from hil.rig.rig import Rig
from hil.rig.roles import PRESENTED_BY


def run_fields(rig: Rig, options: RunOptions) -> dict[str, Any]:
    """The fields of `RunInfo` that hold for a whole run. It reads files, and so is slow."""
    maps = [role.map.path for role in rig.roles.values()]
    dbcs = [
        path.parent / str(dbc).replace("\\", "/")
        for path in maps
        if (dbc := read_yaml(path).get("dbc"))
    ]
    files = dict.fromkeys([rig.path, *maps, *dbcs, rig.file.limits])
    return {
        "bms_hil_version": version("bms-hil"),
        "run": {"seed": options.seed, "defect": options.defect, "real_time": options.real_time},
        "rig": {
            "name": rig.name,
            "virtual": rig.virtual,
            "rated_current_a": rig.rated_current_a,
            "protection": rig.stated_protection,
            "rules": rig.rules,
            "balancing": rig.balancing,
            "latency_s": 0.0 if options.in_lockstep(rig) else rig.file.accuracy.latency_s,
            "sets_temperature": rig.sets_temperature,
            "vouched_for": vouched_for(rig),
            "resistance_factor": rig.file.pack.resistance_factor,
            "least_current_a": rig.least_current_a,
        },
        "signals": _signals(rig),
        "files": [
            {"name": path.name, "text": decode(path.read_bytes())[0]}
            for path in files
            if path.is_file()
        ],
    }


def run_info(
    of_run: dict[str, Any],
    rig: Rig,
    request: Request,
    pack: Pack,
    start: PackState,
    tick_s: float,
    planned_s: float,
) -> RunInfo:
    """What is known of a replay before it begins."""
    profile, is_true = request.profile, request.conditions.stored_soc_pct is None
    own = {
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "tick_s": tick_s,
        "planned_s": planned_s,
        "pack": pack.to_dict(),
        "profile": {**profile.to_dict(), "playback": isinstance(profile, Playback)},
        "conditions": {**request.conditions.to_dict(), "temperature_c": start.temperature_c},
        "soc_read_at_pct": soc_read_at_pct(rig, start.soc_pct) if is_true else None,
    }
    if isinstance(profile, Feed):
        # With the recording's limits, so that `hil judge` agrees with `hil feed`.
        own |= profile.header_fields() | {"files": [*of_run["files"][:-1], profile.info.files[-1]]}
    return RunInfo.model_validate(of_run | own)


def vouched_for(rig: Rig) -> list[str]:
    """The quantities of which the rig knows what it really presented."""
    vouched = []
    for kind, quantity in PRESENTED_BY.items():
        setters = [r for r in rig.roles.values() if r.kind != "bms" and r.sets(quantity)]
        roles = [role for role in setters if role.kind == kind] or setters
        if roles and not any(role.sets_without_read_back(quantity) for role in roles):
            vouched.append(quantity)
    return vouched


def _signals(rig: Rig) -> dict[str, Any]:
    signals: dict[str, Any] = {}
    for name, meaning in rig.meanings().items():
        spec = rig.bms_map.signals[name]
        step = 0.0 if spec.table_c or spec.form.is_flag else rig.bms_map.resolution(name)
        if spec.form.divisor:
            step /= rig.series * rig.cell.nominal_voltage_v
        signals[name] = {**meaning, "step": step}
    signals |= {name: {"step": 0.0} for name in rig.true_switches}
    if cells := signals.get("cell_voltage_v"):
        # Where the map has no extremes of its own, they are taken from the cells.
        return {"min_cell_voltage_v": cells, "max_cell_voltage_v": cells} | signals
    return signals
