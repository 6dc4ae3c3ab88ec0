"""Replays on the virtual bench, through the real links."""

import numpy as np
import pytest

from hil import Conditions, Profile, RigError, RigSession, load_recording
from hil.errors import UnsafeRigError
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig

PULSE = Profile.from_steps("pulse", [{"current_a": 20, "duration_s": 30}, {"rest_s": 10}])
LONG = Profile.from_steps("long", [{"current_a": 20, "duration_s": 600}])


@pytest.fixture(scope="module")
def session(repository):
    with RigSession(load_rig(repository / "rigs/virtual-ev.yaml"), RunOptions()) as opened:
        yield opened


def played(session, path, profile=PULSE, **conditions):
    asked = Conditions(**{"initial_soc_pct": 60, **conditions})
    return load_recording(session.replay(profile, asked, path))


def test_the_recording_holds_the_read_back_and_the_truth_apart(session, tmp_path):
    run = played(session, tmp_path / "a.zip", current_offset_a=1.5, current_gain_error_pct=10)
    assert run.time_s.tolist() == list(range(41))
    assert run.truth.current_a.values[1:31].tolist() == [20] * 30
    presented_a = run.presented.current_a.values
    assert presented_a[1:31].mean() == pytest.approx(23.5, abs=0.02)
    assert presented_a[31:].mean() == pytest.approx(1.5, abs=0.03)
    # The emulator's own noise shows only in a read-back.
    assert presented_a[1:31].std() > 0.005
    assert run.reported.current_a.values[:30].mean() == pytest.approx(23.5, rel=0.01)
    assert run.reported.soc_pct.values[0] == pytest.approx(60, abs=1)


def test_a_replay_does_not_depend_on_what_came_before(session, tmp_path):
    first = played(session, tmp_path / "a.zip")
    played(session, tmp_path / "b.zip", initial_soc_pct=20, soh_pct=80)
    again = played(session, tmp_path / "c.zip")
    np.testing.assert_array_equal(first.cell_voltage_v, again.cell_voltage_v)
    for name in first.reported:
        signals = [getattr(run.reported, name) for run in (first, again)]
        np.testing.assert_array_equal(*(signal.values for signal in signals))
        np.testing.assert_array_equal(*(signal.time_s for signal in signals))


def test_only_replays_that_ask_for_it_are_shared(session, tmp_path):
    def path_of(name, soc_pct, reuse):
        return session.replay(PULSE, Conditions(soc_pct), tmp_path / name, reuse=reuse).name

    assert path_of("a.zip", 61, reuse=True) == "a.zip"
    assert path_of("b.zip", 61, reuse=True) == "a.zip"
    assert path_of("c.zip", 62, reuse=True) == "c.zip"
    assert path_of("d.zip", 61, reuse=False) == "d.zip"


def test_a_profile_that_must_leave_the_envelope_is_not_started(session, tmp_path):
    with pytest.raises(RigError, match=r"takes cell_voltage_v to 2\.2.* so it was not started"):
        played(session, tmp_path / "a.zip", LONG, initial_soc_pct=5)
    assert not list(tmp_path.iterdir())


def test_leaving_the_envelope_unforeseen_is_a_rig_fault_and_keeps_the_recording(session, tmp_path):
    steps = [{"reported": "i_max_a", "duration_s": 1}, *LONG.steps]
    with pytest.raises(RigError, match=r"cell_voltage_v would be .* outside the envelope"):
        played(session, tmp_path / "a.zip", Profile.from_steps("p", steps), initial_soc_pct=5)
    run = load_recording(tmp_path / "a.zip")
    assert "outside the envelope" in run.header["ending"]
    assert len(run.time_s) > 10
    assert run.cell_voltage_v.min() > 2.298


def test_a_temperature_that_the_rig_cannot_present_is_refused(session, tmp_path):
    with pytest.raises(RigError, match="has no temperature_emulator"):
        played(session, tmp_path / "a.zip", temperature_c=0)


def test_the_temperature_emulator_reaches_the_bms(repository, tmp_path):
    with RigSession(load_rig(repository / "rigs/virtual-rail.yaml"), RunOptions()) as rail:
        run = played(rail, tmp_path / "a.zip", temperature_c=10)
    assert run.presented.temperature_c.values == pytest.approx(10, abs=0.2)
    assert run.reported.temperature_c.values == pytest.approx(10, abs=0.5)


def test_an_error_in_the_test_zeroes_the_current_and_keeps_the_cells_on(lab, tmp_path):
    bench, path = lab.stand_in_for_hardware()

    def fail_under_load(_):
        if bench.outputs()["current_a"] > 19:
            raise KeyboardInterrupt

    with RigSession(load_rig(path), RunOptions()) as opened:
        with pytest.raises(KeyboardInterrupt):
            opened.replay(LONG, Conditions(60), tmp_path / "a.zip", on_progress=fail_under_load)
        assert abs(bench.outputs()["current_a"]) < 0.2
        assert bench.outputs()["cells_on"]
    assert not bench.outputs()["cells_on"]
    assert load_recording(tmp_path / "a.zip").truth.current_a.values[-1] == 20


def test_a_bench_that_dies_is_a_rig_fault_and_the_safe_state_is_not_claimed(lab, tmp_path):
    bench, path = lab.stand_in_for_hardware()

    def kill_the_bench(progress):
        if progress:
            bench.stop()

    opened = RigSession(load_rig(path), RunOptions()).__enter__()
    with pytest.raises(UnsafeRigError, match=r"bench: link .*\nZERO CURRENT IS NOT CONFIRMED"):
        opened.replay(LONG, Conditions(60), tmp_path / "a.zip", on_progress=kill_the_bench)
    with pytest.raises(UnsafeRigError, match="NOT CONFIRMED"):
        opened.__exit__()
