"""Who is to blame when the BMS opens its contactors."""

import json
import shutil
import time

import psutil
import pytest
import yaml

from hil import (
    Conditions,
    InconclusiveError,
    Profile,
    References,
    RigSession,
    assert_sound,
    follows,
    load_recording,
    stays_above,
)
from hil.judge.soundness import judge_soundness
from hil.report import closing_table
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig

CHARGE = [{"c_rate": -2.5, "duration_s": 600}]
PULSE = [{"current_a": 20, "duration_s": 150}]


@pytest.fixture(params=["as ranges", "as rules"])
def foxbms(lab, request):
    def with_protection(volts=(2.4, 4.25), amps=(-45, 80)):
        path = lab.folder / "rigs/bms/foxbms-2.yaml"
        data = yaml.safe_load(path.read_text("utf-8"))
        rules = data["protections"]
        rules["cell_under_voltage"]["below"], rules["cell_over_voltage"]["above"] = volts
        rules["charge_over_current"]["above"] = -amps[0]
        rules["discharge_over_current"]["above"] = amps[1]
        if request.param == "as ranges":
            del data["protections"]
            data["signals"]["connected"]["protection"] = {
                "cell_voltage_v": volts,
                "current_a": amps,
            }
        path.write_text(yaml.safe_dump(data), "utf-8")
        return lab.rig_file(base="virtual-foxbms")

    return with_protection


def trip_of(run, limits):
    (trip,) = (each for each in judge_soundness(run, limits)[0] if each.check == "trip")
    return trip


def test_a_load_that_the_rig_held_short_of_a_threshold_excuses_no_trip(foxbms, play):
    run, limits = play(foxbms(amps=(-20, 80)), CHARGE, 30, defect="false-trip")
    assert run.truth.current_a.values.min() == -19
    cut = r"Only the first 100 s of a planned 600 s \(17 %\) were judged"
    with pytest.raises(AssertionError, match=rf"inside its protection thresholds\.\n{cut}"):
        assert_sound(run, limits)


def test_a_voltage_held_short_of_a_threshold_excuses_no_trip(foxbms, play):
    run, limits = play(foxbms(volts=(2.4, 4.0)), CHARGE, 70, defect="false-trip")
    assert run.truth.max_cell_voltage_v.values[-1] == pytest.approx(3.98, abs=1e-4)
    assert trip_of(run, limits).outcome == "failed"


def test_a_trip_within_the_sensors_error_of_a_threshold_passes_and_fails_nobody(foxbms, play):
    run, limits = play(foxbms(amps=(-45, 22)), PULSE, defect="false-trip", current_offset_a=1.5)
    with pytest.raises(InconclusiveError, match="by less than its sensors may be off"):
        assert_sound(run, limits)


def test_every_verdict_after_an_expected_trip_says_how_much_was_judged(foxbms, play):
    steps = [{"current_a": 10, "duration_s": 40}, {"current_a": 30, "duration_s": 360}]
    run, limits = play(foxbms(amps=(-45, 40)), steps, current_gain_error_pct=40)
    verdicts = [trip_of(run, limits), stays_above(run.reported.soc_pct, 50)]
    cut = "Only the first 40 s of a planned 400 s (10 %) were judged"
    assert [(each.passed, cut in each.message) for each in verdicts] == [(True, True)] * 2
    assert cut in follows(run.reported.soc_pct, References().soc_pct(run), limits.soc_pct).message
    row = verdicts[1].summary() | {"rig": "bench", "virtual": True, "test": "test_pulse"}
    assert f"CUT SHORT pulse: {cut}" in "\n".join(closing_table([row]))


@pytest.mark.parametrize(
    ("steps", "obeys"),
    [
        ([{"reported": "i_max_a", "duration_s": 20}], False),
        ([{"c_rate": 6, "duration_s": 60}], True),
    ],
)
def test_a_trip_under_the_limit_that_the_bms_itself_reported_fails(foxbms, play, steps, obeys):
    """Its table allows 60 A, whatever the cells do."""
    rig = foxbms(volts=(3.5, 4.25)) if obeys else foxbms(amps=(-45, 40))
    steps = [{"rest_s": 15}, *steps]
    run, limits = play(rig, steps, defect="i-max-never-derates=60", obey_limits=obeys)
    with pytest.raises(AssertionError, match="kept to the i_max_a that it reported"):
        assert_sound(run, limits)


