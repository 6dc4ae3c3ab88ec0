import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.battery import model
from hil.battery.pack import Pack, Spread
from hil.errors import InputError

WIDE = Spread(capacity_pct=8, resistance_pct=20, soc_pct=1)


@pytest.fixture(scope="module")
def pack(shipped):
    return Pack.build(shipped, 4, 3, WIDE, seed=1)


@given(steps=st.lists(st.tuples(st.floats(-30, 60), st.floats(0.01, 60)), min_size=1, max_size=8))
def test_charge_is_conserved_in_every_group(pack, steps):
    aged = pack.aged(85)
    start = state = aged.rested(70, 25)
    for current_a, dt_s in steps:
        state = aged.step(state, current_a, dt_s)
        assert state.cell_current_a.sum(axis=1) == pytest.approx(current_a, abs=1e-9)
    drawn_ah = (start.group_soc_pct - state.group_soc_pct) / 100 * aged.group_capacity_ah
    assert drawn_ah == pytest.approx(sum(a * s for a, s in steps) / 3600, abs=1e-10)


@pytest.mark.parametrize("dt_s", [0.01, 1, 60])
@pytest.mark.parametrize("temperature_c", [0.0, 45.0])
def test_parallel_cells_share_one_voltage_through_the_knee(shipped, dt_s, temperature_c):
    pack = Pack.build(shipped, 1, 6, WIDE, seed=2)
    state = pack.rested(30, temperature_c)
    while state.cell_voltage_v[0] > 2.5:
        state = pack.step(state, 18, max(dt_s, 1) if state.cell_voltage_v[0] > 2.6 else dt_s)
        cells = state.cell_states[0], state.cell_current_a[0], pack.resistance_factor[0]
        voltage_v = [
            model.voltage(shipped.params, cell, current_a, temperature_c, factor)
            for cell, current_a, factor in zip(*cells, strict=True)
        ]
        assert voltage_v == pytest.approx([state.cell_voltage_v[0]] * 6, abs=1e-4)
        assert (state.cell_current_a > 0).all()


def test_currents_between_parallel_cells_die_away_at_rest(pack):
    state = pack.step(pack.rested(60, 25), 60, 60)
    assert np.abs(pack.step(state, 0, 60).cell_current_a).max() > 0.1
    for _ in range(200):
        state = pack.step(state, 0, 60)
    assert np.abs(state.cell_current_a).max() < 5e-3


def test_the_spread_is_seeded_sized_and_clipped(shipped):
    spread = Spread(capacity_pct=1, resistance_pct=3, soc_pct=0.3)
    first, same, other = (Pack.build(shipped, 1000, 3, spread, seed) for seed in (7, 7, 8))
    assert first.to_dict() == same.to_dict() != other.to_dict()
    assert first.capacity_factor.std() == pytest.approx(0.01, rel=0.1)
    assert first.resistance_factor.std() == pytest.approx(0.03, rel=0.1)
    assert np.abs(first.resistance_factor - 1).max() == pytest.approx(0.09)
    group_soc_pct = first.rested(50, 25).group_soc_pct
    assert group_soc_pct.std() == pytest.approx(0.3, rel=0.1)
    assert group_soc_pct.mean() == pytest.approx(50)


def test_at_80_per_cent_health_resistance_is_half_as_much_again(plain):
    new = Pack.build(plain, 2, 3)
    aged = new.aged(90).aged(80)
    assert (aged.rated_capacity_ah, aged.capacity_ah) == pytest.approx((6.0, 4.8))
    for pack, ohm in (new, 0.025), (aged, 0.0375):
        drop_v = plain.ocv_v(50.0) - pack.step(pack.rested(50, 25), 3, 0).cell_voltage_v
        assert drop_v == pytest.approx(ohm)


@pytest.mark.parametrize("power_w", [-400, -1, 0, 1, 500, 1500])
def test_the_current_for_a_power_gives_that_power(pack, power_w):
    state = pack.rested(60, 25)
    after = pack.step(state, pack.current_for_power(state, power_w, 1), 1)
    assert after.current_a * after.voltage_v == pytest.approx(power_w, rel=1e-4)


@pytest.mark.parametrize("soc_pct", [3, 60])
def test_power_is_nan_only_past_the_greatest(pack, soc_pct):
    state = pack.rested(soc_pct, 25)
    greatest_w = max(a * pack.step(state, a, 1).voltage_v for a in np.arange(1, 1000.0))
    assert pack.current_for_power(state, 0.99 * greatest_w, 1) > 0
    assert np.isnan(pack.current_for_power(state, 1.01 * greatest_w, 1))


@pytest.mark.parametrize(("held_v", "extreme"), [(4.2, np.max), (3.0, np.min)])
def test_a_voltage_hold_holds_the_extreme_cell(pack, held_v, extreme):
    state = pack.rested(80, 25)
    after = pack.step(state, pack.current_for_cell_voltage(state, held_v, 1), 1)
    assert extreme(after.cell_voltage_v) == pytest.approx(held_v, abs=1e-4)


def test_a_pack_warms_only_when_asked(plain):
    cell = plain.replaced(thermal={"heat_capacity_j_per_k": 20, "cooling_w_per_k": 0.1})
    pack = Pack.build(cell, 2, 2)
    held, warm = pack.rested(100, 25), pack.rested(100, 25, warms=True)
    for _ in range(180):
        held, warm = pack.step(held, 4, 10), pack.step(warm, 4, 10)
    assert held.temperature_c == 25
    assert warm.temperature_c - 25 == pytest.approx(2**2 * 0.0515 / 0.1, rel=0.03)


def test_a_pack_survives_json_and_a_pickle(pack):
    aged = pack.aged(85)
    expected_v = aged.step(aged.rested(50, 25), 40, 10).cell_voltage_v
    stored = Pack.from_dict(json.loads(json.dumps(aged.to_dict())))
    for again in stored, pickle.loads(pickle.dumps(aged)):
        assert (again.step(again.rested(50, 25), 40, 10).cell_voltage_v == expected_v).all()


def test_impossible_packs_are_refused(pack, plain):
    with pytest.raises(InputError, match="soh_pct must be above 0"):
        pack.aged(0)
    with pytest.raises(InputError, match="0S3P"):
        Pack.build(plain, 0, 3)
    with pytest.raises(InputError, match="no thermal model"):
        Pack.build(plain, 1, 1).rested(50, 25, warms=True)
    with pytest.raises(InputError, match="series by parallel"):
        Pack.from_dict(pack.to_dict() | {"resistance_factor": [[1.0]]})
