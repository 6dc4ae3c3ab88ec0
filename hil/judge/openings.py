"""In a replay that goes on through trips: had each a cause, and did each fault get its trip?"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hil.battery.pack import Pack
from hil.core.events import TRIP_LOOK_BACK_S, Event, EventKind
from hil.core.protection import SAFE_CURRENT_SHARE, SENSOR_ERROR_K, SENSOR_ERROR_V
from hil.core.recording import Recording
from hil.core.rules import SPREAD, Extremes, bounds_of
from hil.core.switches import path_signals, says_closed
from hil.judge.edges import Edge, all_of, any_of, first_edge
from hil.judge.verdict import ROUNDING, Outcome, Verdict
from hil.judge.wording import seconds

SENSOR_ERROR = {"cell_voltage_v": SENSOR_ERROR_V, "temperature_c": SENSOR_ERROR_K}
"""Nearer to a threshold than this, the BMS's own sensors may put a value beyond it."""
# A BMS first waits out a frame's time-out, and only then begins to open.
_LATE_LOOK_BACK_S = 2 * TRIP_LOOK_BACK_S


def extremes_of(run: Recording) -> Extremes:
    """What the rules look at, as it was presented in each tick."""
    presented = run.presented
    channels = getattr(presented, "channel_temperature_c", None)
    celsius = presented.temperature_c.values[:, None] if channels is None else channels.values
    cells_v = presented.min_cell_voltage_v.values, presented.max_cell_voltage_v.values
    return Extremes(*cells_v, presented.current_a.values, celsius.min(axis=1), celsius.max(axis=1))


def thresholds_of(run: Recording) -> dict[str, list[float]]:
    """The map's thresholds, or else the cell's own limits and the rated current."""
    cell, rig = Pack.from_dict(run.info.pack).cell, run.info.rig
    bounds = bounds_of(rig.protection, rig.rules.values())
    return bounds.or_ratings((cell.min_voltage_v, cell.max_voltage_v), rig.rated_current_a)


def late_frames(run: Recording, at_s: float) -> list[str]:
    """A line for each frame whose lateness may have tripped the BMS then."""
    return [
        f"link {late.source!r} sent {late.name} late"
        + ("" if math.isnan(late.time_s) else f", at {seconds(late.time_s)}")
        for late in run.events_of(EventKind.LATE_FRAME)
        if not late.time_s < at_s - _LATE_LOOK_BACK_S
    ]


def spread_rule_near(run: Recording, spread_v: float) -> str | None:
    """A rule on the cells' spread that may open at that one."""
    rules = run.info.rig.rules.items()
    near = (
        n
        for n, r in rules
        if r.opens and r.quantity == SPREAD and r.excess(spread_v) > -r.allowed_error
    )
    return next(near, None)


def judge_openings(run: Recording) -> Verdict | None:
    """The first trip that had no cause, or deadline that had no trip. A probe has its own cases."""
    if run.info.profile.rule or run.info.conditions.may_trip or not run.injections:
        return None
    trips = [
        each
        for each in run.events_of(EventKind.TRIP)
        if not run.trip or each.time_s != run.trip.last_connected_s
    ]
    for trip in (trip for trip in trips if not _has_a_cause(run, trip)):
        headline = f"The BMS opened after {seconds(trip.time_s)}"
        if late := late_frames(run, trip.time_s):
            return _verdict(
                run,
                trip.name,
                Outcome.RIG_FAULT,
                [f"{headline}, but the rig was late for it.", *late],
            )
        advice = (
            "If the injection should trip it, give its map that rule, or replay with may_trip=True."
        )
        return _verdict(
            run,
            trip.name,
            Outcome.FAILED,
            [f"{headline}, inside its protection thresholds.", advice],
        )
    doubts = [_missed_deadline(run, cut) for cut in run.events_of(EventKind.DEADLINE)]
    found = [each for each in doubts if each is not None]
    return min(found, key=lambda each: each.outcome is not Outcome.FAILED, default=None)


def _missed_deadline(run: Recording, cut: Event) -> Verdict | None:
    """The verdict on a BMS that had not been seen to open when the rig cut the load."""
    rule, began_s = run.info.rig.rules[cut.name], cut.time_s - (cut.value or 0.0)
    known = set(run.reported) - set(run.info.stood_in)
    switches = [path_signals(path, known) for path in rule.opened_paths]
    if not all(switches):
        return None

    def edge(name: str) -> Edge:
        flag = run.reported[name].whole
        return first_edge(run, flag, ~says_closed(name, flag.values), began_s, math.inf)

    opening = all_of(any_of(map(edge, names)) for names in switches)
    standing = [e for e in run.injections if e.time_s <= cut.time_s and began_s <= (e.end_s or 0)]
    lag_s = max((e.arrived_s[1] - e.time_s for e in standing if e.arrived_s), default=0.0)
    # The rig cuts before the tick in which the deadline falls.
    due_s = cut.time_s + run.info.tick_s + lag_s
    if opening.by_s <= due_s + ROUNDING:
        return None
    # A fault that needs a current has then ended, perhaps before the BMS's delay had.
    is_owed = rule.path is None or cut.time_s - began_s - lag_s >= rule.delay_s[1] - ROUNDING
    if rule.flag in known:
        flag = run.reported[rule.flag or ""].whole
        is_owed |= first_edge(run, flag, flag.values == 1, began_s, due_s).came
    told = f"at {seconds(cut.time_s)}, {cut.text}."
    if opening.after_s >= due_s - ROUNDING and is_owed:
        return _verdict(
            run, switches[0][0], Outcome.FAILED, [f"The BMS did not open in time: {told}"]
        )
    lines = [f"The BMS was not seen to open in time: {told}", "Nor was it surely late."]
    return _verdict(run, switches[0][0], Outcome.INCONCLUSIVE, lines)


def _has_a_cause(run: Recording, trip: Event) -> bool:
    rules = run.info.rig.rules.values()
    since_s = (
        trip.time_s - TRIP_LOOK_BACK_S - max((r.deadline_s(math.inf) for r in rules), default=0.0)
    )
    ticks = slice(run.index_at(since_s), run.index_at(trip.time_s) + 2)
    pack, thresholds = Extremes(*(each[ticks] for each in extremes_of(run))), thresholds_of(run)
    recent = [
        each
        for each in run.injections
        if each.time_s <= trip.time_s and since_s <= (each.end_s or 0)
    ]
    # Nothing says what a BMS may make of a frame, a wire, or a quantity with no threshold.
    if any(each.name not in thresholds for each in recent):
        return True
    reached = {
        "cell_voltage_v": (pack.least_v, pack.greatest_v),
        "current_a": (pack.current_a,) * 2,
        "temperature_c": (pack.coldest_c, pack.warmest_c),
    }
    for name, ends in thresholds.items():
        for side, values, end in zip((-1, 1), reached[name], ends, strict=True):
            near = SENSOR_ERROR.get(name, (1 - SAFE_CURRENT_SHARE) * abs(end))
            if np.any(side * (values - end) > -near):
                return True
    return spread_rule_near(run, float(np.max(pack.greatest_v - pack.least_v))) is not None


def _verdict(run: Recording, switch: str, outcome: Outcome, lines: list[str]) -> Verdict:
    verdict = Verdict.of(run.reported[switch], outcome, "\n".join(lines))
    return replace(verdict, quantity="connected", check="trip", source="its map")
