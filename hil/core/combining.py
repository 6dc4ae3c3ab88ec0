"""Joins two signals, or a signal and a number, sample by sample."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from hil.arrays import Floats
from hil.core import sampling, spans
from hil.core.cut import gravest
from hil.core.operators import OPERATORS
from hil.core.signal_data import SignalData
from hil.errors import InputError

Made = TypeVar("Made", bound=SignalData)


def combined(kind: type[Made], symbol: str, left: Any, right: Any) -> Made:
    """Two operands, of which one or both are signals, joined sample by sample."""
    __tracebackhide__ = True
    operator, given = OPERATORS[symbol], [o for o in (left, right) if isinstance(o, SignalData)]
    operands = [_operand(each, given[0]) for each in (left, right)]
    signals = [
        o._as_flag() if operator.joins_flags else o for o in operands if isinstance(o, SignalData)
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
        if isinstance(operand, SignalData) and operand.is_reported:
            is_sent |= np.isnan(column.T)
    lead = min(signals, key=lambda each: (not each.is_reported, each.origin is None))
    names = [_term(each, with_group=len(signals) > 1) for each in operands]
    unit, step = operator.scale(names, *map(_scale, operands))
    covered = [each.covers for each in signals if each.covers]
    whole = kind(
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
        inconclusive=next(filter(None, (_objection(each, lead) for each in signals)), None),
    )
    narrowed = [list(each.windows) for each in signals if each.windows is not None]
    return whole._narrowed(reduce(spans.overlap, narrowed) if narrowed else None)


def _objection(operand: SignalData, lead: SignalData) -> str | None:
    """Why the result cannot pass. A pause in the test's own signal would look like the BMS's."""
    objection = operand.inconclusive or operand.shortfall(lead.judged)
    if objection or operand.is_reported or not lead.is_reported:
        return objection
    return None if operand.ends_tick else operand._changed(values=0 * operand.whole.time_s).hole()


def _operand(value: Any, beside: SignalData) -> SignalData | float:
    """A signal or a number. An array must have a value for each sample of the signal beside it."""
    if isinstance(value, SignalData):
        return value
    if isinstance(value, int | float | np.number):
        return float(value)
    if isinstance(value, np.ndarray) and value.shape[:1] == beside.whole.time_s.shape:
        return SignalData("an array", beside.whole.time_s, value, ends_tick=beside.ends_tick)
    what = f"an array of {len(value)}" if isinstance(value, np.ndarray) else type(value).__name__
    raise InputError(
        f"{beside.label} cannot be combined with {what}. It takes a number, or a Signal(name, "
        "time_s, values); a Reference has an uncertainty, so give that to assert_follows"
    )


def _aligned(operands: Sequence[SignalData | float]) -> tuple[Floats, list[Floats]]:
    """The times at which all operands have a value, and those values.

    They are the times of the BMS's samples, if any operand is one. At any other time its value
    would be stale, and the difference would be held against it.
    """
    signals = [each._checked() for each in operands if isinstance(each, SignalData)]
    time_s = signals[0].time_s
    rows = [np.arange(len(time_s))] * len(signals)
    if not all(np.array_equal(each.time_s, time_s) for each in signals):
        leads = [each for each in signals if each.is_reported] or signals
        time_s = reduce(np.union1d, (each.time_s for each in leads))
        found = [sampling.in_force(s.time_s, time_s, ends_tick=s.ends_tick) for s in signals]
        known = np.logical_and.reduce([has for _, has in found])
        time_s, rows = time_s[known], [index[known] for index, _ in found]
    taken = (each.values[index] for each, index in zip(signals, rows, strict=True))
    return time_s, [next(taken) if isinstance(o, SignalData) else np.asarray(o) for o in operands]


def _term(operand: SignalData | float, *, with_group: bool) -> str:
    if not isinstance(operand, SignalData):
        return f"{operand:g}"
    is_the_rigs = operand.origin is not None and operand.origin[1] != "reported"
    return operand.label if with_group or is_the_rigs else operand.name


def _scale(operand: SignalData | float) -> tuple[str, float] | float:
    return (operand.unit, operand.step) if isinstance(operand, SignalData) else operand
