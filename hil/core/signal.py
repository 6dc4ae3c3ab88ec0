"""One quantity over time, and the signals that can be derived from it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce, wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from hil.arrays import Floats, Ints
from hil.core import sampling, spans, units
from hil.core.cut import Cut, gravest
from hil.core.derivation import Derivation, derived_by
from hil.core.operators import OPERATORS
from hil.core.spans import Span
from hil.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Made = TypeVar("_Made", bound="Signal")
_Method = Callable[Concatenate["Signal", _Arguments], _Made]
_GROUP_WORDS = {"reported": "reported", "presented": "presented", "truth": "true"}


def _noted(method: _Method[_Arguments, _Made]) -> _Method[_Arguments, _Made]:
    """Make a method note its call on the signal that it returns."""

    @wraps(method)
    def noting(self: Signal, /, *arguments: Any, **options: Any) -> _Made:
        __tracebackhide__ = True
        # An iterator could not be read a second time.
        arguments = tuple(list(a) if hasattr(a, "__next__") else a for a in arguments)
        made = method(self, *arguments, **options)
        return derived_by(made, Derivation(method.__name__, (self, *arguments), options))

    return noting


def _operator(name: str, symbol: str, *, is_reversed: bool = False) -> Callable[..., Signal]:
    def method(self: Signal, other: Any) -> Signal:
        __tracebackhide__ = True
        return _combined(symbol, *((other, self) if is_reversed else (self, other)))

    method.__name__ = name
    return _noted(method)


@dataclass(frozen=True, eq=False, repr=False)
class Signal:
    """Samples in time order. NaN is "not ready"; infinity is "beyond the horizon"."""

    name: str
    time_s: Floats
    values: Floats
    """For `cell_voltage_v`: a row for each sample, and a column for each cell."""
    step: float = 0.0
    """The resolution on the bus, in the signal's unit."""
    link_heard_s: Floats | None = None
    """When the BMS's link carried any traffic: it tells a stopped value from a dead link."""
    origin: tuple[Path, str] | None = None
    """The recording and the group that it was read from. A derived signal has no group."""
    cut: Cut | None = None
    unit: str = None  # type: ignore[assignment]
    """By default the end of its name tells it."""
    extent: Span | None = None
    """The time for which it should have samples, where that is more than they span."""
    ends_tick: bool = False
    """Each sample stands for the tick that ends at its stamp, as the rig's own do."""
    load: Signal | None = None
    """The current of its recording, for the plot."""
    has_own_nan: bool = False
    """It has a NaN that the BMS did not send, such as 0 / 0."""
    inconclusive: str | None = None
    """Why no check on it can pass, if none can."""
    windows: tuple[Span, ...] | None = field(default=None, init=False)
    """What `during` has narrowed it to."""
    derivation: Derivation | None = field(default=None, init=False)
    _whole: Signal | None = field(default=None, init=False)

    # numpy must leave arithmetic with a signal to the signal.
    __array_ufunc__ = None

    def __post_init__(self) -> None:
        try:
            for key in ("time_s", "values"):
                object.__setattr__(self, key, np.asarray(getattr(self, key), dtype=np.float64))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the {key} of the signal {self.name} must be numbers: {error}"
            ) from None
        if self.unit is None:
            object.__setattr__(self, "unit", units.unit_of(self.name))

    def __repr__(self) -> str:
        return f"<Signal {self.name}: {self.time_s.size} samples>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    @property
    def is_reported(self) -> bool:
        """Whether it came from the BMS, or was derived from a signal that did."""
        return self.link_heard_s is not None

    @property
    def whole(self) -> Signal:
        """This signal with the samples that `during` left out."""
        return self if self._whole is None else self._whole

    @property
    def covers(self) -> Span | None:
        """The time for which the whole signal should have samples."""
        ends_s = [*self.whole.time_s[:1], *self.whole.time_s[-1:], *(self.extent or ())]
        return Span(float(min(ends_s)), float(max(ends_s))) if ends_s else None

    @property
    def judged(self) -> list[Span]:
        """The time that a check on it looks at."""
        return list(filter(None, [self.covers]) if self.windows is None else self.windows)

    @property
    def label(self) -> str:
        """Its name, with the group that tells it from a namesake."""
        group = _GROUP_WORDS.get(self.origin[1]) if self.origin else None
        return f"{group} {self.name}" if group else self.name

    @_noted
    def named(self, name: str, unit: str | None = None) -> Signal:
        """The same samples under another name. Its ending, or else the old unit, gives the unit."""
        unit = (units.unit_of(name) or self.unit) if unit is None else unit
        return self._changed(name=name, unit=unit)

    @_noted
    def with_step(self, step: float) -> Signal:
        """The same samples at another resolution. Checks allow half a step."""
        return self._changed(step=step)

    @_noted
    def cell(self, number: int) -> Signal:
        """One cell of `cell_voltage_v`, counted from 1."""
        count = self.values.shape[1] if self.values.ndim == 2 else 0
        if not 1 <= number <= count:
            raise InputError(f"{self.name} has {count} cells, so it has no cell {number}")
        name = (
            f"cell_{number}_v" if self.name == "cell_voltage_v" else f"cell {number} of {self.name}"
        )
        return self._changed(name=name, values=self.whole.values[:, number - 1], origin=self.origin)

    @_noted
    def __abs__(self) -> Signal:
        name = self.name[1:-1] if _is_bracketed(self.name) else self.name
        return self._changed(name=f"abs({name})", values=np.abs(self.whole.values))

    @_noted
    def __neg__(self) -> Signal:
        return self._changed(name=f"-{self.name}", values=-self.whole.values)

    @_noted
    def __invert__(self) -> Signal:
        return _combined("==", self._as_flag(), 0)._changed(name=f"not {self.name}")

    @_noted
    def equals(self, value: float | Signal) -> Signal:
        """The condition that it has this value. `==` compares objects, not samples."""
        return _combined("==", self, value)

    __add__, __radd__ = _operator("__add__", "+"), _operator("__radd__", "+", is_reversed=True)
    __sub__, __rsub__ = _operator("__sub__", "-"), _operator("__rsub__", "-", is_reversed=True)
    __mul__, __rmul__ = _operator("__mul__", "*"), _operator("__rmul__", "*", is_reversed=True)
    __truediv__ = _operator("__truediv__", "/")
    __rtruediv__ = _operator("__rtruediv__", "/", is_reversed=True)
    __lt__, __le__ = _operator("__lt__", "<"), _operator("__le__", "<=")
    __gt__, __ge__ = _operator("__gt__", ">"), _operator("__ge__", ">=")
    __and__, __or__ = _operator("__and__", "and"), _operator("__or__", "or")

    @_noted
    def change(self) -> Signal:
        """How far each sample is from the one before it."""
        base = np.arange(len(self.whole.time_s)) - 1
        unit = units.of_difference(self.unit)
        return self._since(base, per_second=False, name=f"step of {self.name}", unit=unit)

    @_noted
    def rate(self, over_s: float = 1.0) -> Signal:
        """The change in a second, taken at each sample over about `over_s` before it.

        From one sample to the next, a coarse value that is sent often would seem to move fast.
        """
        if not 0 < over_s < math.inf:
            raise InputError(f"the rate of {self.name} needs over_s above 0, but it is {over_s}")
        time_s = self.whole.time_s
        return self._since(
            sampling.earlier_by(time_s, over_s),
            per_second=True,
            name=f"rate of {self.name}",
            unit=units.of_quotient(units.of_difference(self.unit), "s"),
            step=self.step / max(over_s, sampling.period_s(time_s)),
        )

    @_noted
    def integral(self) -> Signal:
        """The running integral over time, in its unit times seconds, from 0."""
        whole = self._checked()
        values, dt_s = whole.values, np.diff(whole.time_s, prepend=whole.time_s[:1])
        if not self.ends_tick:
            values = (values + np.concatenate([values[:1], values[:-1]])) / 2
        counts = spans.inside(whole.time_s - dt_s / 2, self.judged) & (dt_s > 0)
        return self._changed(
            name=f"integral of {self.name}",
            values=np.cumsum(np.where(counts, values.T * dt_s, 0.0).T, axis=0),
            unit=units.of_product(self.unit, "s"),
            step=0.0,
            inconclusive=self.inconclusive or self.hole(),
        )

    @_noted
    def during(self, when: Signal | Iterable[Any], *, after_s: float = 0.0) -> Signal:
        """The samples in (start, end) windows, in played steps, or while a condition holds.

        `after_s` leaves out the start of each, in which a BMS may still show what came before.
        """
        windows, inconclusive = windows_of(when, self._checked().covers, after_s)
        narrowed = spans.overlap(windows, self.judged)
        return _narrowed(self._changed(inconclusive=self.inconclusive or inconclusive), narrowed)

    def hole(self) -> str | None:
        """Where it first lacks a value, in words, if it does."""
        whole, covers = self.whole, self.covers
        at_s = sampling.first_hole_s(whole.time_s, whole.values, covers) if covers else 0.0
        return None if at_s is None else f"{self.label} has no value from {round(at_s, 2):g} s"

    def true_spans(self) -> list[Span]:
        """When this flag or condition held."""
        whole = self._as_flag().whole
        held = sampling.true_spans(whole.time_s, whole.values == 1, ends_tick=self.ends_tick)
        return spans.overlap(held, self.judged)

    def _as_flag(self) -> Signal:
        values = self._checked().values
        if values.ndim > 1 or not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise InputError(f"{self.name} is not one flag of 0 or 1; compare it, as in signal > 0")
        return self

    def _checked(self) -> Signal:
        """The whole signal, once its arrays are known to fit each other."""
        whole = self.whole
        column = (
            whole.values[:, 0] if whole.values.ndim == 2 and whole.values.size else whole.values
        )
        spans.check_samples(self.name, whole.time_s, column if column.size else None)
        return whole

    def _changed(self, **changes: Any) -> Signal:
        """A signal in the same windows, derived by these changes to the whole one."""
        origin = self.origin and (self.origin[0], "")
        if not changes.keys() & {"name", "values"}:
            origin = self.origin
        return _narrowed(replace(self.whole, **{"origin": origin, **changes}), self.windows)

    def _since(self, base: Ints, *, per_second: bool, **changes: Any) -> Signal:
        """The change of each sample since its `base`."""
        whole, kept = self._checked(), base >= 0
        time_s, before_s = whole.time_s[kept], whole.time_s[base[kept]]
        now, before = whole.values[kept], whole.values[base[kept]]
        with np.errstate(invalid="ignore"):
            # A value that stays beyond the horizon does not move.
            values = np.where(now == before, 0.0, now - before)
        if per_second:
            values = (values.T / (time_s - before_s)).T
        if (covers := self.covers) and len(time_s):
            start_s = covers.start_s + time_s[0] - whole.time_s[0]
            changes["extent"] = Span(float(start_s), covers.end_s)
        made = whole._changed(time_s=time_s, values=values, **changes)
        if self.windows is None:
            return made
        # A change that began before a window is no part of it.
        firsts = np.searchsorted(before_s, [w.start_s - spans.SAME_TIME_S for w in self.windows])
        starts_s = np.append(time_s, math.inf)[firsts].tolist()
        later = (Span(start_s, w.end_s) for start_s, w in zip(starts_s, self.windows, strict=True))
        return _narrowed(made, [w for w in later if w.duration_s > -spans.SAME_TIME_S])


