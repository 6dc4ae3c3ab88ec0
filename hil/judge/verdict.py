"""The result of one check."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.core.cut import Cut
from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.core.spans import Span
from hil.errors import InconclusiveError, InputError, RigError
from hil.judge.wording import amount

ROUNDING = 1e-9
"""A value this far outside the band is on its edge, and so inside."""


class Outcome(StrEnum):
    """How a check ended. Only FAILED blames the BMS."""

    PASSED = "passed"
    FAILED = "failed"
    INCONCLUSIVE = "inconclusive"
    RIG_FAULT = "rig fault"


_ERRORS: dict[Outcome, type[Exception]] = {
    Outcome.FAILED: AssertionError,
    Outcome.INCONCLUSIVE: InconclusiveError,
    Outcome.RIG_FAULT: RigError,
}


@dataclass(frozen=True)
class Point:
    """One judged sample."""

    time_s: float
    reported: float
    reference: float
    error: float
    limit: float
    """The error at which the band ends on that side: negative for the lower edge."""
    margin: float
    """The distance to that edge: negative outside the band."""


@dataclass(frozen=True, eq=False)
class Points:
    """Every judged sample, with the band at its time."""

    time_s: Floats
    reported: Floats
    reference: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def none(cls) -> Points:
        return cls(*np.empty((5, 0)))

    @property
    def error(self) -> Floats:
        return self.reported - self.reference

    @property
    def margin(self) -> Floats:
        return np.minimum(self.upper - self.reported, self.reported - self.lower)

    @property
    def share_used(self) -> Floats:
        """How much of the way from the reference to the edge on its side each error goes."""
        edge = np.where(self.error >= 0, self.upper, self.lower)
        return np.abs(self.error) / np.maximum(np.abs(edge - self.reference), ROUNDING)

    def __getitem__(self, index: int) -> Point:
        high = self.error[index] >= 0 or math.isinf(self.lower[index])
        high = high and math.isfinite(self.upper[index])
        edge = self.upper if high else self.lower
        margin = (edge[index] - self.reported[index]) * (1 if high else -1)
        return Point(
            time_s=float(self.time_s[index]),
            reported=float(self.reported[index]),
            reference=float(self.reference[index]),
            error=float(self.error[index]),
            limit=float(edge[index] - self.reference[index]),
            margin=float(margin),
        )


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the verdict was drawn from, for its plot."""

    signal: Signal
    reference: Reference
    points: Points
    judged: list[Span]
    missing: list[Span]
    has_band: bool = True
    """Otherwise the reference is drawn as a limit, and there is no error to draw."""
    beside: tuple[Signal, ...] = ()
    """Signals that explain it, drawn in a panel of their own."""

    @classmethod
    def of(
        cls, signal: Signal, level: float | None = None, beside: Iterable[Signal] = ()
    ) -> Evidence:
        """A signal alone, or with a line at the level of its limit."""
        time_s = np.array([] if level is None else signal.covers or [])
        line = Reference(signal.name, time_s, np.full(len(time_s), level), "", load=signal.load)
        return cls(signal.whole, line, Points.none(), signal.judged, [], False, tuple(beside))


