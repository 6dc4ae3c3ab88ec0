"""A datasheet's tests, run on the model."""

from __future__ import annotations

import numpy as np

from hil.arrays import Floats, Ints
from hil.battery import model
from hil.battery.accuracy import ROOM_C
from hil.battery.datasheet.checks import is_whole
from hil.battery.datasheet.figures import GivenCurve, SheetFigures

_STEPS = 160
_MOST_ROWS = 30
# Standard deviations. Of reading a graph: up, and across as a share of the capacity.
_READING_V, _READING_SHARE = 0.005, 0.004
# Of what a whole curve is off by: a fixed part, and the model's, as a share of the voltage drop.
_OFFSET_V, _DROP_SHARE = 0.003, 0.1
_ERROR_WIDTH_SHARE = 0.25
_KNEE_SHARE = 0.85


def pulse_ohm(params: model.Params, soc_pct: float, pulse_s: float, current_a: float) -> float:
    """The fall of voltage in a discharge pulse from rest at 25 °C, over its current."""
    time_s, currents_a = np.linspace(0, pulse_s, 6), np.r_[0.0, np.full(5, current_a)]
    voltage_v, _ = model.simulate(
        params, model.rested(soc_pct, -1.0), time_s, currents_a, np.full(6, ROOM_C), 1.0, 1.0
    )
    return float(voltage_v[0] - voltage_v[-1]) / current_a


def slip_spread(curve: GivenCurve) -> float:
    """The standard deviation of the capacity in this curve's test, as a share of the cell's."""
    away = abs(curve.entry.temperature_c - ROOM_C) / 25
    # A tester's offset counts for more, the slower the test.
    spread = 0.004 + 0.001 / abs(curve.entry.c_rate) + 0.01 * away
    return spread + curve.is_normalised * (0.03 + 0.1 * away)


