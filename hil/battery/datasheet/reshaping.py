"""A lender reshaped into another cell of its chemistry.

Each unknown is counted in standard deviations of how cells differ, so zero is the lender itself,
brought to the sheet's size and voltage limits.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from hil.arrays import Floats
from hil.battery import model, tables
from hil.battery.accuracy import ROOM_C
from hil.battery.cell import Cell
from hil.battery.datasheet.chemistry import CHEMISTRIES
from hil.battery.datasheet.figures import SheetFigures

Deviations = Mapping[str, Floats]

# The standard deviations of logarithms.
CAPACITY_SPREAD = 0.05
_CIRCUIT_SPREADS = {
    "capacity": CAPACITY_SPREAD,
    "resistance": 0.7,
    "fast": 0.4,
    "slow": 0.7,
    "charge": 0.4,
    "lag": 0.7,
    "soc_dependence": 0.3,
    "near_empty": 0.5,
    "near_full": 0.15,
    "cold": 0.45,
    "very_cold": 0.15,
    "cold_near_empty": 0.5,
    "cold_near_full": 0.25,
    "cold_lag": 0.5,
    "very_cold_lag": 0.2,
    "heat_capacity": 0.3,
    "cooling": 0.7,
}
_HYSTERESIS_SPREAD = 0.35
# How much wider or narrower each part of the OCV curve may be. The knees differ most.
_WIDTH_AT_PCT = (0, 2, 5, 10, 20, 35, 50, 65, 80, 92, 97, 100)
_WIDTH_SPREADS = np.array([0.7, 0.7, 0.7, 0.5, 0.2, 0.15, 0.15, 0.15, 0.15, 0.3, 0.6, 0.7])
_LEVEL_APART_PCT, _DETAIL_APART_PCT = 25, 5
_LEAST_SLOPE_V_PER_PCT = 1e-4
_RESTED_BELOW_LIMIT_V = 0.015
# A large cell has more resistance than as many small ones in parallel.
_RESISTANCE_GROWTH = 0.25
# A lender's thermal values are those of its test fixture, so usual ones stand in.
_J_PER_K_AH, _COOLING_S_AT_1_AH = 22.0, 300.0


class ReshapedLender:
    """Makes cells from a lender and the values of the unknowns."""

    def __init__(self, lender: Cell, figures: SheetFigures) -> None:
        self.lender, self._rated_ah = lender, figures.capacity_ah
        self._has_curves = bool(figures.curves)
        chemistry = CHEMISTRIES[figures.chemistry]
        self.soc_pct = np.union1d(np.clip(lender.ocv.soc_pct, 0, 100), np.arange(101.0))
        self._top_slope_v_per_pct = chemistry.top_slope_v_per_pct
        self._ends_pct = self._ends_on_lender(figures)
        # The voltage limits fix the ends of the curve, and anodes differ most near empty.
        free = np.interp(self.soc_pct, [0, 3, 10, 40, 90, 100], [0, 2.5, 2.5, 1, 1, 0.5])[:, None]
        level_v = chemistry.ocv_level_v * _bumps(self.soc_pct, _LEVEL_APART_PCT)
        detail_v = chemistry.ocv_detail_v * _bumps(self.soc_pct, _DETAIL_APART_PCT)
        self._shifts_v = free * np.hstack([level_v, detail_v])
        self.sizes = {
            "circuit": len(_CIRCUIT_SPREADS),
            "widths": len(_WIDTH_AT_PCT),
            "shifts": self._shifts_v.shape[1],
            "hysteresis": 1,
        }
        self._circuit = lru_cache(maxsize=32)(self._with_circuit)

    def cell(self, values: Deviations) -> Cell:
        return self._circuit(*values["circuit"]).replaced(ocv=self._ocv(values))

    def params(self, values: Deviations) -> model.Params:
        """`cell(values).params`, but quick where only the OCV is new."""
        _, voltage_v, hysteresis_v = self._curves(values)
        return self._circuit(*values["circuit"]).params._replace(
            ocv_v=tables.ocv_on_grid(self.soc_pct, voltage_v),
            hysteresis_v=np.interp(model.OCV_GRID_PCT, self.soc_pct, hysteresis_v),
        )

    def _ends_on_lender(self, figures: SheetFigures) -> tuple[float, float]:
        """The lender's SOC at the sheet's limits."""
        lender = self.lender
        empty_v = lender.ocv_v(0.0) + figures.min_voltage_v - lender.min_voltage_v
        over_v = figures.max_voltage_v - lender.max_voltage_v
        if over_v > 0 and self._top_slope_v_per_pct:
            return lender.soc_pct_at(empty_v), 100 + over_v / self._top_slope_v_per_pct
        full_v = min(lender.ocv_v(100.0), figures.max_voltage_v - _RESTED_BELOW_LIMIT_V)
        return lender.soc_pct_at(empty_v), lender.soc_pct_at(full_v)

    def _curves(self, values: Deviations) -> tuple[Floats, Floats, Floats]:
        """At each `soc_pct`: the lender's SOC, the OCV, and half the gap between its branches."""
        soc_pct, lender = self.soc_pct, self.lender
        width = np.exp(np.interp(soc_pct[1:], _WIDTH_AT_PCT, _WIDTH_SPREADS * values["widths"]))
        along: Floats = np.r_[0, np.cumsum(np.diff(soc_pct) / width)]
        lender_pct = self._ends_pct[0] + np.ptp(self._ends_pct) * along / along[-1]
        voltage_v = lender.ocv_v(np.minimum(lender_pct, 100)) + self._shifts_v @ values["shifts"]
        voltage_v += self._top_slope_v_per_pct * np.maximum(lender_pct - 100, 0)
        ramp_v = _LEAST_SLOPE_V_PER_PCT * soc_pct
        hysteresis_v = np.interp(lender_pct, model.OCV_GRID_PCT, lender.params.hysteresis_v)
        hysteresis_v *= np.exp(_HYSTERESIS_SPREAD * np.clip(values["hysteresis"], -9, 3))
        return lender_pct, isotonic_regression(voltage_v - ramp_v).x + ramp_v, hysteresis_v

    def _ocv(self, values: Deviations) -> dict[str, Any]:
        lender_pct, voltage_v, hysteresis_v = self._curves(values)
        ocv = ocv_read_at(self.lender, lender_pct)
        found = {"soc_pct": self.soc_pct, "voltage_v": voltage_v, "hysteresis_v": hysteresis_v}
        return ocv | {key: column.tolist() for key, column in found.items() if ocv[key]}

    def _with_circuit(self, *deviations: float) -> Cell:
        spreads = _CIRCUIT_SPREADS.items()
        log = {name: spread * n for (name, spread), n in zip(spreads, deviations, strict=True)}
        size = self._rated_ah / self.lender.capacity_ah
        factor = max(size, 1) ** _RESISTANCE_GROWTH * np.exp(log["resistance"])
        capacity_ah = self._rated_ah * np.exp(log["capacity"] if self._has_curves else 0)
        cell = self.lender.scaled(capacity_ah, factor)
        dynamics = cell.dynamics.model_dump()
        # 1 at 0 °C, in Arrhenius' law.
        celsius = np.array(cell.dynamics.temperature_c)
        cold = (1 - celsius / ROOM_C) * tables.ZERO_C_IN_K / (celsius + tables.ZERO_C_IN_K)
        near_empty = np.interp(cell.dynamics.soc_pct, [10, 20, 50], [1, 0.4, 0])
        near_full = np.interp(cell.dynamics.soc_pct, [50, 100], [0, 1])
        everywhere = (
            (log["cold"] * cold + log["very_cold"] * cold**2)[:, None]
            + np.outer(log["near_empty"] + log["cold_near_empty"] * cold, near_empty)
            + np.outer(log["near_full"] + log["cold_near_full"] * cold, near_full)
        )
        # What a cell has above the lender is partly metal and electrolyte, which ignore the SOC.
        flattening = np.exp(log["soc_dependence"]) / np.sqrt(max(factor, 1)) - 1
        half = np.searchsorted(cell.dynamics.soc_pct, 49.9).clip(max=len(near_full) - 1)
        keys = [key for key in dynamics if re.fullmatch(r"r\d_ohm", key) and dynamics[key]]
        for key in keys:
            own = {keys[0]: 0, keys[-1]: log["slow"]}.get(key, log["fast"])
            logs = np.log(dynamics[key])
            logs += everywhere + own + flattening * (logs - logs[:, [half]])
            dynamics[key] = np.exp(logs).tolist()
        if dynamics.get("charge_factor"):
            # What a charge adds is the material's, and does not grow with the resistance.
            added = (np.array(dynamics["charge_factor"]) - 1) / max(factor, 1)
            dynamics["charge_factor"] = ((1 + added) ** np.exp(log["charge"])).tolist()
        if dynamics["lag_s"]:
            lag = log["lag"] + log["cold_lag"] * cold + log["very_cold_lag"] * cold**2
            dynamics["lag_s"] = (dynamics["lag_s"] * np.exp(lag)).tolist()
            # Slower diffusion also takes longer to settle.
            dynamics["lag_tau_s"] = (dynamics["lag_tau_s"] * np.exp([log["lag"]])).item()
        j_per_k = _J_PER_K_AH * self._rated_ah
        cooling_s = _COOLING_S_AT_1_AH * self._rated_ah ** (1 / 3)
        thermal = dict(cell.thermal or {}) | {
            "heat_capacity_j_per_k": j_per_k * np.exp(log["heat_capacity"]),
            "cooling_w_per_k": j_per_k / cooling_s * np.exp(log["cooling"]),
        }
        return cell.replaced(dynamics=dynamics, thermal=thermal)


def ocv_read_at(cell: Cell, soc_pct: Floats) -> dict[str, Any]:
    """The cell's `ocv` keys, with every column read at these SOCs."""
    return {
        key: np.interp(soc_pct, cell.ocv.soc_pct, value).tolist()
        if isinstance(value, tuple)
        else value
        for key, value in cell.ocv
    }


def _bumps(soc_pct: Floats, apart_pct: float) -> Floats:
    """Overlapping bells, one a column, whose squares add up to 1 at every SOC."""
    centres_pct = np.arange(0, 100.1, apart_pct)
    bells = np.exp(-((np.subtract.outer(soc_pct, centres_pct) / apart_pct) ** 2))
    return np.asarray(bells / np.linalg.norm(bells, axis=1, keepdims=True))
