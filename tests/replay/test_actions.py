"""A profile's actions, and the conditions that change along the way, on the virtual bench."""

import numpy as np
import pytest

from hil import (
    Conditions,
    InputError,
    Profile,
    References,
    RigError,
    RigSession,
    follows,
    load_recording,
    owed_spans,
)
from hil.judge.limits import load_limits
from hil.judge.soundness import judge_soundness
from hil.replay.preflight import check_envelope
from hil.replay.request import Request
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig
from hil.workspace import write_workspace

LOAD = {"name": "load", "c_rate": 2, "duration_s": 60}
OWN_LISTS = """
  sleep: [{write: {Service.Command: 1}}]
  wake: [{write: {Service.Command: 2}}]
  beep: [{write: {Service.Command: 3}}]
  self_test: [{write: {Service.Command: 4}}, {wait_s: 7}]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    write_workspace(folder)
    with (folder / "rigs/bms/virtual-can.yaml").open("a", encoding="utf-8") as file:
        file.write(OWN_LISTS)
    return folder


def player(folder, name, tmp_path_factory):
    with RigSession(load_rig(folder / f"rigs/{name}.yaml"), RunOptions()) as session:

        def play(*steps, soc_pct=60, **conditions):
            path = tmp_path_factory.mktemp("run") / "run.zip"
            profile = Profile.from_steps("acts", steps)
            return load_recording(session.replay(profile, Conditions(soc_pct, **conditions), path))

        yield play


@pytest.fixture(scope="module")
def play(folder, tmp_path_factory):
    yield from player(folder, "virtual-ev-thermal", tmp_path_factory)


@pytest.fixture(scope="module")
def play_on_foxbms(folder, tmp_path_factory):
    yield from player(folder, "virtual-foxbms", tmp_path_factory)


def is_sound(run, folder):
    limits = load_limits(folder / "rigs/limits/default.yaml").for_pack(9)
    return judge_soundness(run, limits)[0] == []


def test_a_reset_is_an_event_and_a_recorded_rest_in_which_nothing_is_owed(play, folder):
    run = play(LOAD, {"rest_s": 20, "do": "reset"}, LOAD)
    assert [step.name for step in run.steps] == ["load", "reset", "rest", "load"]
    (reset,), (event,) = run.spans("reset"), [e for e in run.events if e.time_s >= 0]
    assert (event.kind, event.name) == ("command", "reset")
    assert reset.start_s < event.time_s < reset.end_s
    assert np.diff(run.time_s).tolist() == [1] * (len(run.time_s) - 1)
    assert not run.truth.current_a.during([reset]).values.any()
    # The cells relax meanwhile.
    assert (np.diff(run.truth.min_cell_voltage_v.during([reset]).values) > 0).all()
    soc = run.reported.soc_pct
    assert np.isnan(soc.whole.values).any()
    assert soc.judged == [(0, event.time_s), (reset.end_s, run.time_s[-1])]
    assert follows(soc, References().soc_pct(run), 1)
    assert is_sound(run, folder)


def test_a_sleeping_bms_may_be_silent_for_longer_than_the_time_out(play, folder):
    run = play(LOAD, {"rest_s": 100, "do": "sleep"}, LOAD | {"do": "wake"})
    assert np.diff(run.reported.soc_pct.whole.time_s).max() >= 100
    assert [step.name for step in run.steps] == ["load", "sleep", "rest", "wake", "load"]
    assert follows(run.reported.soc_pct, References().soc_pct(run), 1)
    assert is_sound(run, folder)


def test_a_bms_that_a_profile_left_asleep_is_woken_for_the_next(play):
    play(LOAD, {"rest_s": 10, "do": "sleep"})
    assert play(LOAD).events_of("command")[0].name == "wake"


def test_a_list_of_ones_own_stops_the_load_only_if_it_waits(play):
    run = play(LOAD, LOAD | {"do": "beep"}, LOAD | {"do": "self_test"})
    assert [step.name for step in run.steps] == ["load", "load", "self_test", "load"]
    assert run.events_of("command", "beep")[0].time_s == 60
    (test,) = run.spans("self_test")
    assert 7 < test.end_s - test.start_s < 20


def test_opening_on_request_is_no_trip_and_the_flags_are_still_judged(play_on_foxbms):
    run = play_on_foxbms(LOAD, {"rest_s": 20, "do": "disconnect"}, LOAD | {"do": "connect"})
    assert run.trip is None
    assert run.reported.connected.during(run.spans("rest")).values.tolist() == [0] * 20
    assert run.reported.soc_pct.values.min() > 50
    assert run.truth.current_a.values[-1] > 18


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ([LOAD | {"do": "rest"}], "has steps.rest .*; did you mean 'reset'"),
        ([{"repeat": 2, "steps": [LOAD, {"rest_s": 5, "do": "sleep"}]}], "no load may flow"),
        ([LOAD | {"do": "sleep"}], "no load may flow after do: sleep; first do: wake"),
        ([LOAD | {"do": "shutdown"}], "shutdown is for the ends of a run"),
        ([LOAD | {"temperature_c": {"to": 0, "cell": 13}}], "12 cells, so no cell 13"),
        ([LOAD | {"temperature_c": "cold"}], "temperature_c.to: should be a valid number"),
    ],
)
def test_a_wrong_step_is_refused_before_any_load(folder, steps, words):
    rig = load_rig(folder / "rigs/virtual-ev-thermal.yaml")
    # Under a closed loop no rehearsal would come to it.
    closed = Conditions(60, obey_limits=True)
    with pytest.raises(InputError, match=words):
        check_envelope(Request(Profile.from_steps("acts", [LOAD, *steps]), closed), rig, 0, 1.0)


def test_a_temperature_outside_the_envelope_is_refused_under_a_closed_loop_too(play):
    with pytest.raises(RigError, match="temperature_c to -50, outside the envelope"):
        play(LOAD, LOAD | {"temperature_c": -50}, obey_limits=True)


def test_a_ramp_goes_on_through_later_steps_and_the_truth_follows_it(play):
    run = play(LOAD | {"temperature_c": {"to": -5, "over_s": 100}}, LOAD, soc_pct=35)
    expected_c = np.maximum(25 - 0.3 * run.time_s, -5)
    np.testing.assert_allclose(run.truth.temperature_c.values, expected_c, atol=0.006)
    np.testing.assert_allclose(run.presented.temperature_c.values, expected_c, atol=0.1)
    warm = play(LOAD, LOAD, soc_pct=35)
    assert (warm.truth.temperature_c.values == 25).all()
    cold_a, warm_a = (References().i_max_a(each) for each in (run, warm))
    assert cold_a.truth[-1] < 0.6 * warm_a.truth[-1]
    assert cold_a.values[-1] == pytest.approx(cold_a.truth[-1], rel=0.02)


def test_a_cold_cell_takes_its_channel_along_and_sets_the_limit(play, folder):
    cold_cell = play(LOAD | {"temperature_c": {"to": -5, "cell": 5}}, soc_pct=35)
    cells_c = cold_cell.presented.cell_temperature_c.values[-1]
    assert np.rint(cells_c).tolist() == [25] * 3 + [-5] * 3 + [25] * 6
    assert sorted(np.argsort(cold_cell.cell_voltage_v[-1])[:3]) == [3, 4, 5]
    assert is_sound(cold_cell, folder)
    cold_pack = play(LOAD | {"temperature_c": -5}, soc_pct=35)
    one, every = (References().i_max_a(run) for run in (cold_cell, cold_pack))
    assert one.values[-1] == pytest.approx(every.truth[-1], rel=0.05)
    # The warm cells hold the pack's voltage up, so the same power lasts a little longer.
    one, every = (References().time_to_limit_s(run) for run in (cold_cell, cold_pack))
    assert every.truth[-1] < one.values[-1] < 1.3 * every.truth[-1]


def test_a_sensor_error_begins_and_ends_with_its_steps(play):
    erring = LOAD | {"current_offset_a": 2, "current_gain_error_pct": 10}
    run = play(LOAD, erring, LOAD | {"current_offset_a": 0}, LOAD | {"current_gain_error_pct": 0})
    true_a = run.truth.current_a.values[1]
    presented_a = run.presented.current_a.values[1:].reshape(4, 60).mean(axis=1)
    assert presented_a - true_a == pytest.approx([0, 2 + true_a / 10, true_a / 10, 0], abs=0.02)
    assert [event.time_s for event in run.events_of("injection")] == [60, 120, 180]
    right = References().soc_pct(run)
    assert np.abs(right.values - right.truth).max() < 0.1
    assert owed_spans(run, "i_max_a") == [(0, 60)]
    assert owed_spans(run, "soh_pct") == [(0, 240)]


def test_a_wrong_stored_soc_is_what_the_bms_shows_at_first(play):
    run = play({"rest_s": 420}, soc_pct=30, stored_soc_pct=55)
    assert run.truth.soc_pct.values[0] == 30
    assert run.reported.soc_pct.values[[0, -1]] == pytest.approx([55, 30], abs=1)
    assert owed_spans(run, "soc_pct") == [(400, 420)]
    assert run.info.start is None


def test_at_rest_near_empty_a_sensors_offset_would_decide_the_time_to_limit(play):
    assert owed_spans(play({"rest_s": 20}, soc_pct=5), "time_to_limit_s") == []
    assert owed_spans(play({"rest_s": 20}, soc_pct=20), "time_to_limit_s") == [(0, 20)]


def test_a_lost_soc_is_owed_again_only_after_the_promised_rest(play):
    run = play(LOAD, LOAD | {"do": "forget"}, {"rest_s": 420})
    (rest,) = run.spans("rest")
    (_, lost_s), again = owed_spans(run, "soc_pct")
    assert 60 <= lost_s < run.events_of("command", "forget")[-1].time_s
    assert again == (rest.start_s + 400, rest.end_s)
    with pytest.raises(InputError, match="'soh' is no quantity; did you mean 'soh_pct'"):
        owed_spans(run, "soh")


def test_a_capacity_is_owed_only_between_its_learning_and_the_next_fade(play):
    rest, swing = {"rest_s": 300}, {"c_rate": 4, "until": {"soc_below_pct": 35}}
    run = play(rest, swing, rest, LOAD, LOAD | {"fade_pct": 5}, soc_pct=90, soh_pct=85)
    forgot = play(rest, swing, rest, LOAD | {"do": "forget"}, soc_pct=90, soh_pct=85)
    assert owed_spans(forgot, "soh_pct")[-1].end_s < forgot.spans("load")[0].start_s
    foot, loaded = run.spans("rest")[1], run.spans("load")[0]
    assert owed_spans(run, "soh_pct") == [(foot.start_s + 270, loaded.end_s)]
    assert owed_spans(run, "soc_pct") == [(foot.end_s, loaded.end_s)]
    right = References().i_max_a(run)
    assert right.values[-1] == pytest.approx(right.truth[-1], rel=0.02)


@pytest.mark.parametrize("name", ["rest", "shut_down", "Reset", "conect", "clear-faults", "a b"])
def test_a_lists_name_that_is_nearly_a_known_one_is_a_slip(lab, name):
    lab.edit("rigs/bms/virtual-can.yaml", "  forget:", f"  {name}:")
    with pytest.raises(InputError, match=r"virtual-can.yaml.*steps.*(did you mean|is letters)"):
        load_rig(lab.folder / "rigs/virtual-ev.yaml")
