"""Each rule under `protections` in the BMS's map: does it open when it must, and only then?"""

import pytest

from hil import Profile, assert_balances, assert_protects

# As far as a sensor of a cell may be off.
MARGIN_V = 0.01


@pytest.mark.protection("inside")
def test_holds_just_inside(rule, trials):
    assert_protects(trials(rule), "inside")


@pytest.mark.protection("delay")
def test_flags_in_time(rule, trials):
    assert_protects(trials(rule), "delay")


@pytest.mark.protection("opening")
def test_opens_in_time_and_only_what_it_must(rule, trials):
    assert_protects(trials(rule), "opening")


@pytest.mark.protection("under_load")
def test_opens_under_load(rule, trials):
    assert_protects(trials(rule), "under_load")


@pytest.mark.protection("glitch")
def test_ignores_a_glitch(rule, trials):
    assert_protects(trials(rule), "glitch")


@pytest.mark.protection("flags")
def test_raises_its_own_flag_and_no_other(rule, trials):
    assert_protects(trials(rule), "flags")


@pytest.mark.protection("channels")
def test_watches_every_channel(rule, trials):
    assert_protects(trials(rule), "channels")


@pytest.mark.protection("corruption")
def test_takes_a_corrupt_frame_for_lost(rule, trials):
    assert_protects(trials(rule), "corruption")


@pytest.mark.protection("direction")
def test_keeps_its_direction(rule, trials):
    assert_protects(trials(rule), "direction")


@pytest.mark.protection("release")
def test_latches_and_releases(rule, trials):
    assert_protects(trials(rule), "release")


@pytest.mark.protection("limits")
def test_allows_no_current_while_open(rule, trials):
    assert_protects(trials(rule), "limits")


@pytest.mark.protection("threshold")
def test_trips_at_its_threshold(rule, trials):
    assert_protects(trials(rule), "threshold")


@pytest.mark.protection("soc")
def test_keeps_its_charge_count(rule, trials, limits):
    assert_protects(trials(rule), "soc", limits.soc_after_rest_pct)


@pytest.mark.protection("soh")
def test_keeps_its_health(rule, trials, limits):
    assert_protects(trials(rule), "soh", limits.soh_pct)


@pytest.mark.needs("balancing.flags")
def test_balancing_bleeds_the_high_cell_and_stops(rig, replay):
    promised = rig.balancing
    cells = min(rig.series, len(promised.flags))
    if cells < 2:
        pytest.skip(f"{rig.name}: one cell needs no balancing")
    (least_v, greatest_v), high = rig.protection.safe_v, cells // 2 + 1
    gap_v = 1.5 * promised.spread_v + MARGIN_V
    over_v, under_v = promised.above_v + MARGIN_V, promised.above_v - 2 * MARGIN_V - gap_v
    if over_v + gap_v > min(greatest_v, rig.file.envelope.cell_voltage_v[1]):
        pytest.skip(f"{rig.name}: a cell at {over_v + gap_v:.3f} V is too near a bound")

    def step(name, duration_s, others_v, high_v):
        held = [{"value": others_v}, {"cell": high, "value": high_v}]
        load = {"current_a": -promised.charge_a, "duration_s": duration_s + 10}
        return {"name": name, **load, "inject": {"cell_voltage_v": held}}

    starts_s = max(promised.within_s, promised.stops_within_s)
    steps = [
        step("uneven", starts_s, over_v, over_v + gap_v),
        step("level", promised.stops_within_s, over_v, over_v),
    ]
    if under_v > max(least_v, rig.file.envelope.cell_voltage_v[0]):
        steps.append(step("too-low", starts_s, under_v, under_v + gap_v))
    run = replay(Profile.from_steps("balancing", steps), initial_soc_pct=40, or_above=True)
    assert_balances(run, high, "uneven", "level")
