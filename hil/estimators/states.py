"""Every series cell's model state over time: what SOC and both predictions are made from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from hil.arrays import Floats, Ints
from hil.battery import model
from hil.battery.cell import Cell
from hil.estimators.measurements import COVERAGE, Estimate
from hil.jit import kernel

Record = TypeVar("Record", bound="CellStates | StateStd | Estimate")


@dataclass(frozen=True, eq=False)
class StateStd:
    """Standard deviations of estimated states, [samples, series]."""

    soc_pct: Floats
    per_capacity_factor: Floats
    resistance_factor: Floats
    voltage_v: Floats  # [samples], of the model against the cells
    followed_v: Floats | None = None  # [samples], of `CellStates.followed_v`


@dataclass(frozen=True, eq=False)
class CellStates:
    """The model state of every series cell at every sample.

    `cell` is one nominal series group, and the factors turn it into each individual.
    """

    cell: Cell
    time_s: Floats  # [samples]
    current_a: Floats  # [samples]
    temperature_c: Floats  # [samples]
    power_w: Floats  # [samples], of the whole pack
    state: Floats  # [samples, series, model.STATE_SIZE]
    capacity_factor: Floats  # [samples, series]
    resistance_factor: Floats  # [samples, series]
    std: StateStd | None = None  # None: the states are exact
    # The states above are those that best explain the voltage, as predictions need them. These
    # are what a tester would count. The capacity owes nothing to the stated one.
    found_soc_pct: Estimate | None = None
    found_capacity_ah: Estimate | None = None
    # [samples]: the mean cell's voltage without its noise, and with the errors of the model.
    followed_v: Floats | None = None
    warmer_k: Floats | None = None  # [samples, series], above `temperature_c`; None: all are alike

    @property
    def cell_temperature_c(self) -> Floats:
        """[samples, series]."""
        return of_each_cell_c(self.temperature_c, self.warmer_k, self.state.shape[1])

    @property
    def cell_soc_pct(self) -> Floats:
        return self.state[:, :, model.SOC]

    @property
    def capacity_ah(self) -> Floats:
        """The capacity of the mean series group at each sample."""
        return np.asarray(self.cell.capacity_ah * self.capacity_factor.mean(axis=1))

    def at(self, samples: Ints) -> CellStates:
        """These states at some of their samples."""
        return _taken(self, samples)

    def weakened(self, *, on_charge: bool = False) -> CellStates:
        """These states at the weak edge of their uncertainty, in every respect at once."""
        if self.std is None:
            return self
        state = self.state.copy()
        state[:, :, model.SOC] += (1 if on_charge else -1) * COVERAGE * self.std.soc_pct
        return replace(
            self,
            state=state,
            capacity_factor=1
            / (1 / self.capacity_factor + COVERAGE * self.std.per_capacity_factor),
            resistance_factor=self.resistance_factor + COVERAGE * self.std.resistance_factor,
            std=None,
        )

    def model_v(self, current_a: Floats) -> Floats:
        """The mean cell's voltage by these states alone, under a current for each sample."""
        signals = current_a, self.cell_temperature_c, self.resistance_factor
        return _mean_voltage_v(self.cell.params, self.state, *signals)

    def voltage_uncertainty_v(self) -> Floats:
        """How far the model's voltage may be from the cell's, at each sample."""
        if self.std is None:
            return np.zeros_like(self.time_s)
        return COVERAGE * self.std.voltage_v


def of_each_cell_c(mean_c: Floats, warmer_k: Floats | None, series: int) -> Floats:
    """Each series cell's temperature at each sample."""
    return np.asarray(mean_c[:, None] + (np.zeros(series) if warmer_k is None else warmer_k))


@kernel()
def _mean_voltage_v(
    params: model.Params, state: Floats, current_a: Floats, temperature_c: Floats, factor: Floats
) -> Floats:
    samples, series = factor.shape
    total_v = np.zeros(samples)
    for k in range(samples):
        for c in range(series):
            load = current_a[k], temperature_c[k, c], factor[k, c]
            total_v[k] += model.voltage(params, state[k, c], *load)
    return np.asarray(total_v / series)


def _taken(record: Record, samples: Ints) -> Record:
    changes: dict[str, Any] = {}
    for name, value in vars(record).items():
        if isinstance(value, np.ndarray):
            changes[name] = value[samples]
        elif isinstance(value, StateStd | Estimate):
            changes[name] = _taken(value, samples)
    return replace(record, **changes)


def soc_pct(states: CellStates) -> Estimate:
    """The pack's SOC: the mean over its cells, each in per cent of its present capacity."""
    if states.found_soc_pct is not None:
        return states.found_soc_pct
    values = states.cell_soc_pct.mean(axis=1)
    return Estimate(values, np.zeros_like(values))
