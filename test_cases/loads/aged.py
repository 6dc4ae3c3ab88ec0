"""Loads on a pack that is more aged than the BMS believes, with the swings that it learns from."""

from itertools import pairwise

from fixtures.loads import load
from hil import GradedCells, Profile, load_profile
from test_cases.loads.corners import ramp, skip_a_single_cell
from test_cases.loads.steps import charge, discharge, fast_c_rate

LEARNS = ("soh_pct.learn_swing_pct", "soh_pct.learn_rest_s", "soh_pct.learn_cycles")
# More than the width of the band apart, so that no constant passes at both.
AGED_SOH_PCT, WORN_SOH_PCT = 85, 70
# Slow, and then a knee: no straight line through the cycle count stays within 4 points of it.
FADE_PCT = [0, 0.2, 0.2, 0.2, 0.2, 0.2, 3, 3, 3, 3, 3, 3]
LIGHT_C_RATES, WARM_C, COOL_C = (0.04, 0.15, 0.5), 40, -5


def rests_through(rig, *temperatures_c):
    """Rests that take the pack from the rig's own temperature to each of these, if it can."""
    if not rig.sets_temperature:
        return []
    way_c = rig.temperature_c, *map(rig.nearest_temperature_c, temperatures_c)
    ramps = [ramp(*ends_c) for ends_c in pairwise(way_c)]
    return [{"rest_s": each["over_s"], "temperature_c": each} for each in ramps]


@load(*LEARNS)
def ageing(rig, teaching):
    """A narrow swing to learn from, a recharge, and a deep swing at a lower SOH.

    Only an aged pack can show an SOH that is too high, so it meets light loads, heat and cold too.
    """
    c_rate = fast_c_rate(rig)
    start_pct, first = teaching(54, c_rate, 0)
    top_pct, second = teaching(80, c_rate, 0)
    is_kept = rig.meaning("soh_pct").kept_through_reset and rig.has_steps("reset")
    top = {"soc_above_pct": top_pct, "current_below_c_rate": 0.02}
    steps = [
        *first,
        # After the reset a BMS would time a new rest, and read a voltage that the cooling moves.
        *rests_through(rig, COOL_C, rig.temperature_c),
        *[{"rest_s": 20, "do": "reset"}] * is_kept,
        *(make(rig, rate, duration_s=20) for make in (discharge, charge) for rate in LIGHT_C_RATES),
        charge(rig, c_rate, short_v=0, name="recharge", until=top),
        second[0] | {"fade_pct": AGED_SOH_PCT - WORN_SOH_PCT},
        *second[1:],
        discharge(rig, 0.5, duration_s=60),
        *rests_through(rig, WARM_C),
    ]
    return steps, {"initial_soc_pct": start_pct, "soh_pct": AGED_SOH_PCT}


@load(*LEARNS, endurance=True)
def rail_service(teaching):
    start_pct, lesson = teaching(75)
    steps = [
        *lesson,
        {"name": "to-half", "c_rate": -1, "until": {"soc_above_pct": 50}},
        {"rest_s": 300},
        {"repeat": 3, "steps": load_profile("rail-hybrid").steps},
    ]
    return steps, {"initial_soc_pct": start_pct, "soh_pct": 94, "lockstep_tick_s": 2}


def retired(rig, teaching, pytestconfig, *grades):
    """The BMS learns its cells over a swing between two rests, and then the pack runs empty."""
    skip_a_single_cell(rig)
    stock = GradedCells.from_table(
        pytestconfig.rootpath / "rigs/cells/graded-virtual-cells.csv", rated_ah=3.035
    )
    start_pct, lesson = teaching(54)
    to_the_limit = {"name": "to-the-limit", "e_rate": 0.85, "until": {"cell_below_v": "cell_min"}}
    pack = {"initial_soc_pct": start_pct, "cells": stock.of_grades(*grades)}
    return [*lesson, to_the_limit], pack | {"lockstep_tick_s": 2}


@load(*LEARNS, endurance=True)
def retired_matched(rig, teaching, pytestconfig):
    return retired(rig, teaching, pytestconfig, "high")


@load(*LEARNS, endurance=True)
def retired_mismatched(rig, teaching, pytestconfig):
    return retired(rig, teaching, pytestconfig, "low", "high")


@load("soh_pct.learn_rest_s", "soh_pct.learn_cycles", endurance=True)
def twelve_cycles(rig):
    needs = rig.meaning("soh_pct")
    cycle = load_profile("nasa-cccv").with_rests(needs.learn_rest_s + 60).steps
    steps = [{"repeat": needs.learn_cycles, "fade_pct": pct, "steps": cycle} for pct in FADE_PCT]
    conditions = {"initial_soc_pct": 20, "soh_pct": 100, "lockstep_tick_s": 20}
    return Profile.from_steps("nasa-cccv-ageing", steps), conditions