def edited(path, folder, **entries):
    shutil.unpack_archive(path, folder)
    header = json.loads((folder / "header.json").read_text())
    (folder / "header.json").write_text(json.dumps(header | entries))
    return load_recording(folder)


def test_only_a_frame_that_the_rig_sent_late_just_before_takes_the_blame(foxbms, play, tmp_path):
    run, limits = play(foxbms(), PULSE, defect="false-trip")
    assert [event.time_s for event in run.events_of("trip")] == [run.trip.last_connected_s]
    late = {"kind": "late frame", "source": "vehicle", "name": "frame 0x210"}
    cases = [
        ("failed", {"spoiled": {"cells": {"unit 2: a late reply": 1}}}),
        ("failed", {"events": [late | {"time_s": 20.0}]}),
        ("rig fault", {"events": [late | {"time_s": 98.0}]}),
        ("failed", {"format_version": 1, "spoiled": {"cells": {"unit 2: a late reply": 1}}}),
        (
            "rig fault",
            {"format_version": 1, "spoiled": {"bus": {"frame 0x210: sent over 0.1 s late": 1}}},
        ),
    ]
    for number, (outcome, entries) in enumerate(cases):
        if "format_version" in entries:
            entries["signals"] = {**run.header["signals"]}
            del entries["signals"]["cell_voltage_v"]
        again = edited(run.path, tmp_path / str(number), **entries)
        assert trip_of(again, limits).outcome == outcome, entries


def test_contactors_that_open_for_a_moment_between_two_ticks_end_the_replay(
    lab, tmp_path, patch_firmware
):
    patch_firmware(
        "self.loaded_s = getattr(self, 'loaded_s', 0) + inputs[0] * (inputs[1].current_a > 5); "
        "report['connected'] = float(not 1.3 < self.loaded_s < 1.6)"
    )
    lab.edit("rigs/bms/foxbms-2.yaml", "wait_s: 630", "wait_s: 1")
    rig = load_rig(lab.rig_file(base="virtual-foxbms", virtual_bms={"stored_soc_pct": 60}))
    profile = Profile.from_steps("p", [{"current_a": 20, "duration_s": 6}])
    with RigSession(rig, RunOptions(real_time=True)) as session:
        run = load_recording(session.replay(profile, Conditions(60), tmp_path / "run.zip"))
    assert run.trip.last_connected_s < 3


@pytest.mark.parametrize(
    ("read_a", "outcome"), [(21.1, "inconclusive"), (40.0, "failed"), (20.5, "failed")]
)
def test_a_trip_is_in_doubt_only_on_a_credible_reading_beyond_the_threshold(
    foxbms, play, read_a, outcome
):
    run, limits = play(foxbms(amps=(-45, 21.06)), PULSE, defect="false-trip")
    run.reported.current_a.values[-1] = read_a
    assert trip_of(run, limits).outcome == outcome


def test_an_emulator_that_passed_a_threshold_by_itself_is_the_rigs_fault(foxbms, play):
    run, limits = play(foxbms(), PULSE, defect="false-trip")
    run.trip.presented["current_a"] = (0.0, 85.0)
    assert trip_of(run, limits).outcome == "rig fault"


def test_a_frame_that_the_rig_really_sent_late_is_recorded_with_its_time(lab, tmp_path):
    lab.edit(
        "rigs/emulators/virtual-current-can.yaml",
        "Demand.Current}",
        "Demand.Current, period_s: 0.05}",
    )
    rig, others = load_rig(lab.rig_file()), psutil.Process().children()
    with RigSession(rig, RunOptions(real_time=True)) as session:
        (process,) = pending = set(psutil.Process().children()) - set(others)

        def stall(progress):
            if progress and pending:
                pending.pop().suspend()
                time.sleep(0.3)
                process.resume()

        profile = Profile.from_steps("p", [{"current_a": 5, "duration_s": 3}])
        path = session.replay(profile, Conditions(60), tmp_path / "run.zip", on_progress=stall)
    (late,) = load_recording(path).events_of("late frame")
    assert (late.source, 1 < late.time_s < 4) == ("vehicle", True)