class CheckCall(NamedTuple):
    """The call of a check, kept so that `hil judge` can make it again."""

    function: Callable[..., Verdict]
    arguments: tuple[Any, ...]
    options: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Verdict:
    """The result of one check. It is true only if it passed, so no `assert` passes by accident."""

    outcome: Outcome
    quantity: str
    check: str
    unit: str
    message: str
    worst: Point | None
    """The point that uses most of its limit; None if no point could be judged."""
    mean_error: float | None
    """The mean size of the error, whatever its sign."""
    method: str
    meaning: str
    source: str
    evidence: Evidence = field(repr=False)
    call: CheckCall | None = field(default=None, repr=False)
    """None for the checks that every replay gets, which need not be stored."""
    cut: Cut | None = None
    requirements: tuple[str, ...] = ()
    """Those that its limit names."""

    @classmethod
    def of(
        cls, signal: Signal, passed: bool | Outcome, message: str, *, beside: Iterable[Signal] = ()
    ) -> Verdict:
        """A verdict of your own on a signal. Its plot shows that signal, and those `beside` it."""
        if not isinstance(passed, bool | np.bool_ | Outcome):
            raise InputError(f"`passed` must be True or False, but is {repr(passed)[:60]}")
        plain = Outcome.PASSED if passed else Outcome.FAILED
        return cls(
            outcome=passed if isinstance(passed, Outcome) else plain,
            quantity=signal.name,
            check=signal.name,
            unit=signal.unit,
            message=message,
            worst=None,
            mean_error=None,
            method="",
            meaning="",
            source="the test case",
            evidence=Evidence.of(signal, beside=beside),
        )

    @classmethod
    def of_figure(
        cls,
        signal: Signal,
        name: str,
        value: float,
        *,
        at_least: float = -math.inf,
        at_most: float = math.inf,
        unit: str | None = None,
        beside: Iterable[Signal] = (),
    ) -> Verdict:
        """A verdict on one figure worked out from a signal, with a margin for the history."""
        value, own_unit = float(value), signal.unit if unit is None else unit
        bounds = [(at_most - value, at_most, "most"), (value - at_least, at_least, "least")]
        stated = [bound for bound in bounds if math.isfinite(bound[1])]
        if not stated or math.isnan(at_least) or math.isnan(at_most):
            raise InputError(f"{name} needs a number for at_least or at_most")
        if math.isnan(value):
            return cls.of(signal, Outcome.INCONCLUSIVE, f"{name} is not a number.", beside=beside)
        margin, bound, side = min(stated)
        message = (
            f"{name} is {amount(value, own_unit)}; it may be at {side} {amount(bound, own_unit)}."
        )
        return replace(
            cls.of(signal, margin >= -ROUNDING, message, beside=beside),
            unit=own_unit,
            worst=Point(math.nan, value, 0.0, value, bound, margin),
        )

    @property
    def passed(self) -> bool:
        return self.outcome is Outcome.PASSED

    def __bool__(self) -> bool:
        return self.passed

    def within(self, cut: Cut | None) -> Verdict:
        """This verdict as it stands on a recording that was cut short, if it was."""
        if cut is None:
            return self
        if cut.allows_verdicts:
            headline, *rest = self.message.splitlines()
            return replace(self, message="\n".join([headline, cut.text, *rest]), cut=cut)
        message = f"{cut.text}\nSo far: {self.message}"
        return replace(self, outcome=Outcome.INCONCLUSIVE, message=message, cut=cut)

    def enforce(self) -> None:
        """Raise what the outcome calls for, if it is not a pass."""
        __tracebackhide__ = True
        if not self.passed:
            raise _ERRORS[self.outcome](self.message)

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON. A figure that does not exist, or is infinite, is None."""
        worst = asdict(self.worst) if self.worst else {}
        figures = {
            "worst_time_s": worst.get("time_s"),
            "reported": worst.get("reported"),
            "reference": worst.get("reference"),
            "worst_error": worst.get("error"),
            "limit": worst.get("limit"),
            "margin": worst.get("margin"),
            "mean_error": self.mean_error,
        }
        return {
            "quantity": self.quantity,
            "check": self.check,
            "outcome": self.outcome.value,
            "unit": self.unit,
            **{key: _finite(figure) for key, figure in figures.items()},
            "points": len(self.evidence.points.time_s),
            "gaps": len(self.evidence.missing),
            "method": self.method,
            "meaning": self.meaning,
            "source": self.source,
            "requirements": list(self.requirements),
            "message": self.message,
            "cut_short": self.cut and self.cut.text,
        }


def _finite(figure: float | None) -> float | None:
    return figure if figure is not None and math.isfinite(figure) else None
