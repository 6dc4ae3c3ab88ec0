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


def with_flat_branches(plain, **dynamics):
    flat = {f"r{n}_ohm": [[0.01, 0.01]] for n in range(3)}
    return plain.replaced(dynamics=plain.dynamics.model_dump() | flat | dynamics)


def test_the_third_branch_fills_with_its_own_time_constant(plain):
    with_it = with_flat_branches(plain, r3_ohm=[[0.05, 0.05]], tau3_s=[300])
    cells = with_flat_branches(plain), with_it
    two_v, three_v = (played(cell, 90.0, np.full(30, 2.0), 10.0)[0] for cell in cells)
    assert two_v[-1] - three_v[-1] == pytest.approx(0.1 * (1 - np.exp(-1)))


def test_the_charge_factor_scales_the_branches_on_charge_alone(plain):
    cell = with_flat_branches(plain, charge_factor=[[2, 2], [3, 3], [1, 1]])
    for current_a, ohm in (1.0, 0.03), (-1.0, 0.06):
        voltage_v, states = played(cell, 50.0, np.full(10, current_a), 100.0)
        assert cell.ocv_v(states[-1, model.SOC]) - voltage_v[-1] == pytest.approx(ohm * current_a)


def test_a_warmed_core_has_the_branches_of_a_warmer_cell(plain):
    rows = {"temperature_c": [0, 25], "r0_ohm": [[0.01, 0.01]] * 2}
    rows |= {f"r{n}_ohm": [[0.05, 0.05], [0.01, 0.01]] for n in (1, 2)}
    held = with_flat_branches(plain, **rows)
    heated = with_flat_branches(plain, **rows, core_k_per_w=20, core_tau_s=30)
    voltage_v, states = played(heated, 90.0, np.full(900, 3.0), 1.0, temperature_c=0.0)
    rise_k = 20 * 3.0 * (held.ocv_v(states[-1, model.SOC]) - voltage_v[-1])
    warmer_v, _ = played(held, 90.0, np.full(900, 3.0), 1.0, temperature_c=rise_k)
    assert rise_k > 5
    assert voltage_v[-1] == pytest.approx(warmer_v[-1], abs=1e-4)


def test_a_linear_hysteresis_forgets_a_brief_charge(plain):
    ocv = {"hysteresis_v": [0.02] * len(plain.ocv.soc_pct), "hysteresis_law": "linear"}
    cell = plain.replaced(ocv=plain.ocv.model_dump() | ocv | {"hysteresis_span_pct": 4})
    # Each step moves one point.
    _, states = played(cell, 60.0, np.r_[np.full(6, 2.0), -2.0, 2.0], 36.0)
    branch_v = model.settled_voltages(cell.params, states) - cell.ocv_v(states[:, model.SOC])
    assert branch_v / 0.02 == pytest.approx([0, -0.25, -0.5, -0.75, -1, -1, -1, -0.75, -1])
