"""The stamps of SavvyCAN's CSV, whose unit and soundness only the whole column shows.

SavvyCAN writes microseconds. With the system clock it subtracts the Unix time that it should add,
so its stamps are negative and still rise.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from hil.arrays import Flags, Floats, Ints
from hil.importers.captures import clocks
from hil.importers.captures.frames import Collector, DamagedError
from hil.importers.captures.line_reader import RefusedError

_NUMBER = re.compile(r"[-+]?\d{1,20}(?:[.,](\d+))?(?:[eE]([-+]?\d\d?))?")
_GROUPED = re.compile(r"-?\d{1,3}([.,'\s])\d{3}(\1\d{3})+([.,]\d+)?")
_USE_THE_ORIGINAL = "use the file that was logged"
# A GVRET adapter counts microseconds in 32 bits.
_COUNTER = clocks.Wrap(2**32 / 1e6, 10.0)
_COARSEST_S = 0.001
# The shortest frame at 1 Mbit/s takes 47 µs. Fewer frames may be a burst that the PC stamped.
_SHORTEST_FRAME_S, _BURST_FRAMES = 40e-6, 20
_SHORTEST_USUAL_PERIOD_S = 0.002


class Stamps:
    """Reads each stamp as a bare number, and at the end turns them all into seconds."""

    def __init__(self) -> None:
        self._with_fraction = 0
        self._finest_rounded: tuple[float, str] | None = None
        """Of the stamps with an exponent: the least worth of a last digit, and that stamp."""

    def number(self, cell: str) -> float:
        if len(cell) <= 20 and cell.removeprefix("-").isdecimal():
            return float(cell)
        if not (found := _NUMBER.fullmatch(cell)):
            if _GROUPED.fullmatch(cell):
                raise RefusedError(f"has a Time Stamp in groups, {cell!r}; {_USE_THE_ORIGINAL}")
            raise DamagedError("its Time Stamp is not a number")
        number, fraction = float(cell.replace(",", ".")), found[1] or ""
        if found[2]:
            rounded = 10.0 ** (int(found[2]) - len(fraction)), cell
            self._finest_rounded = min(self._finest_rounded or rounded, rounded)
            self._with_fraction += not number.is_integer()
        else:
            # pandas writes a whole number as 12.0, and a spreadsheet as 12.00.
            self._with_fraction += fraction not in ("", "0", "00")
        return number

    def settle(self, into: Collector, is_sent: Sequence[int]) -> None:
        # A spreadsheet leaves whole seconds with no fraction, so not all need one.
        unit_s = 1.0 if self._with_fraction > len(into) / 10 else 1e-6
        if self._finest_rounded and self._finest_rounded[0] * unit_s > _COARSEST_S:
            cause = f"a spreadsheet has rounded its stamps, as in {self._finest_rounded[1]!r}"
            raise RefusedError(f"{cause}; {_USE_THE_ORIGINAL}")
        if unit_s == 1:
            into.notes.append("the stamps have fractions, so they are taken as seconds")
        stamps, channel, identifier = into.columns()
        sent = np.array(is_sent, np.bool_)
        # From the first, so that a Unix time keeps its last digit.
        stamps_s = (stamps - stamps[0]) * unit_s
        for number in range(channel.max() + 1):
            rows = np.flatnonzero(channel == number)
            own_s = stamps_s[rows]
            for part in (sent[rows], ~sent[rows]):
                own_s[part] = _unwrapped_s(own_s[part])
            if _sent_on_another_clock(own_s, sent[rows]):
                own_s = own_s[_last_received(sent[rows])]
                into.note_once("Tx rows have another clock, and get the time of the Rx row before")
            stamps_s[rows] = own_s
        _check_order(stamps_s, channel, identifier)
        if unit_s != 1:
            _check_pace(stamps_s, channel, identifier, into)
        into.restamp(stamps_s)


def _unwrapped_s(stamps_s: Floats) -> Floats:
    if not len(stamps_s) or np.ptp(stamps_s) < _COUNTER.period_s / 2:
        return stamps_s
    return np.fromiter(map(clocks.WrappingClock(_COUNTER).unwrapped_s, stamps_s.tolist()), float)


def _sent_on_another_clock(stamps_s: Floats, sent: Flags) -> bool:
    """The PC stamps what it sends, and the adapter what it receives."""
    steps_s = np.diff(stamps_s)[sent[1:] != sent[:-1]]
    return bool(((steps_s < -clocks.REORDERED_S) | (steps_s > clocks.CLOCK_SET_FORWARD_S)).any())


def _last_received(sent: Flags) -> Ints:
    """For each row, the last Rx row up to it, or else the first of all."""
    return np.maximum.accumulate(np.where(sent, np.argmin(sent), np.arange(len(sent))))


def _check_order(stamps_s: Floats, channel: Ints, identifier: Ints) -> None:
    if clocks.runs_backwards(stamps_s, channel):
        raise RefusedError(
            "its stamps run backwards. If their minus signs were removed, put them back; "
            "else sort the rows by Time Stamp, oldest first"
        )
    changes = np.flatnonzero(np.diff(identifier))
    went_back = np.diff(stamps_s)[changes] < -clocks.REORDERED_S
    went_back &= channel[changes] == channel[changes + 1]
    is_grouped = len(changes) + 1 == len(np.unique(identifier)) < len(identifier) / 2
    if is_grouped and went_back.any():
        raise RefusedError("its rows are sorted by ID; sort them by Time Stamp, oldest first")


def _check_pace(stamps_s: Floats, channel: Ints, identifier: Ints, into: Collector) -> None:
    """Other loggers write the same columns with milliseconds or whole seconds."""
    busiest = channel == np.bincount(channel).argmax()
    span_s, count = float(np.ptp(stamps_s[busiest])), int(busiest.sum())
    if not span_s:
        return
    if count > _BURST_FRAMES and span_s / (count - 1) < _SHORTEST_FRAME_S:
        raise RefusedError(
            f"its stamps are not microseconds: no bus carries {count} frames in {span_s:.6f} s. "
            "Turn them into microseconds"
        )
    repeats = np.median(np.unique(identifier[busiest], return_counts=True)[1]) - 1
    if (period_s := span_s / repeats if repeats else math.inf) < _SHORTEST_USUAL_PERIOD_S:
        into.notes.append(
            f"with stamps in microseconds, a frame repeats every {1000 * period_s:.3g} ms; "
            "if the logger wrote milliseconds, every time is 1000 times too short"
        )
