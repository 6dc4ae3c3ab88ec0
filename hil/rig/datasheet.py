"""The datasheet that the virtual BMS is calibrated from.

It is what a cell maker's lab would hand over: discharge curves and pulse tests of one average
cell, new and aged, on a coarse grid and rounded. The model's own parameters are not in it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.battery import model
from hil.battery.cell import Cell
from hil.battery.pack import resistance_growth
from hil.jit import kernel
from hil.quantities.current_limit import CurrentLimitMeaning

_SOC_PCT = np.r_[-2:10, 10:20:2, 20:80:5, 80:96:2, 96:105].astype(float)
_C_RATES = (0.0, 0.25, 0.5, 1.0, 1.5, 2.5, 4.0, 6.0, 9.0, 12.0)
_SLOWEST_C_RATE = 0.005
_TEMPERATURES_C = (-20.0, -15.0, -10.0, -5.0, 0.0, 10.0, 25.0, 45.0)
_HEALTHS = (0.6, 0.8, 1.0)
_PULSE_S, _LOAD_S = 10.0, 1800.0
# Negative: the pack was being discharged.
_CHARGE_C_RATES = (-4.0, -1.0, 0.0, 0.25, 0.5, 1.0, 2.0, 4.0)
_PAPER_HORIZON_S = 100.0
_MOST_SAMPLES, _HALVINGS = 20, 11


def datasheet(
    group: Cell,
    rated_current_a: float,
    i_max_a: CurrentLimitMeaning = CurrentLimitMeaning(),  # noqa: B008 (it is frozen)
    i_max_charge_a: CurrentLimitMeaning = CurrentLimitMeaning(),  # noqa: B008
) -> dict[str, Any]:
    """The datasheet of one parallel group, with pulse tests that suit the two meanings."""
    peak = i_max_a.horizon_s or _PAPER_HORIZON_S, i_max_a.voltage_limit_v or group.min_voltage_v
    charge_peak = (
        i_max_charge_a.horizon_s or _PAPER_HORIZON_S,
        i_max_charge_a.voltage_limit_v or group.max_voltage_v,
    )
    tests = [
        [
            _Chamber(group, health, temperature_c).tests(peak, charge_peak, 2 * rated_current_a)
            for temperature_c in _TEMPERATURES_C
        ]
        for health in _HEALTHS
    ]
    return {
        "capacity_ah": round(group.capacity_ah, 2),
        "rated_current_a": rated_current_a,
        "cut_off_v": group.min_voltage_v,
        "full_v": group.max_voltage_v,
        "soc_pct": _SOC_PCT.tolist(),
        "c_rates": _C_RATES,
        "charge_c_rates": _CHARGE_C_RATES,
        "healths": _HEALTHS,
        "temperatures_c": _TEMPERATURES_C,
        "storage_v": _curve(group.ocv_v(_SOC_PCT)),
        **{name: [[one[name] for one in row] for row in tests] for name in tests[0][0]},
    }


def _curve(voltage_v: Floats) -> list[float]:
    rounded: list[float] = np.maximum.accumulate(np.round(voltage_v, 3)).tolist()
    return rounded


@dataclass(frozen=True)
class _Chamber:
    """The cell at one age and temperature. A C-rate is that of the new cell."""

    cell: Cell
    health: float
    temperature_c: float

    def tests(
        self, peak: tuple[float, float], charge_peak: tuple[float, float], greatest_a: float
    ) -> dict[str, Any]:
        """Each table. A peak is given by its horizon and its voltage limit."""
        discharges = [self._discharge(c_rate) for c_rate in _C_RATES]
        charges = map(self._charged, _CHARGE_C_RATES)
        return {
            "discharge_v": [_curve(voltage_v) for voltage_v, _ in discharges],
            "peak_a": [self._peak_a(states, *peak, greatest_a) for _, states in discharges],
            "peak_charge_a": [self._peak_a(one, *charge_peak, -greatest_a) for one in charges],
            "pulse_ohm": self._pulse_ohm(),
            "settling_s": [self._settling_s()],
        }

    def _discharge(self, c_rate: float) -> tuple[Floats, Floats]:
        """The voltage and the cell's state at each point of the grid, on the way down."""
        voltage_v, states = self._swept(110.0, _SOC_PCT[0], max(c_rate, _SLOWEST_C_RATE))
        return voltage_v[::-1], states[::-1].copy()

    def _charged(self, c_rate: float) -> Floats:
        """The cell's state at each point of the grid, on the way up."""
        if c_rate < 0:
            return self._discharge(-c_rate)[1]
        return self._swept(_SOC_PCT[0], _SOC_PCT[-1], -max(c_rate, _SLOWEST_C_RATE))[1]

    def _swept(self, from_pct: float, to_pct: float, c_rate: float) -> tuple[Floats, Floats]:
        moved_pct = np.arange(4 * abs(to_pct - from_pct) + 1) / 4
        time_s = moved_pct * 36 * self.health / abs(c_rate)
        voltage_v, states = self._draw(from_pct, c_rate, time_s)
        on_grid = np.searchsorted(moved_pct, np.sort(np.abs(_SOC_PCT - from_pct)))
        return voltage_v[on_grid], states[on_grid]

    def _peak_a(
        self, states: Floats, horizon_s: float, limit_v: float, greatest_a: float
    ) -> list[float]:
        """The size of the current that just lasts. `greatest_a` is negative for a charge."""
        conditions = map(float, (self.temperature_c, horizon_s, limit_v, greatest_a))
        lasting_a = _lasting_a(self.cell.params, states, *self._factors, *conditions)
        rounded: list[float] = np.round(np.abs(lasting_a), 2).tolist()
        return rounded

    def _pulse_ohm(self) -> list[float]:
        time_s = np.array([0.0, _PULSE_S])
        ends_v = [self._draw(soc_pct, 1.0, time_s)[0][-1] for soc_pct in _SOC_PCT]
        drop_v = self.cell.ocv_v(_SOC_PCT) - ends_v
        return [float(f"{ohm:.3g}") for ohm in drop_v / self.cell.capacity_ah]

    def _settling_s(self) -> float:
        """The mean time that the voltage takes to creep back after a load, past its first 10 s."""
        time_s = np.r_[0, _LOAD_S + np.arange(0.0, 3 * _LOAD_S, _PULSE_S)]
        current_a = np.where(time_s == _LOAD_S, self.cell.capacity_ah / 4, 0.0)
        load = time_s, current_a, np.full_like(time_s, self.temperature_c)
        voltage_v = model.simulate(self.cell.params, model.rested(62.0), *load, *self._factors)[0]
        left_v = voltage_v[-1] - voltage_v[2:]
        return round(max(_PULSE_S * float(left_v.sum() / max(left_v[0], 1e-6)), _PULSE_S))

    @property
    def _factors(self) -> tuple[float, float]:
        return self.health, resistance_growth(self.health)

    def _draw(self, soc_pct: float, c_rate: float, time_s: Floats) -> tuple[Floats, Floats]:
        ones = np.ones_like(time_s)
        load = time_s, c_rate * self.cell.capacity_ah * ones, self.temperature_c * ones
        return model.simulate(self.cell.params, model.rested(soc_pct), *load, *self._factors)


@kernel(error_model="numpy")
def _lasting_a(
    params: model.Params,
    states: Floats,
    capacity: float,
    resistance: float,
    temperature_c: float,
    horizon_s: float,
    limit_v: float,
    greatest_a: float,
) -> Floats:
    """The current that just lasts from each state. A bench's start asks for thousands."""
    # The tester logs once a second at most.
    samples = math.ceil(min(horizon_s, _MOST_SAMPLES))
    over = model.interval(params, horizon_s / samples, temperature_c)
    lasting_a, state = np.zeros(len(states)), np.empty(model.STATE_SIZE)
    for n in range(len(states)):
        unsafe_a = trial_a = greatest_a
        for _ in range(1 + _HALVINGS):
            state[:] = states[n]
            for _ in range(samples):
                after = model.advance(params, state, trial_a, over, capacity, resistance)
                if (after.voltage_v - limit_v) * greatest_a < 0:
                    unsafe_a = trial_a
                    break
                for i in range(model.STATE_SIZE):
                    state[i] = after.state[i]
            else:
                lasting_a[n] = trial_a
            if lasting_a[n] == greatest_a:
                break
            trial_a = (lasting_a[n] + unsafe_a) / 2
    return lasting_a
