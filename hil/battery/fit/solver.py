"""Bounded least squares over named unknowns."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from scipy.optimize import least_squares

from hil.arrays import Floats
from hil.battery.fit.unknowns import Unknown, Values

_MOST_ROUNDS = 40
_NUDGE = 1e-6
_USUAL_ERROR_V, _LEAST_PENALTY_WEIGHT = 0.0075, 0.05


def solve(
    unknowns: Mapping[str, Unknown],
    errors_v: Callable[[Values], Floats],
    roughness_v: Callable[[Values], Floats],
) -> Values:
    """The values of the unknowns that minimise the errors and the penalties.

    The pulls and the roughness give way where the errors are small enough to be believed.
    """
    parts = list(unknowns.values())
    sizes = [part.guess.size for part in parts]
    guess = np.concatenate([part.guess.ravel() for part in parts])
    low, high, pull_v = np.repeat([[p.low, p.high, p.pull_v] for p in parts], sizes, axis=0).T

    def named(vector: Floats) -> Values:
        pieces = zip(unknowns, parts, np.split(vector, np.cumsum(sizes)[:-1]), strict=True)
        return {name: piece.reshape(part.guess.shape) for name, part, piece in pieces}

    def residuals_mv(vector: Floats) -> Floats:
        values = named(vector)
        error_v = errors_v(values)
        penalty_weight = np.clip(np.linalg.norm(error_v) / _USUAL_ERROR_V, _LEAST_PENALTY_WEIGHT, 1)
        penalty_v = np.concatenate([roughness_v(values), pull_v * (vector - guess)])
        return 1000 * np.concatenate([error_v, penalty_weight * penalty_v])

    # Turning the residuals so that they lie along the first axis changes no step, and leaves the
    # solver a row for each unknown to decompose instead of one for each sample.
    def turned_residuals(vector: Floats) -> Floats:
        return np.append(np.linalg.norm(residuals_mv(vector)), np.zeros(len(vector)))

    def turned_slopes(vector: Floats) -> Floats:
        here = residuals_mv(vector)
        slopes = np.empty((len(vector), len(here)))
        for row, nudge in zip(slopes, _NUDGE * np.eye(len(vector)), strict=True):
            row[:] = (residuals_mv(vector + nudge) - here) / _NUDGE
        along = slopes @ here / np.linalg.norm(here)
        squares, axes = np.linalg.eigh(slopes @ slopes.T - np.outer(along, along))
        return np.vstack([along, (axes * np.sqrt(np.maximum(squares, 0))).T])

    found = least_squares(
        turned_residuals,
        guess,
        turned_slopes,
        bounds=(low, high),
        x_scale="jac",
        ftol=1e-3,
        max_nfev=_MOST_ROUNDS,
    )
    return named(found.x)
