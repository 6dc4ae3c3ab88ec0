"""Stretches that a measured log leaves out, and that its current column therefore gets wrong."""

from __future__ import annotations

import numpy as np

from hil.arrays import Flags, Floats
from hil.errors import InputError
from hil.importers.logs.log import Log

_JUMP_SHARE = 0.005
"""Of the counter's range. Sparse rows of a falling current miss less than this."""
_NOTED_SHARE = 0.02
_PAUSE_S = 120.0
_PAUSE_MULTIPLE = 10.0


def interval_currents(log: Log, *, fill: bool) -> tuple[Floats, list[str]]:
    """The current over each interval between rows, and notes on what it does not match."""
    interval_s, current_a = np.diff(log.time_s), log.current_a[1:]
    if log.ah is not None:
        gaps, filled_a = _jumps(interval_s, current_a, log.ah)
        how = "the mean current that ah implies"
    else:
        # With no voltage it is a schedule, whose rows may be any time apart.
        gaps = _pauses(interval_s, current_a) & (log.voltage_v is not None)
        filled_a, how = np.zeros_like(current_a), "a rest"
    if fill or not gaps.any():
        played_a = np.where(gaps, filled_a, current_a)
        notes = [f"gaps played as {how}: {gaps.sum()}"] if gaps.any() else []
        if log.ah is not None:
            notes += _shortfall(played_a * interval_s / 3600, log.ah)
        return played_a, notes

    at = int(np.argmax(gaps))
    counted_ah = current_a[at] * interval_s[at] / 3600
    cause = f"the {interval_s[at]:.6g} s before this row are not logged"
    if log.ah is not None:
        cause += f": ah moves by {log.ah[at + 1] - log.ah[at]:.4g} Ah, the current gives"
    else:
        cause += ", and its current would draw"
    raise InputError.at(
        log.path,
        f"{cause} {counted_ah:.4g} Ah (gap 1 of {gaps.sum()}); "
        f"a profile's table with 'gaps: fill' plays each gap as {how}",
        None if log.lines is None else int(log.lines[at + 1]),
    )


def _jumps(interval_s: Floats, current_a: Floats, ah: Floats) -> tuple[Flags, Floats]:
    counted_ah, moved_ah = current_a * interval_s / 3600, np.diff(ah)
    # A coarse counter moves by a whole digit or not at all.
    digit_ah = np.abs(moved_ah[moved_ah != 0]).min()
    tolerance_ah = max(_JUMP_SHARE * np.ptp(ah), min(1.5 * digit_ah, 0.05 * np.ptp(ah)))
    # After a reset the counter holds just this interval's charge.
    reset = np.abs(ah[1:] - counted_ah) <= tolerance_ah
    gaps = (np.abs(moved_ah - counted_ah) > tolerance_ah) & ~reset & (interval_s > 0)
    return gaps, 3600 * moved_ah / np.where(gaps, interval_s, 1.0)


def _shortfall(played_ah: Floats, ah: Floats) -> list[str]:
    """A note if differences that are each too small to be a gap add up."""
    missed_ah = np.diff(ah) - played_ah
    total_ah = missed_ah[np.abs(missed_ah) <= _JUMP_SHARE * np.ptp(ah)].sum()
    if abs(total_ah) <= _NOTED_SHARE * np.ptp(ah):
        return []
    return [f"the current's sum and ah differ by {abs(total_ah):.4g} Ah; the current is played"]


def _pauses(interval_s: Floats, current_a: Floats) -> Flags:
    """Intervals under load that are far longer than those on both sides."""
    padded_s = np.pad(interval_s, 1)
    beside_s = np.maximum(padded_s[:-2], padded_s[2:])
    loaded: Flags = np.abs(current_a) > 0.01 * np.abs(current_a).max()
    long: Flags = interval_s > np.maximum(_PAUSE_S, _PAUSE_MULTIPLE * beside_s)
    return loaded & long
