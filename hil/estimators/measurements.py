"""What an estimator is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError

# A stated uncertainty is this many standard deviations.
COVERAGE = 2.0
# A smaller current is a rest. It leaves room for a current sensor's offset.
REST_C_RATE = 1 / 20
# No voltage shows a gain error of the current sensor: it goes straight into the capacity.
CURRENT_GAIN_STD = 0.005


@dataclass(frozen=True)
class Measurements:
    """The signals that a BMS was given. The published methods take the first to be at rest.

    A sample holds the current over the interval that ends at its time. A cell voltage may be
    NaN where it was not read.
    """

    time_s: Floats
    current_a: Floats
    cell_voltage_v: Floats
    temperature_c: Floats

    def __post_init__(self) -> None:
        for name, values in list(vars(self).items()):
            object.__setattr__(self, name, np.ascontiguousarray(values, dtype=np.float64))
        if self.time_s.ndim != 1 or not self.time_s.size:
            raise InputError("measurements: time_s must list at least one sample")
        samples = len(self.time_s)
        for name in ("time_s", "current_a", "temperature_c"):
            values = getattr(self, name)
            if values.shape != (samples,):
                raise InputError(f"measurements: {name} has shape {values.shape}, not ({samples},)")
            if (bad := np.flatnonzero(~np.isfinite(values))).size:
                raise InputError(f"measurements: {name} is not a number at sample {bad[0]}")
        shape = self.cell_voltage_v.shape
        if len(shape) != 2 or shape[0] != samples or not shape[1]:
            raise InputError(
                f"measurements: cell_voltage_v has shape {shape}, not ({samples}, cells in series)"
            )
        if (back := np.flatnonzero(np.diff(self.time_s) < 0)).size:
            raise InputError(f"measurements: time runs backwards at sample {back[0] + 1}")

    def __getitem__(self, samples: slice) -> Measurements:
        return Measurements(*(values[samples] for values in vars(self).values()))

    @property
    def dt_s(self) -> Floats:
        """The interval that ends at each sample; zero for the first."""
        return np.diff(self.time_s, prepend=self.time_s[0])

    @property
    def discharged_ah(self) -> Floats:
        return np.cumsum(self.current_a * self.dt_s) / 3600

    def rested_voltage_v(self) -> Floats:
        """The first sample's cell voltages, from which every estimator starts."""
        first: Floats = self.cell_voltage_v[0]
        if (unread := np.flatnonzero(~np.isfinite(first))).size:
            raise InputError(f"measurements: cell {unread[0] + 1} has no first voltage to start at")
        return first


@dataclass(frozen=True)
class Estimate:
    """A value at every sample, and the half-width of the band (two sigma) that should hold it."""

    values: Floats
    uncertainty: Floats
