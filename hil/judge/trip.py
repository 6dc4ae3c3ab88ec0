"""Was the BMS right to open its contactors?"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hil.core.events import TRIP_LOOK_BACK_S, EventKind, Trip
from hil.core.protection import SAFE_CURRENT_SHARE
from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.core.spans import Span
from hil.judge.openings import SENSOR_ERROR, late_frames, spread_rule_near, thresholds_of
from hil.judge.oscillation import oscillation_at
from hil.judge.table_gap import explain_draw
from hil.judge.verdict import Evidence, Outcome, Points, Verdict
from hil.judge.wording import seconds

_CURRENT_ERROR_OF_RATED = 0.02
_ROUNDING = 1e-5
_GUARDING_LIMITS = {
    ("current_a", 1): "i_max_a",
    ("cell_voltage_v", -1): "i_max_a",
    ("current_a", -1): "i_max_charge_a",
    ("cell_voltage_v", 1): "i_max_charge_a",
}


class _Approach(NamedTuple):
    """How a quantity stood to one threshold before the trip. Distances beyond it are positive."""

    quantity: str
    side: int
    """-1 for the lower threshold, and 1 for the upper one."""
    asked: float
    """The distance of what the model asked for."""
    presented: float
    near_from: float
    """The distance, below 0, from which a good BMS's sensors could see the threshold passed."""
    text: str

    @property
    def reached(self) -> float:
        """The distance really reached: an emulator's noise or clipping does not count."""
        return min(self.asked, self.presented) - _ROUNDING

    @property
    def guarding_limit(self) -> str | None:
        """The reported limit that must keep a load from this threshold."""
        return _GUARDING_LIMITS.get((self.quantity, self.side))


def judge_trip(run: Recording) -> Verdict | None:
    """The verdict on a trip, if there was one. It passes only if a threshold was really passed."""
    if run.trip is None:
        return None
    at_s = run.trip.last_connected_s
    outcome, finding, details = _finding(run, run.trip)
    headline = f"The BMS opened its contactors after {seconds(at_s)}, {finding}."
    time_s = np.append(run.time_s, at_s + run.info.tick_s)
    signal = Signal("connected", time_s, np.append(np.ones(len(run.time_s)), 0.0))
    method = "the protection thresholds"
    closed = Reference(
        "connected", time_s, np.ones(len(time_s)), method, load=run.presented.current_a
    )
    evidence = Evidence(signal, closed, Points.none(), [Span(0.0, time_s[-1])], [], has_band=False)
    message = "\n".join([headline, *dict.fromkeys(details)])
    verdict = Verdict(
        outcome, "connected", "trip", "", message, None, None, method, "", "its map", evidence
    )
    passed_a_voltage = any(
        each.quantity == "cell_voltage_v" and each.reached > 0
        for each in _approaches(run, run.trip)
    )
    return explain_draw(verdict, at_s, run) if passed_a_voltage else verdict


def _finding(run: Recording, trip: Trip) -> tuple[Outcome, str, list[str]]:
    """The outcome, its cause and the details, by the first rule that applies."""
    approaches, at_s = list(_approaches(run, trip)), trip.last_connected_s
    if beyond := [each for each in approaches if each.reached > 0]:
        details = [each.text for each in beyond]
        if broken := next((each for each in beyond if _was_promised(run, trip, each)), None):
            finding = f"under a load that kept to the {broken.guarding_limit} that it reported"
            swings = oscillation_at(run.presented.current_a, at_s)
            return Outcome.FAILED, finding, details + swings
        return Outcome.PASSED, "as expected", details
    least_v, greatest_v = trip.presented["cell_voltage_v"]
    if rule := spread_rule_near(run, greatest_v - least_v):
        return Outcome.PASSED, "as expected", [f"the cells' spread may have reached that of {rule}"]
    if late := late_frames(run, at_s):
        return Outcome.RIG_FAULT, "but the rig was late for it", late
    if near := [each.text for each in approaches if each.reached > each.near_from]:
        return Outcome.INCONCLUSIVE, "inside a threshold by less than its sensors may be off", near
    # A read-back's noise passes a threshold of 0 A all the time.
    if strayed := [each.text for each in approaches if each.presented > 0 > each.near_from]:
        return Outcome.RIG_FAULT, "but an emulator had left its set-point", strayed
    if readings := list(_own_readings_beyond(run, trip)):
        return Outcome.INCONCLUSIVE, "on a reading that the rig cannot fault", readings
    return Outcome.FAILED, "inside its protection thresholds", [each.text for each in approaches]


def _approaches(run: Recording, trip: Trip) -> Iterator[_Approach]:
    asked = {**trip.presented, **trip.true, "current_a": trip.true["sensed_a"]}
    for name, thresholds in thresholds_of(run).items():
        if name == "temperature_c" and not run.info.rig.sets_temperature:
            continue
        presented = trip.presented[name]
        text = (
            f"{name} was {presented[0]:.4g} to {presented[1]:.4g}, "
            f"against [{thresholds[0]:.4g}, {thresholds[1]:.4g}]"
        )
        for end, side in enumerate((-1, 1)):
            if math.isinf(threshold := thresholds[end]):
                continue
            # A current where the rig holds its profiles is never in doubt.
            near = SENSOR_ERROR.get(name, (1 - SAFE_CURRENT_SHARE) * abs(threshold))
            distances = (side * (values[end] - threshold) for values in (asked[name], presented))
            yield _Approach(name, side, next(distances), next(distances), -near, text)


def _was_promised(run: Recording, trip: Trip, approach: _Approach) -> bool:
    """Whether the BMS's own limit had allowed the load that passed this threshold."""
    quantity, held_s = trip.obeyed_limit, trip.obeyed_for_s
    is_misled = bool(run.events_of(EventKind.INJECTION))
    if quantity is None or quantity != approach.guarding_limit or is_misled:
        return False
    promised_s = run.meaning(quantity).horizon_s or run.info.tick_s
    return approach.quantity == "current_a" or bool(held_s <= promised_s + _ROUNDING)


def _own_readings_beyond(run: Recording, trip: Trip) -> Iterator[str]:
    """Where the BMS read a value beyond a threshold, and may have been right to."""
    rig, thresholds = run.info.rig, thresholds_of(run)
    error_a = _CURRENT_ERROR_OF_RATED * rig.rated_current_a
    least_a, greatest_a = trip.presented["current_a"]
    credible = {"current_a": (least_a - error_a, greatest_a + error_a)}
    if not rig.sets_temperature:
        credible["temperature_c"] = (-np.inf, np.inf)
    for name, (low, high) in credible.items():
        if name in run.reported and name in thresholds:
            signal, (least, greatest) = getattr(run.reported, name), thresholds[name]
            values = signal.values[signal.time_s >= trip.last_connected_s - TRIP_LOOK_BACK_S]
            beyond = ((values < least) | (values > greatest)) & (low <= values) & (values <= high)
            if beyond.any():
                against = f"against [{least:.4g}, {greatest:.4g}]"
                yield f"it read {name} as {values[beyond][-1]:.4g}, {against}"
