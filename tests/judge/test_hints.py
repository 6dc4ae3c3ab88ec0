"""What a failure says of how the value and the load had moved."""

import numpy as np
import pytest

from hil import Signal, follows, stays_above

TIME_S = np.arange(100.0)
SWINGING_A = np.where(TIME_S % 2, 60.0, 20.0)


def falling(values):
    return follows(Signal("soc_pct", TIME_S, values), Signal("soc_pct", TIME_S, 50 - TIME_S), 5)


def test_a_value_that_jumped_while_settling_is_not_called_frozen():
    message = falling(np.where(TIME_S < 4, 50.0, 100.0)).message
    assert "went from 50.00 % to 100.0 % at 4 s, before judging began" in message
    assert "frozen" not in message
    assert "never moved from 100.0 %" in falling(np.full(100, 100.0)).message


@pytest.mark.parametrize(
    ("load_a", "is_told"),
    [
        (SWINGING_A, True),
        (np.where(TIME_S < 20, SWINGING_A, 40), False),
        (40 + np.random.default_rng(0).normal(0, 0.2, 100), False),
        (np.where(TIME_S % 20 < 10, 60.0, 0.0), False),
    ],
    ids=["swinging", "long before", "noisy", "slow pulses"],
)
def test_a_load_that_oscillated_at_the_failure_is_told_of(load_a, is_told):
    cells = Signal("min_cell_voltage_v", TIME_S, np.where(TIME_S == 70, 2.4, 2.6))
    message = stays_above(cells, 2.5, load=Signal("current_a", TIME_S, load_a)).message
    assert ("oscillating then, between 20.00 A and 60.00 A every 2 s" in message) == is_told
    assert ("slew_a_per_s" in message) == is_told
