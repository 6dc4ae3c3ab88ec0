"""The rest-curve reset's default, which learns the current sensor's offset between rests."""

import numpy as np
import pytest

from hil.estimators import EMULATED, Measurements, ResetRules, rest_curve_reset

REST = (110, 0)
THERE_AND_BACK = [(1800, 4), REST, (1800, -4), REST]
OFFSET_A = 0.15  # 1.5 points an hour


def holds(count, true_pct):
    return (np.abs(count.soc_pct - true_pct) <= count.uncertainty_pct).all()


@pytest.mark.parametrize("offset_a", [OFFSET_A, -OFFSET_A])
def test_the_offset_is_learnt_and_taken_out_of_the_count(linear_cell, play, offset_a):
    cell = linear_cell()
    measured, true_pct = play(cell, 80, [*THERE_AND_BACK * 2, (3600, 4)], offset_a=offset_a)
    count = rest_curve_reset(cell, measured, tuning=EMULATED)
    assert count.offset_a.values[-1] == pytest.approx(offset_a, rel=0.15)
    assert abs(count.offset_a.values[-1] - offset_a) < count.offset_a.uncertainty[-1] < 0.1
    assert abs(count.soc_pct - true_pct)[-1] < 0.3
    assert holds(count, true_pct)

    published = rest_curve_reset(cell, measured, rules=ResetRules())
    assert (published.soc_pct - true_pct)[-1] == pytest.approx(-10 * offset_a, abs=0.01)
    assert published.offset_a is None

    so_far = rest_curve_reset(cell, measured[:5000], tuning=EMULATED)
    assert so_far.soc_pct == pytest.approx(count.soc_pct[:5000])


def test_one_rest_does_not_take_a_wrong_start_for_an_offset(linear_cell, play):
    measured, true_pct = play(linear_cell(), 80, [(1800, 4), REST, (3600, 4)])
    count = rest_curve_reset(linear_cell(), measured, initial_soc_pct=81)
    assert count.soc_pct[1900:] == pytest.approx(true_pct[1900:], abs=0.01)
    assert count.offset_a.uncertainty[-1] == pytest.approx(0.2, rel=0.01)


def test_rests_close_together_teach_next_to_nothing(linear_cell, play):
    measured, true_pct = play(linear_cell(), 80, [(600, 4), REST, (10, 4), REST, (3600, 4)])
    measured.cell_voltage_v[711:] += 0.003  # as a slope, 10 points an hour
    count = rest_curve_reset(linear_cell(), measured)
    assert [reset.refused for reset in count.resets] == [None, None]
    assert abs(count.soc_pct - true_pct)[-1] < 0.7
    assert count.offset_a.uncertainty[-1] > 0.19


@pytest.mark.parametrize("capacity", [0.85, 0.97, 1.05])
def test_a_wrong_capacity_is_not_taken_for_an_offset(linear_cell, play, capacity):
    steps = [*[(900, 6), REST] * 4, (3000, -6)]
    measured, true_pct = play(linear_cell(), 90, steps, capacity=capacity)
    count = rest_curve_reset(linear_cell(), measured, tuning=EMULATED)
    published = rest_curve_reset(linear_cell(), measured, rules=ResetRules())
    assert abs(count.offset_a.values[-1]) < count.offset_a.uncertainty[-1]
    error_pct, published_pct = (abs(one.soc_pct - true_pct)[-1] for one in (count, published))
    assert error_pct < min(published_pct, count.uncertainty_pct[-1])


def test_charge_lost_in_a_gap_is_not_taken_for_an_offset(linear_cell, play):
    steps = [(600, 4), REST, (900, 4), (720, 10), (900, 4), REST, (1800, 4)]
    whole, true_pct = play(linear_cell(), 90, steps)
    kept = (whole.time_s <= 1610) | (whole.time_s > 2330)
    measured = Measurements(*(values[kept] for values in vars(whole).values()))
    count = rest_curve_reset(linear_cell(), measured)
    assert count.soc_pct[-1] == pytest.approx(true_pct[-1], abs=0.05)


def test_a_gap_whose_charge_is_known_hides_no_offset(linear_cell, play):
    whole, _ = play(linear_cell(), 80, THERE_AND_BACK * 2, offset_a=OFFSET_A)
    kept = ~np.isin(whole.time_s % 1910, np.arange(100, 1700))
    measured = Measurements(*(values[kept] for values in vars(whole).values()))
    unknown, known = (
        rest_curve_reset(linear_cell(), measured, tuning=EMULATED, counted=counted).offset_a
        for counted in (None, measured.dt_s > 1)
    )
    assert abs(unknown.values[-1]) < 0.01
    assert known.values[-1] == pytest.approx(OFFSET_A, rel=0.15)


def test_a_jump_that_no_drift_explains_resets_the_count_and_teaches_nothing(linear_cell, play):
    measured, true_pct = play(linear_cell(), 90, [(600, 4), REST, (900, 10), REST, (1800, 4)])
    measured.current_a[711:1611] = 2  # the rest of the load passed the sensor by
    count = rest_curve_reset(linear_cell(), measured)
    assert count.soc_pct[-1] == pytest.approx(true_pct[-1], abs=0.05)


def test_a_flat_curve_teaches_no_offset(linear_cell, play):
    flat = linear_cell(3.28, 3.33)
    measured, true_pct = play(flat, 80, THERE_AND_BACK, offset_a=OFFSET_A)
    count = rest_curve_reset(flat, measured)
    assert len(count.resets) == 2
    assert not count.offset_a.values.any()
    assert holds(count, true_pct)


def test_a_small_load_in_a_long_rest_is_missed_but_owned_up_to(linear_cell, play):
    steps = [(600, 4), REST, (7200, 0.3), (60, 4), REST]
    measured, true_pct = play(linear_cell(), 80, steps)
    count = rest_curve_reset(linear_cell(), measured)
    assert (count.soc_pct - true_pct)[7900] == pytest.approx(6, abs=0.1)
    assert holds(count, true_pct)
    assert count.soc_pct[-1] == pytest.approx(true_pct[-1], abs=0.05)
