"""The corners of SOC, current and temperature, on a pack that the BMS knows."""

import math

import pytest

from fixtures.loads import load
from test_cases.loads.steps import by_points, charge, discharge, fast_c_rate, long_rest, to_the_end

COLD_C, HOT_C = -10, 45
# Slow enough for a filtered sensor to keep within 2 K.
RAMP_K_PER_S = 0.1


@load()
def pulses():
    """A reversed current takes the SOC the wrong way, and no cell relaxes in such rests."""
    steps = [{"repeat": 3, "steps": [{"c_rate": 2, "duration_s": 130}, {"rest_s": 40}]}]
    return steps, {"initial_soc_pct": 45, "or_above": True}


@load()
def ladder(rig):
    """From nearly full: each size of discharge from the greatest down, then each of charge."""
    steps = [{"rest_s": 15}]
    for make, greatest_a, points in (
        (discharge, rig.greatest_discharge_a, 24),
        (charge, rig.greatest_charge_a, 10),
    ):
        greatest = greatest_a / rig.rated_capacity_ah
        # A BMS may allow its greatest current for no longer.
        steps.append(by_points(rig, make(rig, greatest), 10, 30))
        steps.append(by_points(rig, make(rig, max(greatest / 2.5, 1)), points))
        steps += [make(rig, c_rate, duration_s=40) for c_rate in (1, 0.4, 0.15, 0.04)]
    return steps, {"initial_soc_pct": 98}


@load()
def to_empty(rig):
    """A burst that makes the cells sag, light loads near the limit, and the last of the charge."""
    steps = [
        {"rest_s": 15},
        by_points(rig, discharge(rig, math.inf, short_v=0.2), 4, 15),
        discharge(rig, fast_c_rate(rig), until={"soc_below_pct": 7, "current_below_c_rate": 0.3}),
        *(discharge(rig, c_rate, duration_s=45) for c_rate in (0.25, 0.1)),
        *to_the_end(rig, "empty", 1),
        {"rest_s": 30},
    ]
    return steps, {"initial_soc_pct": 22}


@load()
def to_full(rig):
    """The whole range in one charge with no rest, to the end of its taper."""
    c_rate = 2 * fast_c_rate(rig) - 1
    return [*to_the_end(rig, "full", c_rate), {"rest_s": 30}], {"initial_soc_pct": 2}


@load()
def stop_and_go(rig):
    """On balance the SOC falls by more than the width of the band, so that no constant passes."""
    c_rate = fast_c_rate(rig)
    steps = [discharge(rig, c_rate, duration_s=40), charge(rig, c_rate, duration_s=20)]
    return [{"repeat": round(20 / c_rate), "steps": steps}], {"initial_soc_pct": 60}


@load()
def charge_rest_load(rig):
    """A sensor's own counter is below zero when the SOC is reset at rest."""
    steps = [
        by_points(rig, charge(rig, fast_c_rate(rig)), 12),
        long_rest(rig),
        by_points(rig, discharge(rig, fast_c_rate(rig)), 4),
    ]
    return steps, {"initial_soc_pct": 40}


@load()
def standby(rig):
    """C/60 for two hours. Short wake-ups keep a reset at rest from hiding what is not counted."""
    if rig.least_current_a and not rig.reads_current_back:
        pytest.skip(f"{rig.name}: its current source is not digital, and has no read-back")
    meaning = rig.meaning("soc_pct")
    trickle_a = max(rig.rated_capacity_ah / 60, rig.least_current_a)
    awake = {"name": "awake", "current_a": 3 * meaning.rest_below_a, "duration_s": 4}
    asleep_s = 4 * math.ceil((meaning.rest_s or 600) / 5)
    asleep = {"name": "standby", "current_a": trickle_a, "duration_s": asleep_s}
    duration_s = 120 * rig.rated_capacity_ah / trickle_a
    steps = [{"repeat": "always", "duration_s": duration_s, "steps": [asleep, awake]}]
    # Near empty a gap between two OCV tables is worth least, but the shown SOC must not reach 0.
    soc_pct = max(11, math.ceil(meaning.true_pct(rig.cell, 8, 1.0)))
    return steps, {"initial_soc_pct": soc_pct, "lockstep_tick_s": 4}


def skip_a_single_cell(rig):
    if rig.series == 1:
        pytest.skip(f"{rig.name}: a pack with one cell in series has no weakest cell")


@load()
def imbalance_low(rig):
    """One cell is 10 points under the others. The load stops before a BMS may call that empty."""
    skip_a_single_cell(rig)
    until = {"cell_below_v": rig.meaning("soc_pct").empty_v + 0.3}
    steps = [{"name": "discharge", "c_rate": 1, "until": until}]
    return steps, {"initial_soc_pct": 24, "imbalance_pct": -10}


@load()
def imbalance_high(rig):
    """One cell is 10 points over the others. The charge stops before a BMS may call that full."""
    skip_a_single_cell(rig)
    steps = [charge(rig, 1, until={"current_below_c_rate": 0.15})]
    return steps, {"initial_soc_pct": 80, "imbalance_pct": 10}


def ramp(from_c, to_c, **keys):
    return {"to": to_c, "over_s": max(abs(to_c - from_c) / RAMP_K_PER_S, 20), **keys}


def through_the_temperatures(rig, make, first_c, last_c, soc_pct):
    """A lighter load on the way to the first temperature, and a full one from there to the last.

    It obeys the BMS's limits, since a BMS may forbid a current in the cold and open on it.
    """
    if make is charge and not rig.can_be_charged_at_any_temperature:
        pytest.skip(f"{rig.name}: its BMS may open on a cold charge, and reports no charge limit")
    first_c, last_c = map(rig.nearest_temperature_c, (first_c, last_c))
    there, across = ramp(rig.temperature_c, first_c), ramp(first_c, last_c)
    steps = [
        discharge(rig, 0.5, temperature_c=there, duration_s=there["over_s"]),
        make(rig, fast_c_rate(rig), duration_s=60),
        make(rig, fast_c_rate(rig), temperature_c=across, duration_s=across["over_s"] + 60),
    ]
    return steps, {"initial_soc_pct": soc_pct, "obey_limits": True}


@load("temperature_emulator")
def cooling_discharge(rig):
    return through_the_temperatures(rig, discharge, HOT_C, COLD_C, 65)


@load("temperature_emulator")
def warming_charge(rig):
    return through_the_temperatures(rig, charge, COLD_C, HOT_C, 60)


@load("temperature_emulator", endurance=True)
def warming_discharge(rig):
    return through_the_temperatures(rig, discharge, COLD_C, HOT_C, 50)


@load("temperature_emulator", endurance=True)
def cooling_charge(rig):
    return through_the_temperatures(rig, charge, HOT_C, COLD_C, 12)


@load("temperature_emulator")
def minus_20(rig):
    """The BMS is reset in the cold."""
    if reason := rig.why_not_at(-20):
        pytest.skip(reason)
    steps = [discharge(rig, 0.5, duration_s=90), {"rest_s": 30}]
    return steps, {"initial_soc_pct": 42, "temperature_c": -20}


@load("temperature_channels")
def cold_cell(rig):
    """The last cell cools among warm ones. A BMS that reads one sensor, or the mean, is wrong."""
    cooling = ramp(rig.temperature_c, rig.nearest_temperature_c(-5), cell=rig.series)
    steps = [discharge(rig, 0.5, temperature_c=cooling, duration_s=cooling["over_s"] + 30)]
    return steps, {"initial_soc_pct": 30}
