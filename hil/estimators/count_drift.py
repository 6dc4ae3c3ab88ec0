"""How a count of charge drifts, learnt from the SOCs that rests show. See docs/methods.md.

A wrong capacity drifts with the charge moved, and a current offset with time. Both are states of
a small Kalman filter, so that one is not taken for the other.
"""

from __future__ import annotations

import numpy as np

from hil.arrays import Floats
from hil.estimators.measurements import COVERAGE, Estimate
from hil.estimators.tuning import Tuning

# The states: what the count lacks, in points; what it loses in an hour; what it loses for each
# point counted; and the error of the OCV curve at the present SOC, in standard deviations.
ERROR, PER_HOUR, PER_POINT, CURVE = range(4)
WRONG_CAPACITY_CHANCE = 0.05
# A rest further than this from the count shows a jump, such as an unmeasured load, and not a drift.
JUMP_SIGMAS = 3.0
UNKNOWN_PCT = 100.0
# A fit with no noise must not make the filter certain.
LEAST_STD_PCT = 0.01


class CountDrift:
    """Two filters, weighed by the evidence: the capacity is about as stated, or it is not."""

    def __init__(self, start_std_pct: float, capacity_std: float, tuning: Tuning) -> None:
        self._curve_lasts_pct = tuning.curve_error_lasts_pct
        self._chance = np.array([1 - WRONG_CAPACITY_CHANCE, WRONG_CAPACITY_CHANCE])
        self._state = np.zeros((2, 4))
        self._covariance = np.array(
            [
                np.diag(np.square([start_std_pct, 100 * tuning.offset_std_c_rate, share, 1.0]))
                for share in (capacity_std, max(capacity_std, tuning.capacity_std))
            ]
        )
        self._seen_a_rest = False

    def correction_pct(
        self, hours: Floats, counted_pct: Floats, missed_std_pct: Floats
    ) -> Estimate:
        """What to add to the count, so many hours and counted points after the last rest."""
        found = self._mixed(np.column_stack([np.ones_like(hours), hours, counted_pct, 0 * hours]))
        return Estimate(found.values, np.hypot(found.uncertainty, COVERAGE * missed_std_pct))

    def offset_a(self, capacity_ah: float) -> Estimate:
        """How much too high the current reads, as one value."""
        return self._mixed(np.eye(4)[[PER_HOUR]] * capacity_ah / 100)

    def advance(self, hours: float, counted_pct: float, missed_std_pct: float) -> None:
        """Moves on to the next rest. `missed_std_pct` is for charge that was not counted."""
        step = np.eye(4)
        step[ERROR, [PER_HOUR, PER_POINT]] = hours, counted_pct
        step[CURVE, CURVE] = np.exp(-abs(counted_pct) / self._curve_lasts_pct)
        walk = np.diag([missed_std_pct**2, 0, 0, 1 - step[CURVE, CURVE] ** 2])
        self._state = self._state @ step.T
        self._covariance = step @ self._covariance @ step.T + walk

    def see(self, lacking_pct: float, fit_std_pct: float, curve_std_pct: float) -> None:
        """Learns from a rest that shows `lacking_pct` more than the uncorrected count."""
        row = np.array([1.0, 0.0, 0.0, curve_std_pct])
        for n, (state, covariance) in enumerate(zip(self._state, self._covariance, strict=True)):
            surprise_pct = lacking_pct - row @ state
            variance = row @ covariance @ row + max(fit_std_pct, LEAST_STD_PCT) ** 2
            sigmas = abs(surprise_pct) / np.sqrt(variance)
            if self._seen_a_rest:
                self._chance[n] *= np.exp(-(min(sigmas, JUMP_SIGMAS) ** 2) / 2) / np.sqrt(variance)
            # The start may have been a guess, or under load, so it shows no drift either.
            if not self._seen_a_rest or sigmas > JUMP_SIGMAS:
                covariance[ERROR, ERROR] += UNKNOWN_PCT**2
                variance += UNKNOWN_PCT**2
            gain = covariance @ row / variance
            state += gain * surprise_pct
            covariance -= np.outer(gain, gain) * variance
        self._chance /= self._chance.sum()
        self._seen_a_rest = True

    def _mixed(self, rows: Floats) -> Estimate:
        means = rows @ self._state.T
        mean = means @ self._chance
        variances = np.einsum("si,hij,sj->sh", rows, self._covariance, rows)
        variance = (variances + (means - mean[:, None]) ** 2) @ self._chance
        return Estimate(mean, COVERAGE * np.sqrt(variance))
