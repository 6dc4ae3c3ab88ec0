"""What keeps a rig safe while faults are injected."""

import numpy as np
import pytest

from hil import Conditions, InputError, Profile, RigSession, assert_sound
from hil.core.events import EventKind
from hil.judge.limits import load_limits
from hil.judge.openings import judge_openings
from hil.replay.preflight import reason_to_refuse
from hil.replay.request import Request
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig

HIGH = {"cell_voltage_v": {"cell": 5, "value": 4.28}}


def test_the_load_ends_at_the_deadline_and_stays_off_though_the_contactor_is_welded(bench, lab):
    steps = [{"current_a": 10, "duration_s": 8, "inject": HIGH}, {"current_a": 10, "duration_s": 9}]
    run = bench.play("virtual-foxbms", steps, RunOptions(defect="welded-contactor"), tick_s=0.1)
    assert run.time_s[run.presented.current_a.values > 1].max() == pytest.approx(4.5)
    assert run.time_s[-1] == pytest.approx(17)
    assert [each.name for each in run.events_of(EventKind.DEADLINE)] == ["cell_over_voltage"]
    with pytest.raises(AssertionError, match="did not open"):
        assert_sound(run, load_limits(lab.folder / "rigs/limits/default.yaml"))


@pytest.mark.parametrize(
    ("inject", "allow", "lacking"),
    [
        ({"cell_voltage_v": {"cell": 5, "value": 4.1}}, [], None),
        (HIGH, [], "beyond_protection"),
        (HIGH, ["beyond_protection"], None),
        ({"cell_voltage_v": {"cell": 5, "value": 3.1}}, [], "beyond_protection"),
        ({"current_a": {"offset": 12}}, [], "beyond_protection"),
        ({"open_wire": {"cell": 1}}, [], "beyond_protection"),
        ({"short": {"cell": 1}}, ["beyond_protection"], "short"),
        ({"short": {"cell": 1}}, ["beyond_protection", "short"], None),
    ],
)
def test_hardware_needs_a_permission_to_go_beyond_its_protection(lab, inject, allow, lacking):
    rig = load_rig(lab.rig_file(base="virtual-libresolar", virtual=None, allow=allow))
    profile = Profile.from_steps("p", [{"rest_s": 5, "inject": inject}])
    reason = reason_to_refuse(Request(profile, Conditions(55)), rig)
    assert (reason and reason.split("add ")[1]) == (lacking and f"{lacking} to its 'allow'")


def test_on_hardware_the_shipped_cases_skip_and_say_how_to_allow_them(lab):
    _, path = lab.stand_in_for_hardware("virtual-libresolar")
    status, output = lab.pytest("--rig", path, "-k", "protection and cell_spread", "-rs")
    assert "11 skipped" in output, status
    assert "add beyond_protection to its 'allow'" in output
    assert not lab.recordings()


def test_no_injection_touches_the_frames_of_a_real_source(bench, lab):
    source = {"map": "emulators/ivt-s-sensor.yaml", "link": "vehicle"}
    rig = lab.rig_file(base="virtual-foxbms", current_source=source)
    with pytest.raises(InputError, match="may feed a real device's watchdog"):
        bench.play(rig, [{"rest_s": 5, "inject": {"frame": {"name": "Current", "stop": True}}}])


def test_a_crash_takes_every_injection_off_while_the_rig_stays_open(lab, tmp_path):
    behind, path = lab.stand_in_for_hardware("virtual-ev-thermal", allow=["beyond_protection"])
    inject = {
        "cell_voltage_v": {"cell": 5, "value": 4.24},
        "temperature_c": {"channel": 2, "value": 70},
        "current_a": {"offset": 9},
        "open_wire": {"cell": 3},
    }

    def crash(_):
        if behind.outputs().get("wire_fault") == [2] and behind.outputs()["current_a"] > 8:
            raise ZeroDivisionError

    with RigSession(load_rig(path), RunOptions()) as session:
        profile = Profile.from_steps("p", [{"rest_s": 60, "inject": inject}])
        with pytest.raises(ZeroDivisionError):
            session.replay(profile, Conditions(50), tmp_path / "a.zip", on_progress=crash)
        outputs = behind.outputs()
    assert np.ptp(outputs["cell_voltage_v"]) < 0.02
    assert max(outputs["channel_temperature_c"]) < 27
    assert (outputs["current_a"], outputs["wire_fault"]) == (pytest.approx(0, abs=0.2), [])


@pytest.mark.parametrize(
    ("built_s", "current_a", "outcome"), [(0.5, -3, None), (0.9, -3, "failed"), (0.9, 0, "failed")]
)
def test_a_replay_ticks_finely_enough_for_a_deadline_and_fails_on_one_that_is_missed(
    bench, built_s, current_a, outcome
):
    stated, built = (
        {"cell_over_voltage": {"above": 4.25, "delay_s": each}} for each in ([0.4, 0.7], built_s)
    )
    steps = [{"current_a": current_a, "duration_s": 1.5, "inject": HIGH}]
    run = bench.play(bench.rig_with(stated, built, tick_s=5), steps)
    assert run.time_s[np.abs(run.truth.current_a.values) > 0].max(initial=0) <= 0.7 + 1e-6
    assert getattr(judge_openings(run), "outcome", None) == outcome
