"""A workspace that the release's `hil init` wrote runs unchanged."""

import shutil
import subprocess
import sys

import pytest

from tests.release.runs import RUN, outcomes, plan_options, planned


@pytest.fixture
def workspace(made, tmp_path):
    for name in ("workspace.zip", "additions.zip"):
        shutil.unpack_archive(made / name, tmp_path)
    return tmp_path


def run_pytest(folder, *options):
    command = [sys.executable, "-m", "pytest", *options]
    ended = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
    assert ended.returncode == 0, ended.stdout + ended.stderr


def test_its_cases_give_the_outcomes_and_figures_that_the_release_gave(workspace, expected):
    run_pytest(workspace, *RUN)
    found = outcomes(workspace)
    assert found.keys() == expected["run"].keys()
    for name, then in expected["run"].items():
        assert found[name]["outcome"] == then["outcome"]
        for now, check in zip(found[name]["checks"], then["checks"], strict=True):
            assert (now["check"], now["outcome"]) == (check["check"], check["outcome"])
            # The reference is now told the pack's start, which the release had to estimate. That
            # moves it by up to 0.5 % of its value, which is a twentieth of a limit of 10 %.
            room = 0.05 * abs(check["limit"]) + 1e-5
            assert now["mean_error"] == pytest.approx(check["mean_error"], abs=room), name
            assert now["margin"] == pytest.approx(check["margin"], abs=room), name


def test_every_rig_can_run_the_same_cases(workspace, expected):
    run_pytest(workspace, *plan_options(workspace))
    # Not the durations: the move to the start of a BMS that cannot be reset was since corrected.
    can_run = {name: duration_s is not None for name, duration_s in expected["plan"].items()}
    assert {name: each is not None for name, each in planned(workspace).items()} == can_run
