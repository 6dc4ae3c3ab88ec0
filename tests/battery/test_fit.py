from dataclasses import replace

import numpy as np
import pytest

from hil.battery import model
from hil.battery.fit import CellLog, fit_cell, score_log
from hil.errors import InputError


def logged(cell, name, soc_pct, dt_s, current_a):
    """A tester's log of `cell`, with 0.3 mV of noise and with self-heating where it has that."""
    dt_s, current_a = np.r_[0.0, np.broadcast_to(dt_s, len(current_a))], np.r_[0.0, current_a]
    state, temperature_c, rows = model.rested(float(soc_pct)), 25.0, []
    for seconds, amperes in zip(dt_s, current_a, strict=True):
        volts = model.step(cell.params, state, amperes, seconds, temperature_c, 1.0, 1.0, state)
        heat_w = amperes * (cell.ocv_v(state[model.SOC]) - volts)
        temperature_c = model.warmed(cell.params, temperature_c, 25.0, heat_w, seconds)
        rows.append((volts, temperature_c))
    voltage_v, temperatures_c = np.array(rows).T
    voltage_v += np.random.default_rng(0).normal(0, 3e-4, len(rows))
    ah = np.cumsum(current_a * dt_s) / 3600
    return CellLog(name, np.cumsum(dt_s), current_a, voltage_v, temperatures_c, ah)


def slow_test(cell, charge=True):
    c20 = np.full(600, cell.capacity_ah / 20)
    return logged(cell, "slow", 100, 120, np.r_[c20, np.zeros(30), -c20] if charge else c20)


def drive(cell, seed, soc_pct=100, bursts=60):
    c_rate = np.random.default_rng(seed).choice([-1.5, 0, 0, 1, 2, 4], bursts)
    current_a = np.repeat(cell.capacity_ah * c_rate, 8)
    return logged(
        cell, f"drive {seed}", soc_pct, np.tile([0.5, 1, 2, 4, 6, 9, 12, 15], bursts), current_a
    )


def fit(ocv_log, *logs):
    return fit_cell(ocv_log, logs, min_voltage_v=2.8, max_voltage_v=4.2)


def rows_of(log, rows):
    return CellLog(log.name, *(column[rows] for column in list(vars(log).values())[1:]))


@pytest.fixture(scope="module")
def truth(plain):
    return plain.replaced(
        ocv=plain.ocv.model_dump()
        | {"hysteresis_v": [0.012] * len(plain.ocv.soc_pct), "hysteresis_law": "linear"},
        dynamics=plain.dynamics.model_dump() | {"lag_s": [60]},
        thermal={"heat_capacity_j_per_k": 60, "cooling_w_per_k": 0.25},
    )


def test_a_synthetic_cell_is_recovered_from_a_tester_that_miscounts(truth):
    slow = slow_test(truth)
    current_a = slow.current_a * np.where(slow.current_a < 0, 1.04, 1)
    found = fit(replace(slow, current_a=current_a, ah=None), drive(truth, 1))
    cell, soc_pct = found.cell, np.arange(15, 96.0)

    assert cell.capacity_ah == pytest.approx(2.0, rel=0.005)
    assert cell.ocv_v(soc_pct) == pytest.approx(truth.ocv_v(soc_pct), abs=0.004)
    assert cell.ocv.hysteresis_v[60] == pytest.approx(0.012, abs=0.002)
    assert np.interp(50, cell.dynamics.soc_pct, cell.dynamics.r0_ohm[0]) == pytest.approx(
        0.025, rel=0.1
    )
    assert cell.dynamics.tau2_s == pytest.approx(40, rel=0.2)
    assert cell.thermal.heat_capacity_j_per_k == pytest.approx(60, rel=0.1)
    assert cell.thermal.cooling_w_per_k == pytest.approx(0.25, rel=0.1)
    assert score_log(cell, drive(truth, 2, 80, 40), 80).rmse_mv(above_soc_pct=15) < 4
    assert 0.004 < cell.accuracy.ocv_v < 0.02
    assert 5 < cell.accuracy.resistance_pct < 20
    assert any("scaled by 0.96" in note for note in found.notes)


