"""A charge limit in the cold and near full: when too low a value fails, and when too high a one."""

from dataclasses import replace

import numpy as np
import pytest

from hil import (
    Conditions,
    Outcome,
    Profile,
    References,
    RigSession,
    follows,
    forbidden_spans,
    load_recording,
)
from hil.core.recording import Signals
from hil.judge.limits import load_limits
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig

NAME = "i_max_charge_a"


@pytest.fixture(scope="module")
def cooled(repository, tmp_path_factory):
    profile = Profile.from_steps(
        "cool", [{"rest_s": 200, "temperature_c": {"to": -10, "over_s": 175}}]
    )
    with RigSession(load_rig(repository / "rigs/virtual-ev-thermal.yaml"), RunOptions()) as session:
        path = session.replay(profile, Conditions(70), tmp_path_factory.mktemp("run") / "a.zip")
    return load_recording(path)


@pytest.mark.parametrize(
    ("keys", "factor", "passes"),
    [
        ({}, 0, True),
        ({}, 1.5, False),
        ({"prediction_range_c": (-20, 50)}, 1, True),
        ({"prediction_range_c": (-20, 50)}, 0, False),
        ({"zero_outside_c": (0, 45)}, 0, True),
        ({"zero_outside_c": (0, 45)}, 1, False),
    ],
)
def test_below_zero(cooled, repository, keys, factor, passes):
    healthy = cooled.reported[NAME]
    is_cold = np.interp(healthy.time_s, cooled.time_s, cooled.truth.temperature_c.values) < 0
    shown = replace(healthy, values=np.where(is_cold, factor, 1) * healthy.values, origin=None)
    run = stating(cooled, **{"prediction_range_c": None} | keys)
    run = replace(run, reported=Signals("a map", {NAME: shown}))
    limit = load_limits(repository / "rigs/limits/default.yaml").for_pack(9).i_max_a
    assert follows(shown, References().i_max_charge_a(run), limit).passed is passes


def stating(run, **keys):
    stated = run.info.signals[NAME].model_copy(update=keys)
    return replace(run, info=run.info.model_copy(update={"signals": {NAME: stated}}))


def test_a_run_in_which_zero_would_pass_throughout_is_inconclusive(cooled):
    right = References().i_max_charge_a(stating(cooled, prediction_range_c=(30, 40)))
    verdict = follows(cooled.reported[NAME], right, 10)
    assert verdict.outcome is Outcome.INCONCLUSIVE
    assert "allows no derating" in verdict.message


def test_a_promised_zero_is_owed_from_5_s_after_2_k_outside(cooled):
    assert forbidden_spans(cooled, NAME) == []
    ((start_s, end_s),) = forbidden_spans(stating(cooled, zero_outside_c=(0, 45)), NAME)
    assert (start_s, end_s) == (pytest.approx(135 + 5, abs=1.5), 200)


@pytest.fixture(scope="module")
def charged(repository, tmp_path_factory):
    profile = Profile.from_steps("charge", [{"c_rate": -1.5, "until": {"cell_above_v": 4.2}}])
    with RigSession(load_rig(repository / "rigs/virtual-ev.yaml"), RunOptions()) as session:
        path = session.replay(profile, Conditions(5), tmp_path_factory.mktemp("run") / "a.zip")
    return load_recording(path)


@pytest.mark.parametrize(
    ("early_s", "may_keep_reserve", "passes"),
    [(70, True, True), (70, False, False), (200, True, False), (-40, True, False)],
)
def test_a_reserve_near_full_excuses_only_a_little_caution(
    charged, repository, early_s, may_keep_reserve, passes
):
    exact, sent = References().i_max_charge_a(charged), charged.reported[NAME]
    # At 1.5C a point takes 24 s.
    shift_s = early_s * np.clip(sent.time_s / sent.time_s[-1], 0, 1) ** 4
    values = np.interp(sent.time_s + shift_s, exact.time_s, exact.values)
    shown = replace(sent, values=values, origin=None)
    run = replace(
        charged, reported=Signals("a map", {"soc_pct": charged.reported.soc_pct, NAME: shown})
    )
    right = References().i_max_charge_a(run, may_keep_reserve=may_keep_reserve)
    limit = load_limits(repository / "rigs/limits/default.yaml").for_pack(9).i_max_a
    assert follows(shown, right, limit).passed is passes
