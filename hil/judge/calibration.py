"""The gain, offset and lag with which a BMS senses what the rig presents."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hil.core.signal import Signal

_LAGS = 31
_LEAST_SPREAD = 10.0


@dataclass(frozen=True)
class Calibration:
    """sensed = gain * presented + offset, `lag_s` later. A steady value shows its offset alone."""

    offset: float
    unit: str
    gain: float | None = None
    lag_s: float | None = None

    def __str__(self) -> str:
        offset = f"offset {self.offset:+.3g} {self.unit}"
        return (
            offset
            if self.gain is None
            else f"gain {self.gain:.4f}, {offset}, lag {self.lag_s:.2f} s"
        )


def calibration(sensed: Signal, presented: Signal) -> Calibration | None:
    """The fit of one sensed signal; None if it has too few samples."""
    known = np.isfinite(sensed.values)
    time_s, values = sensed.time_s[known], sensed.values[known]
    if len(values) < 3:
        return None

    def given(lag_s: float) -> np.ndarray:
        # A row holds what was presented over the tick that ends at its stamp.
        rows = np.searchsorted(presented.time_s, time_s - lag_s - 1e-6)
        return np.asarray(presented.values[np.minimum(rows, len(presented.values) - 1)])

    noise = np.median(np.abs(np.diff(presented.values))) + sensed.step
    if np.ptp(presented.values) <= _LEAST_SPREAD * noise or not np.ptp(given(0.0)):
        return Calibration(float(np.median(values - given(0.0))), sensed.unit)
    fits = []
    for lag_s in np.linspace(0, 3, _LAGS):
        centred = (at := given(lag_s)) - at.mean()
        gain = centred @ values / max(centred @ centred, 1e-12)
        fits.append((np.var(values - gain * at), lag_s, gain, np.mean(values - gain * at)))
    _, lag_s, gain, offset = min(fits)
    return Calibration(float(offset), sensed.unit, float(gain), float(lag_s))
