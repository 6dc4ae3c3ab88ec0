"""Where in a recording a BMS took its SOC from the voltage, and what that shows of its table."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats, Ints
from hil.battery.steepness import is_flat, is_steep, misread_pct
from hil.core.spans import runs
from hil.quantities.analysis import Analysis
from hil.quantities.soc_meaning import SocMeaning


class VoltageReading(NamedTuple):
    """One SOC that a BMS made of a rested voltage, as the gap of a table that would give it."""

    tick: int
    soc_pct: float
    gap_v: float


def rests(of: Analysis, rest_s: float | None) -> Ints:
    """The tick before and the last tick of each rest that lasts so long, by the BMS's measure."""
    run = of.run
    resting = np.abs(run.presented.current_a.values) < (soc_meaning(of).rest_below_a or 0.0)
    spans = np.array([(max(first - 1, 0), last) for first, last in runs(resting)], int)
    spans = spans.reshape(-1, 2)
    lasted_s = np.diff(run.time_s[spans]).ravel()
    return np.asarray(spans[lasted_s >= (np.inf if rest_s is None else rest_s)])


def soc_meaning(of: Analysis) -> SocMeaning:
    return of.run.meaning("soc_pct", SocMeaning) if "soc_pct" in of.run.reported else SocMeaning()


def true_shown_pct(of: Analysis, meaning: SocMeaning) -> Floats:
    """The pack's true SOC at each tick, as this BMS should show it."""
    mean_pct = of.run.truth.soc_pct.values
    if of.is_emulated and (meaning.cell, meaning.capacity) != ("mean", "present"):
        return meaning.shown_around_pct(of.true, mean_pct)
    health = of.capacity_share_left * of.pack.capacity_ah / of.pack.rated_capacity_ah
    return meaning.shown_pct(of.group, mean_pct[:, None], health[:, None])


def voltage_readings(of: Analysis) -> list[VoltageReading]:
    """At the start, and at each rest that the map says is long enough.

    Only the error that came in at a reading counts, and not what the BMS gathered under load.
    """
    run, meaning = of.run, soc_meaning(of)
    if "soc_pct" not in run.reported or not np.isfinite(run.reported.soc_pct.values).any():
        return []
    shown = run.reported.soc_pct
    valid = np.isfinite(shown.values)

    def in_true_points(shown_error_pct: float | Floats) -> Floats:
        beyond_pct = shown_error_pct - np.clip(shown_error_pct, -shown.step / 2, shown.step / 2)
        return np.asarray(beyond_pct * meaning.window_width_pct / 100)

    latest = np.maximum(np.searchsorted(shown.time_s[valid], run.time_s, side="right") - 1, 0)
    error_pct = in_true_points(shown.values[valid][latest] - true_shown_pct(of, meaning))
    found, carried_pct = [], 0.0
    if run.info.soc_read_at_pct is not None:
        carried_pct = float(in_true_points(run.info.soc_misread_pct))
        found.append((0, run.info.soc_read_at_pct, carried_pct))
    for before, last in rests(of, meaning.rest_s):
        soc_pct = run.truth.soc_pct.values[last]
        if is_steep(of.group, soc_pct) or abs(error_pct[last] - error_pct[before]) > shown.step:
            reach = 0.0, carried_pct, carried_pct + error_pct[last] - error_pct[before]
            carried_pct = float(np.clip(error_pct[last], min(reach), max(reach)))
            found.append((int(before), soc_pct, carried_pct))
    ocv_v = of.group.ocv_v
    return [
        VoltageReading(tick, soc + off, float(ocv_v(soc) - ocv_v(soc + off)))
        for tick, soc, off in found
    ]


def carried_misreading_pct(of: Analysis, gap_v: float) -> Floats:
    """At each tick, the most by which a table with this gap may have put a good BMS's SOC out.

    A BMS that reads the voltage at all may do so under load too, but not on a flat curve.
    """
    run, cell, rest_s = of.run, of.group, soc_meaning(of).rest_s
    soc_pct, read_at_pct = run.truth.soc_pct.values, run.info.soc_read_at_pct
    if read_at_pct is None and rest_s is None:
        return np.zeros_like(soc_pct)
    size_pct = np.where(is_flat(cell, soc_pct), 0.0, np.abs(misread_pct(cell, soc_pct, gap_v)))
    if read_at_pct is not None:
        size_pct[0] = abs(misread_pct(cell, read_at_pct, gap_v))
    # A promised reset on a steep curve ends what came before it.
    resets = [
        int(np.searchsorted(run.time_s, run.time_s[before] + 1.1 * (rest_s or 0.0)))
        for before, last in rests(of, rest_s)
        if is_steep(cell, soc_pct[last])
    ]
    for first, end in pairwise([0, *resets, len(soc_pct)]):
        size_pct[first:end] = np.maximum.accumulate(size_pct[first:end])
    return np.asarray(-np.sign(gap_v) * size_pct)
