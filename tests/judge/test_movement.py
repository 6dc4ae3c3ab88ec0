"""The checks for steps, for direction, and that B follows A."""

import numpy as np
import pytest

from hil import Event, InputError, never_falls, never_rises, responds, steps_at_most
from hil.report.plot import plot_png
from tests.judge.signals import reported, true

# 20 s each of discharge, charge and discharge.
CURRENT = true("current_a", np.r_[0, [10.0] * 20, [-10.0] * 20, [10.0] * 20])
COUNTED_PCT = 50 - np.cumsum(CURRENT.values) / 100


def soc(values):
    return reported("soc_pct", values, step=0.01)


@pytest.mark.parametrize("jump", [1.2, -1.2])
def test_one_step_too_large_fails_either_way(jump):
    assert steps_at_most(soc(COUNTED_PCT), 0.1)
    verdict = steps_at_most(soc(np.where(np.arange(61) < 30, 50, 50 + jump)), 1)
    assert verdict.message.startswith("soc_pct stepped by 1.20 points at 30 s; allowed is 1.00")
    assert (verdict.outcome, verdict.worst.margin) == ("failed", pytest.approx(-0.195))


def test_a_bms_that_lags_keeps_its_direction():
    late = soc(np.r_[50, 50, 50, COUNTED_PCT[:-3]])
    assert never_rises(late.during(CURRENT > 0)).message.startswith("soc_pct never rose")
    assert never_falls(late.during(CURRENT < 0))
    assert never_rises(late.during(CURRENT > 0), lag_s=0).outcome == "failed"
    assert never_rises(late).outcome == never_falls(late).outcome == "failed"


def test_a_slow_creep_the_wrong_way_adds_up():
    creeping = soc(50 + 0.01 * np.arange(61)).during(CURRENT > 0)
    verdict = never_rises(creeping, by=0.1)
    assert (verdict.outcome, verdict.worst.reported) == ("failed", pytest.approx(0.16))


def test_one_step_of_the_bus_is_a_rise():
    assert never_rises(soc(np.r_[[50.0] * 30, [50.01] * 31])).outcome == "failed"


def test_a_direction_needs_samples_to_show():
    assert never_rises(soc(COUNTED_PCT).during([(10, 12)])).outcome == "inconclusive"
    stopped = reported("soc_pct", COUNTED_PCT[:10], end_s=60)
    assert never_rises(stopped.during(CURRENT > 0)).outcome == "failed"


# The cause begins at 10 s and at 40 s.
HOT = true("temperature_c", np.r_[[25.0] * 11, [70.0] * 10, [25.0] * 20, [70.0] * 20]) > 60


def alarm(*set_s, period_s=0.5, until_s=60, **details):
    time_s = np.arange(0, until_s + 0.01, period_s)
    is_set = sum((start_s <= time_s) & (time_s < end_s) for start_s, end_s in set_s) + 0 * time_s
    return reported("alarm", is_set, time_s, end_s=60, **details)


@pytest.mark.parametrize(
    ("flag", "outcome", "words"),
    [
        (alarm((11, 22), (42, 99)), "passed", "at 40 s after 2 s; allowed is 2 s"),
        (alarm((11, 22), (42.5, 99)), "failed", "at 40 s after 2.5 s; allowed is 2 s"),
        (alarm((11, 22)), "failed", "alarm never followed (true temperature_c > 60) at 40 s"),
        (alarm(), "failed", "never followed"),
        (alarm((0, 99)), "inconclusive", "was set already"),
        (alarm((11, 99)), "passed", "At 1 it was set already"),
        (alarm((11, 22), (41, 99), period_s=4.5), "inconclusive", "sampled too seldom"),
        (alarm((11, 22), until_s=30), "failed", "alarm stopped"),
        (alarm((11, 22), until_s=30, heard_s=np.arange(31.0)), "rig fault", "fell silent"),
        (alarm((11, 99), until_s=30), "failed", "alarm stopped"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_worst_onset_gives_the_verdict(flag, outcome, words):
    verdict = responds(flag, to=HOT, within_s=2)
    assert (verdict.outcome, words in verdict.message) == (outcome, True), verdict.message


def test_the_margin_is_the_time_that_was_left():
    verdict = responds(alarm((10.5, 22), (41.5, 99)), to=HOT, within_s=2)
    assert (verdict.unit, verdict.worst.margin) == ("s", pytest.approx(0.5))
    assert plot_png(verdict)[1:4] == b"PNG"


def test_a_short_cause_counts_unless_the_test_says_it_is_debounced():
    only_the_long_one = alarm((41, 99))
    assert responds(only_the_long_one, to=HOT, within_s=2).outcome == "failed"
    assert responds(only_the_long_one, to=HOT, within_s=2, held_s=10).outcome == "failed"
    assert responds(only_the_long_one, to=HOT, within_s=2, held_s=10.5)


def test_events_and_times_are_causes():
    flag, reset = alarm((11, 22)), Event(10.0, "command", "reset")
    assert (
        "followed the command reset at 10 s after 1 s"
        in responds(flag, [reset], within_s=1).message
    )
    assert responds(flag, [9.0], within_s=1).outcome == "failed"
    for unjudged in ([], [-3.0], [59.9]):
        assert responds(flag, unjudged, within_s=1).outcome == "inconclusive"
    with pytest.raises(InputError, match="the cause must be a condition"):
        responds(flag, True, within_s=1)
    with pytest.raises(InputError, match="soc_pct is not one flag"):
        responds(soc(COUNTED_PCT), HOT, within_s=1)
