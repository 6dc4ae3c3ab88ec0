"""Where a reference cannot know, a test is inconclusive: the BMS is neither passed nor blamed."""

import numpy as np
import pytest

from hil import Conditions, InputError, Profile, References, RigSession, follows, load_recording
from hil.battery.cell import load_cell, save_cell
from hil.judge import load_limits
from hil.quantities.analysis import analysis_of
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig

SHALLOW = Profile.from_steps("shallow", [{"c_rate": 0.5, "duration_s": 120}, {"rest_s": 60}])


def replayed(rig, folder, profile=SHALLOW, soc_pct=55):
    with RigSession(rig, RunOptions()) as session:
        run = load_recording(session.replay(profile, Conditions(soc_pct), folder / "run.zip"))
    return run, load_limits(rig.file.limits).for_pack(rig.rated_capacity_ah)


@pytest.fixture(scope="module")
def shallow(repository, tmp_path_factory):
    return replayed(load_rig(repository / "rigs/virtual-ev.yaml"), tmp_path_factory.mktemp("ev"))


@pytest.mark.parametrize("method", ["aekf", "rest-curve-reset", "coulomb-counting"])
def test_a_sloping_curve_tells_the_soc(shallow, method):
    run, limits = shallow
    reference = References().soc_pct(run, method)
    assert reference.values == pytest.approx(run.truth.soc_pct.values, abs=0.7)
    assert follows(run.reported.soc_pct, reference, limits.soc_pct).outcome == "passed"


def test_a_small_swing_tells_no_capacity(shallow):
    run, limits = shallow
    verdict = follows(run.reported.soh_pct, References().soh_pct(run), limits.soh_pct)
    assert verdict.outcome == "inconclusive"
    assert "uncertain" in verdict.message


@pytest.mark.parametrize("method", ["exact", "equation-5"])
def test_an_i_max_that_stays_at_the_cap_proves_nothing(shallow, method):
    run, limits = shallow
    verdict = follows(run.reported.i_max_a, References().i_max_a(run, method), limits.i_max_a)
    assert verdict.outcome != "passed"
    assert method != "exact" or "never fell below" in verdict.message


def test_the_cap_is_looked_for_in_the_part_that_is_judged(repository, tmp_path):
    rig = load_rig(repository / "rigs/virtual-ev.yaml")
    down = Profile.from_steps("down", [{"c_rate": 2, "duration_s": 1100}])
    run, limits = replayed(rig, tmp_path, down, 90)
    whole = References().i_max_a(run)
    assert whole.values[:61].min() == rig.rated_current_a
    early, late = (whole.during([span]) for span in ((20, 60), (1000, 1100)))
    verdicts = [
        follows(run.reported.i_max_a, each, limits.i_max_a) for each in (whole, early, late)
    ]
    assert [each.outcome for each in verdicts] == ["passed", "inconclusive", "passed"]
    assert "in the judged time the reference never fell below" in verdicts[1].message


def test_a_derating_table_is_judged_only_where_its_floor_is_stated(repository, tmp_path):
    down = Profile.from_steps("down", [{"c_rate": 2, "duration_s": 400}])
    run, limits = replayed(load_rig(repository / "rigs/virtual-foxbms.yaml"), tmp_path, down, 85)
    spans = [References().i_max_a(run).during([span]) for span in ((20, 100), (300, 400))]
    outcomes = [follows(run.reported.i_max_a, each, limits.i_max_a).outcome for each in spans]
    assert outcomes == ["inconclusive", "passed"]


def test_the_time_really_left_needs_a_steady_load_only_from_the_judged_part_on(lab, tmp_path):
    (lab.folder / "load.csv").write_text("time_s,power_w\n0,100\n60,100\n61,400\n3000,400\n")
    step = {"name": "on", "table": {"file": lab.folder / "load.csv"}}
    profile = Profile.from_steps("p", [step | {"until": {"cell_below_v": "cell_min"}}])
    run, limits = replayed(load_rig(lab.rig_file()), tmp_path, profile, 20)
    whole = References().actual_time_to_limit_s(run, "on")
    verdicts = [
        follows(run.reported.time_to_limit_s, each, limits.time_to_limit_s)
        for each in (whole, whole.during([(100, run.time_s[-1])]))
    ]
    assert ["held no constant power" in each.message for each in verdicts] == [True, False]
    assert verdicts[1].passed


