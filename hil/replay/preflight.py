"""What can be refused before any load: a wrong profile, and one that must leave the envelope."""

from __future__ import annotations

import ast
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from hil.errors import InputError, RigError
from hil.profiles import Profile, load_profile, shipped_names
from hil.profiles.actions import Action
from hil.profiles.drive import Drive
from hil.replay.actions import action_time_s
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


def check_envelope(request: Request, rig: Rig, seed: int, tick_s: float) -> Rehearsed | None:
    """Play the profile on the model alone, as far as it does not depend on the BMS.

    Returns None unless that is to its end.
    """
    profile = request.profile
    tick_s = (
        tick_s if isinstance(profile, Profile) and profile.needs else max(tick_s, _FINEST_TICK_S)
    )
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
        if not tick.stopped:
            check("cell_voltage_v", [state.cell_voltage_v.min(), state.cell_voltage_v.max()])
