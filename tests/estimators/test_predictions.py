import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.battery.pack import Pack, Spread
from hil.errors import InputError
from hil.estimators import i_max_a, i_max_equation_5_a, time_to_limit_s, time_to_limit_stepped_s
from hil.estimators.truth import true_states

SPREAD = Spread(capacity_pct=2, resistance_pct=6, soc_pct=0.5)
socs, seeds = st.floats(6, 95), st.integers(0, 99)


def after(pack, soc_pct, current_a=0.0, seconds=0):
    """The pack's own state after a load from rest, and the same as the predictions take it."""
    state = pack.rested(soc_pct, 25)
    for _ in range(seconds):
        state = pack.step(state, current_a, 1)
    return state, true_states(pack, state, [0], [current_a])


def lowest_v(pack, state, current_a, seconds):
    lowest = math.inf
    for _ in range(seconds):
        state = pack.step(state, current_a, 1)
        lowest = min(lowest, state.cell_voltage_v.min())
    return lowest


def test_true_states_follow_the_pack(cell):
    pack = Pack.build(cell, 4, 3, SPREAD, soh_pct=85)
    state, _ = after(pack, 80, 12, 600)
    states = true_states(pack, pack.rested(80, 25), np.arange(601), np.full(601, 12))
    assert states.cell_soc_pct[-1] == pytest.approx(state.group_soc_pct)
    assert states.capacity_ah[-1] == pytest.approx(pack.capacity_ah)
    assert states.power_w[-1] == pytest.approx(12 * state.voltage_v, rel=5e-4)


def test_both_i_max_methods_match_their_closed_forms(linear_cell):
    _, states = after(Pack.build(linear_cell(), 1, 1), 60, 20, 30)
    ocv_v, ocv_fall_ohm = 3.6 - 0.01 * 20 * 30 / 360, 0.01 * 100 / 360
    rc_ohm, taus_s = np.array([0.002, 0.003]), np.array([5, 40])
    rc_v, kept = 20 * rc_ohm * (1 - np.exp(-30 / taus_s)), np.exp(-100 / taus_s)

    exact_a = (ocv_v - rc_v @ kept - 3) / (0.005 + rc_ohm @ (1 - kept) + ocv_fall_ohm)
    assert i_max_a(states).values[0] == pytest.approx(exact_a, abs=0.002)
    lower_a = (ocv_v - rc_v.sum() - 3) / (0.005 + ocv_fall_ohm)
    published_a = (ocv_v - 2 * ocv_fall_ohm * lower_a - rc_v.sum() - 3) / 0.005
    assert i_max_equation_5_a(states)[0] == pytest.approx(published_a, abs=0.002)


def test_i_max_lies_between_zero_and_the_cap(cell):
    _, states = after(Pack.build(cell, 3, 1), 80)
    assert i_max_a(states, cap_a=5).values == [5]
    assert i_max_a(states, min_voltage_v=4.15).values == [0]


@given(socs, seeds)
def test_i_max_falls_with_soc_and_with_the_horizon(cell, soc_pct, seed):
    pack = Pack.build(cell, 8, 1, SPREAD, seed)
    fuller, emptier = after(pack, soc_pct)[1], after(pack, soc_pct - 3)[1]
    assert i_max_a(emptier).values < i_max_a(fuller).values < i_max_a(fuller, horizon_s=30).values


@given(socs, seeds, st.sampled_from([2, 10, 100]), st.floats(-6, 6))
def test_drawing_i_max_reaches_the_limit_and_does_not_cross(cell, soc_pct, seed, horizon_s, load_a):
    pack = Pack.build(cell, 8, 1, SPREAD, seed)
    state, states = after(pack, soc_pct, load_a, 20)
    (current_a,) = i_max_a(states, horizon_s=horizon_s).values
    assert lowest_v(pack, state, current_a, horizon_s) > cell.min_voltage_v - 0.001
    assert lowest_v(pack, state, 1.01 * current_a + 0.01, horizon_s) < cell.min_voltage_v


@given(st.floats(10, 70), seeds, st.floats(10, 40))
def test_time_to_limit_falls_as_power_rises(cell, soc_pct, seed, cell_w):
    _, states = after(Pack.build(cell, 8, 1, SPREAD, seed), soc_pct)
    low, high = (time_to_limit_s(states, power_w=8 * w).values[0] for w in (cell_w, 1.03 * cell_w))
    assert 0 < high < low < 3600


@pytest.mark.parametrize(("soc_pct", "power_w"), [(60, 300), (90, 1500), (12, 600)])
def test_time_to_limit_is_when_the_packs_weakest_cell_gets_there(cell, soc_pct, power_w):
    pack = Pack.build(cell, 20, 1, SPREAD, seed=3)
    state, states = after(pack, soc_pct)
    seconds = 0
    while (before_v := state.cell_voltage_v.min()) > cell.min_voltage_v:
        state, seconds = pack.step(state, pack.current_for_power(state, power_w, 1), 1), seconds + 1
        fall_v = before_v - state.cell_voltage_v.min()
    crossed_s = seconds - (cell.min_voltage_v - before_v) / fall_v
    expected = pytest.approx(crossed_s, rel=0.003, abs=1)
    assert time_to_limit_s(states, power_w=power_w).values[0] == expected
    assert time_to_limit_stepped_s(states, power_w=power_w)[0] == expected


@pytest.mark.parametrize(("soc_pct", "current_a"), [(90, 1), (50, -3), (50, 0), (1, 0.05)])
def test_a_light_load_a_charge_and_a_rest_are_not_within_the_hour(cell, soc_pct, current_a):
    _, states = after(Pack.build(cell, 2, 1), soc_pct, current_a, 1)
    assert time_to_limit_s(states).values == [math.inf]


def test_a_power_that_the_pack_cannot_give_leaves_no_time(cell):
    _, states = after(Pack.build(cell, 2, 1), 50)
    assert time_to_limit_s(states, power_w=1e5).values == [0]


@pytest.mark.parametrize("predict", [i_max_a, i_max_equation_5_a, time_to_limit_s])
@pytest.mark.parametrize("wrong", [{"horizon_s": 0}, {"min_voltage_v": math.nan}])
def test_a_senseless_horizon_or_limit_is_refused(cell, predict, wrong):
    with pytest.raises(InputError, match="above 0"):
        predict(after(Pack.build(cell, 1, 1), 50)[1], **wrong)
