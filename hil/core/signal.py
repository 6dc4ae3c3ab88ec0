"""One quantity over time, and the signals that can be derived from it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from hil.arrays import Ints
from hil.core import sampling, spans, units
from hil.core.combining import combined
from hil.core.derivation import Derivation, derived_by
from hil.core.operators import OPERATORS
from hil.core.signal_data import SignalData, windows_of
from hil.core.spans import Span
from hil.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Made = TypeVar("_Made", bound="Signal")
_Method = Callable[Concatenate["Signal", _Arguments], _Made]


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


class Signal(SignalData):
    """One quantity over time. Each method and operator gives a new signal, named for what it is."""

    # numpy must leave arithmetic with a signal to the signal.
    __array_ufunc__ = None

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
        if isinstance(when, SignalData):
            inconclusive = inconclusive or when.shortfall(self.judged)
        narrowed = spans.overlap(windows, self.judged)
        return self._changed(inconclusive=self.inconclusive or inconclusive)._narrowed(narrowed)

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
        return made._narrowed([w for w in later if w.duration_s > -spans.SAME_TIME_S])


class Condition(Signal):
    """A comparison of signals: 1 while it holds, 0 while it does not, and NaN if unknown."""

    def __bool__(self) -> bool:
        # `assert signal < 1` would otherwise pass whatever the samples are.
        raise InputError(
            f"{self.name} is a signal, and is neither true nor false as a whole. Judge it with "
            "assert_stays_below or assert_stays_above, and join conditions with & and |"
        )


def _combined(symbol: str, left: Any, right: Any) -> Signal:
    __tracebackhide__ = True
    return combined(Condition if OPERATORS[symbol].gives_flag else Signal, symbol, left, right)


def _is_bracketed(name: str) -> bool:
    depths = np.cumsum([(sign == "(") - (sign == ")") for sign in name])
    return name.startswith("(") and bool((depths[:-1] > 0).all())
