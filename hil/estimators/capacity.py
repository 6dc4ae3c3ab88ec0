"""Capacity by one least-squares fit of the cell model to a wide swing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from hil.arrays import Floats
from hil.battery import model
from hil.battery.cell import Cell
from hil.errors import InputError
from hil.estimators.measurements import COVERAGE, CURRENT_GAIN_STD, Measurements

# Start SOC in per cent, capacity factor, resistance factor.
LOWER, UPPER, SCALE = (-10.0, 0.2, 0.1), (110.0, 2.0, 10.0), (1.0, 0.01, 0.05)
LEAST_MISFIT_V = 0.002
# Errors of the model last about this long, so denser samples add no knowledge.
MISFIT_LASTS_S = 600.0
# Beyond this a residual counts linearly, so that the steep end of a discharge cannot rule the fit.
OUTLIER_V = 0.01


@dataclass(frozen=True)
class CapacityFit:
    """The fitted capacity of the mean series group.

    `uncertainty_ah` is two sigma, and large after a narrow swing.
    """

    capacity_ah: float
    uncertainty_ah: float
    soh_pct: float
    initial_soc_pct: float
    resistance_factor: float
    swing_pct: float
    residual_v: float


def fit_capacity(cell: Cell, measured: Measurements) -> CapacityFit:
    """Fits start SOC, capacity and a resistance factor to the mean cell voltage, all at once.

    The nominal capacity is only where the search starts. The whole recording is used, so this
    is the one estimator that is not causal.
    """
    voltage_v = measured.cell_voltage_v.mean(axis=1)
    read = np.isfinite(voltage_v)
    start_pct = float(np.mean(cell.soc_pct_at(measured.rested_voltage_v())))
    if read.sum() <= len(SCALE) or measured.time_s[-1] == measured.time_s[0]:
        raise InputError("measurements: too few samples to fit a capacity")

    def misfit_v(x: Floats) -> Floats:
        signals = measured.time_s, measured.current_a, measured.temperature_c
        model_v, _ = model.simulate(cell.params, model.rested(x[0]), *signals, x[1], x[2])
        return np.asarray((model_v - voltage_v)[read])

    start = np.clip([start_pct, 1.0, 1.0], LOWER, UPPER)
    fit = least_squares(
        misfit_v, start, bounds=(LOWER, UPPER), x_scale=SCALE, loss="soft_l1", f_scale=OUTLIER_V
    )
    initial_soc_pct, capacity_factor, resistance_factor = map(float, fit.x)
    residual_v = float(np.sqrt(np.mean(fit.fun**2)))

    independent = np.clip(np.ptp(measured.time_s) / MISFIT_LASTS_S, 1, read.sum())
    jacobian = np.asarray(fit.jac)
    information = jacobian.T @ jacobian * independent / read.sum()
    information /= residual_v**2 + LEAST_MISFIT_V**2
    # What the data leaves open is as uncertain as its bounds are wide.
    information += np.diag(np.subtract(UPPER, LOWER) ** -2.0)
    std = np.hypot(np.sqrt(np.linalg.inv(information)[1, 1]), CURRENT_GAIN_STD * capacity_factor)
    capacity_ah = capacity_factor * cell.capacity_ah
    return CapacityFit(
        capacity_ah=capacity_ah,
        uncertainty_ah=float(COVERAGE * std * cell.capacity_ah)
        if not fit.active_mask.any()
        else np.inf,
        soh_pct=100 * capacity_factor,
        initial_soc_pct=initial_soc_pct,
        resistance_factor=resistance_factor,
        swing_pct=float(100 * np.ptp(measured.discharged_ah) / capacity_ah),
        residual_v=residual_v,
    )
