import numpy as np
import pytest

from hil.battery import model
from hil.battery.cell import load_cell
from hil.estimators import EMULATED, soc_pct, track
from hil.estimators.aekf import Aekf
from hil.estimators.initial_state import KnownStart
from hil.estimators.load import steady_power_w
from validation.held_out import Run
from validation.make_cells import A123, PANASONIC
from validation.peers import filterpy_states
from validation.soc_capacity import plateau_soc

PULSES = [(30, 0), *[(120, 15), (40, 0), (30, -10), (60, 5)] * 8]


def test_the_filter_agrees_with_filterpy(linear_cell, play):
    measured, _ = play(
        linear_cell(), 90, PULSES, noise_v=0.001, offset_a=0.1, capacity=0.9, resistance=1.2
    )
    tuning = EMULATED
    ours = track(linear_cell(), measured, tuning=tuning)

    offset_a = measured.current_a - ours.current_a
    found = np.c_[ours.cell_soc_pct, 1 / ours.capacity_factor, ours.resistance_factor, offset_a]
    assert found == pytest.approx(filterpy_states(measured, tuning), abs=1e-5)


def test_it_learns_capacity_and_resistance(cell, play):
    group = cell.scaled(10)
    measured, true_pct = play(group, 85, PULSES, noise_v=0.001, capacity=0.85, resistance=1.4)
    states = track(group, measured, tuning=EMULATED)
    assert states.capacity_ah[-1] == pytest.approx(8.5, rel=0.02)
    assert states.resistance_factor[-1, 0] == pytest.approx(1.4, rel=0.03)
    estimate = soc_pct(states)
    assert (np.abs(estimate.values - true_pct) <= estimate.uncertainty).all()


def test_it_is_causal_and_can_be_fed_in_pieces(cell, play):
    measured, _ = play(cell.scaled(10), 85, PULSES, noise_v=0.001)
    whole, early = track(cell.scaled(10), measured), track(cell.scaled(10), measured[:700])
    assert np.array_equal(early.state, whole.state[:700])
    assert np.array_equal(early.power_w, whole.power_w[:700])
    aekf = Aekf(cell.scaled(10), measured)
    aekf.run(measured[:700])
    assert np.array_equal(aekf.run(measured[700:]).state, whole.state[700:])


@pytest.mark.parametrize(("true_pct", "guess_pct"), [(90, 60), (50, 80), (10, 40), (99, 5)])
def test_a_wrong_start_is_put_right(cell, play, true_pct, guess_pct):
    measured, soc = play(cell, true_pct, [(300, 1)], noise_v=0.001)
    found = soc_pct(track(cell, measured, initial_soc_pct=guess_pct))
    assert found.values[-1] == pytest.approx(soc[-1], abs=1)


def test_it_counts_through_unread_voltages_and_grows_less_sure(linear_cell, play):
    measured, true_pct = play(linear_cell(), 90, PULSES)
    measured.cell_voltage_v[500:] = np.nan
    states = track(linear_cell(), measured, tuning=EMULATED)
    estimate = soc_pct(states)
    assert estimate.values == pytest.approx(true_pct, abs=0.05)
    assert estimate.uncertainty[-1] > 1.5 * estimate.uncertainty[499]
    assert np.isfinite(states.power_w).all()


def test_a_flat_ocv_curve_shows_in_the_uncertainty(linear_cell, play):
    def uncertainty_pct(cell, **options):
        return soc_pct(track(cell, play(cell, 80, PULSES)[0], **options)).uncertainty[-1]

    assert uncertainty_pct(linear_cell(), tuning=EMULATED) < 1.5
    assert uncertainty_pct(linear_cell(3.28, 3.33), tuning=EMULATED) > 5
    assert uncertainty_pct(linear_cell(3.28, 3.33)) > 10


def test_the_present_power_loses_its_noise_but_keeps_its_steps():
    true_w = np.repeat([100.0, 300.0, 50.0], 300)
    read_w = true_w + np.random.default_rng(0).normal(0, 0.5, len(true_w))
    error_w = steady_power_w(np.ones(len(true_w)), read_w) - true_w
    assert error_w[100:].std() < 0.2
    assert np.abs(error_w).max() < 2


def test_a_log_that_starts_under_load_is_not_read_as_emptier(play):
    cell = load_cell(PANASONIC.path)
    measured, true_pct = play(cell, 60, [(10, 3)])
    assert soc_pct(track(cell, measured[1:])).values[0] == pytest.approx(true_pct[1], abs=0.5)


@pytest.mark.parametrize("branch", [-1.0, 1.0])
def test_a_known_start_includes_its_branch(play, branch):
    cell = load_cell(A123.path)
    measured, _ = play(cell, 50, [(10, 0)])
    ones = np.ones(1)
    states = track(cell, measured, tuning=EMULATED, known=KnownStart(50 * ones, ones, ones, branch))
    settled_v = model.settled_voltage(cell.params, model.rested(50.0, branch))
    assert states.model_v(measured.current_a)[0] == pytest.approx(settled_v, abs=0.001)


@pytest.mark.parametrize("bias_c_rate", [-0.01, 0.01])
def test_the_uncertainty_holds_from_a_start_on_a_measured_plateau(measured, bias_c_rate):
    measured(".")
    assert plateau_soc(Run(A123, "15c_dyn_10"), bias_c_rate).held > 0.95
