"""A step's `inject`, as the BMS gets it and as the recording keeps it."""

import re
from zipfile import ZipFile

import numpy as np
import pytest

from hil import InputError, RigError, assert_sound
from hil.core.events import EventKind
from hil.judge.limits import load_limits

THERMAL, FOX, SWITCHES = "virtual-ev-thermal", "virtual-foxbms", "virtual-libresolar"


def during(run, signal, name):
    (step,) = run.spans(name)
    return signal.values[(signal.time_s > step.start_s) & (signal.time_s <= step.end_s)]


def power_frames(run):
    """The time and the counter of each that the rig sent."""
    with ZipFile(run.path) as parts:
        log = parts.read(next(n for n in parts.namelist() if n.startswith("traffic"))).decode()
    return [(float(at), int(n, 16)) for at, n in re.findall(r"\((.*)\) \S+ 526#05.(.).* T", log)]


def step(name, inject, current_a=0, duration_s=10):
    return {"name": name, "current_a": current_a, "duration_s": duration_s, "inject": inject}


def test_each_way_to_change_a_value_moves_only_its_own_channel(bench):
    ways = {
        "hold": {"value": 4.1},
        "offset": {"offset": -0.2},
        "ramp": {"value": 3.0, "ramp_to": 4.0},
        "freeze": {"freeze": True},
        "noise": {"noise": 0.02},
    }
    steps = [step(name, {"cell_voltage_v": {"cell": 5, **way}}, 60) for name, way in ways.items()]
    steps += [
        step("hot", {"temperature_c": {"channel": 2, "value": 50}}),
        step("sensor", {"current_a": {"offset": 7}}, 10),
        {"name": "after", "rest_s": 10},
    ]
    run = bench.play(THERMAL, steps)
    cells = {name: during(run, run.presented.cell_voltage_v, name) for name in [*ways, "after"]}
    own = {name: volts[:, 4] for name, volts in cells.items()}
    gap = {name: volts[:, 4] - volts[:, 3] for name, volts in cells.items()}
    assert own["hold"] == pytest.approx(4.1, abs=0.002)
    assert gap["offset"] == pytest.approx(-0.2, abs=0.02)
    assert own["ramp"] == pytest.approx(np.linspace(3.1, 4.0, 10), abs=0.002)
    assert np.ptp(own["freeze"]) < 0.002 < np.ptp(cells["freeze"][:, 3])
    assert 0.008 < np.std(gap["noise"]) < 0.04
    assert gap["after"] == pytest.approx(0, abs=0.02)
    channels_c = during(run, run.presented.channel_temperature_c, "hot")[-1]
    assert channels_c == pytest.approx([25, 50, 25, 25], abs=1.5)
    assert during(run, run.presented.current_a, "sensor") == pytest.approx(17, abs=0.3)
    assert during(run, run.truth.current_a, "sensor") == pytest.approx(10)
    first = run.injections[0]
    assert (first.text, first.time_s, first.end_s) == ("cell 5 held at 4.1 V", 0, 10)
    assert len(run.injections) == len(run.reported.soc_pct.injections) == 7


def test_the_run_goes_on_through_a_trip_and_each_direction_follows_its_own_switch(bench, lab):
    hot = {"temperature_c": {"value": 50}}
    steps = [step("charge", hot, -3), step("discharge", hot, 3)]
    run = bench.play(SWITCHES, [*steps, {"name": "back", "current_a": -3, "duration_s": 10}])
    loads = {
        name: during(run, run.truth.current_a, name) for name in ("charge", "discharge", "back")
    }
    assert loads["charge"][[0, -1]].tolist() == [-3, 0]
    assert set(loads["discharge"]) == {3}
    assert loads["back"][[0, -1]].tolist() == [0, -3]
    events = [(e.kind, e.name) for e in run.events if e.source == "bms" and e.time_s > 0]
    assert events == [("trip", "charge_switch"), ("reconnection", "charge_switch")]
    assert_sound(run, load_limits(lab.folder / "rigs/limits/default.yaml"))


def test_a_trip_on_an_injection_inside_the_thresholds_fails(bench, lab):
    rules = {"cell_over_voltage": {"above": 4.25, "delay_s": 2}}
    rig = bench.rig_with(rules, {"cell_over_voltage": {"above": 4.1, "delay_s": 2}})
    run = bench.play(rig, [step("high", {"cell_voltage_v": {"cell": 2, "value": 4.15}})])
    with pytest.raises(AssertionError, match="inside its protection thresholds"):
        assert_sound(run, load_limits(lab.folder / "rigs/limits/default.yaml"))


def test_an_open_wire_reaches_the_bms_and_is_mended(bench):
    steps = [step("open", {"open_wire": {"cell": 3}}), {"name": "mended", "rest_s": 10}]
    run = bench.play(THERMAL, steps)
    whole_v = during(run, run.reported.voltage_v, "mended")[-1]
    assert during(run, run.reported.voltage_v, "open")[-1] == pytest.approx(whole_v * 11 / 12, 0.01)


def test_a_frame_is_stopped_delayed_or_corrupted_on_the_wire(bench):
    faults = {
        "delay": {"delay_s": 2},
        "stop": {"stop": True},
        "counter": {"corrupt": "counter"},
    }
    steps = [step(name, {"frame": {"name": "Power", **way}}) for name, way in faults.items()]
    run = bench.play(FOX, [{"rest_s": 10}, *steps, {"rest_s": 10}])
    sent = power_frames(run)
    counters = {
        start_s: [c for at_s, c in sent if 0 <= at_s - start_s < 10] for start_s in range(0, 50, 10)
    }
    assert (len(counters[0]), len(counters[10]), len(counters[20])) == (10, 3, 0)
    assert set(np.diff(counters[0]) % 16) == set(np.diff(counters[40]) % 16) == {1}
    assert 1 not in np.diff(counters[30]) % 16


@pytest.mark.parametrize(
    ("rig", "inject", "error", "cause"),
    [
        (THERMAL, {"cell_voltage_v": {"cell": 13, "value": 4}}, InputError, "has 12 cells"),
        (THERMAL, {"temperature_c": {"channel": 5, "value": 9}}, InputError, "4 temperature"),
        (THERMAL, {"cell_voltage_v": {"cell": 1, "value": 4.27}}, RigError, "envelope"),
        (THERMAL, {"cell_voltage_v": {"offset": 0.9}}, RigError, "envelope"),
        (THERMAL, {"current_a": {"offset": 500}}, RigError, "envelope"),
        (THERMAL, {"current_a": {"value": 1, "offset": 2}}, InputError, "cannot stand beside"),
        (FOX, {"frame": {"name": "Reqest", "stop": True}}, InputError, "Request"),
        (FOX, {"frame": {"name": "Request", "corrupt": "crc"}}, InputError, "no crc"),
        (FOX, {"short": {"cell": 1}}, InputError, "no setpoints.wire_fault.short"),
    ],
)
def test_what_a_rig_cannot_inject_is_refused_before_it_starts(
    bench, lab, rig, inject, error, cause
):
    with pytest.raises(error, match=cause):
        bench.play(rig, [step("bad", inject)])
    assert not list(lab.folder.glob("*.zip"))


def test_a_step_that_the_guard_cuts_is_told(bench):
    run = bench.play(
        FOX,
        [{"name": "over", "cell_voltage_v": 4.27, "limit_a": 20, "duration_s": 20}],
        initial_soc_pct=99,
    )
    assert run.presented.max_cell_voltage_v.values.max() < 4.235
    assert [event.name for event in run.events_of(EventKind.GUARD)] == ["over"]
    assert "step 'over' was cut to" in bench.cuts[0]
