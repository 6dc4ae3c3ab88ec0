"""Finds the numbers that a sensor or a logger writes when it has no reading.

No number is one by itself: a pack may be at 655.35 V, and a 1 A load may read 999 mA. It must also
be out of step with the rest of the log. Each function flags the rows, and passes over NaN.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hil.arrays import Flags, Floats, Ints

POSSIBLE_C = (-70.0, 150.0)
RAILS_C = (-55.0, -50.0, -40.0, 85.0, 125.0, 127.0, 0.0)
"""What an open, shorted or waking sensor reads, and a cell may too."""
FEW_ROWS = 3

_MEASURABLE_C = (-90.0, 1400.0)
_LEAST_JUMP_K = 12.0
_FASTEST_K_PER_S = 0.03
_CELL_V = (0.5, 4.5)
_LEAST_SAG_PER_A = 5e-6
"""Of the voltage. The largest cells have ten times this resistance."""
_FULL_SCALES = [2**bits - less for bits in (15, 16, 23, 24, 31, 32) for less in (0, 1, 2)]
_NINES = [10**digits - 10.0**-decimals for digits in range(3, 10) for decimals in range(4)]
_CODES = np.unique([*_NINES, *(n / 10**places for n in _FULL_SCALES for places in range(5))])


def is_code(values: Floats) -> Flags:
    """Whether it is a register's full scale with any decimal point, or all nines from 999 up."""
    coded = np.abs(values) > 0.99 * _CODES[0]
    size = np.abs(values[coded])
    # The tolerance is for a number that has been through single precision.
    above = _CODES[np.minimum(np.searchsorted(_CODES, size * (1 - 2e-7)), len(_CODES) - 1)]
    coded[coded] = np.abs(above - size) <= 2e-7 * size
    return np.asarray(coded)


def bridged(values: Floats, unknown: Flags) -> Floats:
    """The values, with straight lines across the unknown rows."""
    if not unknown.any():
        return values
    return np.interp(np.arange(len(values)), np.flatnonzero(~unknown), values[~unknown])


@dataclass(frozen=True, eq=False)
class Runs:
    """Stretches of neighbouring rows, each from `first` to `last`."""

    first: Ints
    last: Ints

    @classmethod
    def of(cls, flags: Flags) -> Runs:
        edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
        return cls(edges[::2], edges[1::2] - 1)

    @property
    def is_short(self) -> Flags:
        return self.last - self.first < FEW_ROWS

    def returns(self, count: int) -> Flags:
        """Whether each run has a row on both sides, in a log of so many rows."""
        return (self.first > 0) & (self.last < count - 1)

    def jumps(self, values: Floats) -> Floats:
        """Each run's ends less the rows before and after it; NaN where the log ends."""
        padded = np.pad(values, 1, constant_values=np.nan)
        return np.array(
            [values[self.first] - padded[self.first], values[self.last] - padded[self.last + 2]]
        )

    def least_jump(self, values: Floats) -> Floats:
        return np.asarray(np.fmin(*np.abs(self.jumps(values))))

    def rows(self, chosen: Flags, count: int) -> Flags:
        marks = np.zeros(count + 1, np.int8)
        marks[self.first[chosen]] += 1
        marks[self.last[chosen] + 1] -= 1
        return np.cumsum(marks[:-1], dtype=np.int8) > 0


def _in_turn(values: Floats, *rules: Callable[[Flags], Flags]) -> Flags:
    """Each rule is told which rows are left, so that one sentinel does not hide its neighbour."""
    left = np.isfinite(values)
    for rule in rules:
        if left.any():
            left[left.copy()] = ~rule(left)
    return np.asarray(np.isfinite(values) & ~left)


