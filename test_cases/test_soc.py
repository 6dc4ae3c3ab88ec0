"""State of charge: its table, what puts it right, and the promises of the map."""

import numpy as np
import pytest

from hil import (
    Limit,
    OcvProbe,
    assert_follows,
    assert_ocv_table_fits,
    assert_stays_above,
    assert_stays_below,
)
from test_cases.checks import assert_kept_through_reset, assert_round_trip
from test_cases.loads import corners, disturbances

pytestmark = pytest.mark.needs("soc_pct")


def test_soc_is_read_from_the_cells_own_ocv_curve(rig, replay, limits):
    """The other cases ask if its algorithm is right. This one asks if its table is this cell's."""
    if obstacle := OcvProbe.obstacle(rig):
        pytest.skip(f"{rig.name}: {obstacle}")
    run = replay(OcvProbe.for_test(rig), initial_soc_pct=50)
    assert_ocv_table_fits(run, getattr(limits, "ocv_table_v", 0.010))


def test_soc_counts_a_standby_current(play, reference, limits):
    """The error that it began with may stay, or shrink."""
    run = play(corners.standby)
    right = reference.soc_pct(run)
    limit = getattr(limits, "soc_standby_pct", limits.soc_after_rest_pct)
    began_pct = np.nan_to_num(np.median(run.reported.soc_pct.values[:5]) - right.values[0])
    side = "lower" if began_pct > 0 else "upper"
    width = getattr(limit, side).absolute + abs(began_pct)
    counted = (run.reported.soc_pct - began_pct).named("counted_soc_pct")
    assert_follows(counted, right, Limit(**dict(limit) | {side: width}))


def test_soc_recovers_at_the_rests_from_a_sensor_error(rig, play, reference, limits):
    """By the end of each rest it must be right again. With no reset, its drift is judged."""
    run = play(disturbances.sensor_error)
    if rig.meaning("soc_pct").rest_s is None:
        drift = getattr(limits, "soc_drift_pct", limits.soc_pct)
        assert_follows(run.reported.soc_pct, reference.soc_pct(run), drift)
        return
    rest_ends = [(rest.end_s - 10, rest.end_s) for rest in run.spans("rest")]
    judged = rest_ends[-1:] if rig.has_plateau else rest_ends
    assert_follows(
        run.reported.soc_pct, reference.soc_pct(run).during(judged), limits.soc_after_rest_pct
    )


@pytest.mark.parametrize("end", ["full", "empty"])
@pytest.mark.needs("soc_pct.resets_at")
def test_soc_recovers_at_the_end_from_a_sensor_offset(end, play, reference, limits):
    run = play(disturbances.back_to_full if end == "full" else disturbances.back_to_empty)
    at_the_end = [(rest.start_s + 30, rest.end_s) for rest in run.spans("rest")]
    limit = limits.soc_after_rest_pct
    if end == "empty":
        # It is right to show 0 while the cells other than the weakest still hold some charge.
        limit = Limit(**dict(limit) | {"lower": 100})
    assert_follows(run.reported.soc_pct, reference.soc_pct(run).during(at_the_end), limit)


@disturbances.wrong_start
def test_soc_recovers_from_a_wrong_start_in_time(rig, play, reference, limits):
    run = play(disturbances.wrong_start)
    in_time = [(rig.meaning("soc_pct").recovers_within_s, run.time_s[-1])]
    assert_follows(run.reported.soc_pct, reference.soc_pct(run).during(in_time), limits.soc_pct)


def shown_at(rig, play, end):
    """The SOC in the last seconds of the rest at that end."""
    if end not in rig.meaning("soc_pct").exact_at:
        pytest.skip(f"{rig.name}: {rig.bms_map.path.name} has no {end} in soc_pct.exact_at")
    run = play(corners.to_full if end == "full" else corners.to_empty)
    # A recording that a trip cut short never came to the end, and has no such rest.
    end_s = run.spans(f"to-{end}")[-1].end_s
    return run.reported.soc_pct.during([(end_s + 20, end_s + 30)])


@pytest.mark.needs("soc_pct.exact_at")
def test_soc_shows_100_at_full(rig, play):
    assert_stays_above(shown_at(rig, play, "full"), 99.5, why="its map promises exact_at: full")


@pytest.mark.needs("soc_pct.exact_at")
def test_soc_shows_0_at_empty(rig, play):
    assert_stays_below(shown_at(rig, play, "empty"), 0.5, why="its map promises exact_at: empty")


@disturbances.power_cycle
def test_soc_is_kept_through_a_power_cycle(play):
    assert_kept_through_reset(play(disturbances.power_cycle).reported.soc_pct)


@pytest.mark.needs("soc_pct.round_trip_error_pct")
def test_soc_counts_charge_and_discharge_alike(rig, play):
    run = play(corners.ladder)
    allowed_pct = rig.meaning("soc_pct").round_trip_error_pct
    assert_round_trip(run.reported.soc_pct, run.truth.soc_pct, allowed_pct)


def test_soc_follows_the_reference_on_a_measured_cell(measured_log, playback, reference, limits):
    """No pack model is between: the voltages are the cell's own, and truth is the Ah counter."""
    run = playback(measured_log)
    assert_follows(run.reported.soc_pct, reference.soc_pct(run), limits.soc_pct)
