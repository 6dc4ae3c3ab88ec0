"""The time until the weakest cell reaches its lower voltage limit."""

import pytest

from hil import Profile, assert_follows

pytestmark = pytest.mark.needs("time_to_limit_s")


def test_time_to_limit_follows_the_reference(rig, replay, reference, limits):
    run = replay("ess-constant-power", initial_soc_pct=rig.steep_soc_pct(90, 80), reuse=True)
    assert_follows(
        run.reported.time_to_limit_s, reference.time_to_limit_s(run), limits.time_to_limit_s
    )


def test_time_to_limit_foretells_when_the_limit_came(rig, replay, reference, limits):
    profile = "ess-constant-power"
    if rig.meaning("time_to_limit_s").hold == "current":
        step = {"name": "long-discharge", "c_rate": 1, "until": {"cell_below_v": "cell_min"}}
        profile = Profile.from_steps("constant-current", [step])
    run = replay(profile, initial_soc_pct=rig.steep_soc_pct(90, 80), reuse=True)
    actual = reference.actual_time_to_limit_s(run, step="long-discharge")
    assert_follows(run.reported.time_to_limit_s, actual, limits.time_to_limit_s)


def test_time_to_limit_says_when_it_is_not_within_the_hour(replay, reference, limits):
    """The limit is hours away, then about half an hour, and then out of reach again."""
    e_rates = {"light": 0.1, "heavy": 1.0, "moderate": 0.35, "idle": 0, "charge": -0.3}
    steps = [{"name": name, "e_rate": rate, "duration_s": 60} for name, rate in e_rates.items()]
    run = replay(Profile.from_steps("within-the-hour-or-not", steps), initial_soc_pct=55)
    assert_follows(
        run.reported.time_to_limit_s, reference.time_to_limit_s(run), limits.time_to_limit_s
    )
