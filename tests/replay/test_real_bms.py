"""Contactors, memory and the rig's own error, in lockstep."""

import json
import re

import numpy as np
import pytest

from hil import Conditions, Profile, RigError, RigSession, assert_sound, load_recording
from hil.judge import load_limits
from hil.replay.memory import PackMemory
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig

PULSE = Profile.from_steps("pulse", [{"current_a": 20, "duration_s": 150}, {"rest_s": 10}])
NO_RESET = "  reset:\n    - write: {Service.Command: Restart}\n  forget:", "  shutdown:"


@pytest.fixture
def play(tmp_path):
    def play(path, *profiles, defect=None, soc_pct=(60,), **conditions):
        rig = load_rig(path)
        with RigSession(rig, RunOptions(defect=defect)) as session:
            runs = [
                load_recording(
                    session.replay(profile, Conditions(start, **conditions), tmp_path / f"{n}.zip")
                )
                for n, (profile, start) in enumerate(zip(profiles, soc_pct, strict=True))
            ]
        return *runs, load_limits(rig.file.limits).for_pack(rig.rated_capacity_ah)

    return play


def test_a_trip_inside_the_thresholds_fails_ends_the_load_and_is_cleared(lab, play):
    rig = lab.rig_file(base="virtual-foxbms")
    first, second, limits = play(rig, PULSE, PULSE, defect="false-trip", soc_pct=(60, 70))
    with pytest.raises(AssertionError, match=r"opened its contactors after 100 s, inside its prot"):
        assert_sound(first, limits)
    # It reports 0 % once it is open, which is not held against it.
    assert first.reported.soc_pct.values.min() > 50
    assert second.time_s[-1] == first.time_s[-1] == 100


def test_profiles_stop_short_of_the_thresholds_and_a_trip_beyond_them_is_expected(lab, play):
    lab.edit("rigs/bms/foxbms-2.yaml", "below: 2.4", "below: 3.3")
    lab.edit("rigs/bms/foxbms-2.yaml", "above: 80", "above: 40")
    rig = lab.rig_file(base="virtual-foxbms")
    empty = Profile.from_steps("empty", [{"current_a": 60, "until": {"cell_below_v": "cell_min"}}])
    run, limits = play(rig, empty)
    assert run.trip is None
    assert run.truth.current_a.values.max() == 38
    assert run.truth.min_cell_voltage_v.values.min() == pytest.approx(3.32, abs=1e-4)
    assert run.steps[0].clipped

    run, limits = play(rig, PULSE, current_offset_a=25)
    assert run.trip.presented["current_a"][1] > 40
    assert_sound(run, limits)


def test_a_stale_stored_soc_is_broken_and_gets_no_load(lab, play):
    lab.edit("rigs/bms/foxbms-2.yaml", "wait_s: 630", "wait_s: 60")
    lab.edit("rigs/bms/foxbms-2.yaml", "starts_from: voltage, ", "")
    rig = lab.rig_file(base="virtual-foxbms", virtual_bms={"make": "foxbms", "stored_soc_pct": 35})
    with pytest.raises(RigError, match=r"35\.0 % SOC for a pack at 59\.\d %. It may hold a stored"):
        play(rig, PULSE)


def test_a_stored_soc_of_zero_is_a_stored_soc_and_fails_a_bms_that_should_forget(lab, play):
    run, limits = play(lab.rig_file(virtual_bms={"stored_soc_pct": 0}), PULSE)
    with pytest.raises(AssertionError, match=r"starts 60\.00 points too low: 0\.00 % for a pack"):
        assert_sound(run, limits)


def test_a_bms_that_cannot_be_reset_is_taken_to_each_start(lab, play):
    lab.edit("rigs/bms/virtual-can.yaml", *NO_RESET)
    rig = lab.rig_file(virtual_bms={"stored_soc_pct": 52}, tick_s=2)
    *runs, _ = play(rig, PULSE, PULSE, soc_pct=(70, 55))
    assert [run.reported.soc_pct.values[0] for run in runs] == pytest.approx([70, 55], abs=1)


def test_the_pack_state_is_kept_for_hardware_that_cannot_be_reset(lab, tmp_path):
    lab.edit("rigs/bms/virtual-can.yaml", *NO_RESET)
    memory = PackMemory(load_rig(lab.rig_file(virtual=None)), tmp_path)
    assert memory.load() is None
    memory.save(41.5)
    assert json.loads((tmp_path / "bench.json").read_text()) == {
        "format_version": 1,
        "soc_pct": 41.5,
    }
    assert memory.load() == 41.5


def test_what_would_teach_a_false_capacity_runs_only_when_asked_for(lab):
    lab.edit("rigs/bms/virtual-can.yaml", *NO_RESET)
    arguments = "--rig", lab.rig_file(), "--plan", "-k", "aged_pack"
    assert "has no steps.forget; ask for it with --teach" in lab.pytest(*arguments)[1]
    assert "steps.forget" not in lab.pytest(*arguments, "--teach")[1]


def test_a_one_way_source_refuses_regeneration_or_clips_it_if_asked(lab, play, tmp_path):
    braking = Profile.from_steps("braking", [{"current_a": a, "duration_s": 20} for a in (9, -9)])
    envelope = {"cell_voltage_v": [2.3, 4.25], "current_a": [0, 120]}
    with pytest.raises(RigError, match=r"current_a to -9 at 21 s.*not started; clip_regeneration"):
        play(lab.rig_file(envelope=envelope), braking)
    assert not list(tmp_path.glob("0*"))
    run, _ = play(lab.rig_file(envelope=envelope, clip_regeneration=True), braking)
    assert run.truth.current_a.values.min() == 0
    assert [step.clipped for step in run.steps] == [False, True]


def test_a_replay_can_obey_both_reported_limits(lab, play):
    both = Profile.from_steps("both", [{"current_a": a, "duration_s": 10} for a in (-50, 10)])
    run, _ = play(lab.rig_file(), both, soc_pct=(93,), obey_limits=True)
    allowed_a = run.reported.i_max_charge_a.values
    assert -run.truth.current_a.values[2:11] == pytest.approx(allowed_a[:9])
    assert [step.clipped for step in run.steps] == [True, False]


def test_wrong_sensing_fails_only_where_the_rig_can_vouch_for_itself(lab, play):
    run, limits = play(lab.rig_file(), PULSE, defect="current-gain")
    with pytest.raises(AssertionError, match=r"(?s)own current_a is .* too high.*gain 1\.04"):
        assert_sound(run, limits)
    lab.edit("rigs/emulators/virtual-current-can.yaml", "signals:\n  current_a:", "#")
    run, limits = play(lab.rig_file(), PULSE, defect="current-sign-reversed")
    with pytest.raises(Exception, match=r"(?s)sign is reversed.*no read-back") as raised:
        assert_sound(run, limits)
    assert not isinstance(raised.value, AssertionError)


def test_several_boxes_make_one_stack_and_the_sensing_is_reported(repository, tmp_path):
    rig = load_rig(repository / "rigs/example-foxbms.yaml", rehearse=True)
    with RigSession(rig, RunOptions()) as session:
        run = load_recording(session.replay(PULSE, Conditions(60), tmp_path / "a.zip"))
    assert run.cell_voltage_v.shape[1] == 18
    assert np.abs(run.reported.voltage_v.values - run.presented.voltage_v.values[1:]).max() < 0.1
    report = "\n".join(assert_sound(run, load_limits(rig.file.limits).for_pack(9.1)))
    assert re.search(r"current_a: gain 1.00(29|30)", report)
    assert "skew, voltage after current: +0.00 s" in report
