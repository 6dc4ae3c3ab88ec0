"""A BMS that estimates all that the papers do, in whichever sense its build asks for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from statistics import fmean
from typing import Any

import numpy as np

from hil.firmware.makes.base import Make
from hil.firmware.makes.derating import derated_a, is_forbidden
from hil.firmware.makes.display import Display
from hil.firmware.makes.gauge import REMEMBERED, Gauge
from hil.firmware.makes.limits import PowerLimits
from hil.firmware.makes.sensing import Reading
from hil.firmware.makes.soc_chain import SocOutput
from hil.firmware.protocol import Sensed

_BOOT_S = 3.0
EXTRAS = ("soe_pct", "remaining_ah")
"""What it reports beyond the shipped quantities, for a map that asks."""
_ESTIMATES = ("soc_pct", "soh_pct", "i_max_a", "i_max_charge_a", "time_to_limit_s")


class Generic(Make):
    """The make that estimates SOC, SOH, I_max and time-to-limit."""

    def _set_up(self, remembered: Mapping[str, Any], stored_soc_pct: float | None) -> None:
        self._stored_soc_pct = remembered.get("soc_pct", stored_soc_pct)
        self._gauge = Gauge(self.tables, self.faults, self.means["soc_pct"])
        vars(self._gauge).update(
            {name: remembered[name] for name in remembered.keys() & REMEMBERED}
        )
        self._limits = PowerLimits(self.tables, self._gauge, self.faults)
        self._uptime_s = 0.0
        self._boot_readings: list[Reading] = []
        self._output: SocOutput | None = None

    def _remembered(self) -> Mapping[str, Any]:
        names = () if self.faults["soh-lost-at-reset"] else REMEMBERED
        remembered = {name: getattr(self._gauge, name) for name in names}
        if self.means["soc_pct"].get("kept_through_reset") and not self.faults["soc-lost-at-reset"]:
            remembered["soc_pct"] = self._gauge.soc_pct if self._output else self._stored_soc_pct
        return {name: value for name, value in remembered.items() if value is not None}

    def _estimate(
        self, dt_s: float, sensed: Sensed, reading: Reading
    ) -> Mapping[str, float | None]:
        if not math.isnan(sensed.written_soc_pct):
            self._stored_soc_pct, self._output = self._as_true(sensed.written_soc_pct), None
        if (output := self._output) is None:
            self._boot(dt_s, reading)
            return dict.fromkeys((*_ESTIMATES, *self.extras), math.nan)
        self._gauge.step(dt_s, reading)
        self._limits.step(dt_s, reading)
        soc_pct = self._display.shown_pct(dt_s, reading, self._own_pct())
        estimates = {
            "soc_pct": output.sent_pct(dt_s, reading, soc_pct),
            "soh_pct": self._soh_pct(output.loaded_s),
            "i_max_a": self._current_limit_a("i_max_a", reading),
            "i_max_charge_a": self._current_limit_a("i_max_charge_a", reading),
            "time_to_limit_s": self._time_to_limit_s(reading),
        }
        gauge, tables = self._gauge, self.tables
        if "soe_pct" in self.extras:
            estimates["soe_pct"] = tables.at(tables.energy_pct, gauge.soc_pct)
        if "remaining_ah" in self.extras:
            estimates["remaining_ah"] = gauge.soc_pct / 100 * gauge.health * tables.capacity_ah
        return estimates

    def _boot(self, dt_s: float, reading: Reading) -> None:
        """It is powered from the cells."""
        if reading.min_cell_v < 1:
            return
        readings = self._boot_readings
        readings.append(reading)
        self._uptime_s += dt_s
        if self._uptime_s >= _BOOT_S:
            cells_v = [
                fmean(column) for column in zip(*(r.extremes_v for r in readings), strict=True)
            ]
            self._gauge.start(cells_v, self._stored_soc_pct)
            self._limits.start(cells_v[0])
            first_pct = self._own_pct()
            self._display = Display(self.means["soc_pct"], self.tables.capacity_ah, first_pct)
            self._output = SocOutput(self.faults, self.tables.capacity_ah, first_pct)

    def _own_pct(self) -> float:
        return self._as_shown(self._gauge.of_cell(self.means["soc_pct"].get("cell", "mean")))

    def _as_shown(self, soc_pct: float) -> float:
        means = self.means["soc_pct"]
        if means.get("basis") == "energy":
            soc_pct = self.tables.at(self.tables.energy_pct, soc_pct)
        if means.get("capacity") == "rated":
            soc_pct *= self._gauge.health
        low_pct, high_pct = means.get("window_pct", (0, 100))
        return float(100 * (soc_pct - low_pct) / (high_pct - low_pct))

    def _as_true(self, shown_pct: float) -> float:
        grid_pct = self.tables.soc_pct
        return float(np.interp(shown_pct, [self._as_shown(pct) for pct in grid_pct], grid_pct))

    def _soh_pct(self, loaded_s: float) -> float:
        faults, means, gauge = self.faults, self.means["soh_pct"], self._gauge
        new_ah = self.tables.capacity_ah
        left_pct = 100 * gauge.health * new_ah / means.get("base_ah", new_ah)
        if faults["soh-counts-cycles"]:
            left_pct = 100 - faults["soh-counts-cycles"] * gauge.full_cycles
        left_pct += faults["soh-bias"] - faults["soh-drifts"] * loaded_s / 3600
        left_pct += faults["soh-rises"] * gauge.charged_cycles
        left_pct = max(left_pct, faults["soh-floor"])
        end_pct = means.get("end_of_life_pct", 0)
        return float(min(max(100 * (left_pct - end_pct) / (100 - end_pct), 0.0), 100.0))

    def _current_limit_a(self, name: str, reading: Reading) -> float:
        means = self.means[name]
        if is_forbidden(name, means, reading, self.faults):
            return 0.0
        if means.get("method") == "derating":
            return self.faults.current_limit_a(
                name, derated_a(name, means, reading, self.tables, self.faults)
            )
        if not means and name != "i_max_a":
            return math.nan
        if name == "i_max_a":
            peak_a = self._limits.i_max_a()
        else:
            limit_v = means.get("voltage_limit_v", self.tables.full_v)
            peak_a = self._limits.i_max_charge_a(reading, limit_v)
        cap_a: float = means.get("cap_a", self.tables.rated_current_a)
        return min(self.faults.current_limit_a(name, peak_a), cap_a)

    def _time_to_limit_s(self, reading: Reading) -> float:
        means, faults = self.means["time_to_limit_s"], self.faults
        floor_pct = means.get("soc_floor_pct")
        if floor_pct is not None:
            floor_pct = self._as_true(floor_pct)
        time_s = self._limits.run_time_s(
            reading,
            means.get("voltage_limit_v", self.tables.cut_off_v),
            floor_pct,
            holds_current=means.get("hold") == "current" or faults["time-at-constant-current"] > 0,
        )
        time_s *= 1 + faults["time-to-limit-optimistic"] / 100
        if time_s >= means.get("horizon_s", 3600):
            return math.inf
        return time_s / 60 if faults["time-in-minutes"] else time_s
