"""What a bus capture shows of a BMS.

A capture has no truth, and its current and voltage are the BMS's own. So the checks ask whether the
BMS agrees with itself, and the rest is named as not judged.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hil import workspace
from hil.arrays import Flags, Floats
from hil.core.quantity import QUANTITIES, Meaning
from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.errors import InconclusiveError, InputError
from hil.importers.captures import Decoded
from hil.judge.capture_meanings import present_capacity, shown_pct
from hil.judge.capture_voltage import KnownPack, held, judge_sign, soc_by_model, valid_part
from hil.judge.following import follows
from hil.judge.limits import Limit
from hil.judge.verdict import Outcome, Verdict
from hil.quantities.soc_meaning import SocMeaning
from hil.quantities.soh import SohMeaning

_DEFAULT_LIMITS = Path("rigs/limits/default.yaml")
# What the count may be wrong by, as a share of the charge: the capacity is known no better.
# A SOC of energy moves faster or slower than the charge, as the voltage is off its mean.
_COUNT_ERROR = {"charge": 0.01, "energy": 0.15}
_POSSIBLE_SOC_PCT = (-10.0, 110.0)


def default_limits() -> Path:
    """The limits file of the workspace in which the command runs, or else the shipped one."""
    return (
        _DEFAULT_LIMITS
        if _DEFAULT_LIMITS.is_file()
        else workspace.shipped_file(_DEFAULT_LIMITS.as_posix())
    )


def judge_capture(
    capture: Decoded,
    rated_ah: float,
    limit: Limit,
    pack: KnownPack | None = None,
    meanings: Mapping[str, Meaning] | None = None,
) -> tuple[list[Verdict], list[str]]:
    """The verdicts, and a line for each thing that could not be judged."""
    if not capture.is_timed:
        raise InputError.at(capture.path, "has no time stamps, so no charge can be counted")
    soc, current = valid_part(capture, "soc_pct"), valid_part(capture, "current_a")
    if soc is None or current is None:
        name = "soc_pct" if soc is None else "current_a"
        raise InconclusiveError(f"{capture.path} has no valid {name}, so nothing was judged")
    if not _POSSIBLE_SOC_PCT[0] <= (usual_pct := np.median(soc.values)) <= _POSSIBLE_SOC_PCT[1]:
        cause = f"soc_pct is about {usual_pct:.4g} %; {capture.impossible_value_hint} in the map"
        raise InputError.at(capture.path, cause)
    stated: Any = meanings or {}
    meaning, soh_meaning = stated.get("soc_pct", SocMeaning()), stated.get("soh_pct", SohMeaning())
    present = present_capacity(valid_part(capture, "soh_pct"), soh_meaning, rated_ah)
    capacity = (
        present if meaning.capacity == "present" else (rated_ah, f"the rated {rated_ah:g} Ah")
    )
    # Other nodes go on talking while a BMS sleeps, so only its own frames prove that it is awake.
    reported = replace(capture.signals["soc_pct"], link_heard_s=capture.signals["current_a"].time_s)
    voltage = valid_part(capture, "voltage_v")
    sign = judge_sign(current, voltage) if voltage else None
    is_reversed = sign is not None and not sign.passed

    verdicts = [_soc_change(capture, reported, soc, current, meaning, capacity, limit, is_reversed)]
    unjudged = []
    if sign is not None:
        verdicts.append(sign)
    else:
        cause = "the load is too steady to move the voltage" if voltage else "there is no voltage_v"
        unjudged.append(f"The current's sign: {cause}.")
    level = "it takes a rig file with the pack's cell"
    if pack is not None and not is_reversed:
        found = soc_by_model(capture, current, pack, limit, meaning, present[0] / rated_ah)
        if isinstance(found, Reference):
            verdicts.append(_unless_frozen_passes(reported, found, limit))
        level = found if isinstance(found, str) else ""
    elif pack is not None:
        level = "the current's sign is reversed"
    if level:
        unjudged.append(f"The SOC's level, as against its change: {level}.")
    for name in (name for name in QUANTITIES if name in capture.signals):
        unjudged += [f"{name}: {why}."] if (why := QUANTITIES[name].needs_a_rig_because) else []
    unjudged.append("The current sensor's gain and offset: the count uses the BMS's own current.")
    return verdicts, unjudged


def _counted_ah(capture: Decoded, current: Signal, limit: Limit) -> tuple[Floats, Flags]:
    """The charge given up to each sample, and the samples before which some went uncounted."""
    dt_s = np.diff(current.time_s)
    broken = dt_s > limit.max_age_s
    broken |= np.diff(np.searchsorted(capture.clock_jumps_s, current.time_s, side="right")) > 0
    # The samples at a join share one stamp, so a jump may also lie just after that sample.
    broken |= np.isin(current.time_s[:-1], capture.clock_jumps_s)
    steps_as = np.where(broken, 0.0, dt_s * (current.values[1:] + current.values[:-1]) / 2)
    return np.append(0.0, np.cumsum(steps_as)) / 3600, np.append(False, broken)


def _soc_change(
    capture: Decoded,
    reported: Signal,
    soc: Signal,
    current: Signal,
    meaning: SocMeaning,
    full: tuple[float, str],
    limit: Limit,
    is_reversed: bool,
) -> Verdict:
    low_pct, high_pct = meaning.window_pct
    capacity_ah, capacity = full[0] * (high_pct - low_pct) / 100, full[1]
    capacity += meaning.describe_window()
    given_ah, broken = _counted_ah(capture, current, limit)
    first = min(int(np.searchsorted(current.time_s, soc.time_s[0])), len(given_ah) - 1)
    time_s, broken = current.time_s[first:], broken[first:]
    counted_pct = -100 * (given_ah[first:] - given_ah[first]) / capacity_ah

    # Each unbroken stretch starts from the SOC that the BMS reports once it has settled.
    starts = np.flatnonzero(np.append(True, broken[1:]))
    stretch = np.searchsorted(starts, np.arange(len(time_s)), side="right") - 1
    lasts = np.append(starts[1:], len(time_s)) - 1
    anchor = np.minimum(np.searchsorted(time_s, time_s[starts] + limit.settle_s), lasts)[stretch]
    change_pct = counted_pct - counted_pct[anchor]
    reported_pct = held(soc, time_s)
    expected_pct = reported_pct[anchor] + change_pct
    if (low_pct, high_pct) != (0, 100):
        for start, end in zip(starts, lasts + 1, strict=True):
            rows = slice(start, end)
            own = reported_pct[rows], change_pct[rows], anchor[start] - start
            expected_pct[rows] = shown_pct(meaning, *own)
    uncertainty = _COUNT_ERROR[meaning.basis] * abs(change_pct)
    judged = time_s >= time_s[starts][stretch] + limit.settle_s
    # The SOC that follows a join of two clocks must not meet the count from before it.
    judged[lasts[:-1]] = False
    usual_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else 0.0
    is_seldom, objection = usual_s > limit.max_age_s, None
    if is_reversed:
        objection = "the current's sign is reversed, so the count runs the wrong way"
    elif is_seldom:
        objection = (
            f"current_a comes every {usual_s:.3g} s, and the limit's max_age_s is "
            f"{limit.max_age_s:g}; if that is this BMS's pace, raise it in a --limits file"
        )
    elif len(starts) > 1:
        objection = f"the count breaks at {time_s[lasts[0]]:.1f} s, at a gap or a jump of the clock"
    elif (uncounted_s := soc.time_s[-1] - time_s[-1]) > limit.max_age_s:
        objection = f"the capture has no valid current for the SOC's last {uncounted_s:.1f} s"
    elif (uncounted_s := time_s[0] - soc.time_s[0]) > limit.settle_s + limit.max_age_s:
        objection = f"the capture has no valid current for the SOC's first {uncounted_s:.1f} s"
    reference = Reference(
        "soc_change_pct",
        time_s,
        expected_pct,
        method=f"the BMS's own current, counted from the SOC that it reports at "
        f"{time_s[anchor[0]]:.1f} s",
        meaning=f"charge{', for energy,' * (meaning.basis == 'energy')} over {capacity}",
        load=current,
        uncertainty=np.full(len(time_s), np.inf) if is_reversed else uncertainty,
        judged=judged,
        inconclusive=objection,
    )
    verdict = _unless_frozen_passes(reported, reference, limit)
    if is_seldom:
        return verdict
    start_pct, end_pct = held(soc, time_s[[0, -1]])
    net_ah = given_ah[-1] - given_ah[first]
    comparison = (
        f"In {time_s[-1] - time_s[0]:.1f} s the reported SOC changed by "
        f"{end_pct - start_pct:+z.2f} points, from {start_pct:g} % to {end_pct:g} %. The current "
        f"counts {abs(net_ah):.3f} Ah of {'discharge' if net_ah >= 0 else 'charge'}: "
        f"{counted_pct[-1]:+z.2f} points of {capacity}."
    )
    headline, _, rest = verdict.message.partition("\n")
    return replace(verdict, message=f"{headline}\n{comparison}\n{rest}")


def _unless_frozen_passes(reported: Signal, reference: Reference, limit: Limit) -> Verdict:
    """A log that would pass a frozen SOC passes nobody."""
    verdict = follows(reported, reference, limit)
    points = verdict.evidence.points
    if not verdict.passed:
        return verdict
    still = np.where(np.isnan(reported.values), np.nan, points.reported[0])
    if follows(replace(reported, values=still), reference, limit).outcome is Outcome.FAILED:
        return verdict
    objection = (
        f"too short to judge accuracy, as a frozen SOC would pass a swing of "
        f"{np.ptp(points.reference):.2f} points"
    )
    return follows(reported, replace(reference, inconclusive=objection), limit)
