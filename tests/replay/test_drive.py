import math

import numpy as np
import pytest

from hil.battery.cell import load_cell
from hil.battery.pack import Pack, Spread
from hil.errors import InputError, RigError
from hil.profiles import Profile, load_profile
from hil.profiles.drive import Drive, simulate

RATED_A = 30
SAWTOOTH = {"columns": ["duration_s", "c_rate"], "rows": [[20, 2], [10, -1]]}


@pytest.fixture(scope="module")
def pack(repository):
    cell = load_cell(repository / "rigs/cells/samsung-inr21700-30t.yaml").scaled(3.0)
    return Pack.build(cell, 4, 2, Spread(capacity_pct=2, resistance_pct=5, soc_pct=1))


@pytest.fixture
def play(pack):
    def run(*steps, soc_pct=50, tick_s=1, rated_a=RATED_A, **more):
        profile = Profile.from_steps("test", steps)
        state = pack.rested(soc_pct, 25)
        return simulate(pack, state, profile, rated_current_a=rated_a, tick_s=tick_s, **more)

    return run


@pytest.fixture
def drive(pack):
    def start(*steps, tick_s=1):
        profile = Profile.from_steps("test", steps)
        return Drive(pack, pack.rested(50, 25), profile, rated_current_a=RATED_A, tick_s=tick_s)

    return start


def test_steps_are_played_in_order_after_the_rested_start(play):
    pulses = [{"c_rate": -0.5, "duration_s": 1}, {"rest_s": 1}]
    run = play(
        {"current_a": 5, "duration_s": 2},
        {"name": "pulses", "repeat": 2, "steps": pulses},
        {"name": "off", "current_a": 0, "duration_s": 1},
    )
    assert run.time_s.tolist() == list(range(8))
    assert run.current_a.tolist() == [0, 5, 5, -3, 0, -3, 0, 0]
    assert run.step_index.tolist() == [0, 0, 0, 1, 2, 3, 4, 5]
    assert run.step_names == ("current_a", "pulses", "rest", "pulses", "rest", "off")
    assert run.cell_voltage_v.shape == (8, 4)
    assert not run.stopped.any()
    assert not run.clipped.any()


@pytest.mark.parametrize(("load", "power_w"), [({"power_w": -60}, -60), ({"e_rate": 2}, 172.8)])
def test_power_is_held(play, load, power_w):
    run = play(load | {"duration_s": 100})
    assert (run.current_a * run.cell_voltage_v.sum(axis=1))[1:] == pytest.approx(power_w, rel=1e-5)


@pytest.mark.parametrize("tick_s", [0.01, 0.3, 1, 60])
def test_charge_is_conserved_whatever_the_tick(play, tick_s):
    run = play({"current_a": 6, "duration_s": 2.5}, {"table": SAWTOOTH}, tick_s=tick_s)
    assert run.current_a.sum() * tick_s == pytest.approx(6 * 2.5 + 12 * 20 - 6 * 10)


def test_rounding_error_adds_no_tick(play):
    assert play({"current_a": 1, "duration_s": 0.07}, tick_s=0.01).current_a[1:].tolist() == [1] * 7


def test_a_duration_cuts_a_table_or_a_repeat_short(play):
    assert play({"table": SAWTOOTH, "duration_s": 1.5}).current_a.tolist() == [0, 12, 6]
    run = play({"repeat": "always", "duration_s": 70, "steps": [{"table": SAWTOOTH}]})
    assert (run.time_s[-1], run.step_index[-1], run.stopped.any()) == (70, 2, False)


def test_a_demand_beyond_the_rated_current_is_cut_and_marked(play):
    loads = [{"current_a": 31}, {"current_a": -31}, {"power_w": 600}, {"current_a": 30}]
    run = play(*(load | {"duration_s": 1} for load in loads))
    assert run.current_a[1:].tolist() == [30, -30, 30, 30]
    assert run.clipped[1:].tolist() == [True, True, True, False]


