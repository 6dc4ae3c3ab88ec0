import numpy as np
import pytest

from hil.estimators import ResetRules, coulomb_counting, rest_curve_reset
from hil.estimators.rest_curve import Shape, fit_rest_curve

LOAD_THEN_REST = [(600, 10), (150, 0), (60, 10)]


@pytest.mark.parametrize("shape", Shape)
def test_each_shape_is_told_apart_and_fitted(shape):
    time_s = np.arange(1.0, 101.0)
    v1_v, v2_v = np.multiply(shape.value, (0.03, 0.02))
    curve = fit_rest_curve(time_s, 3.7 - v1_v * np.exp(-time_s / 6) - v2_v * np.exp(-time_s / 70))
    assert curve.shape is shape
    found = curve.ocv_v, curve.v1_v, curve.v2_v, curve.t1_s, curve.t2_s
    assert found == pytest.approx((3.7, v1_v, v2_v, 6, 70), rel=1e-4)


def test_a_settled_voltage_is_its_own_ocv():
    assert fit_rest_curve(np.arange(1.0, 101.0), np.full(100, 3.7)).ocv_v == pytest.approx(3.7)


def test_counting_starts_from_the_first_voltage(linear_cell, play):
    measured, _ = play(linear_cell(), 80, [(360, 10)])
    assert coulomb_counting(linear_cell(), measured)[[0, -1]] == pytest.approx([80, 70])


@pytest.mark.parametrize("learn_offset", [False, True])
def test_the_reset_comes_after_100_s_of_rest_despite_an_offset(linear_cell, play, learn_offset):
    measured, true_pct = play(linear_cell(), 80, LOAD_THEN_REST, offset_a=10 / 40)
    rules = ResetRules(learn_offset=learn_offset)
    error_pct = rest_curve_reset(linear_cell(), measured, 90, rules).soc_pct - true_pct
    assert error_pct[699] > 9
    assert np.abs(error_pct[700:751]).max() < 0.01
    assert error_pct[-1] == pytest.approx(-60 * 0.25 / 360, abs=0.01)


def test_a_shorter_rest_is_not_fitted(linear_cell, play):
    measured, _ = play(linear_cell(), 80, [(600, 10), (99, 0), (60, 10)])
    assert rest_curve_reset(linear_cell(), measured).resets == []


def assert_refused(cell, measured, why):
    count = rest_curve_reset(cell, measured, initial_soc_pct=90)
    assert why in count.resets[0].refused
    assert count.soc_pct == pytest.approx(coulomb_counting(cell, measured, 90))


def test_a_flat_ocv_curve_refuses(linear_cell, play):
    flat = linear_cell(3.28, 3.33)
    assert_refused(flat, play(flat, 80, LOAD_THEN_REST)[0], "too flat")


def test_a_large_residual_refuses(linear_cell, play):
    measured, _ = play(linear_cell(), 80, LOAD_THEN_REST, noise_v=0.005)
    assert_refused(linear_cell(), measured, "residual")


def test_a_curve_that_does_not_show_its_end_refuses(linear_cell, play):
    measured, _ = play(linear_cell(), 80, LOAD_THEN_REST, noise_v=0.001)
    rested_s = measured.time_s[601:] - 600
    measured.cell_voltage_v[601:, 0] += 0.03 * np.exp(-rested_s / 40) - 0.1 * np.exp(
        -rested_s / 400
    )
    assert_refused(linear_cell(), measured, "cannot tell")
