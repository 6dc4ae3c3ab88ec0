"""A charge limit in the cold: what a map must state for too low or too high a value to fail."""

from dataclasses import replace

import numpy as np
import pytest

from hil import Conditions, Profile, References, RigSession, follows, load_recording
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
    stated = cooled.info.signals[NAME].model_copy(update={"prediction_range_c": None, **keys})
    info = cooled.info.model_copy(update={"signals": {NAME: stated}})
    run = replace(cooled, info=info, reported=Signals("a map", {NAME: shown}))
    limit = load_limits(repository / "rigs/limits/default.yaml").for_pack(9).i_max_a
    assert follows(shown, References().i_max_charge_a(run), limit).passed is passes
