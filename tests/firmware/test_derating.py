"""A limit that follows the voltage makes a load that obeys it oscillate, unless that load ramps."""

import numpy as np
import pytest

from hil import stays_above

STEEP_TABLE = """
    def step(self, dt_s, sensed):
        limit_a = np.interp(sensed.cell_voltage_v.min(), [3.5, 3.55], [0, 60])
        return super().step(dt_s, sensed) | {"i_max_a": limit_a}
"""


def test_the_failure_says_so_and_a_slew_limit_ends_it(desk):
    rig = desk.open(desk.python(STEEP_TABLE), "virtual-foxbms", tick_s=2)
    load = [{"current_a": 60, "duration_s": 80}]
    at_once, ramped = (
        rig.play(load, 40, obey_limits=True, slew_a_per_s=slew) for slew in (None, 0.5)
    )
    verdicts = [
        stays_above(run.truth.min_cell_voltage_v, 3.47, load=run.presented.current_a)
        for run in (at_once, ramped)
    ]
    assert [verdict.passed for verdict in verdicts] == [False, True]
    assert "The load was oscillating" in verdicts[0].message
    current_a = ramped.truth.current_a.values
    assert np.diff(current_a).max() == pytest.approx(1)
    assert (current_a[2:] <= ramped.reported.i_max_a.values[:-1]).all()


def test_a_ramp_starts_from_zero_on_reversal_and_meets_no_stop_on_its_way_up(desk):
    charge = {"current_a": -5, "duration_s": 3, "until": {"current_below_a": 4}}
    steps = [{"current_a": 5, "duration_s": 4}, charge, {"rest_s": 1}]
    run = desk.open(desk.python("pass")).play(steps, 50, slew_a_per_s=2)
    assert run.truth.current_a.values.tolist() == [0, 2, 4, 5, 5, -2, -4, -5, 0]
