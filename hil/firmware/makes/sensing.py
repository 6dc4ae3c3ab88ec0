"""The analogue front end: noisy, quantised and a little out of calibration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.firmware.makes.defects import Faults
from hil.firmware.protocol import Sensed

_CELL_STEP_V = 0.001
_CELL_NOISE_V = 0.0005
_CELL_OFFSET_V = 0.0004
_CURRENT_GAIN = 1.003
_CURRENT_COUNTS = 8192
"""Counts of the converter from zero to the rated current."""
_CURRENT_NOISE_COUNTS = 3.0
_CURRENT_OFFSET_COUNTS = 1.0
_TEMPERATURE_STEP_C = 0.5


class Reading(NamedTuple):
    """What the front end measures in one conversion."""

    pack_v: float
    mean_cell_v: float
    min_cell_v: float
    max_cell_v: float
    current_a: float
    temperature_c: float
    """The mean of the cells."""
    coldest_c: float
    warmest_c: float
    cell_v: Floats

    @classmethod
    def of(cls, sensed: Sensed) -> Reading:
        cell_v, pack_v = sensed.cell_voltage_v, float(sensed.cell_voltage_v.sum())
        extremes_v = float(cell_v.min()), float(cell_v.max())
        cells_c = list(map(float, sensed.temperature_c))
        celsius = sum(cells_c) / len(cells_c), min(cells_c), max(cells_c)
        return cls(pack_v, pack_v / cell_v.size, *extremes_v, sensed.current_a, *celsius, cell_v)

    @property
    def extremes_v(self) -> tuple[float, float, float]:
        return self.min_cell_v, self.mean_cell_v, self.max_cell_v


class FrontEnd:
    """The sensors of the shipped makes. As hardware, they last through a power cycle."""

    def __init__(self, rated_current_a: float, series: int, seed: int, faults: Faults) -> None:
        self._gain = _CURRENT_GAIN * (1 + faults["current-gain"] / 100)
        self._gain *= -1 if faults["current-sign-reversed"] else 1
        self._offset = _CURRENT_OFFSET_COUNTS + faults["current-offset"] / 100 * _CURRENT_COUNTS
        self._random = np.random.default_rng([seed, 0xAFE])
        self._amps_per_count = rated_current_a / _CURRENT_COUNTS
        self._offset_v = self._random.normal(0.0, _CELL_OFFSET_V, series)

    def convert(
        self, cell_voltage_v: Floats, current_a: float, temperature_c: Floats
    ) -> tuple[Floats, float, Floats]:
        """The same three, as they are measured."""
        sensed_v = cell_voltage_v + self._random.normal(self._offset_v, _CELL_NOISE_V)
        cell_v = np.rint(sensed_v / _CELL_STEP_V) * _CELL_STEP_V
        counts = current_a * self._gain / self._amps_per_count
        counts += self._random.normal(self._offset, _CURRENT_NOISE_COUNTS)
        sensed_c = np.rint(temperature_c / _TEMPERATURE_STEP_C) * _TEMPERATURE_STEP_C
        return cell_v, round(counts) * self._amps_per_count, sensed_c
