"""What the references do where they cannot know, on cells that are not their model."""

from dataclasses import replace

import numpy as np
import pytest

from hil.battery import model
from hil.battery.cell import Cell
from hil.estimators import (
    Measurements,
    partial_capacity_estimate,
    rest_curve_reset,
    soc_pct,
    track,
)

DRIVE = [(60, 6), (30, 0), (20, -3), (70, 2)]  # 0.122 Ah
KNOTS_PCT = [0, 2, 5, 10, 20, 30, 40, 60, 65, 75, 95, 98, 99, 100]
FLAT_V = [2.5, 2.85, 3.08, 3.2, 3.245, 3.28, 3.29, 3.297, 3.31, 3.33, 3.338, 3.35, 3.39, 3.52]


def flat_cell(ripple_v=0.0, hysteresis_v=0.018, ohm=0.01, tau2_s=60.0):
    """A 2.5 Ah cell like LFP: 60 mV from 30 to 95 %, and a hysteresis of more than half that."""
    soc = np.arange(101.0)
    voltage_v = np.interp(soc, KNOTS_PCT, FLAT_V) + ripple_v * np.sin(soc / 9)
    voltage_v = np.maximum.accumulate(voltage_v) + 1e-6 * soc
    table = [[ohm, ohm]]
    return Cell.model_validate(
        {
            "format_version": 1,
            "name": "flat",
            "capacity_ah": 2.5,
            "nominal_voltage_v": 3.3,
            "min_voltage_v": 2.0,
            "max_voltage_v": 3.6,
            "ocv": {
                "soc_pct": soc.tolist(),
                "voltage_v": voltage_v.tolist(),
                "hysteresis_v": [hysteresis_v] * len(soc),
            },
            "dynamics": {"soc_pct": [0, 100], "temperature_c": [25], "tau1_s": 4, "tau2_s": tau2_s}
            | dict.fromkeys(("r0_ohm", "r1_ohm", "r2_ohm"), table),
        }
    )


MODEL = flat_cell()
REAL = flat_cell(ripple_v=0.005, hysteresis_v=0.024, ohm=0.012, tau2_s=100.0)


def real(start_pct, steps, *, capacity=1.0, hysteresis=1.0, offset_a=0.0):
    current_a = np.concatenate([[0.0], *(np.full(s, float(a)) for s, a in steps)])
    time_s = np.arange(len(current_a), dtype=float)
    temperature_c = np.full(len(time_s), 25.0)
    start = model.rested(float(start_pct), hysteresis)
    signals = time_s, current_a, temperature_c
    voltage_v, states = model.simulate(REAL.params, start, *signals, capacity, 1.0)
    voltage_v += np.random.default_rng(0).normal(0, 0.0005, len(time_s))
    measured = Measurements(time_s, current_a + offset_a, voltage_v[:, None], temperature_c)
    return measured, states[:, model.SOC]


def held(estimate, true):
    return np.mean(np.abs(estimate.values - true) <= estimate.uncertainty)


@pytest.mark.parametrize("offset_a", [-0.025, 0.025])
def test_from_full_it_counts_across_the_plateau_and_grows_less_sure(offset_a):
    measured, true_pct = real(100, [*DRIVE * 19, (600, 0)], offset_a=offset_a)
    found = soc_pct(track(MODEL, measured, initial_soc_pct=70))
    assert np.abs(found.values - true_pct)[300:].max() < 1.5
    assert held(found, true_pct) > 0.9
    assert found.uncertainty[1800] > 2 * found.uncertainty[100]


@pytest.mark.parametrize(("true_pct", "guess_pct"), [(55, 85), (85, 55), (45, None), (80, None)])
@pytest.mark.parametrize("hysteresis", [-1.0, 1.0])
def test_a_start_on_the_plateau_is_owned_up_to(true_pct, guess_pct, hysteresis):
    measured, true = real(true_pct, DRIVE * 2, hysteresis=hysteresis)
    found = soc_pct(track(MODEL, measured, initial_soc_pct=guess_pct))
    assert held(found, true) > 0.9
    assert found.uncertainty[-1] > 10


