"""What `--plan` counts for bringing a BMS that cannot be reset to each test's start."""

import pytest

from hil import Conditions, Profile
from hil.plugin.dry_session import DrySession
from hil.replay.memory import PackMemory
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig

TEN_POINTS = Profile.from_steps("down", [{"current_a": 28, "duration_s": 3600}])
REST_S = 310


@pytest.fixture
def plan(lab, tmp_path):
    """The hours that each start takes, for a 280 Ah pack that may be given 50 A and take 25."""

    def plan(*starts, stored_pct=None, rated_a=100):
        pack = {"cell": "cells/samsung-inr21700-30t.yaml", "cell_capacity_ah": 280, "series": 16}
        envelope = {"cell_voltage_v": [2.3, 4.25], "current_a": [-25, 50]}
        pack["rated_current_a"] = rated_a
        rig = load_rig(
            lab.rig_file(base="example-storage", pack=pack, envelope=envelope, tick_s=20)
        )
        if stored_pct:
            PackMemory(rig, tmp_path).save(stored_pct)
        hours = []
        with DrySession(rig, RunOptions(state_folder=tmp_path)) as session:
            for start in starts:
                with pytest.raises(pytest.skip.Exception) as planned:
                    session.replay(TEN_POINTS, start, None, reuse=False)
                hours.append((planned.value.duration_s - 3600 - REST_S) / 3600)
        return hours

    return plan


def test_each_move_runs_from_where_the_last_test_ends_at_the_envelope_s_current(plan):
    hours = plan(Conditions(90), Conditions(30))
    assert hours == pytest.approx([0.4 * 280 / 25, 0.5 * 280 / 50], rel=0.01)


def test_the_stored_soc_and_the_rated_current_count(plan):
    hours = plan(Conditions(60), stored_pct=80, rated_a=40)
    assert hours == pytest.approx([0.2 * 280 / 40], rel=0.01)


def test_a_test_that_may_start_higher_only_moves_up(plan):
    stays, moves = plan(Conditions(45, or_above=True), Conditions(45, or_above=True))
    assert (stays, moves) == pytest.approx((-REST_S / 3600, 0.05 * 280 / 25), rel=0.02)
