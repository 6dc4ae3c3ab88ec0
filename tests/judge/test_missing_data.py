import numpy as np
import pytest

from hil.core.signal import Signal
from hil.judge import Limit, Reference, follows

LIMIT = Limit(upper=5, lower=5, source="x")
HOLES = [slice(0, 11), slice(5, 11), slice(40, 45), slice(95, 101), slice(0, 101)]


@pytest.mark.parametrize("hole", HOLES)
def test_a_value_that_stops_on_a_live_link_fails(case, hole):
    case.sent[hole] = False
    verdict = case.judge()
    assert verdict.outcome == "failed"
    assert "its link carried other traffic" in verdict.message


@pytest.mark.parametrize("hole", HOLES)
def test_a_silent_link_is_a_rig_fault(case, hole):
    case.heard[hole] = False
    assert case.outcome() == "rig fault"


@pytest.mark.parametrize("hole", [slice(0, 10), slice(40, 44), slice(96, 101)])
def test_a_pause_within_the_age_or_the_settling_time_passes(case, hole):
    case.sent[hole] = False
    assert case.outcome() == "passed"


@pytest.mark.parametrize("at", [10, 50, 100])
def test_one_invalid_sample_fails_whatever_the_excursion_time(case, at):
    case.limit["excursion_s"] = 60
    case.reported[at] = np.nan
    verdict = case.judge()
    assert verdict.outcome == "failed"
    assert "not ready" in verdict.message


def test_not_ready_is_allowed_while_settling_unless_it_still_holds(case):
    case.reported[:10] = np.nan
    assert case.outcome() == "passed"
    case.sent[10] = False
    assert case.outcome() == "failed"


def test_a_hole_outside_the_windows_is_not_judged(case):
    case.windows = [(10, 30), (70, 100)]
    case.sent[31:70] = False
    assert case.outcome() == "passed"
    case.sent[70] = False
    assert case.outcome() == "failed"


def test_stray_frames_at_the_edges_of_a_silence_do_not_blame_the_bms(case):
    case.sent[40:47] = False
    case.heard[42:46] = False
    assert case.outcome() == "rig fault"


def test_a_value_that_stopped_well_before_its_link_died_fails(case):
    case.sent[30:] = False
    case.heard[60:] = False
    assert case.outcome() == "failed"


def test_only_errors_before_a_silence_are_held_against_the_bms(case):
    case.heard[40:60] = False
    case.reported[60:] = 70
    assert case.outcome() == "rig fault"
    case.reported[20] = 70
    assert case.outcome() == "failed"


def test_a_gap_with_no_record_of_the_link_is_a_rig_fault(case):
    reference = Reference("r", case.time_s, case.reference, "m")
    verdict = follows(Signal("s", case.time_s[:50], case.reported[:50]), reference, LIMIT)
    assert verdict.outcome == "rig fault"


@pytest.mark.parametrize("windows", [[], [(0, 5)], [(200, 300)], [(20, 30), (60, 50)]])
def test_a_window_with_nothing_to_judge_is_inconclusive(case, windows):
    case.windows = windows
    assert case.outcome() == "inconclusive"


@pytest.mark.parametrize("samples", [0, 1, 10])
def test_a_run_that_ends_while_settling_is_inconclusive(case, samples):
    time_s, values = case.time_s[:samples], case.reference[:samples]
    verdict = follows(Signal("s", time_s, values), Reference("r", time_s, values, "m"), LIMIT)
    assert (verdict.outcome, verdict.worst) == ("inconclusive", None)


@pytest.mark.parametrize("gap", [(40, 60), (5, 60)])
def test_nothing_is_interpolated_across_a_gap_in_the_reference(case, gap):
    kept = (case.time_s <= gap[0]) | (case.time_s >= gap[1])
    reference = Reference("r", case.time_s[kept], case.reference[kept], "m")
    case.reported[~kept] = 90
    verdict = follows(Signal("s", case.time_s, case.reported), reference, LIMIT)
    assert verdict.outcome == "inconclusive"
    assert f"gap from {gap[0]} s to 60 s" in verdict.message


def test_the_lag_does_not_reach_back_across_a_gap_in_the_reference(case):
    kept = (case.time_s <= 40) | (case.time_s >= 60)
    case.reference[60:], case.reported[61:] = 80, 80
    reference = Reference("r", case.time_s[kept], case.reference[kept], "m")
    assert follows(Signal("s", case.time_s, case.reported), reference, LIMIT).outcome == "failed"


def test_a_lapse_before_the_window_does_not_turn_a_silence_into_a_failure(case):
    case.windows = [(50, 100)]
    case.sent[20:60] = False
    case.heard[40:60] = False
    assert case.outcome() == "rig fault"


def test_a_link_that_dies_before_the_bms_is_ready_is_a_rig_fault(case):
    case.reported[:3] = np.nan
    case.heard[3:] = False
    assert case.outcome() == "rig fault"


def test_not_ready_after_a_silence_is_a_rig_fault(case):
    case.heard[40:60] = False
    case.reported[60:63] = np.nan
    assert case.outcome() == "rig fault"
