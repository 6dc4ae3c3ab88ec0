"""Cells in series and parallel, each a little different: explicit state in, state out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from pydantic import Field
from scipy.optimize import brentq, minimize_scalar

from hil.arrays import Floats
from hil.battery import model
from hil.battery.cell import Cell
from hil.battery.parallel import GREATEST_C_RATE, holding_current_a, step_groups
from hil.errors import InputError
from hil.files import FileModel

# Each per cent of capacity lost adds this many per cent of resistance: half as much again at 80 %.
RESISTANCE_GAIN_PER_FADE = 2.5
_CLIP_SIGMA = 3.0

Health = TypeVar("Health", float, Floats)


def resistance_growth(health: Health) -> Health:
    """The factor on the resistance of a cell that has this share of its capacity left."""
    return 1 + RESISTANCE_GAIN_PER_FADE * (1 - health)


class Spread(FileModel):
    """Standard deviations between a pack's cells. Draws are clipped at three of them."""

    capacity_pct: float = Field(default=0, ge=0, le=30)
    resistance_pct: float = Field(default=0, ge=0, le=30)
    soc_pct: float = Field(default=0, ge=0, le=30)


@dataclass(frozen=True, eq=False)
class PackState:
    """The pack at the end of a step, under the current that flowed during it."""

    current_a: float
    cell_voltage_v: Floats  # [series]
    group_soc_pct: Floats  # [series]: the charge in a parallel group over its capacity
    soc_pct: float  # the mean of the groups
    temperature_c: float  # the mean of the groups
    cell_states: Floats  # [series, parallel, model.STATE_SIZE]
    cell_current_a: Floats  # [series, parallel]
    ambient_c: float | None = None  # None holds the temperature
    warmer_k: Floats | None = (
        None  # [series]: each group's temperature less the mean, if they differ
    )

    @property
    def voltage_v(self) -> float:
        return float(self.cell_voltage_v.sum())

    @property
    def cell_temperature_c(self) -> Floats:
        warmer_k = np.zeros(len(self.group_soc_pct)) if self.warmer_k is None else self.warmer_k
        return self.temperature_c + warmer_k