def temperature_sentinels(time_s: Floats, temperature_c: Floats) -> Flags:
    """Flags what no sensor measures, and jumps that no cell makes. A runaway is kept."""

    def unmeasurable(left: Flags) -> Flags:
        return (temperature_c[left] < _MEASURABLE_C[0]) | (temperature_c[left] > _MEASURABLE_C[1])

    def impossible(left: Flags) -> Flags:
        values = temperature_c[left]
        runs = Runs.of((values < POSSIBLE_C[0]) | (values > POSSIBLE_C[1]))
        # A log may end in a runaway, but then its readings go on changing.
        is_stuck = values[runs.first] == values[runs.last]
        is_sudden = ~(runs.least_jump(values) < 30)
        return runs.rows(is_sudden & (is_stuck | runs.returns(len(values))), len(values))

    def sudden(left: Flags, rail_c: float | None) -> Flags:
        values = temperature_c[left]
        if rail_c is not None:
            runs = Runs.of(np.abs(values - rail_c) < 1e-6)
        elif (leaps := np.flatnonzero(np.abs(np.diff(values)) > _LEAST_JUMP_K)).size > 1:
            runs = Runs(leaps[:-1] + 1, leaps[1:])
        else:
            return np.zeros(len(values), bool)
        if not runs.first.size:
            return np.zeros(len(values), bool)
        jumps_k, passed_s = runs.jumps(values), runs.jumps(time_s[left]) * [[1], [-1]]
        # Where the clock restarts, any time may have passed.
        most_k = _LEAST_JUMP_K + _FASTEST_K_PER_S * np.where(passed_s < 0, np.inf, passed_s)
        chosen = np.fmin(*(np.abs(jumps_k) - most_k)) > 0
        if rail_c is None:
            chosen &= runs.is_short & (values[runs.first - 1] < POSSIBLE_C[1])
            chosen &= np.abs(jumps_k.sum(axis=0)) > 4 * np.ptp(jumps_k, axis=0)
        return runs.rows(chosen, len(values))

    is_smooth = (np.abs(np.diff(temperature_c)) <= _LEAST_JUMP_K).all()
    jumps = [] if is_smooth else [partial(sudden, rail_c=one) for one in (*RAILS_C, None)]
    return _in_turn(temperature_c, unmeasurable, impossible, *jumps)


def voltage_sentinels(voltage_v: Floats) -> Flags:
    """Flags leaps to a code, to zero or to far above the voltage. A gradual way there is kept."""
    coded = is_code(voltage_v) | is_code(1000 * voltage_v)
    coded &= (voltage_v < 0) | (voltage_v > _CELL_V[1])
    if (voltage_v == voltage_v[0]).all():
        return np.asarray(coded | (voltage_v == 0))
    if not (live := ~coded & (np.abs(voltage_v) > _CELL_V[0])).any():
        return coded & ~coded.all()
    level_v = float(np.median(np.abs(voltage_v[live])))

    def far(left: Flags) -> Flags:
        values = voltage_v[left]
        runs = Runs.of(np.abs(values) > max(1.6 * level_v, 5))
        is_stuck = runs.is_short | (values[runs.first] == values[runs.last])
        # A bus may start or end at twice its usual voltage, but not at many times it.
        is_sure = runs.returns(len(values)) | (np.abs(values[runs.first]) > 3 * level_v)
        chosen = is_stuck & is_sure & (runs.least_jump(values) > 0.6 * level_v)
        return runs.rows(chosen, len(values))

    def negative(left: Flags) -> Flags:
        # A reversed cell is below zero too, but not by a whole number.
        values = voltage_v[left]
        runs = Runs.of((values < 0) & (values == values.round()) & (values.max() > 0))
        return runs.rows(runs.least_jump(values) > 1 + 0.5 * level_v, len(values))

    def zero(left: Flags) -> Flags:
        values = voltage_v[left]
        runs = Runs.of(np.abs(values) < 0.005 * level_v)
        return runs.rows(runs.least_jump(values) > max(0.5 * level_v, _CELL_V[0]), len(values))

    def code(left: Flags) -> Flags:
        if not (suspect := coded[left]).any():
            return suspect
        values, runs = voltage_v[left], Runs.of(suspect)
        others_v = values[~suspect & (np.abs(values) > _CELL_V[0])]
        usual_v = 3 * np.abs(np.diff(others_v)).max(initial=0)
        # A pack may rest at such a voltage, and leave it under load.
        least_v = np.where(runs.is_short & runs.returns(len(values)), 0.03, 0.1) * level_v
        chosen = runs.least_jump(values) > np.clip(usual_v, least_v, 0.25 * level_v)
        return runs.rows(chosen, len(values))

    return _in_turn(voltage_v, code, far, negative, zero)


