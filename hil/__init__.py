"""A hardware-in-the-loop test harness for battery management systems.

The names here are the public interface. They load on first use, so that `hil --help` and pytest
in other projects stay quick.
"""

from __future__ import annotations

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from hil._moved import MovedModules
from hil.errors import HilError, InconclusiveError, InputError, LinkError, RigError

if TYPE_CHECKING:
    from hil.battery.graded import GradedCells
    from hil.core.recording import Recording
    from hil.judge import (
        assert_follows,
        assert_stays_above,
        assert_stays_below,
        follows,
        stays_above,
        stays_below,
    )
    from hil.judge.limits import Limits
    from hil.judge.references import References
    from hil.judge.sensing import assert_sound
    from hil.links.driver import Driver
    from hil.profiles import Profile, load_profile
    from hil.recording.store import load_recording
    from hil.replay.playback import Playback
    from hil.replay.preflight import profile_named
    from hil.replay.request import Conditions
    from hil.replay.session import RigSession
    from hil.rig.rig import Rig

sys.meta_path.append(MovedModules())

_HOMES = {
    "Conditions": "hil.replay.request",
    "GradedCells": "hil.battery.graded",
    "Limits": "hil.judge.limits",
    "Playback": "hil.replay.playback",
    "Profile": "hil.profiles",
    "Recording": "hil.core.recording",
    "References": "hil.judge.references",
    "Rig": "hil.rig.rig",
    "RigSession": "hil.replay.session",
    "assert_follows": "hil.judge",
    "assert_stays_above": "hil.judge",
    "assert_sound": "hil.judge.sensing",
    "assert_stays_below": "hil.judge",
    "stays_below": "hil.judge",
    "Driver": "hil.links.driver",
    "follows": "hil.judge",
    "load_profile": "hil.profiles",
    "load_recording": "hil.recording.store",
    "profile_named": "hil.replay.preflight",
    "stays_above": "hil.judge",
}

__all__ = [
    "Conditions",
    "Driver",
    "GradedCells",
    "HilError",
    "InconclusiveError",
    "InputError",
    "Limits",
    "LinkError",
    "Playback",
    "Profile",
    "Recording",
    "References",
    "Rig",
    "RigError",
    "RigSession",
    "assert_follows",
    "assert_sound",
    "assert_stays_above",
    "assert_stays_below",
    "follows",
    "load_profile",
    "load_recording",
    "profile_named",
    "stays_above",
    "stays_below",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'hil' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
