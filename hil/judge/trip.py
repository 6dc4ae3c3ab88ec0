"""Was the BMS right to open its contactors?"""

from __future__ import annotations

import numpy as np

from hil.battery.pack import Pack
from hil.judge.reference import Reference
from hil.judge.spans import Span
from hil.judge.verdict import Evidence, Outcome, Points, Verdict
from hil.judge.wording import seconds
from hil.recording.recording import Recording
from hil.recording.signal import Signal

# The BMS's own sensors may put a value this much nearer to a threshold than it was.
_SENSOR_ERROR = {"cell_voltage_v": 0.01, "temperature_c": 2.0}
_CURRENT_ERROR_SHARE = 0.02


def judge_trip(run: Recording) -> Verdict | None:
    """None if it stayed connected. Beyond its thresholds an opening is expected, and passes."""
    opened = run.header.get("opened")
    if not opened:
        return None
    at_s, presented = float(opened["last_connected_s"]), opened["presented"]
    thresholds, rated_a = _thresholds(run), run.header["rig"]["rated_current_a"]
    beyond, seen = [], []
    for name, (least, greatest) in thresholds.items():
        (low, high), slack = (
            presented[name],
            _SENSOR_ERROR.get(name, _CURRENT_ERROR_SHARE * rated_a),
        )
        text = f"{name} was {low:.4g} to {high:.4g}, against [{least:g}, {greatest:g}]"
        seen.append(text)
        if low < least + slack or high > greatest - slack:
            beyond.append(text)
    late = [
        f"link {link!r}: {cause}"
        for link, causes in run.header.get("spoiled", {}).items()
        for cause in causes
        if "late" in cause
    ]
    headline = f"The BMS opened its contactors after {seconds(at_s)}"
    if beyond:
        outcome, lines = Outcome.PASSED, [f"{headline}, as expected; judging ends there.", *beyond]
    elif late:
        outcome, lines = Outcome.RIG_FAULT, [f"{headline}, but the rig was late for it.", *late]
    else:
        outcome, lines = Outcome.FAILED, [f"{headline}, inside its protection thresholds.", *seen]
    time_s = np.append(run.time_s, at_s + run.header["tick_s"])
    signal = Signal("connected", time_s, np.append(np.ones(len(run.time_s)), 0.0))
    method = "the protection thresholds"
    closed = Reference(
        "connected", time_s, np.ones(len(time_s)), method, load=run.presented.current_a
    )
    evidence = Evidence(
        signal, closed, Points(*np.empty((5, 0))), [Span(0.0, time_s[-1])], [], True
    )
    message = "\n".join(lines)
    return Verdict(
        outcome, "connected", "trip", "", message, None, None, method, "", "its map", evidence
    )


def _thresholds(run: Recording) -> dict[str, list[float]]:
    """Where the map states none, the cell's own limits and the rated current stand in."""
    cell, rig = Pack.from_dict(run.header["pack"]).cell, run.header["rig"]
    rated_a = (1 + 2 * _CURRENT_ERROR_SHARE) * rig["rated_current_a"]
    slack_v = _SENSOR_ERROR["cell_voltage_v"]
    return {
        "cell_voltage_v": [cell.min_voltage_v - slack_v, cell.max_voltage_v + slack_v],
        "current_a": [-rated_a, rated_a],
    } | {name: span for name, span in rig["protection"].items() if span}
