import pickle

import numpy as np
import pytest

from hil.errors import InputError
from hil.judge import load_limits


@pytest.fixture
def defaults(repository):
    return load_limits(repository / "rigs/limits/default.yaml")


@pytest.mark.parametrize(
    ("name", "reference", "above", "below"),
    [
        ("soc_pct", 50, 5, 5),
        ("soc_after_rest_pct", 50, 2, 2),
        ("soh_pct", 85, 4, 4),
        ("i_max_a", 200, 10, 40),
        ("i_max_a", 0, 4, 10),
        ("time_to_limit_s", 1000, 60, 150),
        ("time_to_limit_s", 100, 30, 60),
    ],
)
def test_the_default_widths_on_a_40_ah_pack(defaults, name, reference, above, below):
    limit, at = getattr(defaults.for_pack(40), name), np.array([reference])
    assert (limit.upper.at(at), limit.lower.at(at)) == (above, below)
    assert ("modelled on" if name == "soc_pct" else "own choice") in limit.source


def test_a_width_in_c_is_not_taken_for_zero_without_a_pack(defaults):
    with pytest.raises(InputError, match=r"default.yaml, line \d+: .*for_pack"):
        defaults.i_max_a.upper.at(np.ones(1))


def test_a_missing_entry_names_the_file_and_the_nearest(defaults):
    with pytest.raises(InputError, match=r"default.yaml: .*'soh_pc'; did you mean 'soh_pct'"):
        _ = defaults.soh_pc


def test_limits_survive_pickling(defaults):
    assert pickle.loads(pickle.dumps(defaults)).soc_pct == defaults.soc_pct


def test_a_user_adds_an_entry(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("voltage_v: {upper: 0.5, lower: {relative_pct: 1}, source: REQ-12}")
    limits = load_limits(path)
    assert list(limits) == ["voltage_v"]
    assert (limits.voltage_v.upper.absolute, limits["voltage_v"].lower.relative_pct) == (0.5, 1)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("{upper: 1, lower: 1}", "needs 'source'"),
        ("{upper: 1, lower: 1, source: ' '}", "source"),
        ("{upper: 1, source: x}", "needs 'lower'"),
        ("{upper: 1, lower: -1, source: x}", "lower: should be greater than or equal to 0"),
        ("{upper: {}, lower: 1, source: x}", "needs 'absolute'"),
        ("{upper: inf, lower: 1, source: x}", "upper"),
        ("{upper: 1e999, lower: 1, source: x}", "finite"),
        ("{upper: true, lower: 1, source: x}", "true is not a value"),
        ("{upper: 5 %, lower: 1, source: x}", "upper: .*relative_pct"),
        ("{upper: {relative: 5}, lower: 1, source: x}", "did you mean 'relative_pct'"),
        ("{upper: 1, lower: 1, source: x, max_age_s: 0}", "max_age_s"),
        ("{upper: 1, lower: 1, source: x, reference_budget: 50}", "reference_budget"),
        ("5", "pairs"),
    ],
)
def test_a_wrong_entry_names_file_line_and_cause(tmp_path, entry, cause):
    path = tmp_path / "mine.yaml"
    path.write_text(f"# limits\nsoc_pct: {entry}\n")
    with pytest.raises(InputError, match=f"mine.yaml, line 2: .*{cause}"):
        load_limits(path)
