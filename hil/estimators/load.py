"""The present power without its sensor noise, which would pass whole into a time-to-limit."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter

from hil.arrays import Floats
from hil.jit import kernel

MEMORY_S = 10.0
NOISE_SAMPLES = 61
# A change is real, and is followed at once, beyond either of these.
STEP_SIGMAS, STEP_SHARE = 9.0, 0.15
# The median size of the second difference of white noise, in its standard deviations.
MEDIAN_BEND = 0.6745 * 6**0.5


def steady_power_w(dt_s: Floats, power_w: Floats) -> Floats:
    """A causal running mean that starts afresh at each step of the load."""
    bend_w = np.abs(np.diff(power_w, 2, prepend=[power_w[0]] * 2))
    recent_w = median_filter(bend_w, NOISE_SAMPLES, origin=NOISE_SAMPLES // 2, mode="nearest")
    # The calmest stretch so far shows the noise alone, and reads low by up to a half.
    calmest_w = np.zeros_like(power_w)
    calmest_w[NOISE_SAMPLES:] = np.minimum.accumulate(recent_w[NOISE_SAMPLES:])
    step_w = np.minimum(STEP_SIGMAS * calmest_w / MEDIAN_BEND, STEP_SHARE * np.abs(power_w))
    return _running_mean(dt_s, power_w, step_w)


@kernel()
def _running_mean(dt_s: Floats, values: Floats, step: Floats) -> Floats:
    means, count = values.copy(), 1
    for k in range(1, len(values)):
        change = values[k] - means[k - 1]
        count = count + 1 if abs(change) < step[k] else 1
        means[k] = means[k - 1] + change * min(max(1 / count, dt_s[k] / MEMORY_S), 1.0)
    return means
