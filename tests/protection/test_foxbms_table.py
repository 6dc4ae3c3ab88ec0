"""The simulated foxBMS against the times that were measured on foxBMS 2 v1.11."""

import pytest

TICK_S = 0.01
# The sensors have some noise.
HIGH = {"cell_voltage_v": {"cell": 5, "value": 4.253}}
HOT = {"temperature_c": {"channel": 2, "value": 46}}
CELL_FRAMES = {"frame": "Cells", "delay_s": [0.1, 0.4], "action": "warn"}


def lost(frame):
    return {"frame": {"name": frame, "stop": True}}


# The fault, its load and length, its rule, and the seconds to its flag and to open contactors.
TABLE = {
    "just below": (
        {"cell_voltage_v": {"cell": 5, "value": 4.247}},
        0,
        2,
        "cell_over_voltage_alarm",
        0.5,
        None,
    ),
    "glitch": (HIGH, 0, 0.4, "cell_over_voltage", None, None),
    "over-voltage": (HIGH, 0, 2, "cell_over_voltage", 0.5, 1.23),
    "under 10 A": (HIGH, 10, 5, "cell_over_voltage", 0.5, 4.23),
    "over-current": ({"current_a": {"value": 85}}, 0, 4, "discharge_over_current", 0.1, 3.76),
    "46 °C at rest": (HOT, 0, 7, "charge_over_temperature", 5.0, 6.55),
    "46 °C in discharge": (HOT, 2, 7, "charge_over_temperature", None, None),
    "keep-alive": (lost("Request"), 0, 2, "lost_frame_of_requests", 1.0, 1.75),
    "current frames": (lost("Current"), 0, 4.2, "lost_frame_of_current", 0.26, 3.91),
    "cell frames": (lost("Cells"), 0, 2, "lost_frame_of_cells", 0.21, None),
}


def first_s(run, name, value, step):
    signal = run.reported[name].whole
    is_in = (signal.time_s > step.start_s) & (signal.time_s <= step.end_s + 0.5)
    return next(iter(signal.time_s[is_in & (signal.values == value)] - step.start_s), None)


def test_its_times_are_the_measured_ones(bench, lab):
    # Every report comes at every tick, so that no period is added. The last flag is our own.
    for frame in (544, 576):
        lab.edit("rigs/bms/foxbms-2.dbc", f"BO_ {frame} 100;", f"BO_ {frame} 10;")
    spare = ' SG_ Spare : 9|1@0+ (1,0) [0|1] "" Rig\n'
    lab.edit("rigs/bms/foxbms-2.dbc", " SG_ CanTiming", f"{spare} SG_ CanTiming")
    rule = CELL_FRAMES | {"flag": {"signal": "State.Spare"}}
    lab.edit(
        "rigs/bms/foxbms-2.yaml", "protections:", f"protections:\n  lost_frame_of_cells: {rule}"
    )
    lab.edit("rigs/bms/foxbms-2.yaml", "wait_s: 3", "wait_s: 0.1")
    steps = []
    for name, (inject, current_a, duration_s, *_) in TABLE.items():
        steps += [
            {"name": name, "current_a": current_a, "duration_s": duration_s, "inject": inject},
            {"rest_s": 0.6},
            {"rest_s": 0.1, "do": ["clear_faults", "connect"]},
        ]
    run = bench.play("virtual-foxbms", steps, tick_s=TICK_S)
    for name, (*_, rule, flag_s, open_s) in TABLE.items():
        (step,) = run.spans(name)
        measured_s = first_s(run, rule, 1, step), first_s(run, "contactors_closed", 0, step)
        assert measured_s == pytest.approx((flag_s, open_s), abs=1.5 * TICK_S), name
    assert first_s(run, "connected", 0, run.spans("over-voltage")[0]) == pytest.approx(
        0.71, abs=0.015
    )
