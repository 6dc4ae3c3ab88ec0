"""A first verdict in under ten minutes: `pytest -m smoke`. It needs no charging."""

import pytest

from hil import assert_follows
from test_cases.loads import corners


@pytest.mark.smoke
@pytest.mark.needs("soc_pct")
def test_soc_follows_pulses_with_short_rests(play, reference, limits):
    run = play(corners.pulses)
    assert_follows(run.reported.soc_pct, reference.soc_pct(run), limits.soc_pct)
