"""The state of power: I_max from a current map, and run time from the discharge curves."""

from __future__ import annotations

import math

import numpy as np

from hil.firmware.makes.defects import Faults
from hil.firmware.makes.gauge import Gauge
from hil.firmware.makes.sensing import Reading
from hil.firmware.makes.tables import Tables

_LOAD_FILTER_S, _ASTRAY_PCT = 60.0, 2.0
_CURRENT_FILTER_S, _NOISE_OF_RATED, _HEAVY_OF_RATED = 5.0, 0.002, 0.1
_OBSERVER_TIME_S = 15.0
_CURVE_ERROR_V, _ERROR_V_PER_K = 0.02, 0.02
_TEMPERATURE_MEMORY_S = 1800.0
_I_MAX_DERATING = 0.94
_RUN_TIME_DERATING = 0.97
_RESERVE_PCT, _COUNT_ERROR = 0.15, 0.012
_NEAR_THE_LIMIT_V = 0.05
_IDLE_C_RATE = 1 / 50


class PowerLimits:
    """Predicts I_max and run time for the weakest cell, tracking its SOC from the least voltage."""

    def __init__(self, tables: Tables, gauge: Gauge, faults: Faults) -> None:
        self._faults = faults
        self._uses_mean_cell = bool(faults["limits-use-mean-cell"])
        self._tables = tables
        self._gauge = gauge
        self.start(0.0)

    def start(self, min_cell_v: float) -> None:
        self._load_a = self._current_a = 0.0
        self._is_astray = False
        self._usual_c: float | None = None
        self._weakest_pct = self._tables.soc_at(self._tables.storage_v, min_cell_v)

    def step(self, dt_s: float, reading: Reading) -> None:
        tables = self._tables
        tables.age(self._health)
        load_filter_s = _LOAD_FILTER_S * max(tables.slowness, 1.0)
        self._load_a += (reading.current_a - self._load_a) * min(dt_s / load_filter_s, 1.0)
        # A light load's noise is smoothed away. A step, or a heavy load, is taken at once.
        change_a = reading.current_a - self._current_a
        is_step = abs(change_a) > _NOISE_OF_RATED * tables.rated_current_a
        is_heavy = reading.current_a > _HEAVY_OF_RATED * tables.rated_current_a
        self._current_a += change_a * (
            1.0 if is_step or is_heavy else min(dt_s / _CURRENT_FILTER_S, 1.0)
        )
        self._weakest_pct -= reading.current_a * dt_s / 36 / self._capacity_ah
        rested_pct = self._gauge.of_cell("mean" if self._uses_mean_cell else "least")
        if self._gauge.is_anchored and abs(rested_pct - self._weakest_pct) > _ASTRAY_PCT:
            self._is_astray = True
        # After a wrong start its own correction is too slow, so it follows the gauge's.
        self._is_astray &= self._gauge.is_anchored
        self._weakest_pct = rested_pct if self._is_astray else self._weakest_pct
        steady_a = max(self._load_a, 0.0)
        curve_v = self._gauge.curve_v(steady_a)
        transient_v = (reading.current_a - steady_a) * tables.at(
            tables.pulse_ohm, self._weakest_pct
        )
        cell_v = reading.mean_cell_v if self._uses_mean_cell else reading.min_cell_v
        error_v = cell_v - (tables.at(curve_v, self._weakest_pct) - transient_v)
        # The voltage is believed where the curve is steep, and the load and temperature steady.
        slope = tables.slope_v_per_pct(curve_v, self._weakest_pct)
        std_v = (
            _CURVE_ERROR_V
            + 3 * abs(transient_v)
            + _ERROR_V_PER_K * self._unsettled_k(dt_s, reading)
        )
        correction_pct = error_v * slope / (slope**2 + std_v**2)
        self._weakest_pct += correction_pct * min(dt_s / _OBSERVER_TIME_S, 1.0)

    def _unsettled_k(self, dt_s: float, reading: Reading) -> float:
        """How far the coldest cell is from the others, and from its own recent past."""
        usual_c = reading.coldest_c if self._usual_c is None else self._usual_c
        self._usual_c = usual_c + (reading.coldest_c - usual_c) * dt_s / _TEMPERATURE_MEMORY_S
        return abs(reading.coldest_c - usual_c) + reading.warmest_c - reading.coldest_c

    def i_max_a(self) -> float:
        """The discharge limit, before the cap at the rated current."""
        if self._faults["i-max-ignores-polarisation"]:
            tables, soc_pct = self._tables, self._weakest_pct
            headroom_v = tables.at(tables.storage_v, soc_pct) - tables.cut_off_v
            return max(headroom_v / tables.at(tables.pulse_ohm, soc_pct) * _I_MAX_DERATING, 0.0)
        assumed_c = 25.0 if self._faults["i-max-ignores-temperature"] else None
        row_a = self._tables.peak_a(self._load_a, assumed_c)
        return self._tables.at(row_a, self._weakest_pct - _RESERVE_PCT) * _I_MAX_DERATING

    def i_max_charge_a(self, reading: Reading, limit_v: float) -> float:
        assumed_c = 25.0 if self._faults["charge-limit-ignores-cold"] else None
        row_a = self._tables.peak_charge_a(-self._load_a, assumed_c)
        tables, is_mean = self._tables, self._faults["charge-limit-uses-mean-cell"]
        counted_pct = self._gauge.of_cell("mean" if is_mean else "greatest")
        soc_pct = counted_pct + _RESERVE_PCT + _COUNT_ERROR * self._gauge.charged_since_rest_pct
        allowed_a = tables.at(row_a, soc_pct)
        headroom_v = limit_v - (reading.mean_cell_v if is_mean else reading.max_cell_v)
        if headroom_v < _NEAR_THE_LIMIT_V and assumed_c is None:
            # Whatever the counter says, no more than takes the measured cell there in a pulse.
            pulse_a = headroom_v / tables.at(tables.pulse_ohm, soc_pct) - reading.current_a
            allowed_a = min(allowed_a, max(pulse_a, 0.0))
        return allowed_a * _I_MAX_DERATING

    def run_time_s(
        self, reading: Reading, limit_v: float, floor_pct: float | None, *, holds_current: bool
    ) -> float:
        """The time until the weakest cell is at `limit_v`, or else the mean one at `floor_pct`."""
        tables, current_a = self._tables, self._current_a
        if current_a < _IDLE_C_RATE * tables.capacity_ah or reading.mean_cell_v <= 0:
            return math.inf
        cell_power_w = current_a * reading.mean_cell_v
        curve_v = pack_curve_v = tables.discharge_v(current_a)
        if reading.coldest_c < reading.warmest_c:
            pack_curve_v = tables.discharge_v(current_a, reading.temperature_c)
        if floor_pct is None:
            # The weakest cell ends the run, but the others hold the pack's voltage up.
            lead_pct = max(self._gauge.soc_pct - self._weakest_pct, 0) * (not self._uses_mean_cell)
            last_v = tables.at(pack_curve_v, tables.soc_at(curve_v, limit_v) + lead_pct)
            last_a = current_a if holds_current else cell_power_w / last_v
            empty_pct = tables.soc_at(tables.discharge_v(last_a), limit_v)
            usable_pct = max(self._weakest_pct - empty_pct - _RESERVE_PCT, 0.0)
            end_pct, capacity_ah = empty_pct + _RESERVE_PCT + lead_pct, self._capacity_ah
        else:
            usable_pct = max(self._gauge.soc_pct - floor_pct - _RESERVE_PCT, 0.0)
            end_pct, capacity_ah = floor_pct, self._gauge.capacity_ah
        way_v = np.interp(end_pct + usable_pct * _MIDPOINTS, tables.soc_pct, pack_curve_v)
        mean_a = current_a if holds_current else cell_power_w * way_v.size / float(way_v.sum())
        return 36 * usable_pct * capacity_ah / mean_a * _RUN_TIME_DERATING

    @property
    def _health(self) -> float:
        return self._gauge.health if self._uses_mean_cell else self._gauge.weakest_health

    @property
    def _capacity_ah(self) -> float:
        return self._gauge.capacity_ah * self._health / self._gauge.health


_MIDPOINTS = (np.arange(12) + 0.5) / 12