def test_a_power_that_the_pack_cannot_give_draws_the_most_allowed(play):
    step = {"power_w": 1e6, "duration_s": 1}
    assert play(step).current_a[1] == RATED_A
    run = play(step, rated_a=1e4)
    assert run.cell_voltage_v[1].min() == pytest.approx(2.5, abs=1e-4)
    assert run.clipped[1]


@pytest.mark.parametrize(
    ("c_rate", "until", "limit_v"),
    [
        (2, {"cell_below_v": "cell_min"}, 2.5),
        (2, {"cell_below_v": "cell_min", "margin_v": 0.5}, 3.0),
        (-2, {"cell_above_v": "cell_max", "margin_v": 0.1}, 4.1),
        (-2, {"cell_above_v": 4.0}, 4.0),
    ],
)
def test_the_first_cell_to_reach_a_voltage_ends_the_step(play, c_rate, until, limit_v):
    run = play({"c_rate": c_rate, "until": until})
    headroom_v = (np.sign(c_rate) * (run.cell_voltage_v - limit_v)).min(axis=1)
    assert headroom_v[-1] <= 0 < headroom_v[-2]
    assert np.flatnonzero(run.stopped).tolist() == [len(run.time_s) - 1]


@pytest.mark.parametrize("until", [{"current_below_a": 0.3}, {"current_below_c_rate": 0.05}])
def test_a_hold_charges_at_its_limit_and_then_at_its_voltage(play, until):
    run = play({"cell_voltage_v": 4.1, "limit_c_rate": 1, "until": until}, tick_s=10)
    holding = run.current_a[1:] > -6
    assert run.current_a.min() == run.current_a[1] == -6
    assert run.cell_voltage_v[1:][holding].max(axis=1) == pytest.approx(4.1, abs=1e-5)
    assert run.current_a[-2] < -0.3 < run.current_a[-1]
    assert not run.clipped.any()


@pytest.mark.parametrize("tick_s", [1, 60])
@pytest.mark.parametrize(
    ("step", "soc_pct"),
    [
        ({"c_rate": 1.3, "until": {"soc_below_pct": 45}}, 45),
        ({"e_rate": -1.3, "until": {"soc_above_pct": 55}}, 55),
        ({"table": SAWTOOTH, "until": {"soc_below_pct": 49.5}}, 49.5),
        ({"repeat": "always", "steps": [{"table": SAWTOOTH}], "until": {"soc_below_pct": 41}}, 41),
    ],
)
def test_a_step_lands_on_its_soc(play, step, soc_pct, tick_s):
    run = play(step, tick_s=tick_s)
    assert run.soc_pct[-1] == pytest.approx(soc_pct, abs=1e-6)
    assert run.stopped.sum() == run.stopped[-1] == 1


@pytest.mark.parametrize("until", [{"soc_above_pct": 30}, {"back_to_start_soc": True}])
def test_an_soc_that_is_passed_already_draws_nothing(play, until):
    run = play({"c_rate": -1, "duration_s": 5}, {"c_rate": -1, "until": until})
    assert run.current_a[6:].tolist() == [0]
    assert run.stopped[-1]


def test_back_to_start_means_the_enclosing_repeat_or_else_the_profile(play):
    back = {"c_rate": -1.7, "until": {"back_to_start_soc": True}}
    cycles = {"repeat": 3, "steps": [{"c_rate": 1, "duration_s": 50}, back]}
    run = play({"c_rate": 2, "until": {"soc_below_pct": 40}}, cycles, back)
    assert run.soc_pct[run.stopped] == pytest.approx([40, 40, 40, 40, 50], abs=1e-6)


def test_a_table_that_starts_at_home_leaves_before_it_comes_back(play):
    table = {"columns": ["duration_s", "c_rate"], "rows": [[5, 0], [10, 1], [60, -1]]}
    assert play({"table": table, "until": {"back_to_start_soc": True}}).time_s[-1] == 25


def test_a_repeats_stop_ends_that_repeat_and_no_other(play):
    inner = {
        "repeat": 9,
        "steps": [{"c_rate": 1, "duration_s": 30}],
        "until": {"soc_below_pct": 49},
    }
    run = play({"repeat": 2, "steps": [inner, {"rest_s": 1}]})
    assert run.step_names == ("c_rate", "c_rate", "rest", "c_rate", "rest")


