"""Each check as an assertion, and the decorator that makes one of a lab's own check."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import update_wrapper
from typing import Any, Generic, ParamSpec

from hil.core.cut import gravest
from hil.core.recording import Recording
from hil.core.sampling import MAX_AGE_S, period_s
from hil.core.signal import Signal
from hil.errors import InputError
from hil.judge.balancing import balances
from hil.judge.bounds import judge_presence, stays_above, stays_below
from hil.judge.following import follows
from hil.judge.movement import never_falls, never_rises, steps_at_most
from hil.judge.ocv_table import ocv_table_fits
from hil.judge.protection import protects
from hil.judge.response import responds
from hil.judge.verdict import CheckCall, Outcome, Verdict

# pytest ends a traceback at the test's own line.
__tracebackhide__ = True

_Arguments = ParamSpec("_Arguments")
_watchers: list[Callable[[Verdict], object]] = []


@contextmanager
def watching(callback: Callable[[Verdict], object]) -> Iterator[None]:
    """Hand `callback` the verdict of each assertion in the block, before that assertion raises."""
    _watchers.append(callback)
    try:
        yield
    finally:
        _watchers.remove(callback)


def announce(verdict: Verdict) -> Verdict:
    """Hand a verdict to whoever watches, and then enforce it."""
    try:
        for callback in tuple(_watchers):
            callback(verdict)
    finally:
        # A plot that cannot be drawn must not hide a failure.
        verdict.enforce()
    return verdict


class Assertion(Generic[_Arguments]):
    """A check that is reported, and raises AssertionError, InconclusiveError or RigError."""

    def __init__(self, function: Callable[_Arguments, Verdict]) -> None:
        self.function = function
        update_wrapper(self, function)

    def __call__(self, *arguments: _Arguments.args, **options: _Arguments.kwargs) -> Verdict:
        # An iterator could not be read a second time.
        given: Any = tuple(list(a) if isinstance(a, Iterator) else a for a in arguments)
        verdict = self.verdict(*given, **options)
        return announce(replace(verdict, call=CheckCall(self.function, given, options)))

    def verdict(self, *arguments: _Arguments.args, **options: _Arguments.kwargs) -> Verdict:
        """The verdict alone: it is neither reported nor enforced."""
        return self.function(*arguments, **options)


class OwnAssertion(Assertion[_Arguments]):
    """A lab's own check, held to the rules on missing data that the shipped ones keep."""

    def verdict(self, *arguments: _Arguments.args, **options: _Arguments.kwargs) -> Verdict:
        name, given = self.function.__name__, (*arguments, *options.values())
        verdict = self.function(*arguments, **options)
        if not isinstance(verdict, Verdict):
            raise InputError(
                f"the check {name} must return a Verdict, but gave {repr(verdict)[:60]}"
            )
        verdict = replace(verdict, check=name.removeprefix("assert_"))
        signals = [each for each in given if isinstance(each, Signal)]
        # A shipped check, which has a method, has looked at its own signal in its own time.
        for signal in () if verdict.method else (*signals, verdict.evidence.signal):
            judged = signal.judged if signal.windows is not None else verdict.evidence.judged
            tick_s = period_s(signal.load.time_s) if signal.load else period_s(signal.time_s)
            outcome, lines, missing = judge_presence(signal, max(MAX_AGE_S, 2 * tick_s), judged)
            if outcome is not Outcome.PASSED:
                evidence = replace(verdict.evidence, missing=missing.spans)
                message = "\n".join([*lines, f"On the rest: {verdict.message}"])
                verdict = replace(verdict, outcome=outcome, message=message, evidence=evidence)
                break
        cuts = [each.cut for each in given if isinstance(each, Signal | Recording)]
        cut = gravest(*cuts, verdict.evidence.signal.cut)
        return verdict if verdict.cut else verdict.within(cut)


def check(function: Callable[_Arguments, Verdict]) -> OwnAssertion[_Arguments]:
    """Make an assertion of a function that returns a `Verdict`.

    Its verdict gets a plot, a row in the closing table and the history, and is stored for
    `hil judge`.
    """
    return OwnAssertion(function)


assert_follows = Assertion(follows)
assert_stays_above = Assertion(stays_above)
assert_stays_below = Assertion(stays_below)
assert_steps_at_most = Assertion(steps_at_most)
assert_never_rises = Assertion(never_rises)
assert_never_falls = Assertion(never_falls)
assert_responds = Assertion(responds)
assert_ocv_table_fits = Assertion(ocv_table_fits)
assert_protects = Assertion(protects)
assert_balances = Assertion(balances)

SHIPPED_CHECKS: dict[str, Assertion[Any]] = {
    each.function.__name__: each for each in tuple(globals().values()) if type(each) is Assertion
}
