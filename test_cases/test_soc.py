"""State of charge."""

import pytest

from hil import Limit, OcvProbe, Profile, assert_follows, assert_ocv_table_fits, load_profile

pytestmark = pytest.mark.needs("soc_pct")


def test_soc_is_read_from_the_cells_own_ocv_curve(rig, replay, limits):
    """The other cases ask if its algorithm is right. This one asks if its table is this cell's."""
    if obstacle := OcvProbe.obstacle(rig):
        pytest.skip(f"{rig.name}: {obstacle}")
    run = replay(OcvProbe.for_test(rig), initial_soc_pct=50)
    assert_ocv_table_fits(run, getattr(limits, "ocv_table_v", 0.010))


def test_soc_follows_the_reference_through_a_drive(rig, replay, reference, limits):
    run = replay("udds-hwfet-rests", initial_soc_pct=rig.steep_soc_pct(90, 80))
    assert_follows(run.reported.soc_pct, reference.soc_pct(run), limits.soc_pct)


def test_soc_counts_regeneration(replay, reference, limits):
    """On balance the SOC falls by more than the width of the band, so that no constant passes."""
    stop_and_go = [{"c_rate": 1.2, "duration_s": 40}, {"c_rate": -1, "duration_s": 20}]
    profile = Profile.from_steps("stop-and-go", [{"repeat": 16, "steps": stop_and_go}])
    run = replay(profile, initial_soc_pct=60)
    assert_follows(run.reported.soc_pct, reference.soc_pct(run), limits.soc_pct)


def test_soc_counts_on_after_a_net_charge_and_a_long_rest(rig, replay, reference, limits):
    """A sensor's own counter is below zero when the SOC is reset at rest."""
    rest_s = max(rig.meaning("soc_pct").rest_s or 0, 540) + 60
    steps = [
        {"name": "charge", "c_rate": -1, "duration_s": 540},
        {"rest_s": rest_s},
        {"name": "load", "c_rate": 1, "duration_s": 420},
    ]
    run = replay(Profile.from_steps("charge-rest-load", steps), initial_soc_pct=40)
    assert_follows(run.reported.soc_pct, reference.soc_pct(run), limits.soc_pct)


def test_soc_recovers_at_the_rests_from_a_sensor_offset(rig, replay, reference, limits):
    """Counting alone would end 5 points off. By the end of each rest that must be put right.

    A BMS that promises no reset at all is judged on its drift, over a run that leaves a plain
    counter 7 points off.
    """
    reset, wanted_a = rig.meaning("soc_pct"), rig.rated_capacity_ah / 40
    drive, start_pct = load_profile("udds-hwfet-rests"), rig.steep_soc_pct(90, 80)
    if reset.rest_s is None and reset.resets_at:
        pytest.skip(
            f"{rig.name}: it promises a reset at {' and '.join(reset.resets_at)}, not at rest"
        )
    if reset.rest_s is None:
        run = replay(drive.with_rests(900), initial_soc_pct=start_pct, current_offset_a=wanted_a)
        drift = getattr(limits, "soc_drift_pct", limits.soc_pct)
        assert_follows(run.reported.soc_pct, reference.soc_pct(run), drift)
        return
    # The BMS must still see a rest through its noise. An error of gain makes up for less offset.
    offset_a = wanted_a if wanted_a < 0.6 * reset.rest_below_a else reset.rest_below_a / 4
    drive = drive.with_rests(reset.rest_s + 60)
    if rig.has_plateau:
        # No BMS can be put right on a plateau, so the drive goes on to the knee below it.
        knee = {"soc_below_pct": rig.steep_soc_pct(25, 3) - 1}
        ending = [{"c_rate": 0.5, "until": knee}, {"rest_s": reset.rest_s + 60}]
        drive = Profile.from_steps(f"{drive.name}-and-on-to-the-knee", [*drive.steps, *ending])
    run = replay(
        drive,
        initial_soc_pct=start_pct,
        current_offset_a=offset_a,
        current_gain_error_pct=8 * (1 - offset_a / wanted_a),
    )
    rest_ends = [(rest.end_s - 10, rest.end_s) for rest in run.spans("rest")]
    judged = rest_ends[-1:] if rig.has_plateau else rest_ends
    assert_follows(
        run.reported.soc_pct, reference.soc_pct(run).during(judged), limits.soc_after_rest_pct
    )


def to_the_end(rig, end):
    """The step that reaches full or empty, as this BMS means them."""
    meaning = rig.meaning("soc_pct")
    if end not in meaning.resets_at:
        pytest.skip(f"{rig.name}: {rig.bms_map.path.name} has no {end} in soc_pct.resets_at")
    if end == "empty":
        return [{"name": "to-empty", "c_rate": 0.5, "until": {"cell_below_v": meaning.empty_v}}]
    hold = {"name": "to-full", "cell_voltage_v": meaning.full_v, "limit_c_rate": 0.5}
    return [hold | {"until": {"current_below_c_rate": 0.02}}, hold | {"duration_s": 120}]


@pytest.mark.needs("soc_pct.resets_at")
def test_soc_counts_a_charge_up_to_full(rig, replay, reference, limits):
    """On a flat curve, a cell under charge looks full long before it is."""
    profile = Profile.from_steps("up-to-full", to_the_end(rig, "full"))
    run = replay(profile, initial_soc_pct=70)
    assert_follows(run.reported.soc_pct, reference.soc_pct(run), limits.soc_pct)


@pytest.mark.parametrize("end", ["full", "empty"])
@pytest.mark.needs("soc_pct.resets_at")
def test_soc_recovers_at_the_end_from_a_sensor_offset(end, rig, replay, reference, limits):
    """Counting alone would stop 5 points short of the end. There that must be put right."""
    towards = 1 if end == "full" else -1
    steps = [
        {"name": "away", "c_rate": 0.5 * towards, "duration_s": 3000},
        *to_the_end(rig, end),
        {"rest_s": 60},
    ]
    run = replay(
        Profile.from_steps(f"away-and-back-to-{end}", steps),
        initial_soc_pct=50 + 35 * towards,
        current_offset_a=towards * rig.rated_capacity_ah / 40,
    )
    at_the_end = [(rest.start_s + 30, rest.end_s) for rest in run.spans("rest")]
    limit = limits.soc_after_rest_pct
    if end == "empty":
        # It is right to show 0 while the cells other than the weakest still hold some charge.
        limit = Limit(**dict(limit) | {"lower": 100})
    assert_follows(run.reported.soc_pct, reference.soc_pct(run).during(at_the_end), limit)


def test_soc_follows_the_reference_under_a_measured_current(
    measured_log, replay, reference, limits
):
    """The log is one cell's, from full. Its current is multiplied by the cells in parallel."""
    # The pack's weakest cell may run empty a little before the measured one did.
    step = {"table": {"file": measured_log}, "until": {"cell_below_v": "cell_min"}}
    run = replay(Profile.from_steps(measured_log.name, [step]), initial_soc_pct=100)
    assert_follows(run.reported.soc_pct, reference.soc_pct(run), limits.soc_pct)


def test_soc_follows_the_reference_on_a_measured_cell(measured_log, playback, reference, limits):
    """No pack model is between: the voltages are the cell's own, and truth is the Ah counter."""
    run = playback(measured_log)
    assert_follows(run.reported.soc_pct, reference.soc_pct(run), limits.soc_pct)
