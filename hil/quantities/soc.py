"""State of charge: what a BMS may mean by it, and its reference."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np
from pydantic import PositiveFloat, model_validator
from scipy.integrate import cumulative_trapezoid

from hil import estimators
from hil.arrays import Floats
from hil.battery.cell import Cell
from hil.core.quantity import Meaning, Quantity, Ratings
from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.errors import InputError
from hil.estimators import CellStates
from hil.files import Bounds, nearest
from hil.quantities.analysis import Analysis, analysis_of, check_method

_METHODS = ("aekf", "rest-curve-reset", "coulomb-counting")
_BASES = {"charge": "soc_pct", "energy": "soe_pct"}
_REST_C_RATE = 1 / 20
_GRID_PCT = np.arange(-10, 110.5, 0.5)
_PICK: dict[str, Any] = {"mean": np.mean, "least": np.min, "greatest": np.max}


class SocMeaning(Meaning):
    """What a BMS means by its SOC, where that starts from, and the rest that corrects it."""

    window_pct: Bounds = (0.0, 100.0)
    basis: Literal["charge", "energy"] = "charge"
    cell: Literal["mean", "least", "greatest"] = "mean"
    capacity: Literal["present", "rated"] = "present"
    starts_from: Literal["voltage", "memory", "write"] | None = None
    rest_s: PositiveFloat | None = None
    rest_below_a: PositiveFloat | None = None
    rest_below_c_rate: PositiveFloat | None = None

    @model_validator(mode="after")
    def _one_rest_current(self) -> Self:
        if self.rest_below_a and self.rest_below_c_rate:
            raise ValueError("give rest_below_a or rest_below_c_rate, not both")
        return self

    def for_pack(self, ratings: Ratings) -> Self:
        c_rate = self.rest_below_c_rate or _REST_C_RATE
        return self.with_defaults(rest_below_a=c_rate * ratings.capacity_ah)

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

    def true_pct(self, cell: Cell, shown_pct: float, capacity_factor: float) -> float:
        """The true SOC of a pack of like cells that this BMS would show as `shown_pct`."""
        grid_pct = np.arange(0, 100.5, 0.5)
        shown = self.shown_pct(cell, grid_pct[:, None], np.array([capacity_factor]))
        # Outside its window the BMS shows 0 or 100, which is taken as the window's edge.
        rising = np.flatnonzero(np.diff(shown) > 0)
        inside = slice(rising[0], rising[-1] + 2)
        return float(np.interp(shown_pct, shown[inside], grid_pct[inside]))


def soc_pct(run: Recording, method: str = "aekf", *, basis: str | None = None) -> Reference:
    """The SOC as the BMS means it. With basis="energy" it is the state of energy."""
    check_method(method, _METHODS)
    if basis is not None and basis not in _BASES:
        raise InputError(f"there is no basis {basis!r}; {nearest(basis, _BASES)}")
    of = analysis_of(run)
    meaning = SocMeaning()
    if basis is None or "soc_pct" in run.reported:
        meaning = run.meaning("soc_pct", SocMeaning)
    meaning = meaning.model_copy(update={"basis": basis or meaning.basis})
    uncertainty = None
    if method == "aekf":
        estimate = estimators.soc_pct(of.estimated)
        mean_pct, uncertainty = (
            estimate.values,
            estimate.uncertainty * 100 / meaning.window_width_pct,
        )
    elif method == "rest-curve-reset":
        mean_pct = estimators.rest_curve_reset(of.group, of.measured).soc_pct
    else:
        mean_pct = estimators.coulomb_counting(of.group, of.measured)
    return of.reference(
        _BASES[basis or "charge"],
        _shown_pct(of, meaning, of.estimated, mean_pct),
        method=method,
        meaning=meaning.describe(),
        truth=_true_pct(of, meaning),
        uncertainty=uncertainty,
    )


def _shown_pct(of: Analysis, meaning: SocMeaning, states: CellStates, mean_pct: Floats) -> Floats:
    """What the BMS should show, with the cells as far from `mean_pct` as `states` has them."""
    cells_pct = states.cell_soc_pct + (mean_pct - states.cell_soc_pct.mean(axis=1))[:, None]
    return meaning.shown_pct(of.group, cells_pct, states.capacity_factor)


def _true_pct(of: Analysis, meaning: SocMeaning) -> Floats:
    mean_pct = of.run.truth.soc_pct.values
    if of.is_emulated and (meaning.cell, meaning.capacity) != ("mean", "present"):
        return _shown_pct(of, meaning, of.true, mean_pct)
    health = of.capacity_share_left * of.pack.capacity_ah / of.pack.rated_capacity_ah
    return meaning.shown_pct(of.group, mean_pct[:, None], health[:, None])


SOC = Quantity(
    meaning=SocMeaning,
    references={"soc_pct": soc_pct},
    title="SOC",
    more_is_optimistic=True,
    settable=True,
)
