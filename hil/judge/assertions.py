"""Each check as an assertion."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.judge.floor import stays_above, stays_below
from hil.judge.following import follows
from hil.judge.limits import Limit
from hil.judge.verdict import Verdict

# pytest ends a traceback at the test's own line.
__tracebackhide__ = True

_watchers: list[Callable[[Verdict], object]] = []


@contextmanager
def watching(callback: Callable[[Verdict], object]) -> Iterator[None]:
    """Hand `callback` the verdict of each assertion in the block, before that assertion raises."""
    _watchers.append(callback)
    try:
        yield
    finally:
        _watchers.remove(callback)


def assert_follows(reported: Signal, reference: Reference, limit: Limit) -> Verdict:
    """`follows`, raising AssertionError, InconclusiveError or RigError unless it passes."""
    return announce(follows(reported, reference, limit))


def assert_stays_above(
    signal: Signal,
    floor: float,
    *,
    load: Signal | None = None,
    why: str = "",
    max_age_s: float = 5.0,
) -> Verdict:
    """`stays_above`, raising AssertionError, InconclusiveError or RigError unless it passes."""
    return announce(stays_above(signal, floor, load=load, why=why, max_age_s=max_age_s))


def assert_stays_below(
    signal: Signal,
    ceiling: float,
    *,
    load: Signal | None = None,
    why: str = "",
    max_age_s: float = 5.0,
) -> Verdict:
    """`stays_below`, raising AssertionError, InconclusiveError or RigError unless it passes."""
    return announce(stays_below(signal, ceiling, load=load, why=why, max_age_s=max_age_s))


def announce(verdict: Verdict) -> Verdict:
    """Hand it to whoever watches, and then enforce it."""
    try:
        for callback in tuple(_watchers):
            callback(verdict)
    finally:
        # A plot that cannot be drawn must not hide a failure.
        verdict.enforce()
    return verdict
