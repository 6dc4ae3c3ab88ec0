import numpy as np
import pytest

from hil.nightly.drift import drift_in, trends
from hil.nightly.summary import summary


def flags(margins):
    return [drift_in(margins[:end]) is not None for end in range(1, len(margins) + 1)]


@pytest.mark.parametrize("margins", [[4.5, 3.2, 1.9, 0.6], [4.5, 4.0, 3.0, 1.0]])
def test_a_steep_fall_is_flagged_on_its_fourth_run(margins):
    assert flags(margins) == [False, False, False, True]
    assert flags([4.5] * 20 + margins)[-1]


def test_a_slow_fall_under_noise_is_flagged_at_least_five_runs_before_it_fails():
    random = np.random.default_rng(0)
    for _ in range(30):
        margins = 4 - 0.1 * np.arange(60) + random.normal(0, 0.2, 60)
        assert drift_in(margins[: np.argmax(margins < 0) - 5])


@pytest.mark.parametrize(("scatter", "most"), [(0.05, 0), (0.1, 0.001), (0.25, 0.005)])
def test_a_margin_that_is_merely_noisy_is_left_alone(scatter, most):
    random = np.random.default_rng(1)
    nights = [flags(random.normal(1, scatter, 60)) for _ in range(50)]
    assert np.mean(nights) <= most


@pytest.mark.parametrize(
    "margins",
    [[4.0] * 40, [4.0] * 20 + [2.0] * 20, np.linspace(1, 4, 40), np.linspace(4, 3.9, 40)],
    ids=["steady", "one step", "growing", "centuries away"],
)
def test_what_is_no_drift_is_not_flagged(margins):
    assert not any(flags(margins))


def test_the_summary_warns_while_the_check_still_passes(history, add_night):
    names = [add_night(margin) for margin in (4.0, 3.0, 2.0, 1.5, -0.5)]
    told = ["\n".join(summary(history.up_to(name, 90))) for name in names]
    assert ["DRIFT" in text for text in told] == [False, False, False, True, False]
    assert "+4.00 pt to +1.50 pt over 4 runs; at that pace it is gone in 2 runs" in told[3]
    assert trends(history.up_to(names[-1], 90))[0].passed == [True] * 4 + [False]