@dataclass(frozen=True, eq=False)
class Pack:
    """Cells in series and parallel, at one state of health.

    The three arrays are [series, parallel], and describe each cell when new.
    """

    cell: Cell
    capacity_factor: Floats
    resistance_factor: Floats
    soc_offset_pct: Floats
    soh_pct: float = 100.0

    def __post_init__(self) -> None:
        if not 0 < self.soh_pct <= 120:
            raise InputError(f"soh_pct must be above 0 and at most 120, but is {self.soh_pct:g}")
        shape = self.capacity_factor.shape
        if (
            len(shape) != 2
            or not shape == self.resistance_factor.shape == self.soc_offset_pct.shape
        ):
            raise InputError("a pack's factors must all be tables of series by parallel")
        if not ((self.capacity_factor > 0).all() and (self.resistance_factor > 0).all()):
            raise InputError("a pack's capacity and resistance factors must be above 0")

    @classmethod
    def build(
        cls,
        cell: Cell,
        series: int,
        parallel: int,
        spread: Spread = Spread(),  # noqa: B008 (it is frozen)
        seed: int = 0,
        soh_pct: float = 100.0,
    ) -> Pack:
        if series < 1 or parallel < 1:
            raise InputError(f"a pack needs at least one cell, but is {series}S{parallel}P")
        draws = np.random.default_rng(seed).standard_normal((3, series, parallel))
        capacity, resistance, soc = np.clip(draws, -_CLIP_SIGMA, _CLIP_SIGMA)
        return cls(
            cell,
            1 + capacity * spread.capacity_pct / 100,
            1 + resistance * spread.resistance_pct / 100,
            soc * spread.soc_pct,
            soh_pct,
        )

    def aged(self, soh_pct: float) -> Pack:
        """The same cells with `soh_pct` of the capacity that they had when new."""
        return replace(self, soh_pct=soh_pct)

    def imbalanced(self, by_pct: float) -> Pack:
        """The same cells, with the middle group so many points of SOC above the others."""
        offset_pct = self.soc_offset_pct.copy()
        offset_pct[self.series // 2] += by_pct
        return replace(self, soc_offset_pct=offset_pct)

    @property
    def series(self) -> int:
        return int(self.capacity_factor.shape[0])

    @property
    def parallel(self) -> int:
        return int(self.capacity_factor.shape[1])

    @property
    def rated_capacity_ah(self) -> float:
        return self.parallel * self.cell.capacity_ah

    @property
    def rated_energy_wh(self) -> float:
        return self.series * self.cell.nominal_voltage_v * self.rated_capacity_ah

    @property
    def group_capacity_ah(self) -> Floats:
        return np.asarray(self.cell.capacity_ah * self._present[0].sum(axis=1))

    @property
    def capacity_ah(self) -> float:
        """The present capacity of the mean parallel group."""
        return float(self.group_capacity_ah.mean())

    @cached_property
    def _params(self) -> model.Params:
        """Kept here, since pydantic's look-up would be a third of a small pack's step."""
        return self.cell.params

    @cached_property
    def _present(self) -> tuple[Floats, Floats]:
        """The capacity and the resistance factors at this state of health."""
        health = self.soh_pct / 100
        return self.capacity_factor * health, self.resistance_factor * resistance_growth(health)

    def rested(self, soc_pct: float, temperature_c: float, *, warms: bool = False) -> PackState:
        """The pack at rest, with `soc_pct` as its mean. `warms` turns the thermal model on.

        Cells in parallel have levelled out, so the spread of SOC lies between the groups.
        """
        if warms and self.cell.thermal is None:
            raise InputError(f"cell {self.cell.name!r} has no thermal model, so it cannot warm")
        offset_pct = self.soc_offset_pct[:, 0]
        group_soc_pct = soc_pct + offset_pct - offset_pct.mean()
        states = np.zeros((self.series, self.parallel, model.STATE_SIZE))
        states[:, :, model.SOC] = group_soc_pct[:, None]
        return PackState(
            current_a=0.0,
            cell_voltage_v=self.cell.ocv_v(group_soc_pct),
            group_soc_pct=group_soc_pct,
            soc_pct=float(soc_pct),
            temperature_c=float(temperature_c),
            cell_states=states,
            cell_current_a=np.zeros((self.series, self.parallel)),
            ambient_c=float(temperature_c) if warms else None,
        )

    def step(self, state: PackState, current_a: float, dt_s: float) -> PackState:
        if not (math.isfinite(current_a) and 0 <= dt_s < math.inf):
            raise ValueError(f"a pack cannot be stepped by {current_a} A for {dt_s} s")
        self._check_size(state)
        params, current_a, dt_s = self._params, float(current_a), float(dt_s)
        temperature_c = float(state.temperature_c)
        states, currents_a, voltage_v, group_soc_pct, soc_pct = step_groups(
            params,
            state.cell_states,
            state.cell_current_a,
            current_a,
            dt_s,
            temperature_c,
            self._warmer_k(state),
            *self._present,
        )
        if state.ambient_c is not None:
            loss_v = float(np.mean(self.cell.ocv_v(group_soc_pct) - voltage_v))
            heat_w = loss_v * current_a / self.parallel
            temperature_c = model.warmed(params, temperature_c, state.ambient_c, heat_w, dt_s)
        return PackState(
            current_a,
            voltage_v,
            group_soc_pct,
            soc_pct,
            temperature_c,
            states,
            currents_a,
            state.ambient_c,
            state.warmer_k,
        )

    def current_for_power(self, state: PackState, power_w: float, dt_s: float) -> float:
        """The least current that gives `power_w` at the step's end; NaN if there is none."""
        if power_w == 0:
            return 0.0

        def voltage_v(current_a: float) -> float:
            return self.step(state, current_a, dt_s).voltage_v

        # The voltage is nearly a line in the current, so secants need two or three steps.
        last_a = power_w / (self.series * max(state.cell_voltage_v[0], self.cell.min_voltage_v))
        last_v = voltage_v(last_a)
        current_a = power_w / last_v if last_v > 0 else last_a
        for _ in range(8):
            if current_a == last_a:
                break
            now_v = voltage_v(current_a)
            if math.isclose(current_a * now_v, power_w, rel_tol=1e-7):
                return float(current_a)
            ohm = (last_v - now_v) / (current_a - last_a)
            open_v = now_v + ohm * current_a
            discriminant = open_v**2 - 4 * ohm * power_w
            if discriminant < 0 or open_v <= 0:
                break
            last_a, last_v = current_a, now_v
            current_a = 2 * power_w / (open_v + math.sqrt(discriminant))

        def surplus_w(current_a: float) -> float:
            return current_a * voltage_v(current_a) - power_w

        far_a = -GREATEST_C_RATE * self.rated_capacity_ah
        if power_w > 0:
            short_a = self.current_for_cell_voltage(state, 0.25 * self.cell.min_voltage_v, dt_s)
            if not short_a > 0:
                return math.nan
            far_a = minimize_scalar(lambda a: -surplus_w(a), bounds=(0, short_a)).x
        if surplus_w(far_a) * power_w < 0:
            return math.nan
        return float(brentq(surplus_w, 0, far_a, xtol=1e-9))

    def current_for_cell_voltage(
        self, state: PackState, cell_voltage_v: float, dt_s: float
    ) -> float:
        """The current that holds the highest cell there on charge, or the lowest on discharge.

        It is 0 when, with no current, some cells would lie above that voltage and some below.
        """
        if not (math.isfinite(cell_voltage_v) and 0 <= dt_s < math.inf):
            raise ValueError(f"a pack cannot be held at {cell_voltage_v} V for {dt_s} s")
        self._check_size(state)
        return holding_current_a(
            self._params,
            state.cell_states,
            state.cell_current_a,
            float(cell_voltage_v),
            float(dt_s),
            float(state.temperature_c),
            self._warmer_k(state),
            *self._present,
        )

    def _warmer_k(self, state: PackState) -> Floats:
        return np.zeros(len(self.capacity_factor)) if state.warmer_k is None else state.warmer_k

    def _check_size(self, state: PackState) -> None:
        if state.cell_current_a.shape != self.capacity_factor.shape:
            raise ValueError("the state is that of a pack of another size")

    def to_dict(self) -> dict[str, Any]:
        return {
            "cell": self.cell.model_dump(mode="json", exclude_none=True),
            "capacity_factor": self.capacity_factor.tolist(),
            "resistance_factor": self.resistance_factor.tolist(),
            "soc_offset_pct": self.soc_offset_pct.tolist(),
            "soh_pct": self.soh_pct,
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Pack:
        try:
            return cls(
                Cell.model_validate(data["cell"]),
                np.array(data["capacity_factor"], float),
                np.array(data["resistance_factor"], float),
                np.array(data["soc_offset_pct"], float),
                float(data["soh_pct"]),
            )
        except KeyError as error:
            raise InputError(f"the stored pack has no {error}") from None
        except (TypeError, ValueError) as error:
            raise InputError(f"the stored pack is damaged: {error}") from None
