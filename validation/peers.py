"""The same model and filter in other people's libraries, for the tests and the benchmarks."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import thevenin
from filterpy.kalman import ExtendedKalmanFilter

from hil.arrays import Floats
from hil.battery.cell import Cell
from hil.estimators import Measurements, Tuning


def linear_cell(empty_v: float = 3.0, full_v: float = 4.0, min_voltage_v: float = 3.0) -> Cell:
    """A 10 Ah cell that can be worked by hand: 5 mOhm, 2 mOhm at 5 s, 3 mOhm at 40 s."""
    return Cell.model_validate(
        {
            "format_version": 1,
            "name": "linear",
            "capacity_ah": 10,
            "nominal_voltage_v": 3.5,
            "min_voltage_v": min_voltage_v,
            "max_voltage_v": 4.2,
            "ocv": {"soc_pct": [0, 100], "voltage_v": [empty_v, full_v]},
            "dynamics": {
                "soc_pct": [0, 100],
                "temperature_c": [25],
                "r0_ohm": [[0.005, 0.005]],
                "r1_ohm": [[0.002, 0.002]],
                "r2_ohm": [[0.003, 0.003]],
                "tau1_s": 5,
                "tau2_s": 40,
            },
        }
    )


def thevenin_of(cell: Cell) -> thevenin.Prediction:
    """For a cell with no lag, a linear fast branch and an even hysteresis."""
    ocv, dynamics = cell.ocv, cell.dynamics

    def ohm(table: Any) -> Any:
        return lambda soc, _: np.interp(100 * soc, dynamics.soc_pct, table[0])

    return thevenin.Prediction(
        {
            "num_RC_pairs": 2,
            "soc0": 0.4,
            "capacity": cell.capacity_ah,
            "ce": 1.0,
            "gamma": 100 / ocv.hysteresis_span_pct,
            "isothermal": True,
            **dict.fromkeys(["mass", "Cp", "h_therm", "A_therm"], 1.0),
            "T_inf": 298.15,
            "ocv": lambda soc: np.interp(100 * soc, ocv.soc_pct, ocv.voltage_v),
            "M_hyst": lambda soc: (ocv.hysteresis_v or [0.0])[0],
            "R0": ohm(dynamics.r0_ohm),
            "R1": ohm(dynamics.r1_ohm),
            "R2": ohm(dynamics.r2_ohm),
            "C1": lambda soc, kelvin: dynamics.tau1_s / ohm(dynamics.r1_ohm)(soc, kelvin),
            "C2": lambda soc, kelvin: dynamics.tau2_s / ohm(dynamics.r2_ohm)(soc, kelvin),
        }
    )


def filterpy_states(measured: Measurements, tuning: Tuning) -> Floats:
    """The filter on `linear_cell()`, as docs/methods.md gives it."""
    # SOC, 1 / capacity factor, resistance factor, offset. 10 mV a point, and 360 As a point.
    peer = ExtendedKalmanFilter(dim_x=4, dim_z=1)
    peer.x = np.array([100 * (measured.cell_voltage_v[0, 0] - 3), 1, 1, 0])
    peer.P = (
        np.diag([30, tuning.capacity_std, tuning.resistance_std, 10 * tuning.offset_std_c_rate])
        ** 2
    )
    walk = np.diag([tuning.soc_walk_pct_per_root_h, 0, tuning.resistance_walk_per_root_h, 0])
    rc_v, smoothed_v, misfit_v2, expected = np.zeros(2), 0.0, tuning.start_misfit_v**2, []
    for dt_s, read_a, (read_v,) in zip(
        measured.dt_s, measured.current_a, measured.cell_voltage_v, strict=True
    ):
        amps, per_a = read_a - peer.x[3], dt_s / 360
        predicted = peer.x - [amps * per_a * peer.x[1], 0, 0, 0]
        peer.F[0] = [1, -amps * per_a, 0, per_a * peer.x[1]]
        peer.Q = walk**2 * dt_s / 3600
        peer.predict()
        peer.x = predicted
        rc_v += (np.array([0.002, 0.003]) * amps - rc_v) * (1 - np.exp(-dt_s / np.array([5, 40])))
        h = np.array([[0.01, 0, -0.005 * amps - rc_v.sum(), 0]])
        sharing = tuning.misfit_lasts_s if dt_s else 1
        noise_v2 = tuning.noise_v**2 + sharing * (misfit_v2 + smoothed_v**2)
        peer.update(np.array([read_v]), lambda _, h=h: h, lambda x, h=h: 3 + h @ x, R=noise_v2)
        residual_v = read_v - 3 - (h @ peer.x)[0]
        smoothed_v += (residual_v - smoothed_v) * (1 - math.exp(-dt_s / tuning.misfit_smoothing_s))
        seen_v2 = tuning.least_misfit_v**2 + smoothed_v**2
        misfit_v2 += (seen_v2 - misfit_v2) * (1 - math.exp(-dt_s / tuning.misfit_memory_s))
        expected.append(peer.x.copy())

    return np.array(expected)
