"""Loads as a pack meets them in service: the papers' own, a measured one, and more than a day."""

import pytest

from fixtures.loads import load
from hil import Profile, load_profile
from test_cases.loads.steps import by_points, charge, discharge, long_rest, to_the_end


@load()
def storage(rig):
    return "ess-constant-power", {"initial_soc_pct": rig.steep_soc_pct(90, 80)}


@load("time_to_limit_s")
def constant_current(rig):
    if rig.meaning("time_to_limit_s").hold != "current":
        pytest.skip(f"{rig.name}: its time-to-limit is at constant power")
    step = {"name": "long-discharge", "c_rate": 1, "until": {"cell_below_v": "cell_min"}}
    return [step], {"initial_soc_pct": rig.steep_soc_pct(90, 80)}


@load(endurance=True)
def drive(rig):
    return "udds-hwfet-rests", {"initial_soc_pct": rig.steep_soc_pct(90, 80), "lockstep_tick_s": 2}


@load(endurance=True)
def long_day(rig):
    """More than a day with no reset. Its last hours run through the range again."""
    steps = [
        *load_profile("grading-cycle").steps,
        *to_the_end(rig, "full", 1),
        {"rest_s": 14 * 3600},
        by_points(rig, discharge(rig, 1), 45),
        long_rest(rig),
        discharge(rig, 1, until={"soc_below_pct": 8, "current_below_c_rate": 0.5}),
        charge(rig, 1, until={"soc_above_pct": 92, "current_below_c_rate": 0.5}),
    ]
    return steps, {"initial_soc_pct": 90, "lockstep_tick_s": 20}


@load()
def measured_current(measured_log):
    """The log is one cell's, from full. Its current is multiplied by the cells in parallel."""
    # The pack's weakest cell may run empty a little before the measured one did.
    step = {"table": {"file": measured_log}, "until": {"cell_below_v": "cell_min"}}
    return Profile.from_steps(measured_log.name, [step]), {"initial_soc_pct": 100}