@pytest.mark.parametrize("meaning", ["cell: least", "capacity: rated"])
def test_the_truth_fades_with_the_pack(lab, tmp_path, meaning):
    lab.edit("rigs/bms/virtual-can.yaml", "rest_s: 240}", f"rest_s: 240, {meaning}}}")
    steps = [{"c_rate": 1, "duration_s": 300}, {"fade_pct": 20, "c_rate": 1, "duration_s": 1500}]
    rig = load_rig(lab.rig_file())
    run, _ = replayed(rig, tmp_path, Profile.from_steps("fade", steps), 80)
    mean_pct, health = run.truth.soc_pct.values[-1], run.truth.soh_pct.values[-1] / 100
    assert mean_pct == pytest.approx(80 - 100 / 12 - 100 * 1500 / 3600 / 0.8, abs=0.3)
    shown_pct = References().soc_pct(run).truth[-1]
    if meaning == "cell: least":
        assert mean_pct - 1.5 < shown_pct < mean_pct
    else:
        assert shown_pct == pytest.approx(mean_pct * health, abs=0.02)
    # The predictions' truth is made of the same states.
    states = analysis_of(run).true
    assert states.cell_soc_pct.mean(axis=1) == pytest.approx(run.truth.soc_pct.values, abs=0.01)
    assert states.capacity_ah[-1] == pytest.approx(health * rig.rated_capacity_ah, rel=1e-4)


def test_a_long_rest_teaches_no_resistance(lab, tmp_path):
    lab.edit("rigs/virtual-ev.yaml", "samsung-inr21700-30t", "panasonic-18650pf")
    steps = [{"c_rate": 1, "duration_s": 300}, {"rest_s": 14 * 3600}]
    parked, start = Profile.from_steps("parked", steps), Conditions(90, lockstep_tick_s=60)
    with RigSession(load_rig(lab.rig_file()), RunOptions()) as session:
        run = load_recording(session.replay(parked, start, tmp_path / "run.zip"))
    reference = References().i_max_a(run)
    assert reference.values == pytest.approx(reference.truth, rel=0.01)


def test_a_name_that_is_not_there_can_be_asked_for(shallow):
    run, limits = shallow
    assert (hasattr(run.reported, "connected"), getattr(limits, "x", None)) == (False, None)
    with pytest.raises(InputError, match="did you mean 'soc_pct'"):
        _ = limits.soc_pc


def test_a_step_that_never_met_the_limit_gives_no_actual_time(shallow):
    run, _ = shallow
    assert "ended before" in References().actual_time_to_limit_s(run, "c_rate").inconclusive


def test_a_flat_curve_is_judged_from_the_known_start(lab, tmp_path):
    path = lab.folder / "rigs/cells/samsung-inr21700-30t.yaml"
    ocv = {"soc_pct": [0, 10, 90, 100], "voltage_v": [2.5, 3.28, 3.30, 3.6]}
    save_cell(load_cell(path).replaced(ocv=ocv, nominal_voltage_v=3.2), path)
    run, limits = replayed(load_rig(lab.rig_file()), tmp_path, soc_pct=80)
    reference = References().soc_pct(run)
    assert np.max(reference.uncertainty) < 0.5
    assert follows(run.reported.soc_pct, reference, limits.soc_pct).outcome == "passed"
    assert follows(run.reported.soc_pct + 7, reference, limits.soc_pct).outcome == "failed"


def test_a_heavy_load_from_full_is_judged(repository, tmp_path):
    heavy = Profile.from_steps("4C", [{"c_rate": 4, "duration_s": 150}])
    run, limits = replayed(load_rig(repository / "rigs/virtual-ev.yaml"), tmp_path, heavy, 100)
    assert follows(run.reported.soc_pct, References().soc_pct(run), limits.soc_pct).passed
