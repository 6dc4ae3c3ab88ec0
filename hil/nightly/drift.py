"""Each check's margin over the nights, and whether it is shrinking."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median_low

import numpy as np
from scipy.special import stdtr

from hil.arrays import Floats
from hil.nightly.records import Night

NIGHTS_SEEN = 90
_STEEP_RUNS = 4
_STEEP_LOSS = 1 / 3
_STEEP_SCATTERS = 5
_SLOW_RUNS = (6, 10, 20, 30)
_SLOW_CHANCE = 1e-4
_HORIZON_RUNS = 30


@dataclass(frozen=True)
class Drift:
    """A margin's steady fall."""

    runs: int
    """How many of the last runs show it."""
    runs_left: float
    """Until the margin is gone, at that pace."""


@dataclass
class Trend:
    """One check's margin on each night."""

    rig: str
    test: str
    check: str
    unit: str
    nights: list[str] = field(default_factory=list)
    firmware: list[str | None] = field(default_factory=list)
    margins: list[float] = field(default_factory=list)
    passed: list[bool] = field(default_factory=list)

    @property
    def drift(self) -> Drift | None:
        """Its drift, if it has one. A check that already fails needs no warning."""
        return drift_in(self.margins) if self.passed[-1] else None


def trends(nights: Sequence[Night]) -> list[Trend]:
    """The trend of each check that the last of these nights judged."""
    found: dict[tuple[str, str, str], Trend] = {}
    for night in nights:
        for result in night.final().values():
            for check in result.checks:
                if check.margin is None or check.outcome not in ("passed", "failed"):
                    continue
                key = (result.rig, result.test, check.name)
                trend = found.setdefault(key, Trend(*key, check.unit))
                trend.nights.append(night.name)
                trend.firmware.append(result.firmware)
                trend.margins.append(check.margin)
                trend.passed.append(check.outcome == "passed")
    return [trend for trend in found.values() if trend.nights[-1] == nights[-1].name]


def drift_in(margins: Sequence[float]) -> Drift | None:
    values = np.array(margins, dtype=float)
    spans = [_STEEP_RUNS] if _falls_steeply(values) else []
    spans += [runs for runs in _SLOW_RUNS if len(values) >= runs and _falls_surely(values[-runs:])]
    for runs in spans:
        runs_left = max(float(values[-1]), 0.0) / -_line(values[-runs:])[0]
        if runs_left <= _HORIZON_RUNS:
            return Drift(runs, runs_left)
    return None


def _falls_steeply(values: Floats) -> bool:
    last, earlier = values[-_STEEP_RUNS:], values[-30 : 1 - _STEEP_RUNS]
    if len(last) < _STEEP_RUNS or np.any(np.diff(last) >= 0):
        return False
    # From the steps between runs, so that an earlier slope does not count as scatter.
    scatter = np.std(np.diff(earlier), ddof=1) / np.sqrt(2) if len(earlier) > 2 else 0.0
    return bool(last[0] - last[-1] >= max(_STEEP_LOSS * last[0], _STEEP_SCATTERS * scatter))


def _falls_surely(values: Floats) -> bool:
    # One step down to a new level fits a slope too, but leaves two of the thirds alike.
    first, middle, last = (median_low(third) for third in np.array_split(values, 3))
    if not min(first - middle, middle - last) > 0.2 * (first - last) > 0:
        return False
    slope, error = _line(values)
    return slope < 0 and bool(stdtr(len(values) - 2, slope / max(error, 1e-12)) < _SLOW_CHANCE)


def _line(values: Floats) -> tuple[float, float]:
    """The slope for each run, and its standard error."""
    runs = np.arange(len(values)) - (len(values) - 1) / 2
    slope = runs @ values / (runs @ runs)
    rest = values - values.mean() - slope * runs
    return float(slope), float(np.sqrt(rest @ rest / (len(values) - 2) / (runs @ runs)))
