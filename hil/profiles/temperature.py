"""The temperatures that a profile's steps set, as they move from tick to tick."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hil.battery.pack import PackState
from hil.profiles.profile import Profile
from hil.profiles.steps import Step
from hil.temperature_channels import channel_of_each_cell


class TemperatureRamps:
    """Each cell's present ramp. A ramp goes on through later steps until it ends or is replaced."""

    def __init__(self, profile: Profile, series: int, channels: int | None) -> None:
        for step in profile.walk():
            if step.temperature_c and (cell := step.temperature_c.cell or 1) > series:
                raise step.error(f"the pack has {series} cells, so no cell {cell}", "temperature_c")
        self._channel = channel_of_each_cell(channels or series, series)
        self._from_c, self._to_c, self._start_s = np.zeros((3, series))
        self._over_s = np.ones(series)
        self._is_moving = np.zeros(series, dtype=np.bool_)
        self.are_running = False

    def begin(self, step: Step, state: PackState, time_s: float) -> None:
        asked = step.temperature_c
        assert asked
        # A BMS could not know of a cell that differs from its sensor.
        cells = self._channel == self._channel[asked.cell - 1] if asked.cell else slice(None)
        self._from_c[cells], self._to_c[cells] = state.cell_temperature_c[cells], asked.to
        self._start_s[cells], self._over_s[cells] = time_s, max(asked.over_s, 1e-9)
        self._is_moving[cells] = self.are_running = True

    def applied(self, state: PackState, time_s: float) -> PackState:
        """The state with the temperatures of that time."""
        left = np.maximum(1 - (time_s - self._start_s) / self._over_s, 0.0)
        ramped_c = self._to_c + left * (self._from_c - self._to_c)
        cells_c = np.where(self._is_moving, ramped_c, state.cell_temperature_c)
        self._is_moving &= left > 0
        self.are_running = bool(self._is_moving.any())
        if np.ptp(cells_c) < 1e-9:
            return replace(state, temperature_c=float(cells_c[0]), warmer_k=None)
        mean_c = float(cells_c.mean())
        return replace(state, temperature_c=mean_c, warmer_k=cells_c - mean_c)
