import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.battery.grading import grade_cells
from hil.errors import InputError
from validation.grading import (
    measured_groups,
    pack_wh,
    pairs_out_of_order,
    scikit_fuzzy_scores,
    usable_wh,
)

# scikit-fuzzy calls numpy in ways that numpy has deprecated.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:skfuzzy")


def assert_agrees(capacity, second, high_is_good):
    theirs = scikit_fuzzy_scores(capacity, second, high_is_good=high_is_good)
    ours = grade_cells(capacity, second, high_is_good=high_is_good).score
    assert ours == pytest.approx(theirs, abs=0.01 * np.ptp(theirs))


@pytest.mark.parametrize("high_is_good", [True, False])
def test_scores_agree_with_scikit_fuzzy_on_a_skewed_population(high_is_good):
    assert_agrees(*np.random.default_rng(1).lognormal(size=(2, 150)), high_is_good)


def test_measured_groups_agree_with_scikit_fuzzy_and_make_better_packs(measured):
    groups = dict(measured_groups(measured("data/cell-population")))
    assert len(groups) == 5
    for cells in groups.values():
        capacity_ah = cells["capacity_ah"]
        assert_agrees(capacity_ah, cells["ocv_soc5_v"], True)
        assert_agrees(capacity_ah, cells["r_5s_mohm"], False)
    grade = grade_cells(capacity_ah, cells["r_5s_mohm"], high_is_good=False).grade
    at_random, by_grade, _, by_capacity = usable_wh(capacity_ah, grade, 3.2)
    assert at_random < by_grade < by_capacity


def test_a_pack_holds_what_its_weakest_cell_does():
    assert pack_wh(np.array([2.0] * 7 + [1.0] + [3.0] * 8 + [0.1]), 4) == (32 + 96) / 2


def test_the_nine_rules():
    capacity, second = np.mgrid[1:4, 1:4].reshape(2, -1)
    result = grade_cells(capacity, second)
    assert result.grade.tolist() == [0, 0, 1, 0, 1, 2, 1, 2, 2]
    assert result.score.tolist() == (50 * result.grade).tolist()


def test_over_the_whole_plane_the_score_dips_but_the_grade_does_not():
    # 10, 50 and 90 % fall on grid points, as do the points where sets cross.
    result = grade_cells(*np.mgrid[0:401, 0:401].reshape(2, -1))
    for axis in (0, 1):
        assert np.diff(result.score.reshape(401, 401), axis=axis).min() < 0
        assert np.diff(result.grade.reshape(401, 401), axis=axis).min() == 0


VALUES = st.one_of(st.integers(1, 5), st.floats(1, 5), st.floats(1e-6, 1e9))


@given(st.lists(st.tuples(VALUES, VALUES), min_size=1, max_size=80), st.booleans())
def test_a_cell_at_least_as_good_never_has_a_lower_grade(cells, high_is_good):
    capacity, second = np.array(cells, float).T
    result = grade_cells(capacity, second, high_is_good=high_is_good)
    assert pairs_out_of_order(capacity, second if high_is_good else -second, result.grade) == 0
    assert ((result.score >= 0) & (result.score <= 100)).all()


def test_units_order_and_the_size_of_an_outlier_change_nothing():
    capacity, second = np.random.default_rng(2).normal(10, 1, (2, 50))
    before = grade_cells(capacity, second).score
    capacity[capacity.argmax()] *= 1000
    assert grade_cells(1000 * capacity[::-1], second[::-1]).score[::-1] == pytest.approx(before)


def test_ties_are_medium_and_a_cell_beyond_them_is_not():
    assert grade_cells([1] + [2] * 30 + [3], [5] * 32).grade.tolist() == [0] + [1] * 30 + [2]


@pytest.mark.parametrize("inputs", [([], []), ([1, 2], [1]), ([1, np.nan], [1, 2])])
def test_unusable_arrays_are_refused(inputs):
    with pytest.raises(InputError):
        grade_cells(*inputs)
