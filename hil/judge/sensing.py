"""Before any estimate is judged: did the BMS sense what the rig presented, and stay connected?"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.judge.ambient import judge_ambient
from hil.judge.assertions import announce
from hil.judge.following import follows_so_far
from hil.judge.limits import Limit, Limits
from hil.judge.trip import judge_trip
from hil.judge.verdict import Outcome, Verdict

__tracebackhide__ = True

SOUNDNESS = {"check": "soundness"}
"""The recipe of these verdicts, which are made again from every recording."""

_CELLS = "cell_voltage_v"
# What the BMS senses, what the rig sets for that, and the entry in the limits file.
_SENSED = {
    "current_a": ("current_a", "current_a"),
    "voltage_v": (_CELLS, "voltage_v"),
    _CELLS: (_CELLS, _CELLS),
    "min_cell_voltage_v": (_CELLS, _CELLS),
    "max_cell_voltage_v": (_CELLS, _CELLS),
    "temperature_c": ("temperature_c", "temperature_c"),
}
_MOST_CELLS_NAMED = 12
_LAGS = 31
_LEAST_SPREAD = 10.0


@dataclass(frozen=True)
class Calibration:
    """sensed = gain * presented + offset, `lag_s` later. A steady value shows its offset alone."""

    offset: float
    unit: str
    gain: float | None = None
    lag_s: float | None = None

    def __str__(self) -> str:
        offset = f"offset {self.offset:+.3g} {self.unit}"
        return (
            offset
            if self.gain is None
            else f"gain {self.gain:.4f}, {offset}, lag {self.lag_s:.2f} s"
        )


def assert_sound(run: Recording, limits: Limits) -> list[str]:
    """Raise if the BMS tripped for no reason or sensed wrongly. Returns the findings, as lines."""
    verdicts, lines = judge_soundness(run, limits)
    for verdict in verdicts:
        announce(verdict)
    return lines


def judge_soundness(run: Recording, limits: Limits) -> tuple[list[Verdict], list[str]]:
    """The verdicts on a trip and on each wrongly sensed quantity, and a report of all of them."""
    verdicts, lines, lags_s = [], [], {}
    rig = run.header["rig"]
    for name, (emulated, entry) in _SENSED.items():
        is_presented = name != "temperature_c" or rig["sets_temperature"]
        if name not in run.reported or len(run.time_s) < 2 or not is_presented:
            continue
        sensed, presented = getattr(run.reported, name), getattr(run.presented, name)
        limit = _fitted(limits[entry], run) if entry in limits else None
        verdict, remarks = None, list[str]()
        if name == _CELLS:
            number, verdict, remarks = _worst_cell(run, sensed, limit)
            sensed, presented = sensed.cell(number), presented.cell(number)
        elif limit:
            verdict = _against(run, sensed, presented, name, limit)
        found = calibration(sensed, presented)
        label = (
            f"{name}, at its worst in {sensed.name}" if name == _CELLS and limit else sensed.name
        )
        unjudged = "" if limit else f"; not judged, since the limits have no {entry}"
        lines.append(f"{label}: {found or 'no valid sample'}{unjudged}")
        if found and found.lag_s is not None:
            lags_s[name] = found.lag_s
        if verdict is not None and verdict.passed and verdict.requirements:
            verdicts.append(verdict)
        elif verdict is not None and not verdict.passed:
            verdicts.append(_explained(verdict, found, remarks, emulated in rig["vouched_for"]))
    if {"voltage_v", "current_a"} <= lags_s.keys():
        skew_s = lags_s["voltage_v"] - lags_s["current_a"]
        lines.append(f"skew, voltage after current: {skew_s:+.2f} s")
    if not rig["sets_temperature"]:
        ambient, line = judge_ambient(run)
        verdicts += [] if ambient is None else [ambient]
        lines.append(line)
    for link, causes in run.header.get("spoiled", {}).items():
        lines += [f"link {link}: {cause}, {count} times" for cause, count in causes.items()]
    if (trip := judge_trip(run)) is not None:
        # Wrong sensing would explain a trip that is otherwise in doubt.
        failed = [each for each in verdicts if each.outcome is Outcome.FAILED]
        is_explained = failed and trip.outcome is Outcome.INCONCLUSIVE
        verdicts.insert(len(verdicts) if is_explained else 0, trip)
    return [replace(each, recipe=SOUNDNESS).within(run.cut) for each in verdicts], lines


def _fitted(limit: Limit, run: Recording) -> Limit:
    """The limit, with times that suit this run's tick and length."""
    max_age_s = max(limit.max_age_s, 2 * run.header["tick_s"])
    settle_s = min(limit.settle_s, run.time_s[-1] / 2)
    return limit.model_copy(update={"max_age_s": max_age_s, "settle_s": settle_s})