class Condition(Signal):
    """A comparison of signals: 1 while it holds, 0 while it does not, and NaN if unknown."""

    def __bool__(self) -> bool:
        # `assert signal < 1` would otherwise pass whatever the samples are.
        raise InputError(
            f"{self.name} is a signal, and is neither true nor false as a whole. Judge it with "
            "assert_stays_below or assert_stays_above, and join conditions with & and |"
        )


def windows_of(
    when: Signal | Iterable[Any], within: Span | None, after_s: float = 0.0
) -> tuple[list[Span], str | None]:
    """The windows that `during` was given, and why they cannot be judged, if they cannot."""
    if not 0 <= after_s < math.inf:
        raise InputError(f"during needs after_s of 0 or more, but it is {after_s}")
    if isinstance(when, Signal):
        windows, fault = when.true_spans(), when.inconclusive or when.hole()
        fault = fault or (None if windows else f"{when.label} never held")
        if when.cut and not when.cut.allows_verdicts:
            fault = f"the recording of {when.label} was cut short"
    else:
        windows = spans.spans_of(when)
        lost = [w for w in windows if not (within and spans.overlap([w], [within]))]
        lost += [w for w in windows if not w.duration_s >= 0]
        fault = None
        if lost:
            fault = f"the window from {lost[0].start_s:g} s to {lost[0].end_s:g} s holds no sample"
    later = (Span(w.start_s + after_s, w.end_s) for w in spans.merged(windows))
    return [window for window in later if window.duration_s >= 0], fault


