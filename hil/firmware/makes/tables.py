"""The calibration in flash: a cell datasheet, and the look-ups into it."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hil.arrays import Floats

_AGEING = ("discharge_v", "pulse_ohm", "peak_a", "peak_charge_a", "settling_s")


def blend(axis: Sequence[float], rows: Floats, position: float) -> Floats:
    """The row at `position` on `axis`, held at both ends."""
    upper = min(max(bisect_right(axis, position), 1), len(axis) - 1)
    share = min(max((position - axis[upper - 1]) / (axis[upper] - axis[upper - 1]), 0.0), 1.0)
    row: Floats = rows[upper - 1] + share * (rows[upper] - rows[upper - 1])
    return row


class Tables:
    """The firmware's look-up tables.

    Every table runs along `soc_pct`. Call `select` when the temperature may have moved, and
    `age` when the health has.
    """

    def __init__(self, datasheet: Mapping[str, Any]) -> None:
        self.capacity_ah: float = datasheet["capacity_ah"]
        self.rated_current_a: float = datasheet["rated_current_a"]
        self.cut_off_v: float = datasheet["cut_off_v"]
        self.soc_pct: Floats = np.array(datasheet["soc_pct"])
        self.storage_v: Floats = np.array(datasheet["storage_v"])
        self._c_rates: list[float] = datasheet["c_rates"]
        self._temperatures_c: list[float] = datasheet["temperatures_c"]
        self._healths: list[float] = datasheet["healths"]
        self._by_health = {name: np.array(datasheet[name]) for name in _AGEING}
        self._charge_c_rates: list[float] = datasheet["charge_c_rates"]
        self.full_v: float = datasheet["full_v"]
        energy = np.r_[0, np.cumsum(np.diff(self.soc_pct) * self.storage_v[1:])]
        self.energy_pct: Floats = (
            100 * (energy - self.at(energy, 0)) / (self.at(energy, 100) - self.at(energy, 0))
        )
        self._temperature_c, self._health = 25.0, math.nan
        self.age(1.0)

    def age(self, health: float) -> None:
        if health != self._health:
            self._health = health
            self._by_temperature = {
                name: blend(self._healths, rows, health) for name, rows in self._by_health.items()
            }
            self._blend()

    def select(self, temperature_c: float) -> None:
        if temperature_c != self._temperature_c:
            self._temperature_c = temperature_c
            self._blend()

    def _blend(self) -> None:
        self._selected = {name: self._rows(name, self._temperature_c) for name in _AGEING}
        self.pulse_ohm = self._selected["pulse_ohm"]
        self.slowness = float(self._selected["settling_s"][0] / self._rows("settling_s", 25.0)[0])
        """How many times as long as in a room the voltage takes to settle."""
        self.hysteresis_v: Floats = self.storage_v - self._selected["discharge_v"][0]

    def discharge_v(self, current_a: float, temperature_c: float | None = None) -> Floats:
        """The voltage curve under a steady discharge, by default at the selected temperature."""
        rows = self._rows("discharge_v", temperature_c)
        return blend(self._c_rates, rows, current_a / self.capacity_ah)

    def peak_a(self, preload_a: float, temperature_c: float | None = None) -> Floats:
        """The current that just lasts the horizon, after a steady `preload_a`."""
        rows = self._rows("peak_a", temperature_c)
        return blend(self._c_rates, rows, preload_a / self.capacity_ah)

    def peak_charge_a(self, precharge_a: float, temperature_c: float | None = None) -> Floats:
        rows = self._rows("peak_charge_a", temperature_c)
        return blend(self._charge_c_rates, rows, precharge_a / self.capacity_ah)

    def _rows(self, name: str, temperature_c: float | None) -> Floats:
        if temperature_c is None:
            return self._selected[name]
        return blend(self._temperatures_c, self._by_temperature[name], temperature_c)

    def at(self, row: Floats, soc_pct: float) -> float:
        return float(np.interp(soc_pct, self.soc_pct, row))

    def soc_at(self, curve_v: Floats, voltage_v: float) -> float:
        return float(np.interp(voltage_v, curve_v, self.soc_pct))

    def slope_v_per_pct(self, curve_v: Floats, soc_pct: float) -> float:
        return self.at(curve_v, soc_pct + 0.5) - self.at(curve_v, soc_pct - 0.5)
