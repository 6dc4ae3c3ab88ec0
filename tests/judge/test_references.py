"""Where a reference cannot know, a test is inconclusive: the BMS is neither passed nor blamed."""

import numpy as np
import pytest

from hil import Conditions, Profile, References, RigSession, follows, load_recording
from hil.battery.cell import load_cell, save_cell
from hil.judge import load_limits
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig

SHALLOW = Profile.from_steps("shallow", [{"c_rate": 0.5, "duration_s": 120}, {"rest_s": 60}])


def replayed(rig, folder):
    with RigSession(rig, RunOptions()) as session:
        run = load_recording(session.replay(SHALLOW, Conditions(55), folder / "run.zip"))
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


def test_a_step_that_never_met_the_limit_gives_no_actual_time(shallow):
    run, _ = shallow
    assert "ended before" in References().actual_time_to_limit_s(run, "c_rate").inconclusive


def test_a_flat_curve_tells_no_soc(lab, tmp_path):
    path = lab.folder / "rigs/cells/samsung-inr21700-30t.yaml"
    ocv = {"soc_pct": [0, 10, 90, 100], "voltage_v": [2.5, 3.28, 3.30, 3.6]}
    save_cell(load_cell(path).replaced(ocv=ocv, nominal_voltage_v=3.2), path)
    run, limits = replayed(load_rig(lab.rig_file()), tmp_path)
    reference = References().soc_pct(run)
    assert np.min(reference.uncertainty) > 2.5
    assert follows(run.reported.soc_pct, reference, limits.soc_pct).outcome == "inconclusive"
