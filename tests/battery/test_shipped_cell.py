import numpy as np
import pytest
from scipy.optimize import brentq

from hil.battery import model
from hil.battery.fit import CellLog, score_log
from hil.importers.logs import read_log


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


@pytest.mark.parametrize("run", ["25c_udds", "25c_us06", "25c_cc_1c"])
def test_it_follows_runs_that_it_was_not_fitted_on(shipped, measured, run):
    assert run not in shipped.fit.log_rmse_mv
    log = read_log(measured(f"data/cells/samsung-inr21700-30t/{run}.csv.gz"))
    arrays = CellLog(run, log.time_s, log.current_a, log.voltage_v, log.temperature_c, log.ah)
    assert score_log(shipped, arrays, 100).rmse_mv(above_soc_pct=15) < 20