class ReplayedCurve:
    """One curve's test, and how far the model is from its rows.

    Each test has a `slip` of its own, in standard deviations: a discharge was made on another
    specimen or is drawn to another scale, and a charge starts wherever a discharge had ended.
    """

    def __init__(
        self, curve: GivenCurve, figures: SheetFigures, guess: model.Params, sets_capacity: bool
    ) -> None:
        self.curve, entry, rated_ah = curve, curve.entry, figures.capacity_ah
        self._is_charge = entry.c_rate < 0
        self._slip_spread = 0.0 if sets_capacity else slip_spread(curve)
        self.ah = np.linspace(0, 1.25 * max(rated_ah, curve.ah[-1]), _STEPS)
        self._current_a = np.full(_STEPS, entry.c_rate * rated_ah)
        self._time_s = 3600 * self.ah / abs(self._current_a)

        moved_pct = 100 * self.ah / max(rated_ah, curve.ah[-1])
        soc_pct = moved_pct if self._is_charge else 100 - moved_pct
        ocv_v = np.interp(np.clip(soc_pct, 10, 95), model.OCV_GRID_PCT, guess.ocv_v)
        drops_v = np.maximum(np.sign(entry.c_rate) * (ocv_v - curve.voltage_at(self.ah)), 0)
        self._heat_w = np.abs(self._current_a) * drops_v
        drop_v = float(np.median(drops_v[self.ah <= curve.ah[-1]]))

        self.rows = _fitted_rows(curve, figures)
        share, voltage_v = curve.ah[self.rows] / rated_ah, curve.voltage_v[self.rows]
        steps = np.abs(np.diff(voltage_v)) / np.maximum(np.diff(share), 0.002)
        slope_v = np.sqrt(np.r_[3 * steps[0], steps] * np.r_[steps, steps[-1]])
        self._end_v_per_ah = slope_v[-1] / rated_ah if is_whole(curve, figures) else 0.0
        across = _READING_SHARE + 0.02 * drop_v
        away = abs(entry.temperature_c - ROOM_C) / 25
        near = np.exp(-0.5 * (np.subtract.outer(share, share) / _ERROR_WIDTH_SHARE) ** 2)
        covariance = np.diag(_READING_V**2 + (across * slope_v) ** 2)
        # The model is surest of a discharge that is not near its end.
        left = share if self._is_charge else share[-1] - share
        doubt_v = _DROP_SHARE * drop_v * (1 + self._is_charge) * (1 + 3 * np.exp(-left / 0.1))
        covariance += (_OFFSET_V * (1 + 3 * away)) ** 2 + np.outer(doubt_v, doubt_v) * near
        self._whitening = np.linalg.inv(np.linalg.cholesky(covariance))

    def voltage_v(self, params: model.Params, slip: float) -> Floats:
        """The model's voltage at each `ah`."""
        if self._is_charge:
            start, capacity_factor = model.rested(2.0 + 2.5 * slip, -1.0), 1.0
        else:
            start, capacity_factor = model.rested(100.0, 1.0), np.exp(self._slip_spread * slip)
        temperature_c = self.curve.entry.temperature_c + self._warming_k(params)
        return model.simulate(
            params, start, self._time_s, self._current_a, temperature_c, capacity_factor, 1.0
        )[0]

    def misfit(self, params: model.Params, slip: float) -> Floats:
        """The model less the curve at `rows`, as independent errors in standard deviations."""
        ah, given_v = self.curve.ah[self.rows], self.curve.voltage_v[self.rows]
        model_v = self.voltage_v(params, slip)
        error_v = np.interp(ah, self.ah, model_v) - given_v
        if self._end_v_per_ah:
            # Where a curve falls like a wall, only the error across says how far off it is.
            end_ah = np.interp(-given_v[-1], -np.minimum.accumulate(model_v), self.ah)
            error_v[-1] = (end_ah - ah[-1]) * self._end_v_per_ah
        return np.asarray(self._whitening @ error_v)

    def rmse_v(self, params: model.Params, slip: float) -> float:
        """The plain error over `rows`, without the last knee."""
        ah, given_v = self.curve.ah[self.rows], self.curve.voltage_v[self.rows]
        error_v = np.interp(ah, self.ah, self.voltage_v(params, slip)) - given_v
        return float(np.sqrt(np.mean(error_v[ah <= max(_KNEE_SHARE * ah[-1], ah[0])] ** 2)))

    def _warming_k(self, params: model.Params) -> Floats:
        """The model's thermal equation, with the heat that the given curve shows."""
        kept = np.exp(-self._time_s * params.cooling_w_per_k / params.heat_capacity_j_per_k)
        answer_k_per_w = -np.diff(kept, prepend=1) / params.cooling_w_per_k
        return np.asarray(np.convolve(self._heat_w, answer_k_per_w)[:_STEPS], float)


def _fitted_rows(curve: GivenCurve, figures: SheetFigures) -> Ints:
    """The rows that are surely at constant current within the limits; of a long file, a few."""
    # A graph's first point may be the voltage before the load.
    wanted = curve.ah > 0.004 * figures.capacity_ah
    wanted &= curve.voltage_v > figures.min_voltage_v - 0.05
    if curve.entry.c_rate < 0:
        # Its start is unknown, and near empty a lender's resistance is that of a discharge.
        wanted &= curve.ah > 0.1 * figures.capacity_ah
        wanted &= np.maximum.accumulate(curve.voltage_v) < curve.voltage_v.max() - 0.02
    rows = np.flatnonzero(wanted)
    if len(rows) < 3:
        raise curve.error("has fewer than 3 rows at constant current, after its start")
    if len(rows) <= _MOST_ROWS:
        return rows
    moved_v = np.maximum.accumulate(np.abs(curve.voltage_v[rows] - curve.voltage_v[rows[0]]))
    along = curve.ah[rows] / figures.capacity_ah + 0.3 * moved_v
    return rows[np.unique(np.searchsorted(along, np.linspace(along[0], along[-1], _MOST_ROWS)))]
