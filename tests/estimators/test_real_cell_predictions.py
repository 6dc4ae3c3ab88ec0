from dataclasses import replace

import numpy as np
import pytest

from hil.battery.pack import Pack
from hil.errors import InputError
from hil.estimators import i_max_a, time_to_limit_s, time_to_limit_stepped_s, track
from hil.estimators.truth import true_states
from validation.held_out import Run
from validation.make_cells import PANASONIC, SAMSUNG
from validation.predictions import Countdown, Pulses


def rested(pack, soc_pct, temperature_c=25):
    return true_states(pack, pack.rested(soc_pct, temperature_c), [0], [0])


@pytest.mark.parametrize("series", [1, 12])
def test_time_at_constant_current_matches_its_closed_form(linear_cell, series):
    # 20 A drops 0.2 V once settled, so 3 V comes at 20 %: after 6 Ah.
    pack = Pack.build(linear_cell(), series, 1)
    states = rested(pack, 80)
    assert time_to_limit_s(states, current_a=20).values == pytest.approx([1080], abs=1)
    assert time_to_limit_stepped_s(states, current_a=20) == pytest.approx([1080], abs=1)
    running = true_states(pack, pack.rested(80, 25), np.arange(81), np.r_[0, np.full(80, 20)])
    held_s = time_to_limit_s(running, hold="current").values
    assert held_s[[0, -1]] == pytest.approx([np.inf, 1000], abs=1)


@pytest.mark.parametrize(
    "wrong",
    [{"hold": "voltage"}, {"power_w": 9, "current_a": 3}, {"power_w": 9, "hold": "current"}],
)
def test_only_one_kind_of_load_is_held(cell, wrong):
    with pytest.raises(InputError, match="either"):
        time_to_limit_s(rested(Pack.build(cell, 1, 1), 50), **wrong)


def test_a_real_cell_warms_as_the_pack_model_does(cell):
    pack = Pack.build(cell, 1, 1)
    state, seconds = pack.rested(90, 0, warms=True), 0
    while state.cell_voltage_v.min() > 3.0:
        state, seconds = pack.step(state, 12, 1), seconds + 1
    held_s, warmed_s = (
        time_to_limit_s(rested(pack, 90, 0), current_a=12, min_voltage_v=3.0, real_cell=real).values
        for real in (False, True)
    )
    assert warmed_s == pytest.approx([seconds], rel=0.01)
    assert held_s < 0.95 * seconds


def test_a_real_cell_gets_a_margin_that_its_uncertainty_spans(cell):
    states = rested(Pack.build(cell, 1, 1), 10)
    exact, real = i_max_a(states), i_max_a(states, real_cell=True)
    assert exact.uncertainty == [0]
    assert 0 < real.values < exact.values < real.values + real.uncertainty


@pytest.mark.parametrize("predict", [i_max_a, time_to_limit_s])
@pytest.mark.parametrize("fitted_c", [(-10, 0), (50, 60)])
def test_a_temperature_outside_the_fit_widens_the_uncertainty(cell, play, predict, fitted_c):
    states = track(cell, play(cell, 60, [(10, 0), (900, 4)])[0])
    elsewhere = cell.replaced(fit=cell.fit.model_dump() | {"temperature_range_c": fitted_c})
    inside, outside = predict(states), predict(replace(states, cell=elsewhere))
    assert outside.values[-1] == inside.values[-1]
    assert outside.uncertainty[-1] > 1.1 * inside.uncertainty[-1]


@pytest.mark.parametrize(
    ("recipe", "run"),
    [(SAMSUNG, "25c_cc_1c"), (PANASONIC, "25c_cc_1c_a"), (PANASONIC, "25c_cc_1c_b")],
)
def test_a_measured_1c_discharge_ends_when_predicted(measured, recipe, run):
    measured(".")
    countdown = Countdown.of(Run(recipe, run))
    assert abs(countdown.error_pct(countdown.default.values)[0]) < 2.91


@pytest.mark.parametrize(("recipe", "hits"), [(SAMSUNG, 4), (PANASONIC, 3)])
def test_i_max_forbids_measured_pulses_that_hit_the_limit_and_few_others(measured, recipe, hits):
    measured(".")
    pulses = Pulses.of(Run(recipe, "25c_hppc"))
    forbidden = pulses.forbidden()
    assert pulses.hit.sum() == forbidden[pulses.hit].sum() == hits
    assert forbidden[~pulses.hit].mean() < 0.1
