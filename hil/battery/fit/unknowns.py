"""The numbers that the fit moves, the cell that they stand for, and what keeps them sane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays import Floats
from hil.battery.cell import FORMAT_VERSION, Cell
from hil.battery.fit.slow_test import OCV_SOC_PCT, SlowTest, rising
from hil.battery.tables import ZERO_C_IN_K

RESISTANCE_SOC_PCT = np.array([0, 3, 6, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 100.0])
_SHIFT_SOC_PCT = np.r_[0, 1, 2, 4, 7, 10:96:5, 98, 99, 100]
_HYSTERESIS_SOC_PCT = np.array([0, 3, 7, 12, 20, 30, 45, 60, 75, 90, 100.0])
_ENERGY_SOC_PCT = np.array([0, 25, 100.0])
_TAIL_PCT = 1.0
_I_MAX_HORIZON_S = 100.0
# Activation energies over the gas constant, in 1000 K: R0, R1, R2, and the surface lag.
_USUAL_ENERGY = np.array([1.5, 4.0, 3.0, 3.0])

Values = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Unknown:
    """An array of fitted parameters, with its bounds and a pull towards its guess.

    `pull_v`: the voltage error that is thought as bad as being one unit from `guess`.
    """

    guess: Floats
    low: float
    high: float
    pull_v: float

    @classmethod
    def near(cls, guess: ArrayLike, low: float, high: float, pull_v: float) -> Unknown:
        return cls(np.clip(np.atleast_1d(np.asarray(guess, float)), low, high), low, high, pull_v)

    @classmethod
    def log(cls, guess: ArrayLike, low: float, high: float, pull_v: float) -> Unknown:
        return cls.near(np.log(guess), np.log(low), np.log(high), pull_v)


# For a cell whose slow diffusion, and not its resistance, ends a load.
FREE_LAG = {
    "log_lag_s": Unknown.log(200, 1, 2000, 5e-4),
    "log_lag_tau_s": Unknown.log(300, 10, 600, 5e-4),
}


@dataclass(frozen=True, eq=False)
class CellShape:
    """The parts of a cell that are settled before the fit.

    Resistances are fitted at `temperature_c[home]`.
    """

    name: str
    slow: SlowTest
    min_voltage_v: float
    max_voltage_v: float
    temperature_c: Sequence[float]
    home: int
    several_temperatures: bool

    def unknowns(self, step_ohm: float) -> dict[str, Unknown]:
        ohm = np.outer([0.7, 0.3, 0.5], np.full(len(RESISTANCE_SOC_PCT), step_ohm))
        spans = len(self.temperature_c) - 1
        energy = np.ones((3, spans, len(_ENERGY_SOC_PCT))) * _USUAL_ENERGY[:3, None, None]
        unknowns = {
            "shift_v": Unknown.near(np.zeros(len(_SHIFT_SOC_PCT) - 1), -0.5, 0.5, 2e-3),
            "capacity 0": Unknown.near(1, 0.9, 1.1, 0.02),
            "log_ohm": Unknown.log(ohm, step_ohm / 100, step_ohm * 100, 1e-4),
            # Within one drive the cell warms as it empties, so the two effects look alike.
            "energy": Unknown.near(energy, 0, 10, 2e-4 if self.several_temperatures else 2e-3),
            "log_tau1_s": Unknown.log(5, 0.05, 30, 2e-4),
            "log_tau2_s": Unknown.log(100, 5, 500, 2e-4),
            "log_activation_v": Unknown.log(0.1, 0.025, 2, 2e-4),
            # Left free, the lag stands in for the slow branch and brings the knee too soon.
            "log_lag_s": Unknown.log(60, 1, 2000, 8e-3),
            # A slower lag cannot be told from a smaller capacity within one discharge.
            "log_lag_tau_s": Unknown.log(200, 10, 600, 5e-4),
            "lag_energy": Unknown.near(np.full(spans, _USUAL_ENERGY[3]), 0, 10, 2e-3),
        }
        if self.slow.has_charge:
            half_gap_v = np.full(len(_HYSTERESIS_SOC_PCT), 0.005)
            unknowns["hysteresis_v"] = Unknown.near(half_gap_v, 0, 0.2, 5e-3)
            unknowns["log_span_pct"] = Unknown.log(3, 0.5, 20, 5e-4)
        return unknowns

    def cell(self, values: Values) -> Cell:
        r0_ohm, r1_ohm, r2_ohm = np.exp(self._log_ohm(values)).tolist()
        lag_s = np.exp(values["log_lag_s"] + self._arrhenius(values["lag_energy"]))
        moved_pct = _slow_test_soc_pct(values["capacity 0"][0])
        # 0 % stays at the voltage where the slow test ended.
        shift_v = np.interp(OCV_SOC_PCT, _SHIFT_SOC_PCT, np.r_[0, values["shift_v"]])
        ocv_v = rising(np.interp(moved_pct, OCV_SOC_PCT, self.slow.discharge_v) + shift_v)
        ocv: dict[str, Any] = {"soc_pct": OCV_SOC_PCT.tolist()}
        if self.slow.has_charge:
            half_gap_v = np.interp(OCV_SOC_PCT, _HYSTERESIS_SOC_PCT, values["hysteresis_v"])
            middle_v = rising(ocv_v + half_gap_v)
            ocv["hysteresis_v"] = np.maximum(middle_v - ocv_v, 0).tolist()
            ocv["hysteresis_span_pct"] = np.exp(values["log_span_pct"][0])
            ocv_v = middle_v
        scalars = ("tau1_s", "tau2_s", "activation_v", "lag_tau_s")
        return Cell.model_validate(
            {
                "format_version": FORMAT_VERSION,
                "name": self.name,
                "capacity_ah": self.slow.capacity_ah,
                "nominal_voltage_v": np.trapezoid(self.slow.discharge_v, OCV_SOC_PCT) / 100,
                "min_voltage_v": self.min_voltage_v,
                "max_voltage_v": self.max_voltage_v,
                "ocv": ocv | {"voltage_v": ocv_v.tolist()},
                "dynamics": {
                    "soc_pct": RESISTANCE_SOC_PCT.tolist(),
                    "temperature_c": list(self.temperature_c),
                    "r0_ohm": r0_ohm,
                    "r1_ohm": r1_ohm,
                    "r2_ohm": r2_ohm,
                    "lag_s": lag_s.tolist(),
                    **{name: np.exp(values[f"log_{name}"][0]) for name in scalars},
                },
            }
        )

    def roughness_v(self, values: Values) -> Floats:
        """Penalties that keep the tables smooth, and fill them where no log reaches."""
        # Resistance may rise with SOC no faster than the headroom does, or I_max would fall.
        tau_s = np.exp(np.r_[values["log_tau1_s"], values["log_tau2_s"]])
        reached = np.r_[1, -np.expm1(-_I_MAX_HORIZON_S / tau_s)]
        log_total_ohm = np.log(np.tensordot(reached, np.exp(self._log_ohm(values)), 1))
        ocv_v = np.interp(RESISTANCE_SOC_PCT, OCV_SOC_PCT, self.slow.discharge_v)
        log_headroom = np.log(np.maximum(ocv_v - self.min_voltage_v, 0.01))
        too_steep = np.maximum(np.diff(log_total_ohm) - 0.7 * np.diff(log_headroom), 0)
        parts = [
            # Resistance bends near empty. A kink higher up is noise, and a load that nears the
            # voltage limit there would be told that it lasts far longer.
            np.where(RESISTANCE_SOC_PCT[1:-1] <= 20, 1e-3, 8e-3) * np.diff(values["log_ohm"], 2),
            3e-4 * np.diff(values["log_ohm"]),
            # Near empty the logs hold only short loads. A slow branch that grew to fit those
            # would end every long load early.
            2e-2 * np.diff(values["log_ohm"][2, RESISTANCE_SOC_PCT <= 15]),
            1e-1 * too_steep,
            2e-4 * np.diff(values["energy"], axis=1),
            2e-4 * np.diff(values["energy"], axis=2),
            2e-2 * np.diff(values["shift_v"], prepend=0),
            6e-2 * np.diff(values.get("hysteresis_v", np.zeros(2))),
        ]
        return np.concatenate([part.ravel() for part in parts])

    def _log_ohm(self, values: Values) -> Floats:
        """[branch, temperature, SOC]"""
        spread = [np.interp(RESISTANCE_SOC_PCT, _ENERGY_SOC_PCT, row) for row in np.eye(3)]
        energy = np.swapaxes(values["energy"] @ np.array(spread), 1, 2)
        return np.asarray(
            values["log_ohm"][:, None, :] + np.swapaxes(self._arrhenius(energy), 1, 2)
        )

    def _arrhenius(self, energy: Floats) -> Floats:
        """The log of a factor at each temperature, from an energy between each two (last axis)."""
        steps = energy * np.diff(1000 / (np.array(self.temperature_c) + ZERO_C_IN_K))
        logs = np.cumsum(np.insert(steps, 0, 0, axis=-1), axis=-1)
        return np.asarray(logs - logs[..., self.home, None])


def _slow_test_soc_pct(capacity_factor: float) -> Floats:
    """Where on the slow test's curve each of `OCV_SOC_PCT` lies.

    A tester's offset, or weeks between the tests, give the slow test another capacity than the
    loaded logs. Its curve is stretched to match theirs, and the last point of its tail takes up
    the difference, so that 0 % is still empty.
    """
    shared_pct = (100 - _TAIL_PCT) * min(capacity_factor, 1)
    cell_pct, slow_pct = 100 - shared_pct / capacity_factor, 100 - shared_pct
    return np.asarray(np.interp(OCV_SOC_PCT, [0, cell_pct, 100], [0, slow_pct, 100]))
