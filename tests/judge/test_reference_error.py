"""A reference that cannot be trusted passes nobody, and blames only beyond its own error."""

import numpy as np
import pytest


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_reference_with_no_value_is_inconclusive_only_where_judged(case, value):
    case.reference[:10] = value
    assert case.outcome() == "passed"
    case.reference[50] = value
    assert case.outcome() == "inconclusive"
    case.reported[80] = 70
    assert case.outcome() == "failed"


@pytest.mark.parametrize("doubt", ["truth", "uncertainty"])
@pytest.mark.parametrize(
    ("own_error", "bms_error", "outcome"),
    [
        (2.5, 0, "passed"),
        (2.5, 5.1, "failed"),
        (2.6, 0, "inconclusive"),
        (3, 6, "inconclusive"),
        (3, 7.9, "inconclusive"),
        (3, 8.1, "failed"),
        (3, -8.1, "failed"),
    ],
)
def test_the_budget_never_widens_the_band(case, doubt, own_error, bms_error, outcome):
    case.reported += bms_error
    column = np.full(101, own_error + (50.0 if doubt == "truth" else 0.0))
    assert case.outcome(**{doubt: column}) == outcome


def test_doubt_at_one_time_does_not_excuse_an_error_at_another(case):
    uncertainty = np.where(case.time_s < 30, 40.0, 0.1)
    case.reported[20], case.reported[80] = 80, 56
    verdict = case.judge(uncertainty=uncertainty)
    assert (verdict.outcome, verdict.worst.time_s) == ("failed", 80)


@pytest.mark.parametrize("truth", [47, 53])
def test_the_budget_is_a_share_of_the_narrower_width_both_ways(case, truth):
    case.limit["lower"] = 20
    assert case.outcome(truth=np.full(101, truth)) == "inconclusive"


@pytest.mark.parametrize(("late_s", "outcome"), [(3, "passed"), (4, "inconclusive")])
def test_the_reference_may_lag_the_truth_as_the_bms_may(case, late_s, outcome):
    truth = np.where(case.time_s < 50, 50.0, 80.0)
    case.reference[50 + late_s :] = case.reported[50 + late_s :] = 80
    assert case.outcome(truth=truth) == outcome


def test_truth_may_be_unknown_but_a_stated_uncertainty_may_not(case):
    unknown = np.full(101, np.nan)
    assert case.outcome(truth=unknown) == "passed"
    assert case.outcome(uncertainty=unknown) == "inconclusive"


def test_doubt_outside_the_judged_time_does_not_count(case):
    case.windows = [(50, 100)]
    early = np.where(case.time_s < 40, 30.0, 0.0)
    assert case.outcome(truth=case.reference + early, uncertainty=early) == "passed"


def test_doubt_beyond_the_ceiling_does_not_count(case):
    case.reference[:] = 90
    doubt = {"truth": np.full(101, np.inf), "ceiling": 50}
    assert case.outcome(uncertainty=np.full(101, 30.0), **doubt) == "passed"
    assert case.outcome(uncertainty=np.full(101, 45.0), **doubt) == "inconclusive"


def test_a_stated_reason_is_given_and_hides_no_failure(case):
    verdict = case.judge(inconclusive="it never left the cap")
    assert verdict.outcome == "inconclusive"
    assert "it never left the cap" in verdict.message
    case.reported[50] = 56
    assert case.outcome(inconclusive="it never left the cap") == "failed"
    case.reported[50] = np.nan
    assert case.outcome(inconclusive="it never left the cap") == "failed"
