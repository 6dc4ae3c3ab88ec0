"""Ageing, cycle by cycle. On hardware this takes two days, so it runs only with -m endurance."""

import pytest

from hil import Profile, assert_follows, load_profile

pytestmark = [
    pytest.mark.endurance,
    pytest.mark.needs("soh_pct.learn_rest_s", "soh_pct.learn_cycles"),
]

# Slow, and then a knee: no straight line through the cycle count stays within 4 points of it.
FADE_PCT = [0, 0.2, 0.2, 0.2, 0.2, 0.2, 3, 3, 3, 3, 3, 3]


def test_soh_follows_a_pack_that_ages_cycle_by_cycle(rig, replay, reference, limits):
    needs = rig.meaning("soh_pct")
    cycle, passes = (
        load_profile("nasa-cccv").with_rests(needs.learn_rest_s + 60).steps,
        needs.learn_cycles,
    )
    ageing = [{"repeat": passes, "fade_pct": fade_pct, "steps": cycle} for fade_pct in FADE_PCT]
    run = replay(
        Profile.from_steps("nasa-cccv-ageing", ageing),
        initial_soc_pct=20,
        soh_pct=100,
        lockstep_tick_s=20,
    )
    # The last rest at each level of fade. The first level is what SOH is measured against.
    last_rests = run.spans("rest")[4 * passes - 1 :: 2 * passes]
    cycle_ends = [(rest.end_s - 40, rest.end_s) for rest in last_rests]
    predicted = reference.soh_by_charge_profile_pct(run).during(cycle_ends)
    assert_follows(run.reported.soh_pct, predicted, limits.soh_over_cycles_pct)
