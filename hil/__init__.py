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
    from hil.core.events import Event
    from hil.core.quantity import Meaning, Quantity
    from hil.core.recording import Recording
    from hil.core.reference import Reference
    from hil.core.run_info import RunInfo
    from hil.core.signal import Signal
    from hil.firmware.protocol import CanFrame, Firmware, Sensed
    from hil.judge.assertions import (
        assert_balances,
        assert_follows,
        assert_never_falls,
        assert_never_rises,
        assert_ocv_table_fits,
        assert_protects,
        assert_responds,
        assert_stays_above,
        assert_stays_below,
        assert_steps_at_most,
        check,
    )
    from hil.judge.bounds import stays_above, stays_below
    from hil.judge.following import follows
    from hil.judge.limits import Limit, Limits
    from hil.judge.movement import never_falls, never_rises, steps_at_most
    from hil.judge.response import responds
    from hil.judge.soundness import assert_sound
    from hil.judge.verdict import Outcome, Verdict
    from hil.links.driver import Driver
    from hil.links.driver.kind import driver_link_kind
    from hil.links.kinds import LinkKind, LinkSettings
    from hil.profiles import Profile, load_profile
    from hil.quantities.current_limit import forbidden_spans
    from hil.quantities.owed import owed_spans
    from hil.quantities.references import References
    from hil.recording.store import load_recording
    from hil.replay.ocv_probe import OcvProbe
    from hil.replay.playback import Playback
    from hil.replay.preflight import profile_named
    from hil.replay.protection.probe import ProtectionProbe
    from hil.replay.request import Conditions
    from hil.replay.session import RigSession
    from hil.rig.rig import Rig

sys.meta_path.append(MovedModules())

_BY_MODULE = {
    "hil.battery.graded": ["GradedCells"],
    "hil.core.events": ["Event"],
    "hil.core.quantity": ["Meaning", "Quantity"],
    "hil.core.recording": ["Recording"],
    "hil.core.reference": ["Reference"],
    "hil.core.run_info": ["RunInfo"],
    "hil.core.signal": ["Signal"],
    "hil.firmware.protocol": ["CanFrame", "Firmware", "Sensed"],
    "hil.judge.assertions": [
        "assert_balances",
        "assert_follows",
        "assert_never_falls",
        "assert_never_rises",
        "assert_ocv_table_fits",
        "assert_protects",
        "assert_responds",
        "assert_stays_above",
        "assert_stays_below",
        "assert_steps_at_most",
        "check",
    ],
    "hil.judge.bounds": ["stays_above", "stays_below"],
    "hil.judge.following": ["follows"],
    "hil.judge.limits": ["Limit", "Limits"],
    "hil.judge.movement": ["never_falls", "never_rises", "steps_at_most"],
    "hil.judge.response": ["responds"],
    "hil.judge.soundness": ["assert_sound"],
    "hil.judge.verdict": ["Outcome", "Verdict"],
    "hil.links.driver": ["Driver"],
    "hil.links.driver.kind": ["driver_link_kind"],
    "hil.links.kinds": ["LinkKind", "LinkSettings"],
    "hil.profiles": ["Profile", "load_profile"],
    "hil.quantities.current_limit": ["forbidden_spans"],
    "hil.quantities.owed": ["owed_spans"],
    "hil.quantities.references": ["References"],
    "hil.recording.store": ["load_recording"],
    "hil.replay.ocv_probe": ["OcvProbe"],
    "hil.replay.playback": ["Playback"],
    "hil.replay.preflight": ["profile_named"],
    "hil.replay.protection.probe": ["ProtectionProbe"],
    "hil.replay.request": ["Conditions"],
    "hil.replay.session": ["RigSession"],
    "hil.rig.rig": ["Rig"],
}
_HOMES = {name: module for module, names in _BY_MODULE.items() for name in names}

__all__ = [
    "CanFrame",
    "Conditions",
    "Driver",
    "Event",
    "Firmware",
    "GradedCells",
    "HilError",
    "InconclusiveError",
    "InputError",
    "Limit",
    "Limits",
    "LinkError",
    "LinkKind",
    "LinkSettings",
    "Meaning",
    "OcvProbe",
    "Outcome",
    "Playback",
    "Profile",
    "ProtectionProbe",
    "Quantity",
    "Recording",
    "Reference",
    "References",
    "Rig",
    "RigError",
    "RigSession",
    "RunInfo",
    "Sensed",
    "Signal",
    "Verdict",
    "assert_balances",
    "assert_follows",
    "assert_never_falls",
    "assert_never_rises",
    "assert_ocv_table_fits",
    "assert_protects",
    "assert_responds",
    "assert_sound",
    "assert_stays_above",
    "assert_stays_below",
    "assert_steps_at_most",
    "check",
    "driver_link_kind",
    "follows",
    "forbidden_spans",
    "load_profile",
    "load_recording",
    "never_falls",
    "never_rises",
    "owed_spans",
    "profile_named",
    "responds",
    "stays_above",
    "stays_below",
    "steps_at_most",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'hil' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
