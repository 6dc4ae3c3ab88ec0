"""Fuzzy grading of a population of like cells, after Han et al. See docs/grading.md."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays import Floats, Ints
from hil.errors import InputError

GRADES = ("low", "medium", "high")
_PEAK_PERCENTILES = (10, 50, 90)
# Where the output sets cross. The centroid's dips never pass these two scores, though they do pass
# others. The argument is in docs/grading.md: check it before changing any set.
_MEDIUM_FROM, _MEDIUM_TO = 25.0, 75.0


@dataclass(frozen=True, eq=False)
class Grading:
    """Each cell's score and grade."""

    score: Floats
    """The published method's centroid, from 0 to 100. A better cell may score a little less."""
    grade: Ints
    """An index into `GRADES`. A cell at least as good on both inputs never has a lower one."""


def grade_cells(capacity: ArrayLike, second: ArrayLike, *, high_is_good: bool = True) -> Grading:
    """Grades each cell against the others.

    `second` is OCV or resistance, and `high_is_good` its direction. Any units will do.
    """
    first, other = np.asarray(capacity, float), np.asarray(second, float)
    if first.ndim != 1 or first.shape != other.shape or not first.size:
        raise InputError("grading needs two lists of the same length, with a value for each cell")
    if not (np.isfinite(first).all() and np.isfinite(other).all()):
        raise InputError("grading needs finite numbers; leave out the cells that have none")
    other = other if high_is_good else -other
    # Rounded, so that float dust cannot move a score that lies on a cut.
    score = _centroid(*_fire_rules(_memberships(first), _memberships(other))).round(3)
    return Grading(score, (score >= _MEDIUM_FROM).astype(np.int64) + (score > _MEDIUM_TO))


def _memberships(values: Floats) -> Floats:
    """Very low, very medium and very high: triangles with shoulders, squared by the hedge."""
    low, middle, high = np.percentile(values, _PEAK_PERCENTILES)
    below, above = _ramp(middle - values, middle - low), _ramp(values - middle, high - middle)
    return np.array([below, 1 - below - above, above]) ** 2


def _ramp(distance: Floats, width: float) -> Floats:
    """Where ties leave a set no width, any cell beyond the tie is wholly in it."""
    return np.clip(distance, 0, width) / width if width > 0 else (distance > 0).astype(float)


def _fire_rules(first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
    """The strength of each output set: the paper's nine rules, with min for AND and max for OR."""
    (ll, lm, lh), (ml, mm, mh), (hl, hm, hh) = np.minimum(first[:, None], second[None, :])
    return np.max([ll, lm, ml], axis=0), np.max([lh, mm, hl], axis=0), np.max([mh, hm, hh], axis=0)


def _centroid(low: Floats, medium: Floats, high: Floats) -> Floats:
    """Of triangles at 0, 50 and 100, each 100 wide, cut off at these heights and united.

    The union is three trapezoids less two overlaps, all symmetric, so no grid is needed.
    """
    heights = np.array([low, medium, high])
    shared = np.minimum(np.minimum(heights[:-1], heights[1:]), 0.5)
    areas = np.concatenate([heights * (2 - heights), -shared * (1 - shared)])
    centres = np.array([[0.0], [50.0], [100.0], [25.0], [75.0]])
    return np.asarray((centres * areas).sum(axis=0) / areas.sum(axis=0))
