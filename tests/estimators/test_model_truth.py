"""Quick forms of the figures that validation/model_truth.py prints."""

import numpy as np
import pytest

from hil.estimators import i_max_a, time_to_limit_s
from validation import model_truth as figures


@pytest.fixture(scope="module")
def ess():
    return figures.Predictions.of(seed=0)


@pytest.mark.parametrize("seed", [0, 1])
def test_soc_under_a_current_offset(seed):
    errors = figures.soc_errors_pct(seed, resets=("published", "default"))
    assert errors["counting"].max() > 2.3
    assert errors["AEKF"].mean() < 0.243
    assert errors["AEKF"].max() < 0.987
    assert errors["published"].mean() < errors["counting"].mean() / 2
    assert errors["default"].mean() < errors["counting"].mean() / 2
    assert errors["default"].max() < 0.987


@pytest.mark.parametrize("seed", [0, 1])
def test_capacity_of_an_aged_pack_under_a_gain_error(seed):
    error_pct, stated_pct = figures.capacity_error_pct(seed)
    assert abs(error_pct) < stated_pct < 2


def test_rls_holds_a_right_start_and_is_slow_from_a_wrong_one():
    errors = figures.rls_errors_pct(seed=0, cycles=100)
    assert np.abs(errors["RLS, started right"]).max() < 0.3
    assert 1 < errors["RLS, started 15 % high"][-1] < 12


def test_time_to_limit_from_45_minutes_out(ess):
    assert ess.countdown()[1][0] > 44 * 60
    assert np.abs(ess.countdown_error_pct()).max() < 2.91


def test_both_predictions_stay_within_half_of_a_bms_limit(ess):
    assert np.abs(ess.time_error_pct()).max() < 3
    assert np.abs(ess.i_max_error_pct()).max() < 2.5


def test_the_stated_uncertainty_holds_the_truth_for_an_aged_pack():
    aged = figures.Predictions.of(0, figures.EV, soh_pct=85)
    for predict, ceiling in ((time_to_limit_s, 3600), (i_max_a, np.inf)):
        estimate, true = predict(aged.tracked), predict(aged.truth).values
        error = np.abs(np.minimum(estimate.values, ceiling) - np.minimum(true, ceiling))
        assert np.mean((error <= estimate.uncertainty)[true < ceiling]) > 0.9
