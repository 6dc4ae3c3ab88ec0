"""The result of one check."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.core.reference import Reference
from hil.core.signal import Cut, Signal
from hil.core.spans import Span
from hil.errors import InconclusiveError, RigError

ROUNDING = 1e-9
"""A value this far outside the band is on its edge, and so inside."""


class Outcome(StrEnum):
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
    is_floor: bool = False


@dataclass(frozen=True, eq=False)
class Verdict:
    """True only if it passed, so that `assert follows(...)` cannot pass by accident."""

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
    recipe: dict[str, Any] | None = field(default=None, repr=False)
    """How to reach it again from its recording, if it can be."""
    cut: Cut | None = None
    requirements: tuple[str, ...] = ()
    """Those that its limit names."""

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