def _against(run: Recording, sensed: Signal, given: Signal, check: str, limit: Limit) -> Verdict:
    method, load = "what the rig presented", run.presented.current_a
    return follows_so_far(
        sensed, Reference(check, run.time_s, given.values, method, load=load), limit
    )


def _worst_cell(
    run: Recording, sensed: Signal, limit: Limit | None
) -> tuple[int, Verdict | None, list[str]]:
    """The number of the cell that is sensed worst, its verdict, and remarks on all of them."""
    if limit is None:
        return 1, None, []
    presented, numbers = run.presented.cell_voltage_v, range(1, sensed.values.shape[1] + 1)

    def judged(number: int, against: int) -> Verdict:
        return _against(run, sensed.cell(number), presented.cell(against), _CELLS, limit)

    # A verdict holds all its samples, so only what ranks it is kept.
    ranks = {}
    for number in numbers:
        verdict = judged(number, number)
        margin = verdict.worst.margin if verdict.worst else -math.inf
        ranks[number] = (verdict.passed, verdict.outcome is not Outcome.FAILED, margin)
    worst = min(numbers, key=ranks.__getitem__)
    wrong = [number for number in numbers if not ranks[number][0]]
    named = ", ".join(map(str, wrong[:_MOST_CELLS_NAMED]))
    more = " and more" * (len(wrong) > _MOST_CELLS_NAMED)
    remarks = [
        f"That is cell {worst}, counted from 1. Of {len(numbers)} cells, {len(wrong)} did not "
        f"pass: {named}{more}."
    ]
    if len(wrong) > 1 and all(judged(number, len(numbers) + 1 - number) for number in numbers):
        remarks.append("They match in reverse order: check the wiring, the map and the firmware.")
    return worst, judged(worst, worst), remarks


def calibration(sensed: Signal, presented: Signal) -> Calibration | None:
    known = np.isfinite(sensed.values)
    time_s, values = sensed.time_s[known], sensed.values[known]
    if len(values) < 3:
        return None

    def given(lag_s: float) -> np.ndarray:
        # A row holds what was presented over the tick that ends at its stamp.
        rows = np.searchsorted(presented.time_s, time_s - lag_s - 1e-6)
        return np.asarray(presented.values[np.minimum(rows, len(presented.values) - 1)])

    noise = np.median(np.abs(np.diff(presented.values))) + sensed.step
    if np.ptp(presented.values) <= _LEAST_SPREAD * noise or not np.ptp(given(0.0)):
        return Calibration(float(np.median(values - given(0.0))), sensed.unit)
    fits = []
    for lag_s in np.linspace(0, 3, _LAGS):
        centred = (at := given(lag_s)) - at.mean()
        gain = centred @ values / max(centred @ centred, 1e-12)
        fits.append((np.var(values - gain * at), lag_s, gain, np.mean(values - gain * at)))
    _, lag_s, gain, offset = min(fits)
    return Calibration(float(offset), sensed.unit, float(gain), float(lag_s))


def _explained(
    verdict: Verdict, found: Calibration | None, remarks: list[str], is_vouched_for: bool
) -> Verdict:
    headline, _, rest = verdict.message.partition("\n")
    lines = [f"The BMS's own {headline}", *remarks]
    if found:
        lines.append(f"Against what was presented it has {found}.")
        if found.gain is not None and found.gain < -0.5:
            lines[0] += " Its sign is reversed: check the sensor, and `scale` in the maps."
    outcome = verdict.outcome
    if (
        outcome is Outcome.FAILED
        and verdict.worst
        and verdict.worst.margin < 0
        and not is_vouched_for
    ):
        outcome = Outcome.INCONCLUSIVE
        lines.append("The emulator has no read-back, so the error may be the rig's.")
    return replace(verdict, outcome=outcome, message="\n".join([*lines, rest]))
