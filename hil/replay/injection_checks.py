"""Whether a rig can make a profile's injections, and whether it may."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from hil.core.rules import SPREAD
from hil.errors import RigError
from hil.profiles.injection import FrameInjection, Injection, WireInjection
from hil.profiles.injector import Injected
from hil.profiles.steps import Step
from hil.rig.arrival import presenters
from hil.rig.frames import frames_named
from hil.rig.injections import wire_code
from hil.rig.rig import Rig
from hil.rig.roles import WIRE_FAULT

BEYOND, SHORT = "beyond_protection", "short"
_WHAT = {BEYOND: "goes beyond the BMS's protection", SHORT: "shorts a cell"}


def check_injections(steps: Iterable[Step], rig: Rig) -> None:
    """Raise if a step injects into a cell, a channel, a frame or a wire that the rig lacks."""
    for step in steps:
        for injection in step.injections:
            if cause := _lack(injection, rig):
                raise step.error(f"inject: {injection.describe()}: {cause}", "inject")
            if injection.TARGET == "temperature_c" and not rig.sets_temperature:
                skipping = "needs('temperature_emulator') skips such a rig"
                raise RigError(f"{injection.describe()}: the rig has no such emulator; {skipping}")


def _lack(injection: Injection, rig: Rig) -> str | None:
    number, target = injection.number or 1, injection.TARGET
    if isinstance(injection, FrameInjection):
        try:
            frames = frames_named(rig.roles, injection.name)
        except ValueError as error:
            return str(error)
        if injection.corrupt and not all(injection.corrupt in each.frame.checks for each in frames):
            return f"its map gives that frame no {injection.corrupt}"
    elif target == "temperature_c":
        if number > rig.temperature_channels > 0:
            return f"the rig has {rig.temperature_channels} temperature channels"
    elif number > rig.series:
        return f"the pack has {rig.series} cells"
    elif isinstance(injection, WireInjection):
        roles = presenters(rig.roles, WIRE_FAULT, number).values()
        if all(wire_code(role, target) is None for role in roles):
            skipping = f"needs('{WIRE_FAULT}.{target}') skips such a rig"
            return f"that cell's emulator has no setpoints.{WIRE_FAULT}.{target} ({skipping})"
    return None


def lacking_permission(rig: Rig, injected: Injected) -> str | None:
    """What a tick's injections need of the rig file and do not have, if anything."""
    targets = {each.injection.TARGET for each in injected.running}
    if SHORT in targets and not rig.allows(SHORT):
        return SHORT
    if rig.allows(BEYOND):
        return None
    cells_v, channels_c = injected.cell_voltage_v, injected.channel_temperature_c
    reached: dict[str, Any] = {
        "cell_voltage_v": cells_v,
        "current_a": [injected.current_a],
        "temperature_c": channels_c,
    }
    cell_v = rig.cell.min_voltage_v, rig.cell.max_voltage_v
    thresholds = rig.protection.or_ratings(cell_v, rig.rated_current_a)
    # Where the map states no threshold, the rig cannot tell that it stays inside.
    for target in targets:
        if target not in thresholds or (values := reached[target]) is None:
            return BEYOND
        if not thresholds[target][0] < min(values) <= max(values) < thresholds[target][1]:
            return BEYOND
    spreads_v = [
        rule.threshold for rule in rig.rules.values() if rule.quantity == SPREAD and rule.opens
    ]
    return BEYOND if any(cells_v.max() - cells_v.min() >= each for each in spreads_v) else None


def refusal(rig: Rig, permission: str) -> str:
    """Why a test is not run, and how to allow it."""
    return (
        f"it {_WHAT[permission]}, which {rig.path.name} does not allow; if the rig can bear that, "
        f"add {permission} to its 'allow'"
    )
