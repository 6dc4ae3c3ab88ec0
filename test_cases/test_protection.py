"""Each rule under `protections` in the BMS's map: does it open when it must, and only then?"""

import pytest

from hil import Profile, assert_balances, assert_protects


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
    high, greatest_v = (
        cells // 2 + 1,
        min(rig.protection.safe_v[1], rig.file.envelope.cell_voltage_v[1]),
    )
    low_v = promised.above_v + 0.01
    high_v = low_v + 1.5 * promised.spread_v + 0.01
    if high_v > greatest_v:
        pytest.skip(
            f"{rig.name}: a high cell at {high_v:.3f} V is too near the protection or the envelope"
        )

    def step(name, duration_s, *held):
        load = {"current_a": -promised.charge_a, "duration_s": duration_s}
        return {"name": name, **load, "inject": {"cell_voltage_v": [{"value": low_v}, *held]}}

    steps = [
        step(
            "uneven",
            max(promised.within_s, promised.stops_within_s) + 10,
            {"cell": high, "value": high_v},
        ),
        step("level", promised.stops_within_s + 10),
    ]
    run = replay(Profile.from_steps("balancing", steps), initial_soc_pct=40, or_above=True)
    assert_balances(run, high, "uneven", "level")
