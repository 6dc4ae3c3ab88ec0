"""The likeliest cell, given a sheet and how cells differ from a lender, and the doubt left."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.optimize import least_squares

from hil.arrays import Floats
from hil.battery import model
from hil.battery.cell import Cell
from hil.battery.datasheet.checks import is_mild, is_whole
from hil.battery.datasheet.figures import CellDatasheet, SheetResistance
from hil.battery.datasheet.replaying import ReplayedCurve, pulse_ohm, slip_spread
from hil.battery.datasheet.reshaping import CAPACITY_SPREAD, Deviations, ReshapedLender

_NUDGE = 0.02
_FARTHEST = 8.0
_MOST_ROUNDS = 25
# A pulse of 10 s over the impedance at 1 kHz: an assumption, as no lender's was measured.
_PULSE_OVER_IMPEDANCE = 1.6
# Standard deviations of logarithms, and of a laboratory's OCV.
_PULSE_SPREAD, _IMPEDANCE_SPREAD = 0.06, 0.3
_TABLE_V, _TABLE_PCT = 0.004, 0.4


def resistance_spread(stated: SheetResistance) -> float:
    return _PULSE_SPREAD if stated.pulse_s else _IMPEDANCE_SPREAD


class SheetEstimate:
    """A least-squares fit in which every figure and every unknown weighs as it can be trusted."""

    def __init__(self, sheet: CellDatasheet, lender: Cell, near: Floats | None = None) -> None:
        self.sheet, self.shape = sheet, ReshapedLender(lender, sheet.figures)
        sizes = self.shape.sizes | {"slips": len(sheet.curves)}
        ends = np.cumsum(list(sizes.values()))
        self._parts = {key: slice(e - sizes[key], e) for key, e in zip(sizes, ends, strict=True)}
        start = np.zeros(ends[-1])
        guess = self.shape.params(self._named(start))
        figures = sheet.figures
        whole = [c for c in sheet.curves if is_mild(c) and is_whole(c, figures)]
        surest = min((c for c in whole if not c.is_normalised), key=slip_spread, default=None)
        self.replays = [ReplayedCurve(c, figures, guess, c is surest) for c in sheet.curves]
        if surest:
            start[0] = np.log(1.01 * surest.ah[-1] / figures.capacity_ah) / CAPACITY_SPREAD
        found = least_squares(
            self._residuals,
            np.clip(start, -5, 5) if near is None else near,
            partial(self._slopes, self._residuals),
            bounds=(-_FARTHEST, _FARTHEST),
            ftol=5e-3,
            max_nfev=_MOST_ROUNDS,
        )
        self._vector: Floats = found.x
        slopes = np.asarray(found.jac, float)
        self._information = slopes.T @ slopes
        self.values = self._named(found.x)
        self.squares = 2 * float(found.cost)
        self.surprise = float(found.cost + np.linalg.slogdet(self._information)[1] / 2)
        """How unlikely the sheet is with this lender, as a negative logarithm."""
        # Figures that agree worse than they should are trusted less.
        self._scatter = max(1.0, np.sqrt(self.squares / max(len(found.fun) - len(start), 8)))

    @cached_property
    def cell(self) -> Cell:
        return self.shape.cell(self.values)

    def by_curves_alone(self) -> SheetEstimate:
        """The estimate without the stated resistance and the OCV table."""
        figures = self.sheet.figures
        if not (figures.resistance or (figures.ocv and figures.ocv.measured)):
            return self
        bare = CellDatasheet(figures.model_copy(update={"resistance": None}), self.sheet.curves)
        return SheetEstimate(bare, self.shape.lender, self._vector)

    def spread(self, of: Callable[[model.Params], Floats]) -> Floats:
        """The standard deviations of some of the cell's properties."""
        slopes = self._slopes(lambda x: of(self.shape.params(self._named(x))), self._vector)
        variance = np.sum(slopes.T * np.linalg.solve(self._information, slopes.T), axis=0)
        return np.asarray(self._scatter * np.sqrt(variance))

    def stated_ohm(self, params: model.Params, stated: SheetResistance) -> float:
        """What the sheet's test of resistance would show on this cell."""
        current_a = stated.c_rate * self.sheet.figures.capacity_ah
        ohm = pulse_ohm(params, 50.0, stated.pulse_s or 10.0, current_a)
        return ohm if stated.pulse_s else ohm / _PULSE_OVER_IMPEDANCE

    def _named(self, vector: Floats) -> Deviations:
        return {key: vector[part] for key, part in self._parts.items()}

    def _residuals(self, vector: Floats) -> Floats:
        values, figures = self._named(vector), self.sheet.figures
        params = self.shape.params(values)
        parts = [vector]
        for replay, slip in zip(self.replays, values["slips"], strict=True):
            # One misread row must not bend the cell.
            parts.append(3 * np.arcsinh(replay.misfit(params, slip) / 3))
        if stated := figures.resistance:
            off = np.log(self.stated_ohm(params, stated) / stated.ohm)
            parts.append(np.array([off / resistance_spread(stated)]))
        if self.sheet.ocv_table and figures.ocv and figures.ocv.measured:
            parts.append(_table_misfit(params, *self.sheet.ocv_table))
        return np.concatenate(parts)

    @staticmethod
    def _slopes(function: Callable[[Floats], Floats], vector: Floats) -> Floats:
        here = function(vector)
        nudged = [function(vector + nudge) for nudge in _NUDGE * np.eye(len(vector))]
        return np.asarray((np.array(nudged) - here).T / _NUDGE)


def _table_misfit(params: model.Params, soc_pct: Floats, voltage_v: Floats) -> Floats:
    rows = np.unique(np.searchsorted(soc_pct, np.linspace(soc_pct[0], soc_pct[-1], 41)))
    # At its very ends a table is too steep to say anything of the rest.
    rows = rows[(soc_pct[rows] >= 1) & (soc_pct[rows] <= 99)]
    doubt_v = np.hypot(_TABLE_V, _TABLE_PCT * np.gradient(voltage_v, soc_pct))
    error_v = np.interp(soc_pct, model.OCV_GRID_PCT, params.ocv_v) - voltage_v
    return np.asarray((error_v / doubt_v)[rows])
