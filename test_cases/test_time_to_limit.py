"""The time until the weakest cell reaches its lower voltage limit."""

import pytest

from hil import assert_follows
from test_cases.loads import service

pytestmark = pytest.mark.needs("time_to_limit_s")


def test_time_to_limit_foretells_when_the_limit_came(rig, play, reference, limits):
    holds_current = rig.meaning("time_to_limit_s").hold == "current"
    run = play(service.constant_current if holds_current else service.storage)
    actual = reference.actual_time_to_limit_s(run, step="long-discharge")
    assert_follows(run.reported.time_to_limit_s, actual, limits.time_to_limit_s)
