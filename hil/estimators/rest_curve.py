"""The OCV that a relaxing cell is heading for, from 100 s of its voltage (Bae et al.)."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from hil.arrays import Floats

MIDDLE_S = 60.0
# The paper gives neither the ranges of the time constants nor the grid's size.
TAU_RANGES_S = np.array([(1.0, 30.0), (30.0, 300.0)])
GRID_POINTS = 6
GRID_SAMPLES = 100
PARAMETERS = 5


class Shape(Enum):
    """The signs of V1 (fast) and V2 (slow) in V(t) = OCV - V1 exp(-t/T1) - V2 exp(-t/T2)."""

    RISING = (1, 1)
    FALLING = (-1, -1)
    PEAK = (1, -1)
    DIP = (-1, 1)


@dataclass(frozen=True)
class RestCurve:
    """A fitted rest. `ocv_std_v` is large where the curve does not show its end."""

    shape: Shape
    ocv_v: float
    v1_v: float
    v2_v: float
    t1_s: float
    t2_s: float
    residual_v: float
    ocv_std_v: float


def fit_rest_curve(time_s: Floats, voltage_v: Floats) -> RestCurve:
    """Fits two exponentials by Levenberg-Marquardt. Time counts from the end of the load."""
    shape = _shape(time_s, voltage_v)

    def misfit_v(x: Floats) -> Floats:
        fast, slow = np.exp(-time_s / _taus_s(x[3:])[:, None])
        return np.asarray(x[0] - x[1] * fast - x[2] * slow - voltage_v)

    start = _grid_start(time_s, voltage_v, shape)
    fit = least_squares(misfit_v, start, method="lm", x_scale="jac", max_nfev=1000)
    ocv_v, v1_v, v2_v = map(float, fit.x[:3])
    t1_s, t2_s = map(float, _taus_s(fit.x[3:]))
    residual_v = float(np.sqrt(2 * fit.cost / max(len(time_s) - PARAMETERS, 1)))
    ocv_std_v = _ocv_std_v(time_s, voltage_v - ocv_v, 2 * fit.cost, residual_v)
    return RestCurve(shape, ocv_v, v1_v, v2_v, t1_s, t2_s, residual_v, ocv_std_v)


def _taus_s(angles: Floats) -> Floats:
    # Fitted as angles, which keeps them in their ranges in a method that knows no bounds.
    least_s, greatest_s = TAU_RANGES_S.T
    return np.asarray(least_s + (greatest_s - least_s) * (1 + np.sin(angles)) / 2)


def _ocv_std_v(time_s: Floats, from_ocv_v: Floats, least_v2: float, residual_v: float) -> float:
    """Half the distance to the farthest OCV that fits within two sigma, at any time constants."""
    farthest_v = 2 * residual_v / np.sqrt(len(time_s))
    for taus_s in product(*(np.geomspace(low, high, 16) for low, high in TAU_RANGES_S)):
        columns = np.exp(-time_s[:, None] / np.array([np.inf, *taus_s]))
        inverse = np.linalg.pinv(columns)
        linear = inverse @ from_ocv_v
        slack_v2 = least_v2 + 4 * residual_v**2 - np.sum((columns @ linear - from_ocv_v) ** 2)
        if slack_v2 >= 0:
            reach_v = abs(linear[0]) + np.sqrt(slack_v2) * np.linalg.norm(inverse[0])
            farthest_v = max(farthest_v, reach_v)
    return float(farthest_v / 2)


def _shape(time_s: Floats, voltage_v: Floats) -> Shape:
    first, last = voltage_v[0], voltage_v[-1]
    middle = np.interp(MIDDLE_S, time_s, voltage_v)
    # A turn counts only if it stands out of the noise.
    noise_v = 3 * float(np.median(np.abs(np.diff(voltage_v, 2)))) + 1e-9
    above = voltage_v.max() - max(first, last)
    below = min(first, last) - voltage_v.min()
    if max(above, below) <= noise_v:
        return Shape.RISING if last >= first else Shape.FALLING
    if min(above, below) > noise_v:
        return Shape.PEAK if middle > last else Shape.DIP
    return Shape.PEAK if above > below else Shape.DIP


def _grid_start(time_s: Floats, voltage_v: Floats, shape: Shape) -> Floats:
    """The best point of an even grid, as OCV, V1, V2, and the angles of T1 and T2."""
    every = max(len(time_s) // GRID_SAMPLES, 1)
    fast_sign, slow_sign = shape.value
    reach_v = np.linspace(0, 1.5 * np.ptp(voltage_v) + 1e-6, GRID_POINTS + 1)
    middles = (np.arange(GRID_POINTS) + 0.5) / GRID_POINTS
    axes = (
        voltage_v[-1] + slow_sign * reach_v / 2,
        fast_sign * reach_v[1:],
        slow_sign * reach_v[1:],
        *(least + (greatest - least) * middles for least, greatest in TAU_RANGES_S),
    )
    ocv, v1, v2, t1, t2, t = np.ix_(*axes, time_s[::every])
    misfit_v = ocv - voltage_v[::every] - v1 * np.exp(-t / t1) - v2 * np.exp(-t / t2)
    cost = np.square(misfit_v).sum(axis=-1)
    best = np.unravel_index(cost.argmin(), cost.shape)
    start = np.array([axis[index] for axis, index in zip(axes, best, strict=True)])
    start[3:] = np.arcsin(2 * middles[list(best[3:])] - 1)
    return start
