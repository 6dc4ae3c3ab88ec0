import numpy as np
import pytest

from hil.errors import InputError
from hil.estimators import fit_capacity, partial_capacity_rls
from hil.estimators.partial_capacity import Rls

CYCLE = [(20, 0), (30, 10), (10, -10), (600, 10), (620, -10)]
CYCLE_S = sum(seconds for seconds, _ in CYCLE)


def test_rls_is_weighted_least_squares():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.05, 0.2, 50)
    y = 45 * x + rng.normal(0, 0.1, 50)
    rls = Rls(52.0)
    for pair in zip(x, y, strict=True):
        rls.update(*pair)
    weights, prior = 0.99 ** np.arange(49, -1, -1), 0.99**50
    expected = (prior * 52 + weights @ (x * y)) / (prior + weights @ x**2)
    assert rls.capacity_ah == pytest.approx(expected)


def test_a_cycle_counts_through_its_longest_discharge(linear_cell, play):
    measured, _ = play(linear_cell(), 60, CYCLE, capacity=0.8)
    expected = Rls(10.0)
    expected.update(soc_fall=600 / 3600 / 0.8, discharged_ah=6000 / 3600)
    (found_ah,) = partial_capacity_rls(linear_cell(), measured, [CYCLE_S])
    assert 10 - found_ah == pytest.approx(10 - expected.capacity_ah, rel=0.3)


def test_rls_creeps_towards_the_true_capacity(linear_cell, play):
    measured, _ = play(linear_cell(), 60, CYCLE * 150, capacity=0.85, noise_v=0.001)
    found_ah = partial_capacity_rls(linear_cell(), measured, CYCLE_S * np.arange(1, 151))
    assert found_ah[4] > 9.5
    assert found_ah[-1] == pytest.approx(8.5, rel=0.015)


def test_a_cycle_with_no_discharge_changes_nothing(linear_cell, play):
    measured, _ = play(linear_cell(), 60, [(100, -5)])
    assert partial_capacity_rls(linear_cell(), measured, [100], initial_capacity_ah=9) == [9]


@pytest.mark.parametrize("ends", [[0], [50, 50], [101]])
def test_wrong_cycle_ends_are_refused(linear_cell, play, ends):
    with pytest.raises(InputError, match="cycle_ends must rise"):
        partial_capacity_rls(linear_cell(), play(linear_cell(), 60, [(100, 5)])[0], ends)


@pytest.mark.parametrize("capacity", [0.6, 0.85, 1.15])
def test_the_fit_finds_capacity_start_and_resistance(cell, play, capacity):
    steps = [(300, 0), (round(2500 * capacity), 3), (600, 0)]
    measured, _ = play(cell, 90, steps, noise_v=0.001, capacity=capacity, resistance=1.4)
    fit = fit_capacity(cell, measured)
    assert fit.soh_pct == pytest.approx(100 * capacity, abs=0.3)
    assert fit.initial_soc_pct == pytest.approx(90, abs=0.3)
    assert fit.resistance_factor == pytest.approx(1.4, abs=0.03)
    assert fit.uncertainty_ah < 0.02 * fit.capacity_ah


@pytest.mark.parametrize("steps", [[(900, 0)], [(300, 0), (60, 3), (300, 0)]])
def test_the_fit_knows_when_the_swing_is_too_narrow(cell, play, steps):
    fit = fit_capacity(cell, play(cell, 50, steps, noise_v=0.001, capacity=0.85)[0])
    assert fit.uncertainty_ah > 0.15 * cell.capacity_ah
