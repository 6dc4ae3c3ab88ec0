"""How far the real cell may be from one that was made from its datasheet."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import erf

from hil.arrays import Floats
from hil.battery import model
from hil.battery.datasheet.estimate import SheetEstimate
from hil.battery.datasheet.replaying import pulse_ohm

SOC_PCT = np.arange(10.0, 90.1, 2.5)
_PULSES_S = (10.0, 100.0)
# Standard deviations of what no sheet shows: one specimen against another, and the model's form.
_UNSEEN_V, _UNSEEN_RESISTANCE = 0.01, 0.12


def rested_v(params: model.Params) -> Floats:
    """The rested voltage at each `SOC_PCT` after a discharge, then after a charge."""
    ocv_v = np.interp(SOC_PCT, model.OCV_GRID_PCT, params.ocv_v)
    half_gap_v = np.interp(SOC_PCT, model.OCV_GRID_PCT, params.hysteresis_v)
    return np.concatenate([ocv_v - half_gap_v, ocv_v + half_gap_v])


def log_resistances(params: model.Params) -> Floats:
    """The logarithm of the resistance to a short and to a long pulse of 1C, over `SOC_PCT`."""
    pulses = [(soc_pct, pulse_s) for pulse_s in _PULSES_S for soc_pct in SOC_PCT[::4]]
    return np.log([pulse_ohm(params, *pulse, params.capacity_ah) for pulse in pulses])


def ocv_bound_v(estimate: SheetEstimate) -> float:
    return _bound(np.hypot(estimate.spread(rested_v), _UNSEEN_V))


def resistance_bound_pct(estimate: SheetEstimate) -> float:
    spreads = np.hypot(estimate.spread(log_resistances), _UNSEEN_RESISTANCE)
    return 100 * math.expm1(_bound(spreads))


def _bound(spreads: Floats) -> float:
    """The one bound that 95 % of normal errors with these standard deviations stay within."""
    bounds = np.geomspace(spreads.min(), 2 * spreads.max(), 200)
    within = erf(np.divide.outer(bounds, math.sqrt(2) * spreads)).mean(axis=1)
    return float(np.interp(0.95, within, bounds))
