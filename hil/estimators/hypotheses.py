"""Bayesian averaging over three hypotheses that usually hold, and that the filter never assumes.

The log starts full; the current sensor has no offset; the cell has its stated capacity. The
filter's Gaussian holds each as a special case, and the density that the log has left there is the
evidence for it (the Savage-Dickey ratio). The answer is the mixture of all the combinations.
"""

from __future__ import annotations

import math

from hil.arrays import Floats
from hil.jit import kernel

# SOC and PER_CAPACITY are as the voltage shows them. The TRUE ones are as a tester would count.
SIZE = 7
SOC, PER_CAPACITY, RESISTANCE, OFFSET_A, START_SOC, TRUE_SOC, TRUE_PER_CAPACITY = range(SIZE)
SHARED = TRUE_SOC
# A prior is a row of these: the value, how closely it holds, and its log odds over the density
# that was given to that value before the log.
VALUE, STD, LOG_ODDS = range(3)
# The rows of the priors. The cell file's capacity is followed by the user's, if that differs.
FULL, NO_OFFSET, FILED_CAPACITY = range(3)
# The result's rows: with the stated capacities weighed in, and without them.
ALL, FOUND = range(2)


def prior(value: float, std: float, chance: float, density: float) -> tuple[float, float, float]:
    """One hypothesis, as a row of `priors`."""
    odds = chance / (1 - chance) / density / math.sqrt(2 * math.pi)
    return value, std, math.log(odds) if odds else -math.inf


@kernel(error_model="numpy")
def add_stretch(gaussian: Floats, stretch_std: float) -> None:
    """Fills in the TRUE quantities: the OCV curve may be stretched about its full end."""
    for true, shown in ((TRUE_SOC, SOC), (TRUE_PER_CAPACITY, PER_CAPACITY)):
        for i in range(SIZE + 1):
            gaussian[i, true] = gaussian[i, shown]
        for i in range(SIZE):
            gaussian[true, i] = gaussian[shown, i]
    depth_pct = 100 - gaussian[SIZE, SOC]
    by_soc, by_capacity = stretch_std * depth_pct, -stretch_std * gaussian[SIZE, PER_CAPACITY]
    gaussian[TRUE_SOC, TRUE_SOC] += by_soc**2
    gaussian[TRUE_PER_CAPACITY, TRUE_PER_CAPACITY] += by_capacity**2
    gaussian[TRUE_SOC, TRUE_PER_CAPACITY] += by_soc * by_capacity
    gaussian[TRUE_PER_CAPACITY, TRUE_SOC] += by_soc * by_capacity


@kernel(inline="always", error_model="numpy")
def _condition(
    work: Floats, source: int, level: int, which: int, priors: Floats, row: int
) -> float:
    """Writes the Gaussian that is left if the hypothesis holds, and returns its log odds."""
    spread = work[source, which, which] + priors[row, STD] ** 2
    miss = priors[row, VALUE] - work[source, SIZE, which]
    for i in range(SIZE):
        gain = work[source, which, i] / spread
        work[level, SIZE, i] = work[source, SIZE, i] + gain * miss
        for j in range(SIZE):
            work[level, i, j] = work[source, i, j] - gain * work[source, which, j]
    return float(priors[row, LOG_ODDS] - (miss**2 / spread + math.log(spread)) / 2)


@kernel(inline="always", error_model="numpy")
def _add(moments: Floats, result: int, work: Floats, level: int, log_odds: float) -> None:
    odds = math.exp(log_odds)
    for i in range(SIZE):
        moments[result, 0, i] += odds
        moments[result, 1, i] += odds * work[level, SIZE, i]
        moments[result, 2, i] += odds * (work[level, i, i] + work[level, SIZE, i] ** 2)


@kernel(error_model="numpy")
def weigh(work: Floats, priors: Floats, moments: Floats) -> None:
    """Fills `moments` [ALL FOUND, odds mean std, SIZE] from the first Gaussian of `work`.

    `work` has room for four Gaussians, each a covariance with the mean as a last row.
    """
    moments[:] = 0.0
    for full in range(2):
        by_start = _condition(work, 0, 1, START_SOC, priors, FULL) if full else 0.0
        for exact in range(2):
            level, log_odds = 2 if exact else full, by_start
            if exact:
                log_odds += _condition(work, full, 2, OFFSET_A, priors, NO_OFFSET)
            _add(moments, FOUND, work, level, log_odds)
            _add(moments, ALL, work, level, log_odds)
            for row in range(FILED_CAPACITY, len(priors)):
                by_capacity = _condition(work, level, 3, TRUE_PER_CAPACITY, priors, row)
                _add(moments, ALL, work, 3, log_odds + by_capacity)
    for result in range(2):
        for i in range(SIZE):
            odds = moments[result, 0, i]
            mean = moments[result, 1, i] = moments[result, 1, i] / odds
            moments[result, 2, i] = math.sqrt(max(moments[result, 2, i] / odds - mean**2, 0.0))
