"""What can be refused before any load: a wrong profile, and one that must leave the envelope."""

from __future__ import annotations

import ast
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hil.errors import InputError, RigError
from hil.profiles import Profile, load_profile, shipped_names
from hil.profiles.actions import Action
from hil.profiles.drive import Drive
from hil.profiles.injection import ValueInjection
from hil.replay.actions import action_time_s
from hil.replay.injection_checks import BEYOND, lacking_permission, refusal
from hil.replay.protection.probe import ProtectionProbe
from hil.replay.request import Request
from hil.rig.rig import Rig

_FINEST_TICK_S = 1.0


def profile_named(name: str | Path, folder: Path) -> Profile:
    """A shipped profile, or a file relative to `folder`."""
    is_file = name not in shipped_names() and bool(Path(name).suffix)
    return load_profile(folder / name if is_file else name)


def check_profiles_in(test_file: Path) -> None:
    """Load each profile that is given to `replay` as plain text."""
    for node in ast.walk(ast.parse(test_file.read_bytes())):
        match node:
            case ast.Call(func=ast.Name(id="replay"), args=[ast.Constant(value=str(name)), *_]):
                try:
                    profile_named(name, test_file.parent)
                except InputError as error:
                    raise InputError.at(test_file, str(error), node.lineno) from None


class Rehearsed(NamedTuple):
    """How a profile went on the model alone."""

    duration_s: float
    end_soc_pct: float


def reason_to_refuse(request: Request, rig: Rig) -> str | None:
    """Why this hardware may not be given a replay's injections, as far as that can be foreseen."""
    if rig.virtual or not request.injects:
        return None
    if isinstance(request.profile, ProtectionProbe):
        return None if rig.allows(BEYOND) else refusal(rig, BEYOND)
    drive = request.staged(rig, 0, _rehearsal_tick_s(request, rig.tick_s))[2]
    assert isinstance(drive, Drive)
    # It ends at a step that draws what the BMS reports. The loop checks each later tick.
    with suppress(RigError):
        for tick in iter(drive.tick, None):
            if tick.injected and (permission := lacking_permission(rig, tick.injected)):
                return refusal(rig, permission)
    return None


def _rehearsal_tick_s(request: Request, tick_s: float) -> float:
    is_fine = isinstance(request.profile, Profile) and request.profile.needs
    return tick_s if is_fine else max(tick_s, _FINEST_TICK_S)


def check_envelope(request: Request, rig: Rig, seed: int, tick_s: float) -> Rehearsed | None:
    """Play the profile on the model alone, as far as it does not depend on the BMS.

    Returns None unless that is to its end.
    """
    profile = request.profile
    tick_s = _rehearsal_tick_s(request, tick_s)
    _, state, drive = request.staged(rig, seed, tick_s)
    if not isinstance(drive, Drive):
        return None
    time_s, acted_s = 0.0, 0.0

    def check(quantity: str, values: Iterable[float]) -> None:
        least, greatest = getattr(rig.file.envelope, quantity)
        for value in values:
            if not least <= value <= greatest:
                is_regeneration = quantity == "current_a" and value < least
                raise RigError(
                    f"profile {profile.name!r} takes {quantity} to {value:.4g} at "
                    f"{time_s:g} s, outside the envelope [{least:g}, {greatest:g}] of "
                    f"{rig.path.name}, so it was not started"
                    + "; clip_regeneration: true cuts the charge instead"
                    * is_regeneration
                )

    check("temperature_c", [state.temperature_c])
    for step in request.steps:
        least_c, greatest_c = rig.file.envelope.temperature_c
        if step.temperature_c and not least_c <= step.temperature_c.to <= greatest_c:
            raise RigError(
                f"profile {profile.name!r} takes temperature_c to {step.temperature_c.to:g}, "
                f"outside the envelope [{least_c:g}, {greatest_c:g}] of {rig.path.name}, so it "
                "was not started"
            )
        for each in (each for each in step.injections if isinstance(each, ValueInjection)):
            for value in (value for value in (each.value, each.ramp_to) if value is not None):
                least, greatest = getattr(rig.file.envelope, each.TARGET)
                if not least <= value <= greatest:
                    raise RigError(
                        f"profile {profile.name!r} has {each.describe()}, outside the envelope "
                        f"[{least:g}, {greatest:g}] of {rig.path.name}, so it was not started"
                    )
    if request.conditions.obey_limits:
        return None
    while True:
        try:
            tick = drive.advance({})
        except RigError:  # It has come to a step that draws what the BMS reports.
            return None
        if tick is None:
            return Rehearsed(time_s + acted_s, state.soc_pct)
        if isinstance(tick, Action):
            acted_s += action_time_s(rig, tick.list_name)
            continue
        time_s, state = time_s + tick_s, tick.state
        check("current_a", [state.current_a + tick.sensor_error_a])
        if injected := tick.injected:
            check("cell_voltage_v", injected.cell_voltage_v)
            check(
                "temperature_c",
                () if (celsius := injected.channel_temperature_c) is None else celsius,
            )
        elif not tick.stopped:
            check("cell_voltage_v", [state.cell_voltage_v.min(), state.cell_voltage_v.max()])
