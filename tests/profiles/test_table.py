import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.importers.logs import read_log
from hil.profiles import Profile, load_profile

CAR = {
    "mass_kg": 1000,
    "drag_area_m2": 0.5,
    "rolling_coefficient": 0.01,
    "drive_efficiency": 0.8,
    "regen_efficiency": 0.5,
    "auxiliary_w": 100,
    "battery_wh": 10_000,
}
# 1 A for 20 s, then 1,000 s that are not logged and in which 0.5 Ah leave.
GAPPED = "time_s,current_a,ah\n0,0,1\n10,1,1.0028\n20,1,1.0056\n1020,0,1.5056\n1030,0,1.5056\n"


def load_of(**table):
    return Profile.from_steps("table", [{"table": table}]).steps[0].table.load


def means(load, tick_s):
    return list(load.means(tick_s, load.duration_s))


@pytest.fixture
def written(tmp_path):
    def write(text):
        path = tmp_path / "log.csv"
        path.write_text(text, encoding="utf-8")
        return path

    return write


def test_a_stamped_value_is_that_of_the_interval_that_it_ends():
    stamped = load_of(columns=["time_s", "c_rate"], rows=[[100, 9], [102, 1], [103, -2]])
    timed = load_of(columns=["duration_s", "c_rate"], rows=[[2, 1], [1, -2]])
    assert means(stamped, 1) == means(timed, 1) == [1, 1, -2]


@given(
    rows=st.lists(st.tuples(st.floats(0.01, 30), st.floats(-50, 50)), min_size=1, max_size=20),
    tick_s=st.sampled_from([0.01, 0.07, 1, 60]),
)
def test_charge_is_conserved_whatever_the_tick(rows, tick_s):
    played = means(load_of(columns=["duration_s", "current_a"], rows=rows), tick_s)
    assert sum(played) * tick_s == pytest.approx(sum(s * a for s, a in rows), abs=1e-2)
    assert -1e-4 < len(played) * tick_s - sum(s for s, _ in rows) <= tick_s


def test_speed_becomes_power_by_the_road_load():
    rows = [[0, 0], [10, 72], [20, 72], [30, 0]]
    load = load_of(columns=["time_s", "speed_kmh"], rows=rows, vehicle=CAR)
    accelerating_w = (2000 + 98.1 + 30) * 10 / 0.8 + 100
    cruising_w = (98.1 + 120) * 20 / 0.8 + 100
    braking_w = (-2000 + 98.1 + 30) * 10 * 0.5 + 100
    assert load.quantity == "e_rate"
    assert means(load, 10) == pytest.approx(np.array([accelerating_w, cruising_w, braking_w]) / 1e4)

    hybrid = CAR | {"battery_limit_w": 6000}
    limited = load_of(columns=["time_s", "speed_kmh"], rows=rows, vehicle=hybrid)
    assert means(limited, 10) == pytest.approx([0.6, cruising_w / 1e4, -0.6])


def test_a_files_header_says_what_it_holds(written):
    load = load_of(file=written("Time (min),Power (kW)\n0,0\n1,-2\n"), discharge="negative")
    assert (load.quantity, load.per_cell, means(load, 60)) == ("power_w", False, [2000])
    with pytest.raises(InputError, match="exactly one of the columns c_rate, power_w"):
        load_of(file=written("time_s,c_rate,power_w\n0,0,0\n1,1,1\n"))


def test_a_gap_in_which_the_counter_jumps_is_refused_or_filled(written):
    path = written(GAPPED)
    with pytest.raises(InputError, match=r"line 5: the 1000 s .* 0\.5 Ah.*'gaps: fill'"):
        load_profile(path, discharge="positive")
    filled = load_of(file=path, discharge="positive", gaps="fill")
    assert means(filled, 10) == pytest.approx([1, 1, *[1.8] * 100, 0])
    assert "gaps played as the mean current" in filled.notes[-1]


def test_small_differences_from_the_counter_that_add_up_are_noted(written):
    rows = "".join(f"{second},3.6,{second * 0.0011:.4f}\n" for second in range(101))
    load = load_of(file=written("time_s,current_a,ah\n" + rows), discharge="positive")
    assert "differ by 0.01 Ah" in load.notes[-1]


def test_a_reset_of_the_counter_is_no_gap(written):
    load = load_of(file=written(GAPPED.replace("1.5056", "0")), discharge="positive")
    assert sum(means(load, 1)) == pytest.approx(20)


def test_with_no_counter_a_long_pause_is_not_played_as_load(written):
    path = written("time_s,current_a,voltage_v\n0,0,4\n1,0,4\n7201,1,3.9\n7202,1,3.9\n")
    with pytest.raises(InputError, match="line 4: the 7200 s before this row are not logged"):
        load_profile(path)
    assert sum(means(load_of(file=path, gaps="fill"), 1)) == pytest.approx(1)


def test_a_schedule_may_have_rows_far_apart(written):
    load = load_of(file=written("time_s,current_a\n0,0\n1,0\n7201,1\n"), discharge="positive")
    assert sum(means(load, 1)) == pytest.approx(7200)


def test_a_measured_pulse_test_plays_the_charge_that_its_tester_counted(measured):
    path = measured("data/cells/panasonic-18650pf/25c_hppc.csv.gz")
    with pytest.raises(InputError, match="gap 1 of 13"):
        load_profile(path)
    ah = read_log(path).ah
    played_ah = sum(means(load_of(file=path, gaps="fill"), 60)) / 60
    assert played_ah == pytest.approx(ah[-1] - ah[0], rel=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows", [[[10, 1e308]], [[1e308, 0], [1e308, 0]]])
def test_numbers_too_large_to_add_up_are_refused(rows):
    with pytest.raises(InputError, match="too large"):
        load_of(columns=["duration_s", "current_a"], rows=rows)