def test_a_duration_ends_a_step_whose_condition_is_not_met(play):
    run = play({"c_rate": 1, "duration_s": 5, "until": {"soc_below_pct": 10}})
    assert (run.time_s[-1], run.stopped.any()) == (5, False)


@pytest.mark.parametrize("load", [{"c_rate": 0}, {"repeat": "always", "steps": [{"rest_s": 7}]}])
@pytest.mark.parametrize(("within", "time_s"), [({"within_s": 120}, 120), ({}, 86400)])
def test_no_step_runs_for_ever(drive, load, within, time_s):
    playing = drive(load | {"until": {"soc_below_pct": 10} | within}, tick_s=60)
    for _ in range(time_s // 60 - 1):
        assert playing.tick()
    with pytest.raises(InputError, match=rf"soc_below_pct: 10.* in {time_s} s .* at 50\.0 %"):
        playing.tick()
    with pytest.raises(RigError, match="ended by an error"):
        playing.tick()


def test_a_reported_limit_is_latched_when_its_step_starts(drive):
    playing = drive(
        {"rest_s": 1}, {"repeat": 3, "steps": [{"reported": "i_max_a", "duration_s": 2}]}
    )
    ticks = [playing.tick({"i_max_a": a}) for a in (math.nan, 20, math.nan, 44, 1, 46, 1)]
    assert [tick.state.current_a for tick in ticks] == [0, 20, 20, 44, 44, 45, 45]
    assert [tick.clipped for tick in ticks] == [False] * 5 + [True] * 2
    assert playing.tick() is None


@pytest.mark.parametrize("reported", [{}, *({"i_max_a": a} for a in (math.nan, math.inf, -5))])
def test_a_reported_limit_that_cannot_be_drawn_is_an_error(drive, reported):
    with pytest.raises(RigError, match="draws the reported i_max_a from 0 s, but the BMS"):
        drive({"reported": "i_max_a", "duration_s": 2}).tick(reported)


def test_a_reported_limit_is_not_drawn_for_part_of_a_tick(drive):
    with pytest.raises(InputError, match="for 10 s in whole ticks of 3 s"):
        drive({"reported": "i_max_a", "duration_s": 10}, tick_s=3)


@pytest.mark.parametrize("tick_s", [0, -1, math.nan])
def test_a_tick_must_take_time(drive, tick_s):
    with pytest.raises(InputError, match="tick_s must be"):
        drive({"rest_s": 1}, tick_s=tick_s)


def test_progress_keeps_pace_with_time(drive):
    playing = drive(*load_profile("rail-hybrid").repeated(2).steps)
    progress = [playing.progress]
    while playing.tick():
        progress.append(playing.progress)
    assert progress == pytest.approx(np.linspace(0, 1, len(progress)), abs=0.02)
    assert progress[-1] < playing.progress == 1


@pytest.mark.parametrize(
    ("options", "current_a"), [({}, 4), ({"per_cell": False}, 2), ({"capacity_ah": 4}, 3)]
)
def test_a_measured_current_is_scaled_to_the_pack(play, tmp_path, options, current_a):
    path = tmp_path / "log.csv"
    path.write_text("time_s,current_a,voltage_v\n0,0,4\n0.5,-3,3.8\n1,-1,3.9\n", encoding="utf-8")
    assert play({"table": {"file": path} | options}).current_a.tolist() == [0, current_a]


def test_a_measured_drive_draws_the_charge_that_its_tester_counted(play, measured):
    path = measured("data/cells/samsung-inr21700-30t/25c_udds.csv.gz")
    counted_ah = -np.loadtxt(path, delimiter=",", skiprows=1, usecols=4)[-1]
    run = play(*load_profile(path).steps, soc_pct=100, rated_a=70)
    assert run.current_a.sum() / 3600 / 2 == pytest.approx(counted_ah, abs=0.005)