def test_the_knee_puts_a_plateau_start_right():
    measured, true_pct = real(62, [*DRIVE * 12, (600, 0)], hysteresis=-1.0)
    found = soc_pct(track(MODEL, measured, initial_soc_pct=90))
    assert found.values[-1] == pytest.approx(true_pct[-1], abs=1.5)
    assert held(found, true_pct) > 0.9


@pytest.mark.parametrize("capacity", [0.8, 0.9, 1.0])
def test_a_flat_cell_shows_its_capacity_between_its_knees_whatever_the_guess(capacity):
    measured, true_pct = real(100, [*DRIVE * int(19.6 * capacity), (600, 0)], capacity=capacity)
    true_ah, ends_ah = 2.5 * capacity, []
    for guess in (0.85, 1.15):
        states = track(MODEL, measured, initial_capacity_ah=guess * true_ah)
        ends_ah.append(states.found_capacity_ah.values[-1])
        assert held(states.found_capacity_ah, true_ah) > 0.9
        assert held(soc_pct(states), true_pct) > 0.9
    assert ends_ah == pytest.approx([true_ah] * 2, rel=0.02)
    assert ends_ah[0] == pytest.approx(ends_ah[1], rel=0.005)


@pytest.mark.parametrize("guess_ah", [2.2, 2.8])
def test_a_small_swing_keeps_the_guess_of_capacity_and_says_so(guess_ah):
    measured, _ = real(55, [(300, 0), (60, 2), (300, 0)])
    found = track(MODEL, measured, initial_capacity_ah=guess_ah).found_capacity_ah
    assert found.values[-1] == pytest.approx(guess_ah, rel=0.04)
    assert found.uncertainty[-1] > 0.5


def test_outside_the_fitted_temperatures_it_counts_and_grows_less_sure(linear_cell, play):
    steps = [(300, 10), (150, 0)] * 4
    measured, true_pct = play(linear_cell(), 90, steps)
    measured.cell_voltage_v[400:] -= 0.03  # worth 3 points
    cold = replace(measured, temperature_c=np.where(measured.time_s < 400, 25.0, -5.0))
    trusting, doubting = (soc_pct(track(linear_cell(), one)) for one in (measured, cold))
    assert abs(doubting.values - true_pct)[-1] < 0.7 * abs(trusting.values - true_pct)[-1]
    assert doubting.uncertainty[-1] > max(trusting.uncertainty[-1], 2 * doubting.uncertainty[399])
    assert held(doubting, true_pct) > 0.9

    count = rest_curve_reset(linear_cell(), cold)
    assert all("temperature" in reset.refused for reset in count.resets[1:])
    assert count.soc_pct[-1] == pytest.approx(true_pct[-1], abs=0.1)


def test_charge_lost_in_a_gap_is_found_again(linear_cell, play):
    whole, true_pct = play(linear_cell(), 90, [(300, 0), (720, 10), (900, 0)])
    kept = (whole.time_s < 290) | (whole.time_s > 1500)
    found = soc_pct(track(linear_cell(), Measurements(*(v[kept] for v in vars(whole).values()))))
    assert found.values[-1] == pytest.approx(true_pct[-1], abs=1)


def test_the_reset_refuses_the_plateau_and_its_uncertainty_grows():
    measured, true_pct = real(100, [*DRIVE * 3, (150, 0)] * 4, offset_a=0.025, hysteresis=0.0)
    count = rest_curve_reset(MODEL, measured)
    assert [bool(reset.refused) for reset in count.resets] == [True] * 4
    assert count.uncertainty_pct[-1] > 2 * count.uncertainty_pct[0]
    assert (np.abs(count.soc_pct - true_pct) <= count.uncertainty_pct).all()


def test_the_rls_owns_up_to_what_is_left_of_its_guess(linear_cell, play):
    measured, _ = play(linear_cell(), 80, [(1200, 10), (1200, -10)] * 40, capacity=0.87)
    found = partial_capacity_estimate(linear_cell(), measured, 2400 * np.arange(1, 41))
    assert held(found, 8.7) == 1
    assert found.uncertainty[-1] < found.uncertainty[0] / 2
