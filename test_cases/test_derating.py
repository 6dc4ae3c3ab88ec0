"""The greatest current, as a derating table. The load asks for the cap, and obeys the limit."""

import pytest

from hil import Profile, assert_follows, assert_stays_above, assert_stays_below

WHY = "the load obeyed the limit that the BMS reported"


def obeyed(rig, replay, quantity, sign, stop):
    """From inside the range of the stated floor, for so long that no constant could last."""
    limit = rig.meaning(quantity)
    start_pct = sum(limit.floor_soc_pct) / 2
    left_pct = start_pct if sign > 0 else 100 - start_pct
    step = {
        "current_a": sign * limit.cap_a,
        "duration_s": 2 * 36 * left_pct * rig.rated_capacity_ah / limit.floor_a,
        "until": {stop: limit.voltage_limit_v - sign * 0.02},
    }
    profile = Profile.from_steps(f"obey-{quantity}", [{"rest_s": 20}, step])
    return replay(profile, initial_soc_pct=start_pct, obey_limits=True), limit.voltage_limit_v


@pytest.mark.needs("i_max_a.floor_a")
def test_i_max_obeyed_is_safe_and_keeps_its_floor(rig, replay, reference, limits):
    run, limit_v = obeyed(rig, replay, "i_max_a", 1, "cell_below_v")
    assert_stays_above(run.truth.min_cell_voltage_v, limit_v, load=run.presented.current_a, why=WHY)
    assert_follows(run.reported.i_max_a, reference.i_max_a(run), limits.i_max_a)


@pytest.mark.needs("i_max_charge_a.floor_a")
def test_i_max_charge_obeyed_is_safe_and_keeps_its_floor(rig, replay, reference, limits):
    run, limit_v = obeyed(rig, replay, "i_max_charge_a", -1, "cell_above_v")
    assert_stays_below(run.truth.max_cell_voltage_v, limit_v, load=run.presented.current_a, why=WHY)
    assert_follows(run.reported.i_max_charge_a, reference.i_max_charge_a(run), limits.i_max_a)
