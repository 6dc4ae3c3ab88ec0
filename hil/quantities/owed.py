"""When a BMS owes a right value: only while it can know what that value rests on."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from hil.arrays import Flags
from hil.core.events import EventKind
from hil.core.quantity import QUANTITIES
from hil.core.recording import Recording
from hil.core.spans import Span, runs
from hil.errors import InputError, nearest
from hil.quantities.analysis import Analysis, analysis_of
from hil.quantities.soh import SohMeaning
from hil.quantities.voltage_readings import rests, soc_meaning

# A capacity that has changed by less is as good as known.
_SAME_SOH_PCT = 1.5
# What a BMS gets beyond its learn_rest_s to work the capacity out and send it.
_LEARNING_S = 30.0
_LEAST_REST_S = 10.0
# Under the first rate a good sensor's offset passes a time-to-limit's tolerance. Under the
# second its noise does, until it has been averaged.
_OFFSET_C_RATE, _NOISY_C_RATE = 0.2, 0.8
_STEP_SHARE, _AVERAGING_S, _IN_SIGHT_PCT = 0.1, 10.0, 10.0


def owed_spans(run: Recording, quantity: str) -> list[Span]:
    """The times of a recording in which this quantity must be within its limit.

    Left out are those in which the test has misled the BMS: by a capacity that it has had no
    chance to learn, a sensor error, a wrong SOC, or a restart in which it may lose what it knew.
    """
    if quantity not in (known := {*QUANTITIES, *run.reported}):
        raise InputError(f"owed_spans: {quantity!r} is no quantity; {nearest(quantity, known)}")
    of = analysis_of(run)
    owed = _knows_its_capacity(of, is_soh=quantity == "soh_pct")
    is_injected = np.maximum.accumulate(run.truth.sensor_error_a.values != 0)
    if quantity != "soh_pct":
        owed &= ~is_injected & _has_recovered(of)
    elif is_injected.any():
        # It could learn from any swing that is wide enough.
        soc_pct, swing_pct = run.truth.soc_pct.values, _soh_meaning(run).learn_swing_pct or 0.0
        owed &= ~is_injected | (
            np.maximum.accumulate(soc_pct) - np.minimum.accumulate(soc_pct) < 0.9 * swing_pct
        )
    if quantity == "time_to_limit_s":
        owed &= ~_is_load_in_doubt(of)
    return [Span(float(run.time_s[a]), float(run.time_s[b])) for a, b in runs(owed)]


def _soh_meaning(run: Recording) -> SohMeaning:
    return run.meaning("soh_pct", SohMeaning) if "soh_pct" in run.reported else SohMeaning()


def _is_load_in_doubt(of: Analysis) -> Flags:
    """At each tick, whether a sensor's error would decide the time: at rest or a light load."""
    time_s, c_rate = of.run.time_s, of.run.truth.current_a.values / of.pack.rated_capacity_ah
    has_stepped = np.abs(np.diff(c_rate, prepend=0.0)) > _STEP_SHARE * np.abs(c_rate)
    steady_s = time_s - np.maximum.accumulate(np.where(has_stepped, time_s, 0.0))
    is_light = c_rate < np.where(steady_s < _AVERAGING_S, _NOISY_C_RATE, _OFFSET_C_RATE)
    # Further from empty, no such load reaches the limit within the horizon.
    horizon_s = of.run.meaning("time_to_limit_s").horizon_s
    reach_pct = _IN_SIGHT_PCT + 2 * c_rate * horizon_s / 36
    return np.asarray((c_rate >= 0) & is_light & (of.run.truth.soc_pct.values < reach_pct))


def _has_recovered(of: Analysis) -> Flags:
    """At each tick, whether each wrong SOC has been followed by the rest that the map asks for."""
    run, meaning = of.run, soc_meaning(of)
    wrong_s = _losses_s(run, is_kept=meaning.kept_through_reset or meaning.starts_from == "memory")
    wrong_s += [0.0] * (run.info.conditions.stored_soc_pct is not None)
    needed_s = meaning.recovers_within_s or np.inf
    begins_s, ends_s = run.time_s[rests(of, needed_s)].T
    has_recovered = np.ones(len(run.time_s), bool)
    for at_s in wrong_s:
        rested_s = np.maximum(begins_s, at_s) + needed_s
        right_s = rested_s[rested_s <= ends_s].min(initial=np.inf)
        has_recovered &= (run.time_s < at_s) | (run.time_s >= right_s)
    return has_recovered


def _losses_s(run: Recording, *, is_kept: bool) -> list[float]:
    """When an action of the profile took a value from the BMS. The start's own lists do not."""
    lists = ("forget",) if is_kept else ("forget", "reset")
    commands = run.events_of(EventKind.COMMAND)
    return [each.time_s for each in commands if each.name in lists and each.time_s > 0]


def _knows_its_capacity(of: Analysis, *, is_soh: bool) -> Flags:
    """At each tick, whether the BMS began with the pack's capacity, or has learnt it."""
    run, needs, asked = of.run, _soh_meaning(of.run), of.run.info.conditions
    time_s, soc_pct, soh_pct = run.time_s, run.truth.soc_pct.values, run.truth.soh_pct.values
    if not of.is_emulated:
        return np.full(len(time_s), not is_soh)
    is_its_own = not (getattr(asked, "soh_pct", None) or getattr(asked, "cells", None))
    # A BMS is calibrated for the rig's own pack, but shows 100 until it has learnt better.
    is_new = abs(of.pack.soh_pct - 100) <= _SAME_SOH_PCT and soh_pct[0] >= 100 - 2 * _SAME_SOH_PCT
    first_pct = soh_pct[0] if is_new or (is_its_own and not is_soh) else np.nan
    known_pct = np.full(len(time_s), first_pct)
    if not needs.learn_swing_pct or needs.learn_rest_s is None:
        return np.asarray(np.abs(known_pct - soh_pct) <= _SAME_SOH_PCT)
    every_rest = rests(of, rest_s := max(needs.learn_rest_s, _LEAST_REST_S))
    losses_s = _losses_s(run, is_kept=needs.kept_through_reset)
    for from_s, to_s in pairwise([-np.inf, *losses_s, np.inf]):
        known_pct[time_s >= from_s], swings_pct = first_pct, []
        rested = np.clip(every_rest, *np.searchsorted(time_s[:-1], [from_s, to_s]))
        rested = rested[np.diff(time_s[rested]).ravel() >= rest_s]
        for (_, top), (foot, end) in pairwise(rested):
            is_wide = soc_pct[top] - soc_pct[foot] >= needs.learn_swing_pct
            if not is_wide or abs(soh_pct[top] - soh_pct[end]) > _SAME_SOH_PCT:
                continue
            swings_pct.append(soh_pct[end])
            alike = np.abs(np.array(swings_pct) - soh_pct[end]) <= _SAME_SOH_PCT
            if alike.sum() >= (needs.learn_cycles or 1):
                # The other quantities need the whole rest, in which the SOC is put right too.
                learnt_s = time_s[foot] + needs.learn_rest_s + _LEARNING_S if is_soh else np.inf
                known_pct[time_s >= min(learnt_s, time_s[end])] = soh_pct[end]
    return np.asarray(np.abs(known_pct - soh_pct) <= _SAME_SOH_PCT)
