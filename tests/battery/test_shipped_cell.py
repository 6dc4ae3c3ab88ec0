import numpy as np
import pytest
from scipy.optimize import brentq

from hil.battery import model
from validation.held_out import DISCHARGES, runs
from validation.make_cells import RECIPES
from validation.voltage import SLOW_TESTS, rmse_mv, slow_charge_error_mv


def greatest_current_a(cell, soc_pct, temperature_c, horizon_s):
    time_s = np.linspace(0, horizon_s, 51)

    def headroom_v(current_a):
        load = np.full(51, current_a), np.full(51, temperature_c)
        voltage_v, _ = model.simulate(cell.params, model.rested(soc_pct), time_s, *load)
        return voltage_v.min() - cell.min_voltage_v

    return brentq(headroom_v, 0, 500)


@pytest.mark.parametrize("temperature_c", [0.0, 10.0, 25.0, 45.0])
def test_the_current_for_100_s_falls_with_soc(shipped, temperature_c):
    current_a = [greatest_current_a(shipped, s, temperature_c, 100) for s in np.arange(1, 100.1)]
    assert (np.diff(current_a) > 0).all()


def test_every_resistance_falls_as_the_cell_warms(shipped):
    assert (np.diff(shipped.params.resistance_ohm, axis=0) < 0).all()


@pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)
def test_each_follows_the_runs_that_it_was_not_fitted_on(measured, recipe):
    measured(".")
    for chamber_c, goal_mv in {25: 12, 0: 25, -20: 45}.items():
        if group := runs(recipe, chamber_c, DISCHARGES[recipe].get(chamber_c, "")):
            assert not {run.name for run in group} & set(group[0].cell.fit.log_rmse_mv)
            assert np.mean([rmse_mv(run) for run in group]) < goal_mv


def test_the_lfp_cell_follows_a_slow_charge(measured):
    measured(".")
    for run in SLOW_TESTS:
        assert abs(slow_charge_error_mv(run).mean()) < 10
