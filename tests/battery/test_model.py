import numpy as np
import pytest
import thevenin

from hil.battery import model
from validation.peers import thevenin_of


def played(cell, soc_pct, current_a, dt_s, temperature_c=25.0):
    time_s = dt_s * np.arange(len(current_a) + 1.0)
    signals = time_s, np.r_[0.0, current_a], np.full(len(time_s), temperature_c)
    return model.simulate(cell.params, model.rested(soc_pct), *signals)


def test_voltage_and_soc_agree_with_nrel_thevenin(plain):
    ocv = plain.ocv
    hysteresis = {"hysteresis_v": [0.015] * len(ocv.soc_pct), "hysteresis_span_pct": 4.0}
    cell = plain.replaced(ocv=ocv.model_dump() | hysteresis)
    theirs = thevenin_of(cell)
    current_a = np.repeat([6.0, 0.0, -4.0, 10.0, 0.0, 4.0, -2.0], 40)
    voltage_v, states = played(cell, 40.0, current_a, dt_s=4.0)
    state = thevenin.TransientState(soc=0.4, T_cell=298.15, hyst=0.0, eta_j=np.zeros(2))
    for k, amperes in enumerate(current_a, start=1):
        state = theirs.take_step(state, float(amperes), 4.0)
        assert voltage_v[k] == pytest.approx(state.voltage, abs=5e-4)
        assert states[k, model.SOC] == pytest.approx(100 * state.soc, abs=0.01)
    assert states[:, model.SOC].min() < 5


def test_under_a_steady_load_the_ocv_is_read_the_lag_ahead(plain):
    flat = {f"r{n}_ohm": [[0.01, 0.01]] for n in range(3)}
    cell = plain.replaced(
        dynamics=plain.dynamics.model_dump() | flat | {"lag_s": [180], "activation_v": 0.01}
    )
    voltage_v, _ = played(cell, 100.0, np.full(180, 2.0), dt_s=10.0)
    assert voltage_v[-1] == pytest.approx(cell.ocv_v(50.0 - 5) - 0.04 - 0.01 * np.arcsinh(2))


def test_one_long_step_ends_where_many_short_ones_do(shipped):
    coarse_v, _ = played(shipped, 70.0, np.full(1, 6.0), dt_s=60.0)
    fine_v, _ = played(shipped, 70.0, np.full(6000, 6.0), dt_s=0.01)
    assert coarse_v[-1] == pytest.approx(fine_v[-1], abs=1e-3)


def test_a_rest_ends_at_the_settled_voltage_on_the_last_branch(shipped):
    for current_a in 3.0, -3.0:
        voltage_v, states = played(shipped, 50.0, np.r_[current_a, np.zeros(10)], dt_s=600.0)
        assert voltage_v[-1] == pytest.approx(model.settled_voltage(shipped.params, states[-1]))
        assert (shipped.ocv_v(states[-1, model.SOC]) - voltage_v[-1]) / current_a > 1e-3
