"""A map's protection rules, as the plain values that a shipped make is built with."""

from __future__ import annotations

from typing import Any

from hil.core.rules import Rule
from hil.links.device_map import DeviceMap
from hil.links.periodic import KEEP_ALIVE
from hil.quantities.maps import LoadedMap
from hil.rig.frames import frames_named
from hil.rig.rig import Rig


def built_rules(rig: Rig, meant: LoadedMap) -> list[dict[str, Any]]:
    """The rules of `meant`. One on a frame that this rig does not repeat is left out."""
    built = []
    for rule in meant.rules.values():
        if rule.frame and not _heard_as(rig, rule):
            continue
        derived = {
            "quantity": rule.quantity,
            "side": rule.side,
            "threshold": rule.threshold,
            "path": rule.path,
            "paths": rule.opened_paths,
            "deadline_s": rule.deadline_s(),
            "heard": _heard_as(rig, rule),
            "flag": rule.flag and _flag_at(rig.bms_map, meant.map, rule.flag),
        }
        built.append(rule.model_dump(mode="json") | derived)
    return built


def _heard_as(rig: Rig, rule: Rule) -> str | None:
    """The name by which the virtual bench tells a firmware that the rule's frame has come."""
    try:
        found = frames_named(rig.roles, rule.frame or "")[0]
    except ValueError:
        return None
    if set_points := sorted(found.frame.carries - {KEEP_ALIVE}):
        return set_points[0]
    is_only = found.device == "bms" and len(rig.bms_map.periodic_frames()) == 1
    return KEEP_ALIVE if is_only else f"{KEEP_ALIVE}.{found.name}"


def _flag_at(own: DeviceMap, meant: DeviceMap, name: str) -> str | None:
    """The rig's own name for the flag that another map has at the same place."""
    wanted = meant.signals[name]
    if own is meant:
        return name
    place = wanted.location, wanted.true_when
    return next(
        (n for n, each in own.signals.items() if (each.location, each.true_when) == place), None
    )
