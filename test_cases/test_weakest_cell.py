"""A pack built from graded, retired cells ends when its weakest cell does."""

import pytest

from hil import GradedCells, Profile, assert_follows

pytestmark = pytest.mark.needs("soh_pct.learn_swing_pct")

PACKS = {"matched": ["high"], "mismatched": ["low", "high"]}


@pytest.fixture(params=PACKS)
def run_empty(request, rig, teaching, replay, pytestconfig):
    """The BMS learns its cells over a swing between two rests, and then the pack runs empty."""
    if rig.series == 1:
        pytest.skip(f"{rig.name}: a pack with one cell in series has no weakest cell")
    stock = GradedCells.from_table(
        pytestconfig.rootpath / "rigs/cells/graded-virtual-cells.csv", rated_ah=3.035
    )
    start_pct, lesson = teaching(54)
    to_the_limit = {"name": "to-the-limit", "e_rate": 0.85, "until": {"cell_below_v": "cell_min"}}
    profile = Profile.from_steps("weakest-cell", [*lesson, to_the_limit])
    cells = stock.of_grades(*PACKS[request.param])
    return lambda: replay(profile, initial_soc_pct=start_pct, cells=cells, reuse=True)


def last_step(run):
    return [(span.start_s, span.end_s) for span in run.spans("to-the-limit")]


@pytest.mark.needs("i_max_a.horizon_s")
def test_i_max_follows_the_weakest_cell(run_empty, reference, limits):
    run = run_empty()
    weakest = reference.i_max_a(run).during(last_step(run))
    assert_follows(run.reported.i_max_a, weakest, limits.i_max_a)


@pytest.mark.needs("time_to_limit_s")
def test_time_to_limit_follows_the_weakest_cell(run_empty, reference, limits):
    run = run_empty()
    weakest = reference.time_to_limit_s(run).during(last_step(run))
    assert_follows(run.reported.time_to_limit_s, weakest, limits.time_to_limit_s)
