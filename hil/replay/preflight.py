"""What can be refused before any load: a wrong profile, and one that must leave the envelope."""

from __future__ import annotations

import ast
from pathlib import Path

from hil.errors import InputError, RigError
from hil.profiles import Profile, load_profile, shipped_names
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


def check_envelope(request: Request, rig: Rig, seed: int, tick_s: float) -> None:
    """Play the profile on the model alone, as far as it does not depend on the BMS."""
    profile, asked, envelope = request.profile, request.conditions, rig.file.envelope
    tick_s = (
        tick_s if isinstance(profile, Profile) and profile.needs else max(tick_s, _FINEST_TICK_S)
    )
    _, start, drive = request.staged(rig, seed, tick_s)
    if not isinstance(profile, Profile) or asked.obey_limits:
        return
    time_s, reached = 0.0, {"temperature_c": [start.temperature_c]}
    while True:
        for quantity, values in reached.items():
            least, greatest = getattr(envelope, quantity)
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
        try:
            tick = drive.tick({})
        except RigError:  # It has come to a step that draws what the BMS reports.
            return
        if tick is None:
            return
        time_s, cells_v = time_s + tick_s, tick.state.cell_voltage_v
        reached = {"current_a": [asked.sensed_a(tick.state.current_a)]}
        if not tick.stopped:
            reached["cell_voltage_v"] = [cells_v.min(), cells_v.max()]
