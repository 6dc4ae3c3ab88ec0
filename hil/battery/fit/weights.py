"""How much each sample's error counts."""

from __future__ import annotations

import numpy as np

from hil.arrays import Floats
from hil.battery.fit.slow_test import OCV_SOC_PCT, SlowTest
from hil.battery.fit.traces import Trace

# Beyond this an error counts by its size, not its square: no model follows a collapsing cell.
_OUTLIER_V = 0.02
_KNEE_SOC_PCT, _KNEE_SHARE = (5.0, 15.0), 0.6
# On a steeper curve than this, an error of voltage is mostly a slight one of counted charge.
_STEEP_V_PER_PCT = 0.08
# An estimator averages scatter away, but reads an error that lasts as charge.
_LASTING_PCT, _LASTING_SCALE = 2.0, 2.0
# A steady load has few samples however much charge it moves, so this share goes by charge.
_BY_CHARGE_SHARE = 0.3
# The end of a long rest is one sample, but the only kind that shows the OCV by itself.
_RESTED_S, _ONE_REST_SHARE, _ALL_RESTS_SHARE = 500.0, 0.1, 0.3
# The OCV at 0 % is by definition the voltage at which a slow load ended, and no rest's.
_EMPTY_PCT = 1.0


class Weights:
    """Turns one log's errors into residuals: one for each sample, and one for each stretch."""

    def __init__(self, trace: Trace, share: float, start_soc_pct: float, slow: SlowTest):
        capacity_ah = slow.capacity_ah
        soc_pct = start_soc_pct - 100 * trace.drawn_ah / capacity_ah
        near_empty = np.interp(soc_pct, _KNEE_SOC_PCT, [_KNEE_SHARE, 1])
        slope = np.interp(soc_pct, OCV_SOC_PCT, np.gradient(slow.discharge_v, OCV_SOC_PCT))
        steep = 1 / (1 + (slope / _STEEP_V_PER_PCT) ** 2)
        by_charge = np.abs(trace.current_a) * trace.dt_s * (trace.weight > 0)
        weight = (1 - _BY_CHARGE_SHARE) * trace.weight / trace.weight.sum()
        weight += _BY_CHARGE_SHARE * by_charge / (by_charge.sum() or 1)
        ends, lasted_s = trace.rest_ends(capacity_ah)
        rested = ends[
            (lasted_s >= _RESTED_S) & np.isfinite(lasted_s) & (soc_pct[ends] > _EMPTY_PCT)
        ]
        weight[rested] += min(_ONE_REST_SHARE, _ALL_RESTS_SHARE / max(len(rested), 1))
        self._scale = np.sqrt(share * near_empty * steep * weight)
        moved_pct = np.cumsum(np.abs(np.diff(soc_pct, prepend=start_soc_pct)))
        self._stretch = (moved_pct // _LASTING_PCT).astype(np.intp)
        totals = np.bincount(self._stretch, self._scale**2)[self._stretch]
        self._lasting_scale = _LASTING_SCALE * self._scale / np.sqrt(np.where(totals, totals, 1))

    def residuals_v(self, error_v: Floats) -> Floats:
        # The squares of these add up to the soft-L1 loss.
        each_v = self._scale * error_v * np.sqrt(2 / (1 + np.sqrt(1 + (error_v / _OUTLIER_V) ** 2)))
        return np.concatenate([each_v, np.bincount(self._stretch, self._lasting_scale * each_v)])
