import json

import numpy as np
import pytest

from hil.core.signal import Signal
from hil.errors import InputError, RigError
from hil.judge import Limit, Reference, follows

LIMIT = Limit(upper=5, lower=5, source="x")


@pytest.mark.parametrize("at", [10, 57, 100])
@pytest.mark.parametrize(
    ("value", "outcome"),
    [(55, "passed"), (45, "passed"), (55.001, "failed"), (44.999, "failed"), (np.inf, "failed")],
)
def test_one_sample_decides_and_the_edge_is_inside(case, at, value, outcome):
    case.reported[at] = value
    assert case.outcome() == outcome


def test_half_a_step_is_added(case):
    case.step = 1.0
    case.reported[:] = 55.5
    assert case.outcome() == "passed"
    case.reported[40] = 55.6
    assert case.outcome() == "failed"


@pytest.mark.parametrize(
    ("reference", "lowest", "highest"), [(100, 80, 105), (4, 1, 5), (-100, -120, -95)]
)
def test_the_larger_width_holds_on_each_side(case, reference, lowest, highest):
    case.limit["upper"] = {"absolute": 1, "relative_pct": 5}
    case.limit["lower"] = {"absolute": 3, "relative_pct": 20}
    case.reference[:] = case.reported[:] = reference
    points = case.judge().evidence.points
    assert (set(points.lower), set(points.upper)) == ({lowest}, {highest})


def test_settling_counts_from_the_start_of_the_reference_only(case):
    case.time_s += 1000
    case.reported[:10] = 0
    assert case.outcome() == "passed"
    case.windows = [(1050, 1060)]
    case.reported[50] = 0
    assert case.outcome() == "failed"


def test_windows_narrow_each_other(case):
    reference = Reference("r", case.time_s, case.reference, "m")
    judged = reference.during([(10, 20), (40, 50)]).during([(20, 41)]).judged
    assert case.time_s[judged].tolist() == [20, 40, 41]


@pytest.mark.parametrize(
    ("delay_s", "outcome"), [(-1, "failed"), (0, "passed"), (3, "passed"), (4, "failed")]
)
def test_a_step_may_come_late_by_the_lag_but_not_early(case, delay_s, outcome):
    case.reference[50:] = 80
    case.reported[50 + delay_s :] = 80
    assert case.outcome() == outcome


def test_a_sample_between_ticks_may_show_the_next_one(case):
    case.reference[50:] = 80
    reference = Reference("r", case.time_s, case.reference, "m")
    assert follows(Signal("s", case.time_s - 0.9, case.reference), reference, LIMIT)
    assert not follows(Signal("s", case.time_s - 1.1, case.reference), reference, LIMIT)


def test_a_window_between_two_samples_is_judged_on_the_held_one(case):
    case.sent[51:54] = False
    case.windows = [(20, 30), (51, 53)]
    assert case.outcome() == "passed"
    case.reported[50] = 70
    assert case.outcome() == "failed"


@pytest.mark.parametrize(
    ("reported", "reference", "outcome"),
    [
        (np.inf, np.inf, "passed"),
        (np.inf, 3500, "passed"),
        (65535, 7200, "passed"),
        (np.inf, 3300, "failed"),
        (3500, np.inf, "failed"),
        (3500, 7200, "failed"),
        (3500, 3700, "passed"),
    ],
)
def test_both_curves_are_clipped_to_the_ceiling(case, reported, reference, outcome):
    case.name = "time_to_limit_s"
    case.limit.update(upper={"relative_pct": 6}, lower={"relative_pct": 15})
    case.reported[:], case.reference[:] = reported, reference
    verdict = case.judge(ceiling=3600)
    assert verdict.outcome == outcome
    assert "not within the hour" in verdict.message


@pytest.mark.parametrize(
    ("outside", "outcome"),
    [
        ([20, 21], "passed"),
        ([20, 21, 22], "failed"),
        ([20, 21, 30, 31, 40, 41], "passed"),
        ([20, 21, 30, 31, 40, 41, 50], "failed"),
        (list(range(10, 100, 2)), "failed"),
    ],
)
def test_excursions_are_bounded_singly_and_in_total(case, outside, outcome):
    case.limit["excursion_s"] = 2
    case.reported[outside] = 70
    assert case.outcome() == outcome


def test_the_total_can_be_stated(case):
    case.limit.update(excursion_s=2, excursion_total_s=1)
    case.reported[[20, 30]] = 70
    assert case.outcome() == "failed"


def test_swinging_from_one_side_to_the_other_is_one_excursion(case):
    case.limit["excursion_s"] = 2
    case.reported[20:23] = [70, 30, 70]
    assert case.outcome() == "failed"


def test_a_short_window_cannot_hide_behind_the_excursion_time(case):
    case.limit["excursion_s"] = 10
    case.windows = [(20, 23)]
    case.reported[:] = 70
    assert case.outcome() == "failed"


def test_the_worst_point_has_the_least_margin_and_not_the_largest_error(case):
    case.limit["lower"] = 20
    case.reported[30], case.reported[60] = 35, 54
    summary = case.judge(meaning="mean cell").summary()
    expected = {"worst_time_s": 60, "reported": 54, "reference": 50, "worst_error": 4, "limit": 5}
    expected |= {"margin": 1, "method": "counting", "meaning": "mean cell"}
    assert summary.items() >= {**expected, "source": "requirement 7", "outcome": "passed"}.items()
    assert summary["mean_error"] == pytest.approx(19 / 91)


def test_a_summary_is_strict_json_even_for_an_infinite_error(case):
    case.reported[50] = np.inf
    assert json.loads(json.dumps(case.judge().summary(), allow_nan=False))["margin"] is None


def test_a_failure_says_what_when_how_far_and_how_long(case):
    case.reported[40:60] = 57
    case.reported[45] = 59
    message = case.judge().message
    assert "soc_pct is 9.00 points too high (optimistic) at 45 s; the limit is 5.00" in message
    assert "for 20 s, from 40 s to 60 s" in message
    assert "requirement 7" in message
    assert "frozen" not in message


def test_a_tiny_miss_does_not_read_as_zero(case):
    case.reported[40] = 44.9996
    message = case.judge().message
    assert "too low (cautious)" in message
    assert "margin -0.0004 points" in message


def test_a_frozen_value_gets_a_hint(case):
    case.reference = np.linspace(50, 10, 101)
    assert "never moved from 50.00 %" in case.judge().message
    case.reported = np.maximum(case.reference, 30)
    assert "stood still at 30.00 % from 50 s to 100 s" in case.judge().message


def test_curves_that_cannot_be_compared_are_refused(case):
    time_s, values = case.time_s, case.reference
    reference = Reference("soc_pct", time_s, values, "m")
    with pytest.raises(InputError, match="one value for each time"):
        Reference("soc_pct", time_s, values, "m", truth=values[:1])
    with pytest.raises(InputError, match="other units"):
        follows(Signal("i_max_a", time_s, values), reference, LIMIT)
    with pytest.raises(InputError, match="step"):
        follows(Signal("soc_pct", time_s, values, step=np.nan), reference, LIMIT)
    with pytest.raises(RigError, match="backwards"):
        follows(Signal("soc_pct", time_s[::-1], values), reference, LIMIT)