def _narrowed(signal: Signal, windows: Sequence[Span] | None) -> Signal:
    if windows is None:
        return signal
    whole = signal.whole
    kept = spans.inside(whole.time_s, windows)
    part = replace(whole, time_s=whole.time_s[kept], values=whole.values[kept])
    object.__setattr__(part, "windows", tuple(windows))
    object.__setattr__(part, "_whole", whole)
    return part


def _is_bracketed(name: str) -> bool:
    depths = np.cumsum([(sign == "(") - (sign == ")") for sign in name])
    return name.startswith("(") and bool((depths[:-1] > 0).all())


def _combined(symbol: str, left: Any, right: Any) -> Signal:
    """Two operands, of which one or both are signals, joined sample by sample."""
    __tracebackhide__ = True
    operator, given = OPERATORS[symbol], [o for o in (left, right) if isinstance(o, Signal)]
    operands = [_operand(each, given[0]) for each in (left, right)]
    signals = [
        o._as_flag() if operator.joins_flags else o for o in operands if isinstance(o, Signal)
    ]
    time_s, columns = _aligned(operands)
    if len({column.shape[1] for column in columns if column.ndim == 2}) > 1:
        raise InputError(
            f"{signals[0].label} and {signals[1].label} differ in their count of cells"
        )
    values = operator.apply(*columns)
    # Only a NaN that the BMS sent may be held against it.
    is_sent = np.zeros(values.T.shape, np.bool_)
    for operand, column in zip(operands, columns, strict=True):
        if isinstance(operand, Signal) and operand.is_reported:
            is_sent |= np.isnan(column.T)
    lead = min(signals, key=lambda each: (not each.is_reported, each.origin is None))
    names = [_term(each, with_group=len(signals) > 1) for each in operands]
    unit, step = operator.scale(names, *map(_scale, operands))
    covered = [each.covers for each in signals if each.covers]
    whole = (Condition if operator.gives_flag else Signal)(
        f"({names[0]} {symbol} {names[1]})",
        time_s,
        values,
        step,
        lead.link_heard_s,
        origin=lead.origin and (lead.origin[0], ""),
        cut=gravest(*(each.cut for each in signals)),
        unit=unit,
        extent=lead.extent and next(iter(reduce(spans.overlap, [[s] for s in covered])), None),
        ends_tick=all(each.ends_tick for each in signals),
        load=lead.load,
        has_own_nan=any(s.has_own_nan for s in signals)
        or bool((np.isnan(values.T) & ~is_sent).any()),
        inconclusive=next(filter(None, (each.inconclusive for each in signals)), None),
    )
    narrowed = [list(each.windows) for each in signals if each.windows is not None]
    return _narrowed(whole, reduce(spans.overlap, narrowed) if narrowed else None)


