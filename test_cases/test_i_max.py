"""The current limits, where a constant would be wrong, and taken at their word."""

import pytest

from hil import assert_follows, assert_stays_above, assert_stays_below
from test_cases.loads import corners, drawn

preloads = pytest.mark.parametrize("polarised", [False, True], ids=["rested", "polarised"])
WHY = "the load obeyed the limit that the BMS reported"


@pytest.mark.needs("i_max_a.horizon_s")
def test_i_max_follows_the_reference_down_to_empty(play, reference, limits):
    run = play(corners.to_empty)
    assert_follows(run.reported.i_max_a, reference.i_max_a(run), limits.i_max_a)


@pytest.mark.needs("i_max_charge_a.horizon_s")
def test_i_max_charge_follows_the_reference_up_to_full(play, reference, limits):
    run = play(corners.to_full)
    right = reference.i_max_charge_a(run, may_keep_reserve=True)
    assert_follows(run.reported.i_max_charge_a, right, limits.i_max_a)


@preloads
@pytest.mark.needs("i_max_a.horizon_s")
def test_i_max_drawn_takes_no_cell_under_its_limit(polarised, rig, play, reference, limits):
    run = play(drawn.draw_polarised if polarised else drawn.draw_rested)
    (preload,) = run.spans("preload")
    assert_stays_above(
        run.truth.min_cell_voltage_v.during(run.spans("draw")),
        rig.meaning("i_max_a").voltage_limit_v,
        load=run.presented.current_a,
        why=f"the rig drew the I_max that the BMS reported at {preload.end_s:.0f} s",
    )
    # A BMS that allows nothing is safe too, and useless.
    before_the_draw = reference.i_max_a(run).during([(preload.start_s, preload.end_s)])
    assert_follows(run.reported.i_max_a, before_the_draw, limits.i_max_a)


@preloads
@pytest.mark.needs("i_max_charge_a.horizon_s")
def test_i_max_charge_drawn_takes_no_cell_over_its_limit(polarised, rig, play, reference, limits):
    run = play(drawn.fill_polarised if polarised else drawn.fill_rested)
    (preload,) = run.spans("preload")
    assert_stays_below(
        run.truth.max_cell_voltage_v.during(run.spans("draw")),
        rig.meaning("i_max_charge_a").voltage_limit_v,
        load=run.presented.current_a,
        why=f"the rig charged at the limit that the BMS reported at {preload.end_s:.0f} s",
    )
    before_the_draw = reference.i_max_charge_a(run).during([(preload.start_s, preload.end_s)])
    assert_follows(run.reported.i_max_charge_a, before_the_draw, limits.i_max_a)


@drawn.obey_discharge
def test_i_max_obeyed_is_safe_and_keeps_its_floor(rig, play, reference, limits):
    run, limit_v = play(drawn.obey_discharge), rig.meaning("i_max_a").voltage_limit_v
    assert_stays_above(run.truth.min_cell_voltage_v, limit_v, load=run.presented.current_a, why=WHY)
    assert_follows(run.reported.i_max_a, reference.i_max_a(run), limits.i_max_a)


@drawn.obey_charge
def test_i_max_charge_obeyed_is_safe_and_keeps_its_floor(rig, play, reference, limits):
    run, limit_v = play(drawn.obey_charge), rig.meaning("i_max_charge_a").voltage_limit_v
    assert_stays_below(run.truth.max_cell_voltage_v, limit_v, load=run.presented.current_a, why=WHY)
    assert_follows(run.reported.i_max_charge_a, reference.i_max_charge_a(run), limits.i_max_a)
