"""State of health. The pack is more aged than the BMS believes."""

import pytest

from hil import Profile, assert_follows, load_profile

pytestmark = pytest.mark.needs(
    "soh_pct.learn_swing_pct", "soh_pct.learn_rest_s", "soh_pct.learn_cycles"
)

# More than the width of the band apart, so that no constant passes at both.
AGED_SOH_PCT, WORN_SOH_PCT = 85, 94


@pytest.fixture
def learn_and_recharge(teaching, replay):
    start_pct, lesson = teaching(75)
    recharge = {"name": "recharge", "c_rate": -1, "until": {"soc_above_pct": 72}}
    profile = Profile.from_steps("learn-and-recharge", [*lesson, recharge])
    return lambda: replay(profile, initial_soc_pct=start_pct, soh_pct=AGED_SOH_PCT, reuse=True)


def test_soh_finds_an_aged_pack_over_a_wide_swing(learn_and_recharge, reference, limits):
    run = learn_and_recharge()
    end_s = run.spans("rest")[-1].end_s
    learnt = reference.soh_pct(run).during([(end_s - 30, end_s)])
    assert_follows(run.reported.soh_pct, learnt, limits.soh_pct)


@pytest.mark.needs("soc_pct")
def test_soc_counts_with_the_learnt_capacity(learn_and_recharge, reference, limits):
    run = learn_and_recharge()
    (recharge,) = run.spans("recharge")
    counted = reference.soc_pct(run).during([(recharge.start_s, recharge.end_s)])
    assert_follows(run.reported.soc_pct, counted, limits.soc_pct)


def test_soh_stays_with_partial_capacity_in_rail_service(teaching, replay, reference, limits):
    """Once it has learnt the capacity, shallow cycles must not lead it away."""
    start_pct, lesson = teaching(75)
    profile = Profile.from_steps(
        "rail-hybrid-after-a-swing",
        [
            *lesson,
            {"name": "to-half", "c_rate": -1, "until": {"soc_above_pct": 50}},
            {"rest_s": 300},
            {"repeat": 3, "steps": load_profile("rail-hybrid").steps},
        ],
    )
    run = replay(profile, initial_soc_pct=start_pct, soh_pct=WORN_SOH_PCT)
    tracked = reference.soh_by_partial_capacity_pct(run, cycle_step="first-acceleration")
    assert_follows(run.reported.soh_pct, tracked, limits.soh_pct)