def _operand(value: Any, beside: Signal) -> Signal | float:
    """A signal or a number. An array must have a value for each sample of the signal beside it."""
    if isinstance(value, Signal):
        return value
    if isinstance(value, int | float | np.number):
        return float(value)
    if isinstance(value, np.ndarray) and value.shape[:1] == beside.whole.time_s.shape:
        return Signal("an array", beside.whole.time_s, value, ends_tick=beside.ends_tick)
    what = f"an array of {len(value)}" if isinstance(value, np.ndarray) else type(value).__name__
    raise InputError(
        f"{beside.label} cannot be combined with {what}. It takes a number, or a Signal(name, "
        "time_s, values); a Reference has an uncertainty, so give that to assert_follows"
    )


def _aligned(operands: Sequence[Signal | float]) -> tuple[Floats, list[Floats]]:
    """The times at which all operands have a value, and those values.

    They are the times of the BMS's samples, if any operand is one. At any other time its value
    would be stale, and the difference would be held against it.
    """
    signals = [each._checked() for each in operands if isinstance(each, Signal)]
    time_s = signals[0].time_s
    rows = [np.arange(len(time_s))] * len(signals)
    if not all(np.array_equal(each.time_s, time_s) for each in signals):
        leads = [each for each in signals if each.is_reported] or signals
        time_s = reduce(np.union1d, (each.time_s for each in leads))
        found = [sampling.in_force(s.time_s, time_s, ends_tick=s.ends_tick) for s in signals]
        known = np.logical_and.reduce([has for _, has in found])
        time_s, rows = time_s[known], [index[known] for index, _ in found]
    taken = (each.values[index] for each, index in zip(signals, rows, strict=True))
    return time_s, [next(taken) if isinstance(o, Signal) else np.asarray(o) for o in operands]


def _term(operand: Signal | float, *, with_group: bool) -> str:
    if not isinstance(operand, Signal):
        return f"{operand:g}"
    is_the_rigs = operand.origin is not None and operand.origin[1] != "reported"
    return operand.label if with_group or is_the_rigs else operand.name


def _scale(operand: Signal | float) -> tuple[str, float] | float:
    return (operand.unit, operand.step) if isinstance(operand, Signal) else operand