def test_a_flat_cell_is_fitted_with_no_charge_branch_or_temperature(plain):
    soc_pct = np.r_[0:10:0.5, 10:96:5.0, 96:100.1:0.5]
    knees_v = 0.2 * np.exp(soc_pct - 100) - 0.75 * np.exp(-soc_pct / 4)
    ocv = {"soc_pct": soc_pct.tolist(), "voltage_v": (3.25 + 8e-4 * soc_pct + knees_v).tolist()}
    flat = plain.replaced(ocv=ocv, min_voltage_v=2.5, nominal_voltage_v=3.2, max_voltage_v=3.6)
    slow, fast = (
        replace(log, temperature_c=None, ah=None)
        for log in (slow_test(flat, charge=False), drive(flat, 1, 70, 40))
    )
    found = fit_cell(slow, [fast], min_voltage_v=2.5, max_voltage_v=3.6)

    assert found.scores[1].soc_pct[0] == pytest.approx(70, abs=2)
    assert score_log(found.cell, drive(flat, 2, 70, 30), 70).rmse_mv(above_soc_pct=15) < 5
    for missing in "no hysteresis", "no thermal model", "25 °C is assumed":
        assert any(missing in note for note in found.notes)


def test_a_slow_charge_in_a_file_of_its_own_gives_the_hysteresis(truth):
    slow = slow_test(truth)
    found = fit(rows_of(slow, slice(620)), replace(rows_of(slow, slice(620, None)), name="charge"))
    assert found.cell.ocv.hysteresis_v[60] > 0.005
    assert found.scores[1].rmse_mv(above_soc_pct=15) < 2


def test_a_cell_that_diffusion_empties_early_gets_its_long_lag(plain):
    """At 1C its knee comes 14 points early. Resistance alone would fit one load, and no other."""
    sluggish = plain.replaced(
        dynamics=plain.dynamics.model_dump() | {"lag_s": [500], "lag_tau_s": 200}
    )
    found = fit(slow_test(sluggish, charge=False), drive(sluggish, 1))
    assert found.cell.dynamics.lag_s[0] == pytest.approx(500, rel=0.15)
    steady = logged(sluggish, "2C", 100, 10, np.full(125, 4.0))
    assert score_log(found.cell, steady, 100).rmse_mv() < 5


def test_the_counter_fills_a_gap_but_its_reset_is_passed_over(plain):
    current_a = np.repeat([2.0, 0, 2, 0, 2, 0], 60)
    whole = logged(plain, "pulses", 100, 10, current_a)
    damaged = rows_of(whole, np.r_[0:30, 29:110, 230:361])
    damaged.ah[-20:] = 0
    score = score_log(plain, damaged, 100)
    assert len(score.soc_pct) == len(damaged.time_s)
    assert score.soc_pct[-1] == pytest.approx(50)
    assert score.rmse_mv() < 1


def test_a_short_log_of_another_cell_is_refused_after_the_fit(plain):
    other = drive(plain, 1, bursts=20)
    with pytest.raises(InputError, match="no one cell fits slow, drive 1"):
        fit(slow_test(plain, charge=False), replace(other, voltage_v=other.voltage_v - 0.6))


def test_a_log_that_the_model_cannot_follow_shows_as_a_poor_fit(plain):
    log = drive(plain, 1, bursts=20)
    ripple_v = 0.028 * (-1) ** np.arange(len(log.time_s))
    found = fit(slow_test(plain, charge=False), replace(log, voltage_v=log.voltage_v + ripple_v))
    assert any("drive 1: a poor fit" in note for note in found.notes)


def test_logs_that_cannot_be_fitted_are_refused_by_name(plain):
    slow, fast = slow_test(plain, charge=False), drive(plain, 1, bursts=50)
    backwards_s = np.where(np.arange(len(fast.time_s)) == 50, 0, fast.time_s)
    for logs, cause in [
        ((slow, replace(fast, current_a=0 * fast.current_a, ah=None)), "drive 1: has no load"),
        ((slow, replace(fast, time_s=backwards_s)), "drive 1: time runs backwards at sample 51"),
        ((slow, replace(fast, voltage_v=fast.voltage_v * np.nan)), "voltage of sample 1 is not"),
        ((slow, drive(plain.scaled(10), 1)), "drive 1: moves .* different cells"),
        ((slow, replace(fast, voltage_v=fast.voltage_v - 0.6)), "drive 1: .* another shape"),
        ((rows_of(slow, slice(300)),), "slow: its discharge goes from 4.1. to 3.8"),
        ((replace(slow, current_a=-slow.current_a, ah=None),), "slow: holds no discharge"),
    ]:
        with pytest.raises(InputError, match=cause):
            fit(*logs)


def test_sixteen_rows_at_one_current_are_said_to_show_no_resistance(plain):
    curve = logged(plain, "half C", 100, 7200 / 15 * 0.97, np.full(15, 1.0))
    found = fit(replace(curve, current_a=np.full(16, 1.0), temperature_c=None, ah=None))
    assert "the resistances are invented" in found.notes[0]
    assert found.cell.accuracy.resistance_pct == 100
    assert found.cell.accuracy.ocv_v > 0.05
