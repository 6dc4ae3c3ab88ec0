"""Loads that take something from the BMS: its power, its SOC, or a true current sensor."""

import pytest

from fixtures.loads import load
from hil import load_profile
from test_cases.loads.steps import by_points, discharge, fast_c_rate, long_rest, to_the_end


@load("soc_pct.kept_through_reset", "steps.reset")
def power_cycle(rig):
    """So soon after a load, the voltage would give another SOC than the stored one."""
    steps = [
        by_points(rig, discharge(rig, fast_c_rate(rig)), 5),
        {"rest_s": 20, "do": "reset"},
        discharge(rig, 1, duration_s=40),
    ]
    return steps, {"initial_soc_pct": 65}


@load("soc_pct.recovers_within_s")
def wrong_start(rig):
    """The BMS holds an SOC that is 25 points too high."""
    soc_pct = rig.steep_soc_pct(30, 5)
    steps = [
        {"rest_s": rig.meaning("soc_pct").recovers_within_s + 10},
        discharge(rig, 0.5, duration_s=30),
    ]
    return steps, {"initial_soc_pct": soc_pct, "stored_soc_pct": soc_pct + 25}


@load("soc_pct")
def sensor_error(rig):
    """A plain counter ends about 5 points off, or 7 in the run for a BMS that promises no reset."""
    reset, wanted_a = rig.meaning("soc_pct"), rig.rated_capacity_ah / 40
    if reset.rest_s is None and reset.resets_at:
        ends = " and ".join(reset.resets_at)
        pytest.skip(f"{rig.name}: it promises a reset at {ends}, not at rest")
    start = {"initial_soc_pct": rig.steep_soc_pct(90, 80)}
    first, drive = discharge(rig, 0.5, duration_s=30), load_profile("udds-hwfet-rests")
    if reset.rest_s is None:
        erring = {"repeat": 1, "current_offset_a": wanted_a, "steps": drive.with_rests(900).steps}
        return [first, erring], start
    # The BMS must still see a rest through its noise. An error of gain makes up for less offset.
    offset_a = wanted_a if wanted_a < 0.6 * reset.rest_below_a else reset.rest_below_a / 4
    steps, gain_pct = [*drive.with_rests(reset.rest_s + 60).steps], 8 * (1 - offset_a / wanted_a)
    if rig.has_plateau:
        # No BMS can be put right on a plateau, so the drive goes on to the knee below it.
        knee = {"soc_below_pct": rig.steep_soc_pct(25, 3) - 1}
        steps += [{"c_rate": 0.5, "until": knee}, long_rest(rig)]
    elif not rig.keeps_what_it_learns:
        # A large error of gain is quicker, but could teach the BMS a false capacity.
        steps, gain_pct = [by_points(rig, discharge(rig, fast_c_rate(rig)), 30), long_rest(rig)], 15
        start = {"initial_soc_pct": 80}
    error = {"current_offset_a": offset_a, "current_gain_error_pct": gain_pct}
    return [first, {"repeat": 1, "steps": steps, **error}], start


def away_and_back(rig, end):
    """Counting alone would stop 5 points short of the end."""
    if end not in rig.meaning("soc_pct").resets_at:
        pytest.skip(f"{rig.name}: {rig.bms_map.path.name} has no {end} in soc_pct.resets_at")
    towards = 1 if end == "full" else -1
    away = {"name": "away", "c_rate": 0.5 * towards}
    steps = [
        away | {"duration_s": 30},
        away | {"duration_s": 3000, "current_offset_a": towards * rig.rated_capacity_ah / 40},
        *to_the_end(rig, end),
        {"rest_s": 60},
    ]
    return steps, {"initial_soc_pct": 50 + 35 * towards, "lockstep_tick_s": 4}


@load("soc_pct.resets_at")
def back_to_full(rig):
    return away_and_back(rig, "full")


@load("soc_pct.resets_at")
def back_to_empty(rig):
    return away_and_back(rig, "empty")
