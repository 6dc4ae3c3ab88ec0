"""Finds the periodic frames that a rule or an injection names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from hil.errors import nearest
from hil.links.periodic import PeriodicFrame
from hil.rig.roles import Role


class NamedFrame(NamedTuple):
    """A periodic frame of one device."""

    device: str
    name: str
    frame: PeriodicFrame


def are_the_same_frame(roles: Mapping[str, Role], one: str, other: str) -> bool:
    """Whether the two names have a frame in common."""
    try:
        return one == other or not {*frames_named(roles, one)}.isdisjoint(
            frames_named(roles, other)
        )
    except ValueError:
        return False


def frames_named(roles: Mapping[str, Role], name: str) -> list[NamedFrame]:
    """The frames of that name, or that carry that set-point. A ValueError says why none will do."""
    every = [
        NamedFrame(device, own, frame)
        for device, role in roles.items()
        for own, frame in role.map.periodic_frames().items()
    ]
    found = [each for each in every if name in (each.name, *each.frame.carries)]
    if not found:
        known = [each.name for each in every]
        raise ValueError(f"the rig repeats no frame {name!r}; {nearest(name, known)}")
    if free := [each for each in found if each.device == "bms" or roles[each.device].digital]:
        return free
    raise ValueError(
        f"frame {name!r} goes to the {found[0].device}, which is not `digital`: it may feed a "
        "real device's watchdog, so no injection touches it"
    )