def load_sentinels(load: Floats, voltage_v: Floats | None = None, unit: str = "") -> Flags:
    """Flags codes beyond every other value of a current or other load, which the voltage ignores.

    `unit` is the file's, if it names one: 9999 mA is a code, and 9.999 A is not.
    """
    size = np.nan_to_num(np.abs(load))
    coded = (is_code(load) | (unit != "A" and is_code(1000 * load))) & (size > 0.9)
    # A register with an offset has a code of its own, which only the voltage can expose.
    suspect = coded | ((size == size.max()) & (size > 100) & (voltage_v is not None))
    if suspect.all() or not suspect.any():
        return coded & (size > 1000)
    found, sound, least = np.zeros(len(load), bool), load[~suspect], 0.0
    most = np.abs(sound).max()
    # A voltage that answers no current at all, or too few rows, is a poor witness.
    is_flat = voltage_v is not None and np.ptp(sound) > 0 and not np.ptp(voltage_v)
    if is_flat or len(sound) <= FEW_ROWS:
        least = 100.0
    for value in np.unique(load[suspect & (size > max(1.05 * most, least))]):
        runs = Runs.of(rows := load == value)
        # A tester that is set to 1 A or 10 A may well hold 999 or 9999 mA.
        may_be_held = abs(value) < 900 and f"{abs(value):f}".lstrip("0.").startswith("999")
        is_held, is_coded = may_be_held and not runs.is_short.all(), coded[rows].all()
        if voltage_v is None or is_flat:
            is_far = abs(value) > 3 * most and (most > 0 or abs(value) > 1000)
            found |= rows & (is_coded and is_far and not is_held)
        elif is_coded or (abs(value) > 10 * most and np.ptp(voltage_v)):
            level_v, noise_v, ohm = _response(load, voltage_v, ~suspect)
            if not is_coded and abs(value) < 1000 and ohm * abs(value) < level_v:
                continue
            least_ohm = max(0.1 * ohm, _LEAST_SAG_PER_A * level_v * is_coded)
            least_v = np.maximum(least_ohm * np.abs(runs.jumps(load)), noise_v)
            # A large cell's answer to a steady ampere may be lost in the noise.
            if ohm or not is_held or abs(value) > 2:
                jumps_v = runs.jumps(voltage_v)
                # A held current may fade into a voltage hold; any other shows at both ends.
                is_felt = (np.fmax if is_held else np.fmin)(*(np.abs(jumps_v) - least_v)) >= 0
                is_felt &= is_held | ~(jumps_v.prod(axis=0) < 0)
                found |= rows & (is_felt.mean() < 0.5)
    return found


def _response(current_a: Floats, voltage_v: Floats, sound: Flags) -> tuple[float, float, float]:
    """By the sound rows, the voltage's level and noise, and the resistance or 0 if none shows."""
    change_a, change_v = np.diff(current_a), np.diff(voltage_v)
    steps = sound[1:] & sound[:-1] & np.isfinite(change_a + change_v)
    change_a, change_v = change_a[steps], change_v[steps]
    level_v, ohm = float(np.median(np.abs(np.nan_to_num(voltage_v)))), 0.0
    if (spread := change_a @ change_a) > 0:
        ohm = float(abs(change_a @ change_v) / spread)
        explains = ohm * np.sqrt(spread) > 0.5 * np.linalg.norm(change_v)
        ohm *= explains and ohm * np.abs(change_a).max() > 0.003 * level_v
    noise_v = 3 * float(np.median(np.abs(change_v))) if steps.any() else 0.0
    return level_v, max(noise_v, 3e-4 * level_v), ohm


def counter_sentinels(count: Floats) -> Flags:
    """Flags codes that lie farther from the other counts than those do from each other."""
    coded = is_code(count)
    others = count[np.isfinite(count) & ~coded]
    if not coded.any() or not others.size:
        return np.zeros(len(count), bool)
    span = np.ptp(others)
    return np.asarray(coded & ((count > others.max() + span) | (count < others.min() - span)))
