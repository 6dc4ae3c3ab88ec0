"""Recordings of format_version 1. With no manifest, their files must bear each other out."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.core.events import EventKind
from hil.core.run_info import RunInfo
from hil.recording.parts import CHECKS, REPORTED, STEPS, TICKS, Parts, check_number

# The loop ends a replay that falls further behind than this, or than one tick.
_MOST_LATE_S = 1.0
_ROUNDING_S = 1e-3
_USUAL_MAX_AGE_S = 5.0
_LATE_FRAME = re.compile(r"(frame 0x[0-9A-F]+): sent over 0\.1 s late")
_RECEIVED = re.compile(rb"^\((-?[\d.]+)\) \w+ ([0-9A-F]+)#\S* R$", re.MULTILINE)


def upgrade_header(header: dict[str, Any]) -> None:
    """Give a header its events. Version 1 counted late frames among what a link threw away."""
    header["events"] = [
        {"time_s": math.nan, "kind": EventKind.LATE_FRAME, "name": found[1], "source": link}
        for link, causes in header.get("spoiled", {}).items()
        for found in map(_LATE_FRAME.fullmatch, causes)
        if found
    ]


def upgrade_check(check: dict[str, Any]) -> dict[str, Any]:
    """A stored check as a call with its arguments. Version 1 knew three, each with its own keys."""
    if "check" not in check:
        return check
    signal = {"recorded": [check["group"], check["signal"]], "crc": check["samples_crc"]}
    upgraded = {"live": check["live"], "function": check["check"], "options": {}}
    if check["check"] != "follows":
        options = {"why": check["why"], "max_age_s": check["max_age_s"]}
        return upgraded | {"arguments": [signal, check["bound"]], "options": options}
    made = check["reference"]
    run = {"recording": True}
    reference = {
        "call": made["method"],
        "on": [run, *made["arguments"]],
        "options": made["options"],
    }
    for windows_s in made["during"]:
        reference = {"call": "during", "on": [reference, windows_s], "options": {}}
    limit = {"limit": check["limit"], "entry": check["entry"]}
    return upgraded | {"arguments": [signal, reference, limit]}


def check_whole(
    parts: Parts,
    info: RunInfo,
    ticks: Mapping[str, Floats],
    reported_s: Floats,
    step_names: Mapping[int, str],
) -> None:
    """Refuse a recording that says it is complete, where its files show that it is not."""
    time_s = ticks["time_s"]
    if len(time_s) < 2:
        raise parts.damage(f"{TICKS} holds no load")
    played = set(ticks["step_index"][1:].astype(int).tolist())
    if lost := set(step_names) - played:
        raise parts.damage(f"{TICKS} has no row of step {min(lost)}, which {STEPS} lists")
    if lost := played - set(step_names):
        raise parts.damage(f"{STEPS} lacks step {min(lost)}, which {TICKS} has")
    tick_s, late_s = info.tick_s, _most_late_s(info)
    if len(holes := np.flatnonzero(np.diff(time_s) > tick_s + late_s)):
        raise parts.damage(f"{TICKS} lacks the rows after {time_s[holes[0]]:g} s")
    if (last_s := reported_s.max(initial=0.0)) > time_s[-1] + 2 * late_s:
        ends = f"ends at {time_s[-1]:g} s, and {REPORTED} goes on to {last_s:g} s"
        raise parts.damage(f"{TICKS} {ends}")
    numbers = [check_number(name) for name in parts.check_names]
    if numbers and (lost := set(range(numbers[0], numbers[-1])) - set(numbers)):
        raise parts.damage(f"{CHECKS}{min(lost):03}.json is missing")


def unexplained_end_s(
    parts: Parts, info: RunInfo, heard_s: Floats, reported_s: Floats
) -> float | None:
    """When the BMS's samples end, if that is early and nothing shows that the BMS fell silent."""
    last_s = float(reported_s.max(initial=0.0))
    pauses_s = np.diff(np.unique(reported_s))
    usual_s = pauses_s.max() if len(pauses_s) else _USUAL_MAX_AGE_S
    slack_s = usual_s + _most_late_s(info)
    if not info.signals or heard_s.max(initial=0.0) <= last_s + slack_s:
        return None
    # On a bus that it shares, a BMS can fall silent while the link is still heard.
    for name in (name for name in parts.sizes if name.startswith("traffic-")):
        ends_s = {found[2]: found[1] for found in _RECEIVED.finditer(parts.read(name))}
        if any(abs(float(end_s) - last_s) <= _ROUNDING_S for end_s in ends_s.values()):
            return None
    return last_s


def _most_late_s(info: RunInfo) -> float:
    in_lockstep = info.rig.virtual and not info.run.real_time
    return _ROUNDING_S if in_lockstep else max(_MOST_LATE_S, info.tick_s)


def steady_conditions(info: RunInfo, column: Mapping[str, Floats]) -> dict[str, Floats]:
    """The columns of the true temperature and the sensor error, which then held throughout."""
    asked, current_a = info.conditions, column["true_current_a"]
    error_a = current_a * asked.current_gain_error_pct / 100 + asked.current_offset_a
    return {
        "true_temperature_c": np.full_like(current_a, asked.temperature_c),
        "true_sensor_error_a": error_a,
    }
