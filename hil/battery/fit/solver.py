"""Bounded least squares over named unknowns, by the Levenberg-Marquardt method."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hil.arrays import Flags, Floats, Ints
from hil.battery.fit.unknowns import Unknown, Values

Errors = Sequence[Callable[[], Floats]]
"""Each log's residuals, worked out only if they are asked for."""

# Slopes cost as much as a hundred trials, so each round takes several steps on one set of them.
_MOST_ROUNDS, _STEPS_PER_ROUND = 25, 5
# To gain less than this share of the cost is to stall. So many stalled rounds end the search.
_LEAST_GAIN, _MOST_STALLS = 0.004, 2
_NUDGE, _NO_SLOPE_V = 1e-4, 1e-7
_FIRST_DAMPING, _DAMPING_RANGE = 1e-2, (1e-5, 10.0)
# Tables have corners, at which a shorter step may gain what no damping does.
_DAMPING_TRIALS, _LENGTH_TRIALS = (0.2, 1.0, 8.0), (1.0, 0.5, 0.2, 0.05)
# Most unknowns touch few logs. Which they touch is looked up in these rounds, and kept between.
_SURVEY_ROUNDS = (0, 3, 9)
_USUAL_ERROR_V, _LEAST_PENALTY_WEIGHT = 0.0075, 1e-4


class _Slopes(NamedTuple):
    """The slopes of one part of the residuals, with a row for each unknown that touches it."""

    unknowns: Ints
    rows: Floats


class _Point(NamedTuple):
    """A vector of unknowns, its residuals and cost, and the damping of the step that led to it."""

    vector: Floats
    residuals_v: list[Floats]
    cost: float
    damping: float


class _Problem:
    """The cost as a function of one vector that holds all the unknowns."""

    def __init__(
        self,
        unknowns: Mapping[str, Unknown],
        errors_v: Callable[[Values], Errors],
        roughness_v: Callable[[Values], Floats],
    ) -> None:
        self._unknowns, self._errors_v, self._roughness_v = unknowns, errors_v, roughness_v
        parts = list(unknowns.values())
        sizes = [part.guess.size for part in parts]
        self._ends = np.cumsum(sizes)
        self.guess = np.concatenate([part.guess.ravel() for part in parts])
        limits = [[part.low, part.high, part.pull_v, part.stride] for part in parts]
        self.low, self.high, self._pull_v, self.stride = np.repeat(limits, sizes, axis=0).T
        self._touches: Flags = np.ones((0, 0), bool)  # [log, unknown]

    def named(self, vector: Floats) -> Values:
        return {
            name: vector[end - part.guess.size : end].reshape(part.guess.shape)
            for (name, part), end in zip(self._unknowns.items(), self._ends, strict=True)
        }

    def residuals_v(self, vector: Floats) -> list[Floats]:
        """Each log's errors, and last the penalties."""
        return [*(log() for log in self._errors_v(self.named(vector))), self._penalties_v(vector)]

    def _penalties_v(self, vector: Floats) -> Floats:
        pulls_v = self._pull_v * (vector - self.guess)
        return np.concatenate([self._roughness_v(self.named(vector)), pulls_v])

    def slopes(self, vector: Floats, here: list[Floats], *, survey: bool) -> list[_Slopes]:
        """Those of each part of the residuals, by finite differences."""
        size = len(vector)
        if survey:
            self._touches = np.ones((len(here), size), bool)
        slopes: list[list[Floats]] = [[] for _ in here]
        for which, nudged in enumerate(vector + _NUDGE * np.diag(self.stride)):
            logs = self._errors_v(self.named(nudged))
            for part in np.flatnonzero(self._touches[:, which]).tolist():
                is_log = part < len(logs)
                slope = (logs[part]() if is_log else self._penalties_v(nudged)) - here[part]
                if survey and is_log and np.abs(slope).max() < _NO_SLOPE_V * _NUDGE:
                    self._touches[part, which] = False
                else:
                    slopes[part].append(slope)
        return [
            _Slopes(np.flatnonzero(touched), np.array(rows) / (_NUDGE * self.stride[touched, None]))
            for rows, touched in zip(slopes, self._touches, strict=True)
        ]

    def stepped(self, vector: Floats, curvature: Floats, gradient: Floats) -> Floats:
        """The vector after a Newton step in which an unknown that meets a bound stays there."""
        step = np.zeros_like(vector)
        free = np.where(gradient > 0, vector > self.low, vector < self.high)
        while free.any():
            pull = gradient[free] + curvature[np.ix_(free, ~free)] @ step[~free]
            step[free] = -np.linalg.solve(curvature[np.ix_(free, free)], pull)
            allowed = np.clip(step, self.low - vector, self.high - vector)
            if (allowed == step).all():
                break
            free, step = free & (allowed == step), allowed
        return np.asarray(np.clip(vector + step, self.low, self.high))


def solve(
    unknowns: Mapping[str, Unknown],
    errors_v: Callable[[Values], Errors],
    roughness_v: Callable[[Values], Floats],
) -> Values:
    """The values of the unknowns that minimise the errors and the penalties.

    The pulls and the roughness give way where the errors are small enough to be believed.
    """
    problem = _Problem(unknowns, errors_v, roughness_v)
    point = _Point(problem.guess, problem.residuals_v(problem.guess), np.inf, _FIRST_DAMPING)
    stalls = 0
    for number in range(_MOST_ROUNDS):
        squares = _squares(point.residuals_v)
        weights = np.ones(len(squares))
        error_share = np.sqrt(squares[:-1].sum()) / _USUAL_ERROR_V
        weights[-1] = np.clip(error_share**3, _LEAST_PENALTY_WEIGHT, 1)
        before = point._replace(cost=float(weights @ squares))
        slopes = problem.slopes(point.vector, point.residuals_v, survey=number in _SURVEY_ROUNDS)
        point = _descended(problem, before, slopes, weights)
        stalls = stalls + 1 if point.cost > (1 - _LEAST_GAIN) * before.cost else 0
        if stalls == _MOST_STALLS:
            break
    return problem.named(point.vector)


def _descended(problem: _Problem, point: _Point, slopes: list[_Slopes], weights: Floats) -> _Point:
    """The best point that a few steps on these slopes reach."""
    size = len(point.vector)
    curvature = np.zeros((size, size))
    for (which, rows), weight in zip(slopes, weights, strict=True):
        curvature[np.ix_(which, which)] += weight * (rows @ rows.T)
    for _ in range(_STEPS_PER_ROUND):
        start, gradient = point, np.zeros(size)
        for (which, rows), weight, error_v in zip(slopes, weights, start.residuals_v, strict=True):
            gradient[which] += weight * (rows @ error_v)
        for damping in np.unique(
            np.clip(np.multiply(_DAMPING_TRIALS, start.damping), *_DAMPING_RANGE)
        ):
            damped = curvature + np.diag(damping * start.cost / problem.stride**2)
            step = problem.stepped(start.vector, damped, gradient) - start.vector
            for length in _LENGTH_TRIALS:
                vector = start.vector + length * step
                residuals_v = problem.residuals_v(vector)
                cost = float(weights @ _squares(residuals_v))
                if cost < point.cost:
                    point = _Point(vector, residuals_v, cost, damping)
                if cost < start.cost:
                    break
        if point.cost > (1 - _LEAST_GAIN) * start.cost:
            break
    return point


def _squares(parts: list[Floats]) -> Floats:
    return np.array([part @ part for part in parts])
