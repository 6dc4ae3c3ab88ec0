"""The numbers that the fit moves, the cell that they stand for, and what keeps them sane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays import Floats
from hil.battery.cell import FORMAT_VERSION, RESISTANCE_KEYS, Cell
from hil.battery.fit.slow_test import OCV_SOC_PCT, SlowTest, rising
from hil.battery.tables import ZERO_C_IN_K

RESISTANCE_SOC_PCT = np.array([0, 3, 6, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 100.0])
_SHIFT_SOC_PCT = np.r_[0, 1, 2, 4, 7, 10:96:5, 97, 98, 98.6, 99.2, 99.6, 100]
_HYSTERESIS_SOC_PCT = np.array([0, 3, 7, 12, 20, 30, 45, 60, 75, 90, 98, 100.0])
_ENERGY_SOC_PCT = np.array([0, 10, 25, 50, 100.0])
_CHARGE_SOC_PCT = np.array([0, 20, 50, 80, 92, 100.0])
_TAIL_PCT, _KNEE_PCT = 1.0, 20.0
_I_MAX_HORIZON_S, _CORNER = 100.0, 0.015
# Activation energies over the gas constant, in 1000 K: of R0 to R3, and of what diffusion sets.
_USUAL_ENERGY, _DIFFUSION_ENERGY = np.array([1.5, 4.0, 3.0, 3.0]), 3.0
# R0 to R3, as shares of the resistance that a step of current shows at once. Most logs need no R3.
_USUAL_SHARES = (0.6, 0.3, 0.5, 0.02)
_USUAL_CORE_K_AH_PER_W = 6.0

_FROM_ENERGY_KNOTS, _FROM_CHARGE_KNOTS = (
    np.array([np.interp(RESISTANCE_SOC_PCT, knots_pct, row) for row in np.eye(len(knots_pct))])
    for knots_pct in (_ENERGY_SOC_PCT, _CHARGE_SOC_PCT)
)

Values = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Unknown:
    """An array of fitted parameters, with its bounds and a pull towards its guess.

    `pull_v`: the voltage error that is thought as bad as being one unit from `guess`.
    `stride`: a change over which the errors stay roughly linear.
    """

    guess: Floats
    low: float
    high: float
    pull_v: float
    stride: float

    @classmethod
    def near(
        cls, guess: ArrayLike, low: float, high: float, pull_v: float, stride: float = 1.0
    ) -> Unknown:
        within = np.clip(np.atleast_1d(np.asarray(guess, float)), low, high)
        return cls(within, low, high, pull_v, stride)

    @classmethod
    def log(cls, guess: ArrayLike, low: float, high: float, pull_v: float) -> Unknown:
        return cls.near(np.log(guess), np.log(low), np.log(high), pull_v)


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
    charges_fast: bool

    def unknowns(self, step_ohm: float) -> dict[str, Unknown]:
        ohm = np.outer(_USUAL_SHARES, np.full(len(RESISTANCE_SOC_PCT), step_ohm))
        spans = len(self.temperature_c) - 1
        # Within one drive the cell warms as it empties, so the two effects look alike.
        knots, pull_v = (len(_ENERGY_SOC_PCT), 2e-4) if self.several_temperatures else (1, 2e-3)
        energy = np.ones((1, spans, knots)) * _USUAL_ENERGY[:, None, None]
        unknowns = {
            "shift_v": Unknown.near(np.zeros(len(_SHIFT_SOC_PCT) - 1), -0.5, 0.5, 2e-3, 0.02),
            "capacity 0": Unknown.near(1, 0.9, 1.1, 0.02, 0.005),
            "log_ohm": Unknown.log(ohm, step_ohm / 500, step_ohm * 100, 1e-4),
            "energy": Unknown.near(energy, 0.1, 12, pull_v, 3),
            "log_tau1_s": Unknown.log(1, 0.05, 30, 2e-4),
            "log_tau2_s": Unknown.log(20, 3, 200, 2e-4),
            # Anything slower than these cannot be told from a smaller capacity in one discharge.
            "log_tau3_s": Unknown.log(200, 50, 600, 2e-4),
            "log_lag_tau_s": Unknown.log(100, 10, 600, 5e-4),
            "tau3_energy": Unknown.near(_DIFFUSION_ENERGY, 0, 8, pull_v, 2),
            "log_activation_v": Unknown.log(0.1, 0.025, 2, 2e-4),
            "log_lag_s": Unknown.log(60, 1, 2000, 5e-4),
            "lag_energy": Unknown.near(np.full(spans, _DIFFUSION_ENERGY), 0, 10, 2 * pull_v, 3),
        }
        if self.slow.has_charge:
            half_gap_v = np.full(len(_HYSTERESIS_SOC_PCT), 0.005)
            unknowns["hysteresis_v"] = Unknown.near(half_gap_v, 0, 0.2, 5e-3, 0.01)
            unknowns["log_span_pct"] = Unknown.log(3, 0.5, 20, 5e-4)
        if self.charges_fast:
            unknowns["log_charge"] = Unknown.log(np.ones((3, len(_CHARGE_SOC_PCT))), 0.05, 20, 8e-4)
        # Only a cell whose answer to warmth is known can show how warm its core gets.
        if self.several_temperatures:
            usual = _USUAL_CORE_K_AH_PER_W / self.slow.capacity_ah
            unknowns["log_core_k_per_w"] = Unknown.log(usual, usual / 100, usual * 30, 1e-3)
            unknowns["log_core_tau_s"] = Unknown.log(100, 3, 300, 5e-4)
        return unknowns

    def cell(self, values: Values) -> Cell:
        return Cell.model_validate(
            {
                "format_version": FORMAT_VERSION,
                "name": self.name,
                "capacity_ah": self.slow.capacity_ah,
                "nominal_voltage_v": np.trapezoid(self.slow.discharge_v, OCV_SOC_PCT) / 100,
                "min_voltage_v": self.min_voltage_v,
                "max_voltage_v": self.max_voltage_v,
                "ocv": self._ocv(values),
                "dynamics": self._dynamics(values),
            }
        )

    def _ocv(self, values: Values) -> dict[str, Any]:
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
            ocv["hysteresis_law"] = "linear"
            ocv_v = middle_v
        return ocv | {"voltage_v": ocv_v.tolist()}

    def _dynamics(self, values: Values) -> dict[str, Any]:
        dynamics: dict[str, Any] = {
            "soc_pct": RESISTANCE_SOC_PCT.tolist(),
            "temperature_c": list(self.temperature_c),
            **dict(zip(RESISTANCE_KEYS, np.exp(self._log_ohm(values)).tolist(), strict=True)),
        }
        for name, energy in ("tau3_s", "tau3_energy"), ("lag_s", "lag_energy"):
            logs = values[f"log_{name}"] + self._arrhenius(values[energy])
            dynamics[name] = np.exp(logs).tolist()
        for name in "tau1_s", "tau2_s", "activation_v", "lag_tau_s", "core_k_per_w", "core_tau_s":
            if f"log_{name}" in values:
                dynamics[name] = np.exp(values[f"log_{name}"][0])
        if self.charges_fast:
            dynamics["charge_factor"] = np.exp(values["log_charge"] @ _FROM_CHARGE_KNOTS).tolist()
        return dynamics

    def roughness_v(self, values: Values) -> Floats:
        """Penalties that keep the tables smooth, and fill them where no log reaches."""
        # Resistance may rise with SOC no faster than the headroom does, or I_max would fall.
        tau_s = np.exp([values[f"log_tau{branch}_s"][0] for branch in (1, 2, 3)])
        reached = np.r_[1, -np.expm1(-_I_MAX_HORIZON_S / tau_s)]
        every_log_ohm = self._log_ohm(values)
        log_total_ohm = np.log(np.tensordot(reached, np.exp(every_log_ohm), 1))
        ocv_v = np.interp(RESISTANCE_SOC_PCT, OCV_SOC_PCT, self.slow.discharge_v)
        log_headroom = np.log(np.maximum(ocv_v - self.min_voltage_v, 0.01))
        log_ohm, log_charge = values["log_ohm"], values.get("log_charge", np.zeros((1, 1)))
        half_gap_v = values.get("hysteresis_v", np.zeros_like(_HYSTERESIS_SOC_PCT))
        at_an_end = (_HYSTERESIS_SOC_PCT[1:] < 10) | (_HYSTERESIS_SOC_PCT[:-1] > 95)
        parts = [
            # Resistance bends near empty. A kink higher up is noise, and a load that nears the
            # voltage limit there would be told that it lasts far longer.
            np.where(RESISTANCE_SOC_PCT[1:-1] <= _KNEE_PCT, 1e-3, 4e-3) * np.diff(log_ohm, 2),
            5e-4 * np.diff(log_ohm),
            # Above the knee the quick resistances hardly change with SOC.
            1e-2 * np.diff(log_ohm[:2, RESISTANCE_SOC_PCT >= _KNEE_PCT]),
            # Near empty the logs hold only short loads. A slow branch that grew to fit those
            # would end every long load early.
            2e-3 * np.diff(log_ohm[2:, RESISTANCE_SOC_PCT < _KNEE_PCT]),
            3e-2 * _above_zero(np.diff(log_total_ohm) - 0.7 * np.diff(log_headroom)),
            # No resistance falls towards empty.
            4e-3 * _above_zero(np.diff(every_log_ohm[..., RESISTANCE_SOC_PCT < _KNEE_PCT])),
            5e-4 * np.diff(values["energy"], axis=1),
            2e-4 * np.diff(values["energy"], axis=2),
            1e-3 * np.diff(log_charge, axis=0),
            1e-3 * np.diff(log_charge, axis=1),
            2e-2 * np.diff(values["shift_v"], prepend=0),
            np.where(at_an_end, 2e-2, 3e-1) * np.diff(half_gap_v),
        ]
        return np.concatenate([part.ravel() for part in parts])

    def _log_ohm(self, values: Values) -> Floats:
        """[branch, temperature, SOC]"""
        energy = values["energy"] * np.ones_like(_ENERGY_SOC_PCT) @ _FROM_ENERGY_KNOTS
        by_temperature = self._arrhenius(np.swapaxes(energy, 1, 2))
        return np.asarray(values["log_ohm"][:, None, :] + np.swapaxes(by_temperature, 1, 2))

    def _arrhenius(self, energy: Floats) -> Floats:
        """The log of a factor at each temperature, from an energy between each two (last axis)."""
        steps = energy * np.diff(1000 / (np.array(self.temperature_c) + ZERO_C_IN_K))
        logs = np.cumsum(np.insert(steps, 0, 0, axis=-1), axis=-1)
        return np.asarray(logs - logs[..., self.home, None])


def _above_zero(values: Floats) -> Floats:
    """The part above zero, with a rounded corner that the solver can see coming."""
    return _CORNER * np.logaddexp(values / _CORNER, 0)


def _slow_test_soc_pct(capacity_factor: float) -> Floats:
    """Where on the slow test's curve each of `OCV_SOC_PCT` lies.

    A tester's offset, or weeks between the tests, give the slow test another capacity than the
    loaded logs. Its curve is stretched to match theirs, and the last point of its tail takes up
    the difference, so that 0 % is still empty.
    """
    shared_pct = (100 - _TAIL_PCT) * min(capacity_factor, 1)
    cell_pct, slow_pct = 100 - shared_pct / capacity_factor, 100 - shared_pct
    return np.asarray(np.interp(OCV_SOC_PCT, [0, cell_pct, 100], [0, slow_pct, 100]))
