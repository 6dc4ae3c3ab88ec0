"""Before any estimate is judged: did the BMS sense what the rig presented, and stay connected?"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.core.spans import Span, merged
from hil.judge.ambient import judge_ambient
from hil.judge.assertions import announce
from hil.judge.calibration import Calibration, calibration
from hil.judge.cells import worst_cell
from hil.judge.firmware import judge_firmware
from hil.judge.following import follows_so_far
from hil.judge.limits import Limit, Limits
from hil.judge.openings import judge_openings
from hil.judge.start import judge_start
from hil.judge.trip import judge_trip
from hil.judge.verdict import Outcome, Verdict

__tracebackhide__ = True

_CELLS = "cell_voltage_v"
_RECOVERY_S = 5.0
# What the BMS senses, what the rig sets for that, and the entry in the limits file.
_SENSED = {
    "current_a": ("current_a", "current_a"),
    "voltage_v": (_CELLS, "voltage_v"),
    _CELLS: (_CELLS, _CELLS),
    "min_cell_voltage_v": (_CELLS, _CELLS),
    "max_cell_voltage_v": (_CELLS, _CELLS),
    "temperature_c": ("temperature_c", "temperature_c"),
}
SENSING_ENTRIES = frozenset(entry for _, entry in _SENSED.values())
"""The entries of a limits file that `assert_sound` uses."""


def assert_sound(run: Recording, limits: Limits) -> list[str]:
    """Raise if the BMS died, tripped for no reason, or sensed or started wrongly.

    Returns the findings, as lines.
    """
    verdicts, lines = judge_soundness(run, limits)
    for verdict in verdicts:
        announce(verdict)
    return lines


def judge_soundness(run: Recording, limits: Limits) -> tuple[list[Verdict], list[str]]:
    """The verdicts on a death, a trip, the sensing and the start, and a report of all of it.

    A sensed quantity that passes has a verdict only if its limit names a requirement.
    """
    if (death := judge_firmware(run)) is not None:
        return [death], []
    verdicts, lines, lags_s = [], [], {}
    rig = run.info.rig
    for name, (emulated, entry) in _SENSED.items():
        is_presented = name != "temperature_c" or rig.sets_temperature
        if name not in run.reported or len(run.time_s) < 2 or not is_presented:
            continue
        if run.info.profile.probes_ocv:
            lines.append(f"{name}: not judged, since a probe is not recorded between its voltages")
            continue
        if run.reported[name].inconclusive:
            lines.append(f"{name}: not judged, since the bench sends it in the firmware's place")
            continue
        limit = _fitted(limits[entry], run) if entry in limits else None
        sensed, presented = _unless_injected(run, run.reported[name], limit), run.presented[name]
        if not sensed.judged:
            lines.append(f"{name}: not judged, since an injection was on throughout")
            continue
        if name == "temperature_c":
            presented = _nearest_temperature(run, sensed)
        verdict, remarks = None, list[str]()
        if name == _CELLS:
            number, verdict, remarks = _judge_cells(run, sensed, limit)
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
            verdicts.append(_explained(verdict, found, remarks, emulated in rig.vouched_for))
    if {"voltage_v", "current_a"} <= lags_s.keys():
        skew_s = lags_s["voltage_v"] - lags_s["current_a"]
        lines.append(f"skew, voltage after current: {skew_s:+.2f} s")
    if not rig.sets_temperature:
        ambient, line = judge_ambient(run)
        verdicts += [] if ambient is None else [ambient]
        lines.append(line)
    wrong_start, remarks = judge_start(run, limits)
    verdicts, lines = verdicts + ([] if wrong_start is None else [wrong_start]), lines + remarks
    for link, causes in run.info.discarded.items():
        lines += [f"link {link}: {cause}, {count} times" for cause, count in causes.items()]
    if (opening := judge_openings(run)) is not None:
        verdicts.insert(0, opening)
    if (trip := judge_trip(run)) is not None:
        # Wrong sensing would explain a trip that is otherwise in doubt.
        failed = [each for each in verdicts if each.outcome is Outcome.FAILED]
        is_explained = failed and trip.outcome is Outcome.INCONCLUSIVE
        verdicts.insert(len(verdicts) if is_explained else 0, trip)
    return [each.within(run.cut) for each in verdicts], lines


def _unless_injected(run: Recording, sensed: Signal, limit: Limit | None) -> Signal:
    """A BMS may filter, hold or reject what is injected. It gets some time to come back too."""
    if not run.injections:
        return sensed
    busy = merged(Span(each.time_s, (each.end_s or 0) + _RECOVERY_S) for each in run.injections)
    starts_s, ends_s = (
        [limit.settle_s if limit else 0.0, *(each.end_s for each in busy)],
        [*(each.start_s for each in busy), run.time_s[-1]],
    )
    free = [span for span in map(Span, starts_s, ends_s) if span.duration_s > _RECOVERY_S]
    return sensed.during(free) if free else sensed._narrowed(())


def _nearest_temperature(run: Recording, sensed: Signal) -> Signal:
    """What was presented. Of cells that differ, a BMS may report any, or their mean."""
    mean, cells = run.presented.temperature_c, getattr(run.presented, "cell_temperature_c", None)
    if cells is None or not len(sensed.time_s):
        return mean
    held_c = np.interp(run.time_s, sensed.time_s, sensed.values)
    held_c = np.where(np.isnan(held_c), mean.values, held_c)
    return replace(mean, values=np.clip(held_c, cells.values.min(axis=1), cells.values.max(axis=1)))


def _fitted(limit: Limit, run: Recording) -> Limit:
    """The limit, with times that suit this run's tick and length."""
    max_age_s = max(limit.max_age_s, 2 * run.info.tick_s)
    settle_s = min(limit.settle_s, run.time_s[-1] / 2)
    return limit.model_copy(update={"max_age_s": max_age_s, "settle_s": settle_s})


def _against(run: Recording, sensed: Signal, given: Signal, check: str, limit: Limit) -> Verdict:
    method, load = "what the rig presented", run.presented.current_a
    return follows_so_far(
        sensed, Reference(check, run.time_s, given.values, method, load=load), limit
    )


def _judge_cells(
    run: Recording, sensed: Signal, limit: Limit | None
) -> tuple[int, Verdict | None, list[str]]:
    """The number of the cell that is sensed worst, its verdict, and remarks on all of them."""
    if limit is None:
        return 1, None, []
    presented, cells = run.presented.cell_voltage_v, sensed.values.shape[1]

    def judged(number: int, against: int) -> Verdict:
        return _against(run, sensed.cell(number), presented.cell(against), _CELLS, limit)

    worst = worst_cell(cells, lambda number: judged(number, number))
    remarks = [worst.remark]
    if len(worst.not_passed) > 1 and all(judged(n, cells + 1 - n) for n in range(1, cells + 1)):
        remarks.append("They match in reverse order: check the wiring, the map and the firmware.")
    return worst.number, worst.verdict, remarks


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
