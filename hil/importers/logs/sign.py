"""Which sign a log gives to discharge. Discharge lowers the voltage, at once and over time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.core.load_columns import Discharge

_STEP_SHARE = 0.1
"""A change of current counts as a step from this share of the greatest current."""
_NOISE_MULTIPLE = 6.0
_LEAST_NOISE_SHARE = 2e-4
"""Of the voltage: a coarse converter that mostly repeats itself is not free of noise."""
_LEAST_AGREEMENT = 0.5
_STEADY_SHARE = 0.02
_STEADY_S = 300.0


class SignEvidence(NamedTuple):
    """The sign that a log gives to discharge, and what shows it."""

    discharge: Discharge
    source: str
    """In words, for a message."""
    by_steps: bool = False
    """Whether the voltage's response to steps of current shows it."""


def discharge_sign(time_s: Floats, current_a: Floats, voltage_v: Floats) -> SignEvidence | None:
    """The sign and the evidence for it, or None where the voltage does not tell."""
    change_a, change_v = np.diff(current_a), np.diff(voltage_v)
    large = np.abs(change_a) > _STEP_SHARE * np.abs(current_a).max()
    # Second differences leave out the slope of a slow discharge.
    jitter_v = np.abs(np.diff(change_v))[~large[1:] & ~large[:-1]]
    noise_v = max(
        float(np.median(jitter_v)) if jitter_v.size else 0.0,
        _LEAST_NOISE_SHARE * float(np.abs(voltage_v).max()),
    )
    # A current that goes on fading is a voltage hold, where the current is the response.
    fading = np.append(change_a[1:], 0.0) * np.sign(change_a) > 0.4 * np.abs(change_a)
    steps = large & ~fading
    by_steps = _vote(change_a[steps], change_v[steps], noise_v)
    by_drift = _vote(*_drifts(time_s, current_a, voltage_v), noise_v)
    if by_steps and by_drift in (None, by_steps):
        return SignEvidence(by_steps, "the voltage's response to steps of current", by_steps=True)
    if by_drift and not by_steps:
        return SignEvidence(by_drift, "the voltage's drift under steady load")
    return None


def _drifts(time_s: Floats, current_a: Floats, voltage_v: Floats) -> tuple[Floats, Floats]:
    """The current of each long, steady stretch, and the voltage's drift over its second half.

    In the first half the cell may still be recovering from a heavier load.
    """
    breaks = np.flatnonzero(np.abs(np.diff(current_a)) > _STEADY_SHARE * np.abs(current_a).max())
    first, last = np.append(0, breaks + 1), np.append(breaks, len(current_a) - 1)
    middle = np.searchsorted(time_s, (time_s[first] + time_s[last]) / 2, side="right") - 1
    kept = time_s[last] - time_s[first] >= _STEADY_S
    kept &= np.abs(current_a[middle]) > _STEP_SHARE * np.abs(current_a).max()
    return current_a[middle][kept], (voltage_v[last] - voltage_v[middle])[kept]


def _vote(load: Floats, response_v: Floats, noise_v: float) -> Discharge | None:
    votes = load * response_v
    by_chance = _NOISE_MULTIPLE * noise_v * np.linalg.norm(load)
    if abs(votes.sum()) <= max(by_chance, _LEAST_AGREEMENT * np.abs(votes).sum()):
        return None
    return "positive" if votes.sum() < 0 else "negative"


def counter_sign(time_s: Floats, current_a: Floats, ah: Floats) -> float | None:
    """The factor that makes `ah` rise on discharge; None if it is not a signed count of charge."""
    counted_ah, moved_ah = current_a[1:] * np.diff(time_s), np.diff(ah)
    # Votes, not sums: one reset of the counter outweighs every other row.
    votes = np.sign(counted_ah * moved_ah) * np.abs(current_a[1:])
    if not votes.any():
        return None
    sign = float(np.sign(votes.sum()))
    # A counter that rises both ways disagrees through the whole of one direction.
    steady = current_a[1:] * current_a[:-1] > 0
    total = np.abs(votes).sum()
    for direction in (counted_ah > 0, counted_ah < 0):
        if sign * votes[steady & direction].sum() < -0.01 * total:
            return None
    return sign or None


def goes_both_ways(time_s: Floats, current_a: Floats, voltage_v: Floats) -> bool:
    """Whether a current of one sign both charges and discharges, and so has lost its sign."""
    size_a, typical_v = np.abs(current_a), float(np.median(np.abs(voltage_v)))
    starts = (size_a[:-1] < _STEADY_SHARE * size_a.max()) & (
        size_a[1:] > _STEP_SHARE * size_a.max()
    )
    # Across a pause in the log the cell may have been charged.
    starts &= np.diff(time_s) <= _STEADY_S
    jitter_v = float(np.median(np.abs(np.diff(voltage_v, 2)))) if len(voltage_v) > 2 else 0.0
    least_v = max(_NOISE_MULTIPLE * jitter_v, 1e-3 * typical_v)
    jumps_v, drifts_v = np.diff(voltage_v)[starts], _drifts(time_s, current_a, voltage_v)[1]
    responses_v = np.append(
        jumps_v[np.abs(jumps_v) > least_v], drifts_v[np.abs(drifts_v) > 0.02 * typical_v]
    )
    return bool((responses_v > 0).any() and (responses_v < 0).any())
