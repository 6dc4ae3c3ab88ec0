"""How much each sample's error counts."""

from __future__ import annotations

import numpy as np

from hil.arrays import Floats
from hil.battery.fit.traces import Trace

# Beyond this an error counts by its size, not its square: no model follows a collapsing cell.
_OUTLIER_V = 0.02
_KNEE_SOC_PCT, _KNEE_SHARE = (5.0, 15.0), 0.3
# An estimator averages scatter away, but reads an error that lasts as charge.
_LASTING_PCT, _LASTING_SCALE = 2.0, 2.0


class Weights:
    """Turns one log's errors into residuals: one for each sample, and one for each stretch."""

    def __init__(self, trace: Trace, share: float, start_soc_pct: float, capacity_ah: float):
        soc_pct = start_soc_pct - 100 * trace.drawn_ah / capacity_ah
        near_empty = np.interp(soc_pct, _KNEE_SOC_PCT, [_KNEE_SHARE, 1])
        self._scale = np.sqrt(share * near_empty * trace.weight / trace.weight.sum())
        moved_pct = np.cumsum(np.abs(np.diff(soc_pct, prepend=start_soc_pct)))
        self._stretch = (moved_pct // _LASTING_PCT).astype(np.intp)
        totals = np.bincount(self._stretch, self._scale**2)[self._stretch]
        self._lasting_scale = _LASTING_SCALE * self._scale / np.sqrt(np.where(totals, totals, 1))

    def residuals_v(self, error_v: Floats) -> Floats:
        # The squares of these add up to the soft-L1 loss.
        each_v = self._scale * error_v * np.sqrt(2 / (1 + np.sqrt(1 + (error_v / _OUTLIER_V) ** 2)))
        return np.concatenate([each_v, np.bincount(self._stretch, self._lasting_scale * each_v)])
