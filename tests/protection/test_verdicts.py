"""A map's rule, tried against firmware that keeps it and against firmware that does not."""

import pytest

from hil.judge.protection import CASES, protects

RULE = "cell_over_voltage"
STATED = {
    "above": 4.25,
    "delay_s": [0.4, 0.7],
    "flag": {"register": 7, "bit": 1},
    "action": "open_charge",
    "release": {"below": 4.05, "after_s": [0.2, 1]},
}
ITS_CASES = [case for case in CASES if case not in ("under_load", "direction", "corruption")]
FOUR_CELLS = {
    "cell": "cells/samsung-inr21700-30t.yaml",
    "series": 4,
    "parallel": 1,
    "rated_current_a": 8,
}


@pytest.fixture
def tried(bench):
    def run_of(stated=None, built=None, **changes):
        rules = {RULE: STATED | (stated or {})}
        rig = bench.rig_with(rules, built and {RULE: STATED | built}, pack=FOUR_CELLS, **changes)
        return bench.probe(rig, RULE)

    return run_of


def not_passed(run):
    outcomes = {case: protects(run, case).outcome for case in ITS_CASES}
    return {case: outcome for case, outcome in outcomes.items() if outcome != "passed"}


def test_the_figures_are_the_firmwares_own_and_not_the_maps(tried):
    run = tried(built={"above": 4.2564, "delay_s": [0.6, 0.62], "opens_within_s": 0.61})
    assert not_passed(run) == {}
    assert protects(run, "threshold").worst.reported == pytest.approx(4256.4, abs=2)
    assert protects(run, "delay").worst.reported == pytest.approx(0.61, abs=2 * 0.025)


@pytest.mark.parametrize(
    ("built", "failed"),
    [
        ({"above": 4.23}, {"inside", "threshold"}),
        ({"above": 4.27}, {"delay", "opening", "flags", "threshold"}),
        ({"delay_s": [0.1, 0.2]}, {"delay", "glitch"}),
        ({"opens_within_s": 1.2}, {"opening", "channels"}),
        ({"action": "open"}, {"opening"}),
        ({"release": {"below": 4.2}}, {"release"}),
    ],
)
def test_firmware_that_differs_fails_the_cases_of_that_difference(tried, built, failed):
    outcomes = not_passed(tried(built=built))
    assert {case for case, outcome in outcomes.items() if outcome == "failed"} == failed


def test_a_threshold_far_off_is_still_measured(tried):
    verdict = protects(tried(built={"above": 4.3}), "threshold")
    assert (verdict.outcome, verdict.worst.reported) == ("failed", pytest.approx(4300, abs=2))


def test_a_tolerance_finer_than_the_rig_is_no_pass(tried):
    run = tried({"tolerance": 0.002}, accuracy={"cell_voltage_v": 0.005})
    assert not_passed(run) == dict.fromkeys(("inside", "threshold"), "inconclusive")


def test_a_delay_finer_than_the_rig_is_no_pass(tried):
    outcomes = not_passed(tried({"delay_s": [0.0002, 0.0004]}))
    assert set(outcomes.values()) == {"inconclusive"}
    assert {"delay", "opening", "glitch"} <= outcomes.keys()


@pytest.mark.parametrize(
    ("defect", "cause"),
    [
        ("opens-once", "did not open on cell 3 held at 4.2611 V under -0.6"),
        ("only-at-rest", "under -0.6"),
        ("overflow=1", "did not open on cell 3 held at 4.35 V"),
    ],
)
def test_an_opening_is_owed_again_under_load_and_far_beyond(bench, defect, cause):
    verdict = protects(
        bench.probe(bench.rig_with({RULE: STATED}, pack=FOUR_CELLS), RULE, defect), "opening"
    )
    assert (verdict.outcome, cause in verdict.message) == ("failed", True), verdict.message


@pytest.mark.parametrize(
    ("release", "defect", "cause"),
    [("connect", None, "let go after"), ("clear_faults", "cleared-for-good", "stayed closed")],
)
def test_a_latch_must_outlast_a_request_to_connect_and_a_fault_its_release(
    bench, release, defect, cause
):
    steps = {
        name: [{"write": {"register": 100, "value": n}}]
        for n, name in enumerate(("connect", "clear_faults"), 1)
    }
    rules = [{RULE: STATED | {"release": {"steps": name}}} for name in ("clear_faults", release)]
    rig = bench.rig_with(*rules, map_keys={"steps": steps}, pack=FOUR_CELLS)
    verdict = protects(bench.probe(rig, RULE, defect), "release")
    assert (verdict.outcome, cause in verdict.message) == ("failed", True), verdict.message
