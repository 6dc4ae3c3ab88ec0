"""State of health, against the references that find it as a laboratory or a paper would."""

import pytest

from hil import assert_follows
from test_cases.checks import assert_kept_through_reset
from test_cases.loads import aged


@aged.ageing
@pytest.mark.needs("soh_pct.kept_through_reset", "steps.reset")
def test_soh_is_kept_through_a_power_cycle(play):
    assert_kept_through_reset(play(aged.ageing).reported.soh_pct)


@aged.rail_service
def test_soh_finds_an_aged_pack_over_a_wide_swing(play, reference, limits):
    run = play(aged.rail_service)
    end_s = run.spans("to-half")[0].start_s
    learnt = reference.soh_pct(run).during([(end_s - 30, end_s)])
    assert_follows(run.reported.soh_pct, learnt, limits.soh_pct)


@aged.rail_service
def test_soh_stays_with_partial_capacity_in_rail_service(play, reference, limits):
    """Once it has learnt the capacity, shallow cycles must not lead it away."""
    run = play(aged.rail_service)
    tracked = reference.soh_by_partial_capacity_pct(run, cycle_step="first-acceleration")
    assert_follows(run.reported.soh_pct, tracked, limits.soh_pct)


@aged.twelve_cycles
def test_soh_follows_a_pack_that_ages_cycle_by_cycle(rig, play, reference, limits):
    run, passes = play(aged.twelve_cycles), rig.meaning("soh_pct").learn_cycles
    # The last rest at each level of fade. The first level is what SOH is measured against.
    last_rests = run.spans("rest")[4 * passes - 1 :: 2 * passes]
    cycle_ends = [(rest.end_s - 40, rest.end_s) for rest in last_rests]
    predicted = reference.soh_by_charge_profile_pct(run).during(cycle_ends)
    assert_follows(run.reported.soh_pct, predicted, limits.soh_over_cycles_pct)
