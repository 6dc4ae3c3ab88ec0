"""What a BMS may mean by its SOC, and how it comes by it."""

from __future__ import annotations

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator
from scipy.integrate import cumulative_trapezoid

from hil.arrays import Floats
from hil.battery.cell import Cell
from hil.core.quantity import Meaning, Ratings
from hil.estimators import CellStates
from hil.files import Bounds

_REST_C_RATE = 1 / 20
_GRID_PCT = np.arange(-10, 110.5, 0.5)
_PICK: dict[str, Any] = {"mean": np.mean, "least": np.min, "greatest": np.max}


class SocMeaning(Meaning):
    """What a BMS means by its SOC, where that starts from, and how it promises to behave."""

    PROMISES: ClassVar = (
        "max_step_pct",
        "never_rises_in_discharge",
        "exact_at",
        "kept_through_reset",
        "recovers_within_s",
        "round_trip_error_pct",
    )

    window_pct: Bounds = (0.0, 100.0)
    basis: Literal["charge", "energy"] = "charge"
    cell: Literal["mean", "least", "greatest"] = "mean"
    capacity: Literal["present", "rated"] = "present"
    starts_from: Literal["voltage", "memory", "write", "full"] | None = None
    resets_at: tuple[Literal["full", "empty"], ...] | None = None
    full_v: PositiveFloat | None = None
    """A charge that tapers with the highest cell at this voltage is a full one."""
    empty_v: PositiveFloat | None = None
    rest_s: PositiveFloat | None = None
    rest_below_a: PositiveFloat | None = None
    rest_below_c_rate: PositiveFloat | None = None
    max_step_pct: PositiveFloat | None = None
    never_rises_in_discharge: bool = False
    exact_at: tuple[Literal["full", "empty"], ...] | None = None
    """The ends at which it shows 100 and 0."""
    kept_through_reset: bool = False
    recovers_within_s: PositiveFloat | None = None
    """How soon a wrong SOC is within its limit again, at rest."""
    round_trip_error_pct: float | None = Field(default=None, gt=0, le=100)
    """How far it may count a charge and an equal discharge apart, in per cent of either."""

    @model_validator(mode="after")
    def _one_rest_current(self) -> Self:
        if self.rest_below_a and self.rest_below_c_rate:
            raise ValueError("give rest_below_a or rest_below_c_rate, not both")
        return self

    def for_pack(self, ratings: Ratings) -> Self:
        c_rate = self.rest_below_c_rate or _REST_C_RATE
        return self.with_defaults(
            rest_below_a=c_rate * ratings.capacity_ah,
            full_v=ratings.max_cell_voltage_v,
            empty_v=ratings.min_cell_voltage_v,
        )

    def describe(self) -> str:
        whole = f"{self.basis} in the {self.cell} cell over its {self.capacity} capacity"
        return whole + self.describe_window()

    def describe_window(self) -> str:
        """The end of a sentence, or nothing if the BMS shows the whole range."""
        low_pct, high_pct = self.window_pct
        is_whole = (low_pct, high_pct) == (0, 100)
        return "" if is_whole else f", in a window of {low_pct:g} to {high_pct:g} %"

    @property
    def window_width_pct(self) -> float:
        return self.window_pct[1] - self.window_pct[0]

    def shown_pct(self, cell: Cell, soc_pct: Floats, capacity_factor: Floats) -> Floats:
        """What this BMS should show, given each series cell's true SOC along the last axis."""
        if self.basis == "energy":
            energy = cumulative_trapezoid(cell.ocv_v(_GRID_PCT), _GRID_PCT, initial=0)
            empty, full = np.interp([0, 100], _GRID_PCT, energy)
            soc_pct = 100 * (np.interp(soc_pct, _GRID_PCT, energy) - empty) / (full - empty)
        if self.capacity == "rated":
            soc_pct = soc_pct * capacity_factor
        above_pct = _PICK[self.cell](soc_pct, axis=-1) - self.window_pct[0]
        return np.asarray(np.clip(100 * above_pct / self.window_width_pct, 0, 100))

    def shown_around_pct(self, states: CellStates, mean_pct: Floats) -> Floats:
        """What it should show, with the cells as far from `mean_pct` as `states` has them."""
        cells_pct = states.cell_soc_pct + (mean_pct - states.cell_soc_pct.mean(axis=1))[:, None]
        return self.shown_pct(states.cell, cells_pct, states.capacity_factor)

    def true_pct(self, cell: Cell, shown_pct: float, capacity_factor: float) -> float:
        """The true SOC of a pack of like cells that this BMS would show as `shown_pct`."""
        grid_pct = np.arange(0, 100.5, 0.5)
        shown = self.shown_pct(cell, grid_pct[:, None], np.array([capacity_factor]))
        # Outside its window the BMS shows 0 or 100, which is taken as the window's edge.
        rising = np.flatnonzero(np.diff(shown) > 0)
        inside = slice(rising[0], rising[-1] + 2)
        return float(np.interp(shown_pct, shown[inside], grid_pct[inside]))
