"""A first verdict in under ten minutes: `pytest -m smoke`. It needs no charging."""

import pytest

from hil import Profile, assert_follows


@pytest.mark.smoke
@pytest.mark.needs("soc_pct")
def test_soc_follows_pulses_with_short_rests(replay, reference, limits):
    """A reversed current takes the SOC the wrong way, and no cell relaxes in such rests."""
    pulses = [{"repeat": 3, "steps": [{"c_rate": 2, "duration_s": 130}, {"rest_s": 40}]}]
    run = replay(Profile.from_steps("pulses", pulses), initial_soc_pct=45, or_above=True)
    assert_follows(run.reported.soc_pct, reference.soc_pct(run), limits.soc_pct)
