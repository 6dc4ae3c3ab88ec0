"""The datasheet that the virtual BMS is calibrated from.

It is what a cell maker's lab would hand over: discharge curves and pulse tests of one new, average
cell, on a coarse grid and rounded, with a rough figure for ageing. The model's own
parameters are not in it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.battery import model
from hil.battery.cell import Cell
from hil.battery.pack import RESISTANCE_GAIN_PER_FADE
from hil.jit import kernel
from hil.quantities.current_limit import CurrentLimitMeaning

_SOC_PCT = np.r_[-2:10, 10:20:2, 20:80:5, 80:101:2].astype(float)
_C_RATES = (0.0, 0.25, 0.5, 1.0, 1.5, 2.5, 4.0)
_SLOWEST_C_RATE = 0.005
_TEMPERATURES_C = (-20.0, -10.0, 0.0, 10.0, 25.0, 45.0)
_PULSE_S = 10.0
_CHARGE_C_RATES = (0.0, 0.25, 0.5, 1.0)
_PAPER_HORIZON_S = 100.0


def datasheet(
    group: Cell,
    rated_current_a: float,
    i_max_a: CurrentLimitMeaning = CurrentLimitMeaning(),  # noqa: B008 (it is frozen)
    i_max_charge_a: CurrentLimitMeaning = CurrentLimitMeaning(),  # noqa: B008
) -> dict[str, Any]:
    """The datasheet of one parallel group, with pulse tests that suit the two meanings."""
    chambers = [_Chamber(group, temperature_c) for temperature_c in _TEMPERATURES_C]
    discharges = [[chamber.discharge(c_rate) for c_rate in _C_RATES] for chamber in chambers]
    peak = i_max_a.horizon_s or _PAPER_HORIZON_S, i_max_a.voltage_limit_v or group.min_voltage_v
    charge_peak = (
        i_max_charge_a.horizon_s or _PAPER_HORIZON_S,
        i_max_charge_a.voltage_limit_v or group.max_voltage_v,
    )
    return {
        "capacity_ah": round(group.capacity_ah, 2),
        "rated_current_a": rated_current_a,
        "cut_off_v": group.min_voltage_v,
        "resistance_gain_per_fade": round(0.9 * RESISTANCE_GAIN_PER_FADE, 1),
        "soc_pct": _SOC_PCT.tolist(),
        "c_rates": _C_RATES,
        "temperatures_c": _TEMPERATURES_C,
        "storage_v": _curve(group.ocv_v(_SOC_PCT)),
        "discharge_v": [[_curve(voltage_v) for voltage_v, _ in row] for row in discharges],
        "peak_a": [
            [
                [chamber.peak_a(state, *peak, 2 * rated_current_a) for state in states]
                for _, states in row
            ]
            for chamber, row in zip(chambers, discharges, strict=True)
        ],
        "peak_charge_a": [
            [
                [chamber.peak_a(state, *charge_peak, -2 * rated_current_a) for state in states]
                for states in map(chamber.charged, _CHARGE_C_RATES)
            ]
            for chamber in chambers
        ],
        "charge_c_rates": _CHARGE_C_RATES,
        "full_v": group.max_voltage_v,
        "pulse_ohm": [[chamber.pulse_ohm(soc) for soc in _SOC_PCT] for chamber in chambers],
    }


def _curve(voltage_v: Floats) -> list[float]:
    rounded: list[float] = np.maximum.accumulate(np.round(voltage_v, 3)).tolist()
    return rounded


@dataclass(frozen=True)
class _Chamber:
    cell: Cell
    temperature_c: float

    def discharge(self, c_rate: float) -> tuple[Floats, Floats]:
        """The voltage and the cell's state at each point of the grid, on the way down."""
        c_rate = max(c_rate, _SLOWEST_C_RATE)
        passed_pct = np.arange(105 * 4, _SOC_PCT[0] * 4 - 1, -1) / 4
        time_s = (passed_pct[0] - passed_pct) * 36 / c_rate
        voltage_v, states = self._draw(model.rested(passed_pct[0]), c_rate * self._1c_a, time_s)
        on_grid = np.isin(passed_pct, _SOC_PCT)
        return voltage_v[on_grid][::-1], states[on_grid][::-1]

    def charged(self, c_rate: float) -> Floats:
        """The cell's state at each point of the grid, on the way up."""
        c_rate = max(c_rate, _SLOWEST_C_RATE)
        passed_pct = np.arange(_SOC_PCT[0] * 4, 100 * 4 + 1) / 4
        time_s = (passed_pct - passed_pct[0]) * 36 / c_rate
        _, states = self._draw(model.rested(passed_pct[0]), -c_rate * self._1c_a, time_s)
        return np.asarray(states[np.isin(passed_pct, _SOC_PCT)])

    def peak_a(self, state: Floats, horizon_s: float, limit_v: float, greatest_a: float) -> float:
        """The size of the current that just lasts. `greatest_a` is negative for a charge."""
        conditions = map(float, (self.temperature_c, horizon_s, limit_v, greatest_a))
        return round(abs(_lasting_a(self.cell.params, state, *conditions)), 2)

    def pulse_ohm(self, soc_pct: float) -> float:
        voltage_v, _ = self._draw(model.rested(soc_pct), self._1c_a, np.array([0.0, _PULSE_S]))
        return float(f"{(self.cell.ocv_v(soc_pct) - voltage_v[-1]) / self._1c_a:.3g}")

    @property
    def _1c_a(self) -> float:
        return self.cell.capacity_ah

    def _draw(self, state: Floats, current_a: float, time_s: Floats) -> tuple[Floats, Floats]:
        ones = np.ones_like(time_s)
        return model.simulate(
            self.cell.params, state, time_s, current_a * ones, self.temperature_c * ones, 1.0, 1.0
        )


@kernel()
def _lasting_a(
    params: model.Params,
    state: Floats,
    temperature_c: float,
    horizon_s: float,
    limit_v: float,
    greatest_a: float,
) -> float:
    """The current that just lasts. Compiled, since a bench's start asks two thousand times."""
    time_s, ones = np.linspace(0, horizon_s, 21), np.ones(21)
    safe_a, unsafe_a = 0.0, greatest_a
    for _ in range(11):
        trial_a = (safe_a + unsafe_a) / 2
        voltage_v = model.simulate(
            params, state, time_s, trial_a * ones, temperature_c * ones, 1.0, 1.0
        )[0]
        if ((voltage_v - limit_v) * greatest_a).min() >= 0:
            safe_a = trial_a
        else:
            unsafe_a = trial_a
    return safe_a
